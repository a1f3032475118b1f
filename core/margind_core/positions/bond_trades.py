"""Taking in bond trades and repos."""

from datetime import date
from decimal import Decimal

from margind_core.books.items import Leg, OpenRepo
from margind_core.books.legs import add_leg, worth
from margind_core.money import cents, dollars, exact
from margind_core.pricing.bonds import YEAR_DAYS, bond_of
from margind_core.reference.catalog import Listing
from margind_core.reference.issuers import require_clearable
from margind_core.refusal import MAX_DOLLARS, Refusal, require_between, require_positive
from margind_core.settlement.deliveries import instruct_legs
from margind_core.settlement.invoices import count_volume
from margind_core.state import ClearingState, HeldMember
from margind_core.toronto import micros, micros_at, moment_of
from margind_schemas import Novation, Repo, Trade

_HIGHEST_PRICE = 1000


def take_bond_trade(state: ClearingState, member: HeldMember, trade: Trade) -> None:
    listing = _checked(state, member, trade)
    due = trade.settlement_date or state.calendar.settlement_days_after(
        state.today, state.rules.lifecycle.settlement_days
    )
    _require_settlement(state, listing, "settlement_date", due)
    face = Decimal(trade.quantity if trade.side == "buy" else -trade.quantity)
    leg = Leg(
        "trade",
        trade.id,
        trade.account,
        listing.name,
        listing.name,
        face,
        worth(listing, face, trade.price, due),
        due,
        "bond",
    )
    _novate(state, member, trade, [leg])


def take_repo(state: ClearingState, member: HeldMember, repo: Repo) -> None:
    """Price risk and the price mark are those of the closing leg, from novation on."""
    listing, start = _checked(state, member, repo), repo.start_date or state.today
    require_between("rate", repo.rate, -0.1, 0.3)
    _require_settlement(state, listing, "start_date", start)
    if not 0 < (days := (repo.end_date - start).days) <= state.rules.fixed_income.longest_repo_days:
        raise Refusal(
            "end_date", f"the repo is not eligible by its term: 1 to {state.rules.fixed_income.longest_repo_days} days"
        )
    _require_settlement(state, listing, "end_date", repo.end_date)
    if "ois" not in state.catalog.curve_points:
        raise Refusal("", "a repo cannot be marked until a point of the OIS curve is listed")
    face = Decimal(repo.quantity if repo.side == "reverse" else -repo.quantity)
    lent = worth(listing, face, repo.price, start)
    repaid = lent + cents(dollars(lent) * exact(repo.rate) * days / YEAR_DAYS)
    member.ledger.repos.append(
        OpenRepo(
            repo.id,
            repo.account,
            listing.name,
            repo.quantity,
            lent,
            abs(repaid),
            repo.rate,
            start,
            repo.end_date,
            state.today,
        )
    )
    legs = [
        Leg("repo_start", repo.id, repo.account, listing.name, listing.name, face, lent, start, "none"),
        Leg("repo_end", repo.id, repo.account, listing.name, listing.name, -face, -repaid, repo.end_date, "bond"),
    ]
    _novate(state, member, repo, legs, end_date=repo.end_date, repurchase_price=dollars(abs(repaid)))


def _checked(state: ClearingState, member: HeldMember, trade: Trade | Repo) -> Listing:
    member.account(trade.account)
    listing, traded, rules = state.catalog.listing(trade.instrument), moment_of(micros(trade.ts)), state.rules
    require_clearable(listing.terms, rules)
    require_positive("quantity", trade.quantity, MAX_DOLLARS // 10)
    require_positive("price", trade.price, _HIGHEST_PRICE)
    if state.calendar.is_banking_holiday(state.today):
        raise Refusal("ts", "no fixed income is novated on a banking holiday")
    if rules.close < traded.time() < rules.fixed_income.next_day_opens:
        raise Refusal(
            "ts", f"fixed income is closed from {rules.close:%H:%M} to {rules.fixed_income.next_day_opens:%H:%M}"
        )
    return listing


def _require_settlement(state: ClearingState, listing: Listing, field: str, day: date) -> None:
    cutoff = state.rules.fixed_income.same_day_cutoff
    if day >= (maturity := bond_of(listing.terms).maturity):
        raise Refusal(field, f"it is not eligible by its term: {listing.name!r} matures on {maturity}")
    if day < state.today or not state.calendar.is_settlement_day(day):
        raise Refusal(field, f"{day} is past, or is no settlement day")
    if day == state.today and state.now_us > micros_at(day, cutoff):
        raise Refusal(field, f"same-day trades are taken until {cutoff:%H:%M}")


def _novate(state: ClearingState, member: HeldMember, trade: Trade | Repo, legs: list[Leg], **terms: object) -> None:
    state.emit(
        Novation, state.next_id("novation", member), member.name, trade_id=trade.id, account=trade.account,
        instrument=trade.instrument, side=trade.side, quantity=trade.quantity, amount=dollars(abs(legs[0].amount_cents)),
        settlement_date=legs[0].due, **terms,
    )  # fmt: skip
    for leg in legs:
        add_leg(state, member, leg)
    instruct_legs(state, member, [leg for leg in legs if leg.due == state.today], "gross")
    count_volume(state, member.ledger, "fixed_income", trade.account, trade.quantity)
