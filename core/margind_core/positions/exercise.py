"""Exercise notices and overrides, and what an exercised or assigned option turns into."""

from collections import Counter
from datetime import date
from decimal import Decimal
from typing import Literal

from margind_core.books.clock import EngineClock
from margind_core.books.legs import cancel_legs, open_leg
from margind_core.books.members import MemberBooks
from margind_core.books.outbox import Outbox
from margind_core.books.postings import (
    Holder,
    change_cover,
    enter_cash,
    holder_of,
    move,
    note_left_at_close,
    settlement_price,
)
from margind_core.journal.frame import Entry
from margind_core.journal.items import Leg, Treatment
from margind_core.margin.market_values import worth
from margind_core.money import Cents, cents, exact
from margind_core.positions.hours import day_in_time, has_ended_by, has_expired_by, require_live
from margind_core.positions.transfers import require_unpromised
from margind_core.reference.catalog import Listing
from margind_core.refusal import MAX_CONTRACTS, Refusal, require_between, require_positive
from margind_core.risk.market import Market
from margind_core.rulebooks.rulebook import Rulebook
from margind_schemas import ExerciseCancel, ExerciseNotice, ExerciseOverride


def _underlying(option: Listing) -> Listing:
    assert option.underlying is not None
    return option.underlying


def _sign(option: Listing) -> int:
    return 1 if option.terms.right == "call" else -1


def in_the_money(option: Listing, price: float) -> Decimal:
    return _sign(option) * (exact(price) - exact(option.terms.strike or 0))


def expiry_price(market: Market, option: Listing) -> float:
    return market.final_prices.get(_underlying(option).name) or settlement_price(market, _underlying(option))


def is_worth_exercising(rules: Rulebook, option: Listing, price: float) -> bool:
    """An option at the money is never exercised unasked."""
    amount = in_the_money(option, price)
    return amount > 0 and amount >= rules.lifecycle.exercise_threshold


def is_automatic(market: Market, option: Listing) -> bool:
    """Asked after the close of its expiry day. The price is kept, in case the exchange's comes later."""
    market.expiry_prices[_underlying(option).name] = price = expiry_price(market, option)
    return is_worth_exercising(market.rules, option, price)


def _outcome(market: Market, option: Listing, day: date) -> Literal["cash", "future", "delivery"]:
    underlying = _underlying(option)
    if underlying.terms.kind != "future":
        return "delivery" if option.is_physical else "cash"
    whole = (option.multiplier / underlying.multiplier).is_integer()
    return (
        "future" if whole and option.terms.delivery != "cash" and not has_ended_by(market, underlying, day) else "cash"
    )


def _exercise_value_cents(option: Listing, price: float) -> Cents:
    """Rounded for one contract, so that the two sides are equal."""
    return cents(in_the_money(option, price) * exact(option.multiplier))


def restated_value_cents(market: Market, option: Listing, price: float) -> Cents:
    """One that expired is worth what it would have been had this price come in time."""
    lapses = market.terms["expired"][option.index] and not is_worth_exercising(market.rules, option, price)
    return 0 if lapses else _exercise_value_cents(option, price)


def _settle_in_cash(market: Market, holder: Holder, contracts: int) -> Cents:
    option, price = holder.listing, expiry_price(market, holder.listing)
    if _underlying(option).name not in market.final_prices:
        note_left_at_close(holder, contracts)
    was_restated = market.expiry_prices.get(_underlying(option).name, price) != price
    return -contracts * (
        restated_value_cents(market, option, price) if was_restated else _exercise_value_cents(option, price)
    )


def lapse(market: Market, outbox: Outbox, holder: Holder, long: int, short: int, day: date) -> None:
    """A cash-settled series that was not worth exercising is still paid if its price is restated into the money."""
    option, cash_cents = holder.listing, 0
    decided_on = market.expiry_prices.get(_underlying(option).name)
    if (
        decided_on
        and _outcome(market, option, day) == "cash"
        and not is_worth_exercising(market.rules, option, decided_on)
    ):
        cash_cents = (short - long) * restated_value_cents(market, option, expiry_price(market, option))
        if _underlying(option).name not in market.final_prices:
            note_left_at_close(holder, long - short)
    move(market, outbox, holder, "expiry", "", -long, -short, cash_cents)


