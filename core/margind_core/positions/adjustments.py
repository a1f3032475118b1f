"""Open/close changes, mini offsets, and cash and contract adjustments."""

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
from margind_core.margin.collateral import require_amount
from margind_core.money import cents
from margind_core.positions.hours import day_in_time, require_live
from margind_core.refusal import MAX_CONTRACTS, Refusal, require_positive
from margind_core.risk.market import Market
from margind_schemas import (
    CashAdjustment,
    ContractAdjustment,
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
