"""Open/close changes, mini offsets and cash adjustments."""

from margind_core.books.members import MemberBooks
from margind_core.books.outbox import Outbox
from margind_core.books.postings import (
    enter_cash,
    holder_of,
    move,
    require_held,
)
from margind_core.margin.collateral import require_amount
from margind_core.money import cents
from margind_core.positions.hours import day_in_time, require_live
from margind_core.refusal import MAX_CONTRACTS, Refusal, require_positive
from margind_core.risk.market import Market
from margind_schemas import (
    CashAdjustment,
    MiniOffset,
    OpenCloseChange,
)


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
