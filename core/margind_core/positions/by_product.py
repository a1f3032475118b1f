"""A trade goes to the rule for its product."""

from margind_core.books.members import MemberBooks
from margind_core.books.outbox import Outbox
from margind_core.books.trade_log import TradeLog
from margind_core.journal.frame import Entry
from margind_core.positions.bond_trades import take_bond_trade
from margind_core.positions.matching import await_other_side
from margind_core.positions.otc import book_otc_trade, require_otc_trade
from margind_core.positions.trades import take_trade
from margind_core.risk.market import Market
from margind_schemas import Trade


def take_any_trade(
    market: Market, trades: TradeLog, outbox: Outbox, member: MemberBooks, entry: Entry, trade: Trade
) -> None:
    if trade.instrument not in market.catalog.off_exchange:
        trades.add(member.name, trade.id, take_trade(market, member, trade))
    elif market.catalog.listings[trade.instrument].terms.otc:
        require_otc_trade(market, member, trade)
        if trade.match is not None and member.house.is_two_sided:
            await_other_side(market, outbox, member, entry, trade)
        else:
            book_otc_trade(market, trades, member, trade)
    else:
        take_bond_trade(market, outbox, member, trade)
