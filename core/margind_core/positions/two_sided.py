"""A trade that comes with both its sides. Every partition judges it by what all of them know, so they all agree."""

from typing import Literal

from msgspec.structs import replace

from margind_core.books.members import Members
from margind_core.books.outbox import Outbox
from margind_core.books.output_ids import fact_id
from margind_core.books.seen_ids import IdMemory
from margind_core.books.trade_log import TradeLog
from margind_core.journal.frame import Entry
from margind_core.positions.bond_trades import leg_of
from margind_core.positions.by_product import take_any_trade
from margind_core.positions.matching import await_other_side
from margind_core.positions.otc import require_otc_terms
from margind_core.positions.trades import require_tradable
from margind_core.reference.catalog import Catalog
from margind_core.refusal import Refusal
from margind_core.risk.market import Market
from margind_core.toronto import micros, moment_of
from margind_schemas import LateEvent, Trade, TwoSidedTrade


def take_both_sides(
    market: Market, members: Members, trades: TradeLog, outbox: Outbox, entry: Entry, trade: TwoSidedTrade
) -> None:
    """An OTC buyer's excess is known only in its own partition, so those sides wait for the house step to match them."""
    if members.house is None or not market.rules.lifecycle.reconcile:
        raise Refusal("type", "a two_sided_trade needs the house step, and the setting lifecycle.reconcile")
    _require_account(market.catalog, "buyer", trade.buyer, trade.buyer_account)
    _require_account(market.catalog, "seller", trade.seller, trade.seller_account)
    buy, terms = _side_of(trade, "buy"), market.catalog.listing(trade.instrument).terms
    if terms.otc:
        require_otc_terms(market, buy)
    if terms.kind == "bond":
        leg_of(market, outbox.clock, buy)
    else:
        require_tradable(market, buy)

    def take(side: Trade) -> None:
        member = members[side.member]
        side = _with_a_free_id(outbox.ids, side)
        if terms.otc:
            await_other_side(market, outbox, member, replace(entry, event=side), side)
        else:
            take_any_trade(market, trades, outbox, member, entry, side)
        if micros(side.ts) < outbox.clock.now_us:
            late_id = fact_id("late", member.name, market.today, side.id)
            outbox.emit(LateEvent, late_id, member.name, event_id=side.id, stamped=moment_of(micros(side.ts)))

    sides = (side for side in (buy, _side_of(trade, "sell")) if side.member in members)
    members.bulkhead.for_items("two_sided_trade", ((members[side.member], side) for side in sides), take)


def _require_account(catalog: Catalog, field: str, member: str, account: str) -> None:
    if member not in catalog.members:
        raise Refusal(field, f"{member!r} is not a member")
    if member in catalog.directories and catalog.directories[member].is_closed:
        raise Refusal(field, f"{member!r} is suspended, or has left")
    if member not in catalog.directories or not catalog.directories[member].has(account):
        raise Refusal(
            f"{field}_account", f"{account!r} is not an account of {member!r}, or was opened within this second"
        )


def _side_of(trade: TwoSidedTrade, side: Literal["buy", "sell"]) -> Trade:
    buys = side == "buy"
    return Trade(
        ts=trade.ts,
        id=trade.id,
        member=trade.buyer if buys else trade.seller,
        account=trade.buyer_account if buys else trade.seller_account,
        instrument=trade.instrument,
        side=side,
        quantity=trade.quantity,
        price=trade.price,
        effect=trade.buyer_effect if buys else trade.seller_effect,
        settlement_date=trade.settlement_date,
        match=trade.id,
    )


def _with_a_free_id(ids: IdMemory, side: Trade) -> Trade:
    """A side is known to its member by the trade's id, or by more if the member has used that."""
    while side.id in ids.seen.get(side.member, ()):
        side = replace(side, id=f"{side.id}/{side.side}")
    ids.is_new(side.member, side)
    return side
