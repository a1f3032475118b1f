"""Trades, opening positions and single ticks: checked here, and booked by the kernels."""

import numpy as np

from margind_core.clearing.state import ClearingState, HeldMember
from margind_core.refusal import MAX_CONTRACTS, MAX_DOLLARS, MAX_PRICE, Refusal, require_between, require_positive
from margind_core.risk.positions import B_INSTRUMENT, B_QUANTITY, BOOKING_WIDTH, CARRY, CLOSE, OPEN
from margind_core.toronto import micros, moment_of
from margind_schemas import Positions, Tick, Trade


def take_trade(state: ClearingState, member: HeldMember, trade: Trade) -> None:
    account, listing = member.account(trade.account), state.catalog.contract(trade.instrument)
    quantity, price, expiry = trade.quantity, trade.price, listing.terms.expiry
    if not (0 < quantity <= MAX_CONTRACTS and 0 < price <= MAX_PRICE):
        require_positive("quantity", quantity, MAX_CONTRACTS)
        _require_price(listing.terms.kind, price)
    if quantity * price * listing.multiplier > MAX_DOLLARS:
        raise Refusal("quantity", f"the trade is worth more than the limit of {MAX_DOLLARS:,} dollars")
    if expiry is not None and expiry < state.today and expiry < moment_of(micros(trade.ts)).date():
        raise Refusal("instrument", f"{trade.instrument!r} expired on {expiry}")
    if listing.asset_class in ("rate", "bond") and state.calendar.is_banking_holiday(
        moment_of(micros(trade.ts)).date()
    ):
        raise Refusal("instrument", "rate derivatives do not trade on a banking holiday")
    action = CLOSE if trade.effect == "close" else OPEN
    state.book.pending += (account, listing.index, action, quantity if trade.side == "buy" else -quantity, price)


def take_positions(state: ClearingState, member: HeldMember, event: Positions) -> None:
    account = member.account(event.account)
    if not len(event.instruments) == len(event.long) == len(event.short):
        raise Refusal("instruments", "instruments, long and short must be equally long")
    for field, quantities in (("long", event.long), ("short", event.short)):
        require_between(field, min(quantities, default=0), 0, MAX_CONTRACTS)
        require_between(field, max(quantities, default=0), 0, MAX_CONTRACTS)
    instruments = state.catalog.contract_indices(event.instruments)
    bookings = np.empty((2, len(instruments), BOOKING_WIDTH))
    bookings[:] = (account, 0, CARRY, 0, 0.0)
    bookings[:, :, B_INSTRUMENT] = instruments
    bookings[:, :, B_QUANTITY] = event.long, np.negative(event.short)
    state.book.flush()
    state.book.book(bookings[bookings[:, :, B_QUANTITY] != 0])


def take_tick(state: ClearingState, tick: Tick) -> None:
    listing = state.catalog.listing(tick.instrument)
    _require_price(listing.terms.kind, tick.price)
    state.market.take_tick(listing, state.now_us, micros(tick.ts), tick.price)


def _require_price(kind: str, price: float) -> None:
    if kind != "option" or price != 0:
        require_positive("price", price, MAX_PRICE)
