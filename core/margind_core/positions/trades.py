"""Trades and opening positions: checked here, and booked by the kernels."""

from datetime import date, time, timedelta

import numpy as np

from margind_core.books.members import MemberBooks
from margind_core.books.trade_log import Booking
from margind_core.positions.hours import is_retired
from margind_core.reference.catalog import Catalog
from margind_core.refusal import MAX_CONTRACTS, MAX_DOLLARS, MAX_PRICE, Refusal, require_between, require_positive
from margind_core.risk.market import Market
from margind_core.risk.positions import B_ACCOUNT, B_ACTION, B_INSTRUMENT, B_QUANTITY, BOOKING_WIDTH, CARRY, CLOSE, OPEN
from margind_core.toronto import micros, micros_at, moment_of
from margind_schemas import Positions, Trade


def take_trade(market: Market, member: MemberBooks, trade: Trade) -> Booking:
    # Every trade comes through here, so what it needs of its contract is looked up in one step.
    account, contract = member.accounts.get(trade.account), market.catalog.contracts.get(trade.instrument)
    if account is None or contract is None:
        member.account(trade.account)
        raise market.catalog.no_contract(trade.instrument)
    index, multiplier, expiry, on_rates = contract
    quantity, price = trade.quantity, trade.price
    is_plain = 0 < quantity <= MAX_CONTRACTS and 0 < price <= MAX_PRICE and quantity * price * multiplier <= MAX_DOLLARS
    if not is_plain or expiry < market.today or (on_rates and _is_of_a_banking_holiday(market, trade)):
        require_tradable(market, trade)
    action = CLOSE if trade.effect == "close" else OPEN
    bought, match = quantity if trade.side == "buy" else -quantity, trade.match
    member.book.pending += (account, index, action, bought, price)
    return Booking(account, index, action, bought, price, "" if match is None else str(match))


def require_tradable(market: Market, trade: Trade) -> None:
    """All that does not depend on the member."""
    listing = market.catalog.contract(trade.instrument)
    _, multiplier, expiry, on_rates = market.catalog.contracts[listing.name]
    require_terms(listing.terms.kind, trade.quantity, trade.price, multiplier)
    if expiry < market.today and (
        micros(trade.ts) > _trading_ends_us(market, expiry)
        or listing.terms.kind == "option"
        or is_retired(market, listing)
    ):  # a late trade in a future is settled at the next close, but an option's exercise cannot be done again
        raise Refusal("instrument", f"{trade.instrument!r} expired on {expiry}")
    if on_rates and _is_of_a_banking_holiday(market, trade):
        raise Refusal("instrument", "rate derivatives do not trade on a banking holiday")


def _trading_ends_us(market: Market, expiry: date) -> int:
    if market.rules.lifecycle.expired_futures_are_items:
        return market.calendar.close_us(expiry)
    return micros_at(expiry + timedelta(1), time()) - 1


def _is_of_a_banking_holiday(market: Market, trade: Trade) -> bool:
    return market.calendar.is_banking_holiday(moment_of(micros(trade.ts)).date())


def require_terms(kind: str, quantity: int, price: float, multiplier: float) -> None:
    require_positive("quantity", quantity, MAX_CONTRACTS)
    require_price(kind, price)
    if quantity * price * multiplier > MAX_DOLLARS:
        raise Refusal("quantity", f"the trade is worth more than the limit of {MAX_DOLLARS:,} dollars")


def take_positions(catalog: Catalog, member: MemberBooks, event: Positions) -> None:
    account = member.account(event.account)
    if not len(event.instruments) == len(event.long) == len(event.short):
        raise Refusal("instruments", "instruments, long and short must be equally long")
    for field, quantities in (("long", event.long), ("short", event.short)):
        require_between(field, min(quantities, default=0), 0, MAX_CONTRACTS)
        require_between(field, max(quantities, default=0), 0, MAX_CONTRACTS)
    instruments = catalog.contract_indices(event.instruments)
    bookings = np.zeros((2, len(instruments), BOOKING_WIDTH))
    bookings[..., B_ACCOUNT], bookings[..., B_INSTRUMENT], bookings[..., B_ACTION] = account, instruments, CARRY
    bookings[..., B_QUANTITY] = event.long, event.short
    bookings[1, :, B_QUANTITY] *= -1
    member.ledger.has_carried_in = True
    member.book.queue(bookings[bookings[..., B_QUANTITY] != 0])


def require_price(kind: str, price: float) -> None:
    if kind != "option" or price != 0:
        require_positive("price", price, MAX_PRICE)
