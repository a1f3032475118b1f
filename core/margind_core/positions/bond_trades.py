"""Taking in bond trades and repos."""

from datetime import date
from decimal import Decimal

from margind_core.books.clock import EngineClock
from margind_core.books.legs import open_leg
from margind_core.books.members import MemberBooks
from margind_core.books.outbox import Outbox
from margind_core.journal.items import Leg, OpenRepo
from margind_core.margin.market_values import coupons_of, worth
from margind_core.money import cents, dollars, exact
from margind_core.pricing.bonds import YEAR_DAYS, bond_of
from margind_core.reference.catalog import Listing
from margind_core.reference.eligibility import require_clearable
from margind_core.refusal import MAX_DOLLARS, Refusal, require_between, require_positive
from margind_core.risk.market import Market
from margind_core.settlement.deliveries import instruct_legs
from margind_core.settlement.invoices import count_volume
from margind_core.toronto import micros, micros_at, moment_of
from margind_schemas import Novation, Repo, Trade

_HIGHEST_PRICE = 1000


def take_bond_trade(market: Market, outbox: Outbox, member: MemberBooks, trade: Trade) -> None:
    member.account(trade.account)
    _novate(market, outbox, member, trade, [leg_of(market, outbox.clock, trade)])


def leg_of(market: Market, clock: EngineClock, trade: Trade) -> Leg:
    """Or a `Refusal`, for anything that does not depend on the member."""
    listing = _checked(market, trade)
    due = trade.settlement_date or market.calendar.settlement_days_after(
        market.today, market.rules.lifecycle.settlement_days
    )
    _require_settlement(market, clock, listing, "settlement_date", due)
    face = Decimal(trade.quantity if trade.side == "buy" else -trade.quantity)
    amount_cents = worth(market.catalog, listing, face, trade.price, due)
    return Leg("trade", trade.id, trade.account, listing.name, listing.name, face, amount_cents, due, "bond")


def take_repo(market: Market, outbox: Outbox, member: MemberBooks, repo: Repo) -> None:
    """A coupon that is paid during it goes to the holder of the bond, and so it comes off the repurchase price."""
    member.account(repo.account)
    listing, start = _checked(market, repo), repo.start_date or market.today
    require_between("rate", repo.rate, -0.1, 0.3)
    _require_settlement(market, outbox.clock, listing, "start_date", start)
    if not 0 < (days := (repo.end_date - start).days) <= market.rules.fixed_income.longest_repo_days:
        raise Refusal(
            "end_date", f"the repo is not eligible by its term: 1 to {market.rules.fixed_income.longest_repo_days} days"
        )
    _require_settlement(market, outbox.clock, listing, "end_date", repo.end_date)
    if "ois" not in market.catalog.curve_points:
        raise Refusal("", "a repo cannot be marked until a point of the OIS curve is listed")
    face = Decimal(repo.quantity if repo.side == "reverse" else -repo.quantity)
    lent = worth(market.catalog, listing, face, repo.price, start)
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
            market.today,
        )
    )
    own, place = market.rules.fixed_income, (repo.id, repo.account, listing.name, listing.name)
    coupons = coupons_of(market.catalog, listing, face, start, repo.end_date) if own.pass_coupons else 0
    closing = Leg("repo_end", *place, -face, coupons - repaid, repo.end_date, "bond", net_of_coupons=bool(coupons))
    closing.repo_start = start if own.both_repo_legs else None
    terms = {"repurchase_price": dollars(abs(repaid)), "coupons": dollars(abs(coupons)) or None}
    legs = [Leg("repo_start", *place, face, lent, start, "none"), closing]
    _novate(market, outbox, member, repo, legs, end_date=repo.end_date, **terms)


def _checked(market: Market, trade: Trade | Repo) -> Listing:
    listing, traded, rules = market.catalog.listing(trade.instrument), moment_of(micros(trade.ts)), market.rules
    require_clearable(listing.terms, rules, market.today)
    require_positive("quantity", trade.quantity, MAX_DOLLARS // 10)
    require_positive("price", trade.price, _HIGHEST_PRICE)
    if market.calendar.is_banking_holiday(market.today):
        raise Refusal("ts", "no fixed income is novated on a banking holiday")
    if rules.close < traded.time() < rules.fixed_income.next_day_opens:
        raise Refusal(
            "ts", f"fixed income is closed from {rules.close:%H:%M} to {rules.fixed_income.next_day_opens:%H:%M}"
        )
    return listing


def _require_settlement(market: Market, clock: EngineClock, listing: Listing, field: str, day: date) -> None:
    cutoff = market.rules.fixed_income.same_day_cutoff
    maturity, ends_a_repo = bond_of(listing.terms).maturity, field == "end_date"
    if day > maturity or (day == maturity and not (ends_a_repo and market.rules.fixed_income.eligible_by_list)):
        raise Refusal(field, f"it is not eligible by its term: {listing.name!r} matures on {maturity}")
    if day < market.today or not market.calendar.is_settlement_day(day):
        raise Refusal(field, f"{day} is past, or is no settlement day")
    if day == market.today and clock.now_us > micros_at(day, cutoff):
        raise Refusal(field, f"same-day trades are taken until {cutoff:%H:%M}")


def _novate(
    market: Market, outbox: Outbox, member: MemberBooks, trade: Trade | Repo, legs: list[Leg], **terms: object
) -> None:
    outbox.emit(
        Novation,
        member.next_id("novation"),
        member.name,
        trade_id=trade.id,
        account=trade.account,
        instrument=trade.instrument,
        side=trade.side,
        quantity=trade.quantity,
        amount=dollars(abs(legs[0].amount_cents)),
        settlement_date=legs[0].due,
        **terms,
    )
    for leg in legs:
        open_leg(market.catalog, member, leg)
    instruct_legs(market.rules, outbox, member, [leg for leg in legs if leg.due == market.today], "gross")
    count_volume(market.rules, member.ledger, "fixed_income", trade.account, trade.quantity)
