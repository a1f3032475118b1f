"""The end of futures: cash settlement at expiry, and tenders."""

from datetime import date
from decimal import Decimal

import numpy as np
from msgspec.structs import replace

from margind_core.books.clock import EngineClock
from margind_core.books.legs import open_leg
from margind_core.books.members import MemberBooks, Members
from margind_core.books.outbox import Outbox
from margind_core.books.postings import Holder, change_cover, holder_at, holder_of, move, settlement_price
from margind_core.journal.frame import Entry
from margind_core.journal.items import Leg
from margind_core.margin.market_values import worth
from margind_core.positions.baskets import basket_of, default_bond, factor_of, require_in_basket
from margind_core.positions.exercise import treatment_of
from margind_core.positions.hours import day_in_time, tender_period
from margind_core.positions.lots import is_fifo
from margind_core.positions.transfers import require_unpromised
from margind_core.reference.catalog import Listing
from margind_core.refusal import MAX_CONTRACTS, Refusal, require_between, require_positive
from margind_core.risk.market import Market
from margind_core.risk.set_prices import set_final_price
from margind_core.risk.terms import FUTURE
from margind_schemas import Assignment, Tender
from margind_schemas.post_trade import PositionCause


def final_price_of(market: Market, future: Listing) -> float | None:
    """An operator's for the future, or for the underlying of one that is settled in cash."""
    final = market.final_prices
    from_underlying = None if future.is_physical or not future.underlying else final.get(future.underlying.name)
    return final.get(future.name, from_underlying)


def expire_futures(market: Market, members: Members, outbox: Outbox) -> None:
    """At the close. Those that expire take their final price, or their underlying's; the cash-settled ones then go."""
    ending = (market.terms["kind"] == FUTURE) & (
        market.terms["expiry"] < market.calendar.next_business_day(market.today).toordinal()
    )
    for future in (market.catalog.by_index[row] for row in np.flatnonzero(ending & ~market.terms["expired"]).tolist()):
        if price := final_price_of(market, future):
            set_final_price(market, future, price, outbox.clock.now_us)
    has_stopped = ending & market.terms["expired"] & market.rules.lifecycle.expired_futures_are_items
    for row in np.flatnonzero(has_stopped & (market.quotes["price"] != market.quotes["settlement"])).tolist():
        future = market.catalog.by_index[row]  # a tick since its last day must not settle anything
        set_final_price(market, future, settlement_price(market, future), outbox.clock.now_us)

    def expire(account: int, instrument: int, long: int, short: int, covered: int) -> None:
        holder = holder_at(market.catalog, members, account, instrument)
        move(market, outbox, holder, "expiry", "", -long, -short, price=market.price(holder.listing))
        change_cover(holder, -covered)

    members.each_holder("close: expiry of futures", ending & ~market.terms["physical"], expire)


def require_deliverable(market: Market, future: Listing, request: Tender | Assignment) -> None:
    if future.terms.kind != "future" or not future.is_physical:
        raise Refusal("instrument", f"{future.name!r} is not a future that is delivered")
    require_between("conversion_factor", request.conversion_factor, 0.1, 5)
    if not is_fifo(future) and (request.bond or request.conversion_factor):
        raise Refusal("bond", f"{future.name!r} is not a bond future")
    if request.bond is not None:
        require_in_basket(market, future, market.catalog.listing(request.bond, "bond"), request.conversion_factor)
    elif request.conversion_factor and (market.rules.lifecycle.deliverable_years or basket_of(market, future)):
        if (bond := future.underlying) is None or bond is not default_bond(market, future):
            raise Refusal("bond", "is needed with a conversion_factor")
        require_in_basket(market, future, bond, request.conversion_factor)


def take_tender(market: Market, clock: EngineClock, member: MemberBooks, entry: Entry, tender: Tender) -> None:
    """The shorts stay, and are marked, through the day's close."""
    holder, day = (
        holder_of(market.catalog, member, tender.account, tender.instrument),
        day_in_time(market, clock, market.rules.close),
    )
    require_positive("quantity", tender.quantity, MAX_CONTRACTS)
    require_deliverable(market, holder.listing, tender)
    first, last = tender_period(market, holder.listing)
    if not first <= day <= last:
        raise Refusal("ts", f"{tender.instrument!r} is tendered from {first} to {last}")
    require_unpromised(holder, 0, tender.quantity, member.ledger.requests, "quantity")
    if factor := basket_of(market, holder.listing).get(tender.bond or ""):  # the basket may change before the night
        entry = replace(entry, event=replace(tender, conversion_factor=factor))
    member.ledger.requests.append(entry)


def deliver(
    market: Market,
    outbox: Outbox,
    holder: Holder,
    contracts: int,
    day: date,
    bond: str | None,
    factor: float | None,
    reference: str = "",
    covered: int = 0,
) -> None:
    """Longs take delivery at the settlement price; shorts make it if `contracts` is negative."""
    cause: PositionCause = "delivery" if contracts > 0 else "tender"
    move(market, outbox, holder, cause, reference, -max(contracts, 0), min(contracts, 0))
    change_cover(holder, -covered)
    for part, is_margined in ((contracts + covered, True), (-covered, False)):
        if part:
            leg = leg_of_futures(market, holder, part, day, bond, factor)
            leg.reference, leg.treatment = reference, leg.treatment if is_margined else "none"
            open_leg(market.catalog, holder.member, leg)


def leg_of_futures(
    market: Market, holder: Holder, contracts: int, day: date, bond: str | None = None, factor: float | None = None
) -> Leg:
    """If they are tendered on `day`. A future with nothing listed that it could deliver stands for its own underlying."""
    future, rules = holder.listing, market.rules.lifecycle
    unnamed = default_bond(market, future) if is_fifo(future) and not bond else future.underlying
    asset = market.catalog.listings[bond] if bond else unnamed or future
    due = market.calendar.settlement_days_after(
        day, rules.delivery_days.get(future.commodity_name, rules.settlement_days)
    )
    price = settlement_price(market, future)
    each = Decimal(round(future.multiplier * (100 if asset.terms.kind == "bond" else 1)))
    if asset.terms.kind == "bond":
        price = round(price * factor_of(market, future, asset, factor), 10)
    amount_cents, treatment = (
        contracts * worth(market.catalog, asset, each, price, due),
        treatment_of(market.rules, holder, asset, False),
    )
    return Leg("future", "", holder.account, future.name, asset.name, contracts * each, amount_cents, due, treatment)