def exercise(
    market: Market, outbox: Outbox, holder: Holder, contracts: int, day: date, reference: str = "", covered: int = 0
) -> None:
    """Exercise longs, or assign shorts if `contracts` is negative, of which `covered` are under a specific deposit.

    A cash-settled option that is exercised before its day's end is paid for then, by `finish_notices`.
    """
    outcome = _outcome(market, holder.listing, day)
    waits = contracts > 0 and bool(reference)
    cash_cents = _settle_in_cash(market, holder, contracts) if outcome == "cash" and not waits else 0
    move(
        market,
        outbox,
        holder,
        "exercise" if contracts > 0 else "assignment",
        reference,
        -max(contracts, 0),
        min(contracts, 0),
        cash_cents,
    )
    change_cover(holder, -covered)
    if outcome == "future":
        _become_future(market, outbox, holder, contracts, 1)
    elif outcome == "delivery":
        for part, treatment in ((contracts + covered, _treatment(market, holder, contracts)), (-covered, "none")):
            if part:
                open_leg(market.catalog, holder.member, _leg(market, holder, part, day, reference, treatment))


def _become_future(market: Market, outbox: Outbox, holder: Holder, contracts: int, direction: int) -> None:
    """At the strike. A `direction` of -1 undoes it."""
    option, future = holder.listing, _underlying(holder.listing)
    bought = _sign(option) * contracts * round(option.multiplier / future.multiplier)
    loss_cents = bought * cents(
        (exact(option.terms.strike or 0) - exact(settlement_price(market, future))) * exact(future.multiplier)
    )
    long, short = direction * max(bought, 0), direction * max(-bought, 0)
    move(
        market, outbox, holder._replace(listing=future), "from_option", option.name, long, short, direction * loss_cents
    )


def treatment_of(rules: Rulebook, holder: Holder, asset: Listing, gives_credit: bool) -> Treatment:
    """A client's gain must not offset another client's loss, so it is kept out of the scan."""
    if asset.terms.kind == "bond":
        return "bond"
    scanned = rules.lifecycle.scan_unsettled_items and asset.terms.kind == "equity"
    return "scanned" if scanned and (holder.is_net or not gives_credit) else "alone"


def _treatment(market: Market, holder: Holder, contracts: int) -> Treatment:
    share, affiliates = _underlying(holder.listing), market.catalog.members[holder.member.name].affiliates
    if (
        contracts < 0
        and holder.listing.terms.right == "put"
        and market.rules.wrong_way_puts
        and share.name in affiliates
    ):
        return "wrong_way"
    return treatment_of(market.rules, holder, share, contracts > 0)


def _leg(market: Market, holder: Holder, contracts: int, day: date, reference: str, treatment: Treatment) -> Leg:
    option, asset, calendar = holder.listing, _underlying(holder.listing), market.calendar
    due, bought = (
        calendar.settlement_days_after(day, calendar.rules.lifecycle.settlement_days),
        _sign(option) * contracts,
    )
    each = Decimal(round(option.multiplier * (100 if asset.terms.kind == "bond" else 1)))
    amount_cents = bought * worth(market.catalog, asset, each, option.terms.strike or 0, due)
    return Leg(
        "option", reference, holder.account, option.name, asset.name, bought * each, amount_cents, due, treatment
    )


def _option_of(
    market: Market, clock: EngineClock, member: MemberBooks, request: ExerciseNotice | ExerciseOverride
) -> tuple[Holder, date]:
    holder, day = (
        holder_of(market.catalog, member, request.account, request.instrument),
        day_in_time(market, clock, market.rules.close, True),
    )
    if holder.listing.terms.kind != "option":
        raise Refusal("instrument", f"{request.instrument!r} is not an option")
    require_live(market, holder.listing, day)
    return holder, day


