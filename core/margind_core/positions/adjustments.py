"""Cancels and corrections, open/close changes, mini offsets, and cash and contract adjustments."""

from datetime import date

import numpy as np

from margind_core.books.members import MemberBooks, Members
from margind_core.books.outbox import Outbox
from margind_core.books.postings import (
    carried_cents,
    change_cover,
    enter_cash,
    holder_at,
    holder_of,
    move,
    require_held,
)
from margind_core.books.trade_log import Booking, TradeLog
from margind_core.margin.collateral import require_amount
from margind_core.money import cents, rounded_cents
from margind_core.positions.hours import day_in_time, require_live
from margind_core.positions.trades import require_terms
from margind_core.reference.catalog import Catalog
from margind_core.refusal import MAX_CONTRACTS, Refusal, require_positive
from margind_core.risk.market import Market
from margind_core.risk.positions import CLOSE, OPEN
from margind_schemas import (
    CashAdjustment,
    ContractAdjustment,
    MiniOffset,
    OpenCloseChange,
    TradeCancel,
    TradeCorrection,
)
from margind_schemas.post_trade import PositionCause


def correct_trade(
    market: Market,
    members: Members,
    trades: TradeLog,
    outbox: Outbox,
    member: MemberBooks,
    request: TradeCancel | TradeCorrection,
) -> None:
    day = day_in_time(market, outbox.clock, market.rules.close, on_expiry_evening=True)
    days = (day, market.calendar.previous_business_day(day))
    traded = next((one for one in days if request.trade_id in trades.of(one, member.name)), None)
    if traded is None:
        raise Refusal(
            "trade_id", f"{request.trade_id!r} is no standing futures or options trade of {day} or the day before"
        )
    old = trades.of(traded, member.name)[request.trade_id]
    _require_correctable(market, old, day)
    new = (
        _corrected(market.catalog, member, old, request, traded == day)
        if isinstance(request, TradeCorrection)
        else None
    )
    if new is not None:
        _require_correctable(market, new, day)
    account, instrument, action, bought, price = old
    _book(
        market,
        members,
        outbox,
        (account, instrument, OPEN if action == CLOSE else CLOSE, -bought, price),
        "correction" if new else "cancel",
        request.trade_id,
    )
    if new is not None:
        _book(market, members, outbox, new, "correction", request.trade_id)
    trades.correct(traded, member.name, request.trade_id, new)


def _require_correctable(market: Market, booking: Booking, day: date) -> None:
    listing = market.catalog.by_index[booking[1]]
    require_live(market, listing, day)
    if listing.terms.otc:
        raise Refusal("trade_id", "an OTC trade is never corrected or cancelled")


def _corrected(
    catalog: Catalog, member: MemberBooks, old: Booking, request: TradeCorrection, same_day: bool
) -> Booking:
    account, instrument, action, bought, price = old
    listing = catalog.contract(request.instrument) if request.instrument else catalog.by_index[instrument]
    quantity = abs(bought) if request.quantity is None else request.quantity
    new_price = price if request.price is None else request.price
    require_terms(listing.terms.kind, quantity, new_price, listing.multiplier)
    buys = bought > 0 if request.side is None else request.side == "buy"
    new = (
        member.account(request.account) if request.account else account,
        listing.index,
        {None: action, "open": OPEN, "close": CLOSE}[request.effect],
        quantity if buys else -quantity,
        new_price,
    )
    if new == old:
        raise Refusal("", "the correction changes nothing")
    if same_day and (new[1], *new[3:]) != (instrument, bought, price):
        raise Refusal("", "on its own day, only a trade's account and effect can be corrected")
    return new


def _book(
    market: Market, members: Members, outbox: Outbox, booking: Booking, cause: PositionCause, trade_id: str
) -> None:
    """The cash is a premium, or what a future has lost from its trade to the last settlement."""
    account, instrument, action, bought, price = booking
    holder = holder_at(market.catalog, members, account, instrument)
    cash_cents = rounded_cents(bought * price * holder.listing.multiplier) - carried_cents(
        market, holder.listing, bought
    )
    long, short = (bought, 0) if (bought > 0) == (action == OPEN) else (0, -bought)
    move(market, outbox, holder, cause, trade_id, long, short, cash_cents)


