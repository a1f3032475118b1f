"""Cancels and corrections, open/close changes, mini offsets, and cash and contract adjustments."""

from datetime import date

import numpy as np

from margind_core.books.postings import (
    carried_cents,
    change_cover,
    enter_cash,
    holder_at,
    holder_of,
    is_net,
    move,
    position_of,
    require_held,
)
from margind_core.books.trade_log import Booking
from margind_core.margin.collateral import require_amount
from margind_core.money import cents, rounded_cents
from margind_core.positions.hours import day_in_time, require_live
from margind_core.positions.trades import require_terms
from margind_core.refusal import MAX_CONTRACTS, Refusal, require_positive
from margind_core.risk.positions import CLOSE, OPEN
from margind_core.state import ClearingState, HeldMember
from margind_schemas import (
    CashAdjustment,
    ContractAdjustment,
    MiniOffset,
    OpenCloseChange,
    TradeCancel,
    TradeCorrection,
)
from margind_schemas.post_trade import PositionCause


def correct_trade(state: ClearingState, member: HeldMember, request: TradeCancel | TradeCorrection) -> None:
    day = day_in_time(state, state.rules.close, on_expiry_evening=True)
    days = (day, state.calendar.previous_business_day(day))
    traded = next((one for one in days if request.trade_id in state.trades.of(one, member.name)), None)
    if traded is None:
        raise Refusal(
            "trade_id", f"{request.trade_id!r} is no standing futures or options trade of {day} or the day before"
        )
    old = state.trades.of(traded, member.name)[request.trade_id]
    _require_correctable(state, old, day)
    new = _corrected(state, member, old, request, traded == day) if isinstance(request, TradeCorrection) else None
    if new is not None:
        _require_correctable(state, new, day)
    account, instrument, action, bought, price = old
    _book(
        state,
        (account, instrument, OPEN if action == CLOSE else CLOSE, -bought, price),
        "correction" if new else "cancel",
        request.trade_id,
    )
    if new is not None:
        _book(state, new, "correction", request.trade_id)
    state.trades.correct(traded, member.name, request.trade_id, new)


def _require_correctable(state: ClearingState, booking: Booking, day: date) -> None:
    listing = state.catalog.by_index[booking[1]]
    require_live(state, listing, day)
    if listing.terms.otc:
        raise Refusal("trade_id", "an OTC trade is never corrected or cancelled")


def _corrected(
    state: ClearingState, member: HeldMember, old: Booking, request: TradeCorrection, same_day: bool
) -> Booking:
    account, instrument, action, bought, price = old
    listing = state.catalog.contract(request.instrument) if request.instrument else state.catalog.by_index[instrument]
    quantity = abs(bought) if request.quantity is None else request.quantity
    new_price = price if request.price is None else request.price
    require_terms(listing.terms.kind, quantity, new_price, listing.multiplier)
    buys = bought > 0 if request.side is None else request.side == "buy"
    new = (
        member.account(request.account) if request.account else account, listing.index,
        {None: action, "open": OPEN, "close": CLOSE}[request.effect], quantity if buys else -quantity, new_price,
    )  # fmt: skip
    if new == old:
        raise Refusal("", "the correction changes nothing")
    if same_day and (new[1], *new[3:]) != (instrument, bought, price):
        raise Refusal("", "on its own day, only a trade's account and effect can be corrected")
    return new


def _book(state: ClearingState, booking: Booking, cause: PositionCause, trade_id: str) -> None:
    """The cash is a premium, or what a future has lost from its trade to the last settlement."""
    account, instrument, action, bought, price = booking
    holder = holder_at(state, account, instrument)
    cash_cents = rounded_cents(bought * price * holder.listing.multiplier) - carried_cents(
        state, holder.listing, bought
    )
    long, short = (bought, 0) if (bought > 0) == (action == OPEN) else (0, -bought)
    move(state, holder, cause, trade_id, long, short, cash_cents)


def change_open_close(state: ClearingState, member: HeldMember, request: OpenCloseChange) -> None:
    holder = holder_of(state, member, request.account, request.instrument)
    require_live(state, holder.listing, day_in_time(state, state.rules.close, on_expiry_evening=True))
    require_positive("quantity", request.quantity, MAX_CONTRACTS)
    if is_net(state, holder):
        raise Refusal("account", "only a client account keeps longs and shorts apart")
    if request.effect == "close":
        require_held("quantity", request.quantity, min(position_of(state, holder)[:2]), "both long and short")
    change = -request.quantity if request.effect == "close" else request.quantity
    move(state, holder, "open_close_change", request.id, change, change)


def offset_minis(state: ClearingState, member: HeldMember, request: MiniOffset) -> None:
    day_in_time(state, state.rules.lifecycle.mini_offset_cutoff)
    require_positive("quantity", request.quantity, MAX_CONTRACTS)
    standard, mini = (holder_of(state, member, request.account, name) for name in (request.instrument, request.mini))
    kinds = {
        (one.terms.kind, one.commodity, one.terms.expiry and one.terms.expiry.replace(day=1))
        for one in (standard.listing, mini.listing)
    }
    ratio = standard.listing.multiplier / mini.listing.multiplier
    if len(kinds) > 1 or standard.listing.terms.kind != "future" or ratio <= 1 or not ratio.is_integer():
        raise Refusal("mini", f"{request.mini!r} is not a mini future of {request.instrument!r}, in the same month")
    (long, short, _), (mini_long, mini_short, _) = position_of(state, standard), position_of(state, mini)
    longs, shorts = min(long, mini_short // int(ratio)), min(short, mini_long // int(ratio))
    require_held("quantity", request.quantity, max(longs, shorts), "with enough minis against them")
    standards, minis = -request.quantity, -request.quantity * int(ratio)
    move(state, standard, "mini_offset", request.id, *((standards, 0) if longs >= shorts else (0, standards)))
    move(state, mini, "mini_offset", request.id, *((0, minis) if longs >= shorts else (minis, 0)))


def adjust_cash(state: ClearingState, member: HeldMember, action: CashAdjustment) -> None:
    day_in_time(state, state.rules.close, on_expiry_evening=True)
    member.account(action.account)
    require_amount("amount", action.amount.copy_abs())
    enter_cash(state, member, "adjustment", action.account, cents(action.amount), action.id)


def adjust_contract(state: ClearingState, action: ContractAdjustment) -> None:
    """A future keeps its cost, so any difference in value between the two series comes out as the day's gain or loss."""
    day = day_in_time(state, state.rules.close)
    old, new = state.catalog.contract(action.instrument), state.catalog.contract(action.new_instrument)
    require_positive("ratio", action.ratio, 1000)
    require_live(state, new, day)
    if old is new or (old.terms.kind, old.terms.right) != (new.terms.kind, new.terms.right):
        raise Refusal("new_instrument", "must be another series of the same kind and right")
    if old.name in state.noticed:
        raise Refusal("instrument", "it has had a notice today; adjust a contract before the day's notices")
    for account, instrument, long, short, covered in state.book.holders(
        np.arange(len(state.catalog.by_index)) == old.index
    ):
        before, after = holder_at(state, account, instrument), holder_at(state, account, new.index)
        cash_cents = carried_cents(state, old, long - short) - carried_cents(state, new, (long - short) * action.ratio)
        move(state, before, "contract_adjustment", action.id, -long, -short)
        move(state, after, "contract_adjustment", action.id, long * action.ratio, short * action.ratio, cash_cents)
        change_cover(state, before, -covered)
        change_cover(state, after, covered * action.ratio)