def notices_of(member: MemberBooks) -> list[ExerciseNotice]:
    """Those that stand, until the night."""
    return [entry.event for entry in member.ledger.requests if isinstance(entry.event, ExerciseNotice)]


def longs_under_waiting_notices(member: MemberBooks) -> Counter[tuple[str, str]]:
    """By account and series: the longs that have had a notice and stay until the night."""
    longs = Counter[tuple[str, str]]()
    for notice in notices_of(member):
        if notice.id in member.ledger.waiting_notices:
            longs[notice.account, notice.instrument] += notice.quantity
    return longs


def take_notice(market: Market, outbox: Outbox, member: MemberBooks, entry: Entry, notice: ExerciseNotice) -> None:
    holder, day = _option_of(market, outbox.clock, member, notice)
    require_positive("quantity", notice.quantity, MAX_CONTRACTS)
    require_unpromised(holder, notice.quantity, 0, member.ledger.requests, "quantity")
    if not market.terms["american"][holder.listing.index] and not has_expired_by(market.calendar, holder.listing, day):
        raise Refusal("instrument", f"a European option is exercised only at its expiry, {holder.listing.terms.expiry}")
    member.ledger.requests.append(entry)
    if market.rules.lifecycle.cash_exercises_wait and _outcome(market, holder.listing, day) == "cash":
        # Its amount moves with the market until the close, as the longs do.
        member.ledger.waiting_notices.append(notice.id)
    else:
        exercise(market, outbox, holder, notice.quantity, day, notice.id)


def cancel_notice(market: Market, outbox: Outbox, member: MemberBooks, request: ExerciseCancel) -> None:
    day = day_in_time(market, outbox.clock, market.rules.close, on_expiry_evening=True)
    for entry in member.ledger.requests:
        if isinstance(notice := entry.event, ExerciseNotice) and notice.id == request.notice_id:
            member.ledger.requests.remove(entry)
            if notice.id in member.ledger.waiting_notices:
                member.ledger.waiting_notices.remove(notice.id)
            else:
                undo_exercise(market, outbox, member, notice, day)
            return
    raise Refusal("notice_id", f"{request.notice_id!r} is no standing exercise notice of {day}")


def undo_exercise(market: Market, outbox: Outbox, member: MemberBooks, notice: ExerciseNotice, day: date) -> None:
    holder = holder_of(market.catalog, member, notice.account, notice.instrument)
    move(market, outbox, holder, "exercise_cancel", notice.id, long=notice.quantity)
    if _outcome(market, holder.listing, day) == "future":
        _become_future(market, outbox, holder, notice.quantity, -1)
    own = (leg for leg in member.ledger.legs if (leg.source, leg.reference) == ("option", notice.id))
    cancel_legs(market.catalog, member, [leg for leg in own if leg.waits_for is None])


def take_exercise_override(
    market: Market, clock: EngineClock, member: MemberBooks, entry: Entry, request: ExerciseOverride
) -> None:
    """The last one for a position stands."""
    holder, day = _option_of(market, clock, member, request)
    require_between("quantity", request.quantity, 0, MAX_CONTRACTS)
    if not has_expired_by(market.calendar, holder.listing, day):
        raise Refusal("instrument", f"an override is taken on the day of expiry, {holder.listing.terms.expiry}")
    noticed = [one for one in member.ledger.requests if isinstance(one.event, ExerciseNotice)]
    require_unpromised(holder, request.quantity, 0, noticed, "quantity")
    member.ledger.requests.append(entry)


def finish_notices(market: Market, outbox: Outbox, member: MemberBooks, day: date) -> None:
    """At night, when the price for a cash settlement is known."""
    for notice in notices_of(member):
        holder = holder_of(market.catalog, member, notice.account, notice.instrument)
        if notice.id in member.ledger.waiting_notices:
            exercise(market, outbox, holder, notice.quantity, day, notice.id)
        if _outcome(market, holder.listing, day) == "cash":
            cash_cents = _settle_in_cash(market, holder, notice.quantity)
            enter_cash(outbox, member, "exercise", notice.account, cash_cents, notice.id, holder.listing)