def change_open_close(market: Market, outbox: Outbox, member: MemberBooks, request: OpenCloseChange) -> None:
    holder = holder_of(market.catalog, member, request.account, request.instrument)
    require_live(market, holder.listing, day_in_time(market, outbox.clock, market.rules.close, on_expiry_evening=True))
    require_positive("quantity", request.quantity, MAX_CONTRACTS)
    if holder.is_net:
        raise Refusal("account", "only a client account keeps longs and shorts apart")
    if request.effect == "close":
        require_held("quantity", request.quantity, min(holder.position[:2]), "both long and short")
    change = -request.quantity if request.effect == "close" else request.quantity
    move(market, outbox, holder, "open_close_change", request.id, change, change)


def offset_minis(market: Market, outbox: Outbox, member: MemberBooks, request: MiniOffset) -> None:
    day_in_time(market, outbox.clock, market.rules.lifecycle.mini_offset_cutoff)
    require_positive("quantity", request.quantity, MAX_CONTRACTS)
    standard, mini = (
        holder_of(market.catalog, member, request.account, name) for name in (request.instrument, request.mini)
    )
    kinds = {
        (one.terms.kind, one.commodity, one.terms.expiry and one.terms.expiry.replace(day=1))
        for one in (standard.listing, mini.listing)
    }
    ratio = standard.listing.multiplier / mini.listing.multiplier
    if len(kinds) > 1 or standard.listing.terms.kind != "future" or ratio <= 1 or not ratio.is_integer():
        raise Refusal("mini", f"{request.mini!r} is not a mini future of {request.instrument!r}, in the same month")
    (long, short, _), (mini_long, mini_short, _) = standard.position, mini.position
    longs, shorts = min(long, mini_short // int(ratio)), min(short, mini_long // int(ratio))
    require_held("quantity", request.quantity, max(longs, shorts), "with enough minis against them")
    standards, minis = -request.quantity, -request.quantity * int(ratio)
    move(market, outbox, standard, "mini_offset", request.id, *((standards, 0) if longs >= shorts else (0, standards)))
    move(market, outbox, mini, "mini_offset", request.id, *((0, minis) if longs >= shorts else (minis, 0)))


def adjust_cash(market: Market, outbox: Outbox, member: MemberBooks, action: CashAdjustment) -> None:
    day_in_time(market, outbox.clock, market.rules.close, on_expiry_evening=True)
    member.account(action.account)
    require_amount("amount", action.amount.copy_abs())
    enter_cash(outbox, member, "adjustment", action.account, cents(action.amount), action.id)


def adjust_contract(
    market: Market, members: Members, noticed: list[str], outbox: Outbox, action: ContractAdjustment
) -> None:
    """A future keeps its cost, so any difference in value between the two series comes out as the day's gain or loss."""
    day = day_in_time(market, outbox.clock, market.rules.close)
    old, new = market.catalog.contract(action.instrument), market.catalog.contract(action.new_instrument)
    require_positive("ratio", action.ratio, 1000)
    require_live(market, new, day)
    if old is new or (old.terms.kind, old.terms.right) != (new.terms.kind, new.terms.right):
        raise Refusal("new_instrument", "must be another series of the same kind and right")
    if old.name in noticed:
        raise Refusal("instrument", "it has had a notice today; adjust a contract before the day's notices")

    def adjust(account: int, instrument: int, long: int, short: int, covered: int) -> None:
        before, after = (
            holder_at(market.catalog, members, account, instrument),
            holder_at(market.catalog, members, account, new.index),
        )
        cash_cents = carried_cents(market, old, long - short) - carried_cents(
            market, new, (long - short) * action.ratio
        )
        move(market, outbox, before, "contract_adjustment", action.id, -long, -short)
        move(
            market,
            outbox,
            after,
            "contract_adjustment",
            action.id,
            long * action.ratio,
            short * action.ratio,
            cash_cents,
        )
        change_cover(before, -covered)
        change_cover(after, covered * action.ratio)

    members.each_holder("contract_adjustment", np.arange(len(market.catalog.by_index)) == old.index, adjust)
