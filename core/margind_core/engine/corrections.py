"""An operator's corrections of reference data, positions and holdings. Each counts from now on, and reissues nothing."""

from collections import defaultdict
from decimal import Decimal
from typing import Any, Final

import numpy as np
from msgspec.structs import asdict, replace

from margind_core.books.accounts import lodge
from margind_core.books.ledger import Movement
from margind_core.books.members import MemberBooks, Members
from margind_core.books.outbox import Outbox
from margind_core.books.portfolios import renumbered
from margind_core.books.postings import (
    Holder,
    change_cost,
    change_cover,
    enter_cash,
    holder_at,
    holder_of,
    move,
    settlement_price,
)
from margind_core.books.trade_log import TradeLog
from margind_core.calls.margin_calls import cover
from margind_core.margin.collateral import class_of, require_amount, require_credible, value_of
from margind_core.money import rounded_cents
from margind_core.positions.hours import awaits_the_house_step
from margind_core.prices.restating import carried_futures
from margind_core.reference.catalog import Listing
from margind_core.refusal import MAX_CONTRACTS, Refusal, require_between
from margind_core.risk import set_prices
from margind_core.risk.market import Market
from margind_core.toronto import micros, moment_of
from margind_schemas import AccountCorrection, HoldingCorrection, InstrumentCorrection, PositionCorrection
from margind_schemas.corrections import Correction

_CORRECTABLE: Final = {
    "future": {"price", "multiplier", "delta_scale", "expiry", "delivery"},
    "option": {"price", "multiplier", "delta_scale", "expiry", "delivery", "strike", "right", "style", "model"},
    "bond": {"price", "expiry", "issuer", "coupon"},
}
_NOT_TERMS: Final = {*Correction.__struct_fields__, "instrument"}


def _require_signed(correction: Correction) -> None:
    for field in ("by", "reason"):
        if not getattr(correction, field).strip():
            raise Refusal(field, "is missing; a correction says who made it, and why")


def correct_instrument(
    market: Market, members: Members, trades: TradeLog, outbox: Outbox, correction: InstrumentCorrection
) -> None:
    """Today's gains, losses and premiums are counted anew, as if its terms had been right since the last close."""
    _require_signed(correction)
    listing = market.catalog.listing(correction.instrument)
    changes = _changes_of(market, listing, correction)
    terms = market.catalog.corrected(listing, changes)
    members.book.flush()
    before = (settlement_price(market, listing), listing.multiplier)
    was_settled = _has_had_a_close(market, listing)
    market.catalog.replace_terms(listing, replace(terms, price=listing.terms.price) if was_settled else terms)
    market.follow_terms(np.array([listing.index]))
    if correction.price is not None:
        set_prices.correct_price(market, listing, correction.price)
    _imply_anew(market, listing, changes)
    rows = np.arange(len(market.terms))
    unaffected = np.where((rows == listing.index) | (market.terms["driver"] == listing.index), -1, rows)
    for member in members.values():  # a correction is no move of the market
        member.portfolios = renumbered(member.portfolios, unaffected)
    if listing.terms.kind in ("future", "option"):
        _count_anew(market, members, trades, outbox, listing, before, correction.id, was_settled)


def _changes_of(market: Market, listing: Listing, correction: InstrumentCorrection) -> dict[str, Any]:
    changes = {
        name: value for name, value in asdict(correction).items() if name not in _NOT_TERMS and value is not None
    }
    if not changes:
        raise Refusal("", "it changes nothing; give a price or one of the terms")
    for name in sorted(changes.keys() - _CORRECTABLE.get(listing.terms.kind, {"price"})):
        raise Refusal(name, f"is no term of {listing.name!r}, which is of kind {listing.terms.kind}")
    if listing.terms.kind != "bond" and listing.terms.expiry and listing.terms.expiry < market.today:
        raise Refusal("instrument", f"{listing.name!r} expired on {listing.terms.expiry}; list it under another name")
    if correction.expiry is not None and correction.expiry < market.today:
        raise Refusal("expiry", f"must not be before the business date, {market.today}")
    return changes


def _has_had_a_close(market: Market, listing: Listing) -> bool:
    """If not, its last close is the price that it was listed with, and no cash has been paid on that."""
    return market.today > market.house.date and micros(listing.terms.ts) < market.closed_us


def _imply_anew(market: Market, listing: Listing, changes: dict[str, Any]) -> None:
    """The volatilities that were implied from what has been corrected."""
    if listing.terms.kind == "option":
        is_implied = listing.terms.volatility is None and not _has_had_a_close(market, listing)
        options = [listing] if "price" in changes or is_implied else []
    else:
        resting = (one for one in market.catalog.by_index if one.underlying is listing and one.terms.kind == "option")
        unclosed = (one for one in resting if one.terms.volatility is None and not _has_had_a_close(market, one))
        options = list(unclosed) if "price" in changes else []
    set_prices.imply_last_closes(market, np.array([option.index for option in options], np.int64))


def _count_anew(
    market: Market,
    members: Members,
    trades: TradeLog,
    outbox: Outbox,
    listing: Listing,
    before: tuple[float, float],
    reference: str,
    was_settled: bool,
) -> None:
    """If it `was_settled`, cash was paid on the old price, and the difference is entered for the next instruction."""
    (old_price, old_multiplier), price, multiplier = before, settlement_price(market, listing), listing.multiplier
    carried, traded = carried_futures(market, members, trades, [listing.index]), defaultdict[int, int](int)
    for name in members:
        for trade in trades.of(market.today, name).values():
            if trade.instrument == listing.index:
                points = trade.bought * trade.price
                traded[trade.account] += rounded_cents(points * multiplier) - rounded_cents(points * old_multiplier)

    def count(account: int) -> None:
        holder, contracts = holder_at(market.catalog, members, account, listing.index), carried[account, listing.index]
        cost_cents, is_future = rounded_cents(contracts * price * multiplier), listing.terms.kind == "future"
        members.book.add_cost(account, listing.index, traded[account] * is_future, traded[account] * (not is_future))
        change_cost(holder, cost_cents - rounded_cents(contracts * old_price * old_multiplier), reference)
        if was_settled:
            paid_cents = rounded_cents(contracts * old_price * multiplier) - cost_cents
            enter_cash(outbox, holder.member, "adjustment", holder.account, paid_cents, reference, listing)

    accounts = sorted(traded.keys() | {account for account, _ in carried})
    members.bulkhead.for_items("instrument_correction", ((members.owner_of(one), one) for one in accounts), count)


def correct_position(
    market: Market, noticed: list[str], outbox: Outbox, member: MemberBooks, correction: PositionCorrection
) -> None:
    _require_signed(correction)
    holder = holder_of(market.catalog, member, correction.account, correction.instrument)
    require_between("long", correction.long, 0, MAX_CONTRACTS)
    require_between("short", correction.short, 0, MAX_CONTRACTS)
    if holder.is_net and correction.long and correction.short:
        raise Refusal("short", f"{correction.account!r} is a net account, so it is long or short but not both")
    if awaits_the_house_step(market, outbox.clock) and _is_at_stake(market, noticed, holder):
        cause = f"the house step has this position in {holder.listing.name!r} for tonight's assignments and transfers"
        night_us = market.calendar.night_us(market.calendar.previous_business_day(market.today))
        raise Refusal("ts", f"{cause}; correct it from midnight on {moment_of(night_us).date()}")
    _set_position(market, outbox, holder, correction.long, correction.short, correction.id)


def _is_at_stake(market: Market, noticed: list[str], holder: Holder) -> bool:
    name, requests = holder.listing.name, holder.member.ledger.requests
    has_expired = (holder.listing.terms.expiry or market.today) < market.today
    return has_expired or name in noticed or any(getattr(entry.event, "instrument", "") == name for entry in requests)


def _set_position(market: Market, outbox: Outbox, holder: Holder, long: int, short: int, reference: str) -> None:
    held_long, held_short, covered = holder.position
    if (long, short) != (held_long, held_short):
        move(market, outbox, holder, "correction", reference, long - held_long, short - held_short)
        change_cover(holder, min(short - covered, 0))


def correct_account(
    market: Market, members: Members, outbox: Outbox, member: MemberBooks, correction: AccountCorrection
) -> None:
    _require_signed(correction)
    account, book = member.account(correction.account), members.book
    if correction.account_type != "client":
        held, _ = book.positions_in(book.cells_of_account(account))
        for row, long, short, _ in held.tolist():
            holder = Holder(member, correction.account, market.catalog.by_index[row])
            _set_position(market, outbox, holder, max(long - short, 0), max(short - long, 0), correction.id)
    book.flush()
    book.accounts["client"][account] = correction.account_type == "client"
    members.accounts[account] = replace(members.accounts[account], account_type=correction.account_type)
    market.stale_commodities[:] = True
    market.catalog.revision += 1


def correct_holding(market: Market, outbox: Outbox, member: MemberBooks, correction: HoldingCorrection) -> None:
    """It covers calls only if told to, since another correction may take away as much. What was there all along is never late."""
    _require_signed(correction)
    ledger, fund, asset = member.ledger, correction.fund, correction.asset
    is_bond = class_of(market, asset) in ("government", "mortgage")
    if not correction.quantity.is_zero():
        require_amount("quantity", correction.quantity)
        require_credible(market, asset, correction.quantity)
    if change := correction.quantity - ledger.held(fund, asset):
        lodge(ledger, fund, asset, change)
        ledger.movements.append(Movement(correction.id, fund, asset, change))
        ledger.free_room(asset, -change if is_bond else Decimal(0))
        if correction.covers_calls:
            cover(market.rules, outbox, ledger, value_of(market, member.name, asset, change), 0, fund)
