"""What sets a trade in an OTC option apart."""

from margind_core.books.members import MemberBooks
from margind_core.books.trade_log import TradeLog
from margind_core.margin.requirement import standing_of
from margind_core.money import Cents, dollars, rounded_cents
from margind_core.positions.trades import require_terms, require_tradable, take_trade
from margind_core.refusal import Refusal
from margind_core.risk.market import Market
from margind_core.toronto import micros, micros_at, moment_of
from margind_schemas import Trade


def require_otc_terms(market: Market, trade: Trade) -> None:
    multiplier, cutoff = market.catalog.listings[trade.instrument].multiplier, market.rules.lifecycle.otc_cutoff
    require_terms("option", trade.quantity, trade.price, multiplier)
    if moment_of(micros(trade.ts)).time() > cutoff:
        raise Refusal("ts", f"it is late: OTC trades are taken until {cutoff:%H:%M}")


def _premium_cents(market: Market, trade: Trade) -> Cents:
    multiplier = market.catalog.listings[trade.instrument].multiplier
    return rounded_cents(trade.quantity * trade.price * multiplier) if trade.side == "buy" else 0


def premium_and_excess(market: Market, member: MemberBooks, trade: Trade) -> tuple[Cents, Cents]:
    """What the trade needs of the member's excess collateral, and how much there is."""
    is_needed = market.rules.lifecycle.otc_premium_first or market.calendar.is_banking_holiday(market.today)
    if not (premium_cents := _premium_cents(market, trade) * is_needed):
        return 0, 0
    standing = standing_of(market, member)
    return premium_cents, max(standing.collateral - standing.requirement, 0)


def require_otc_trade(market: Market, member: MemberBooks, trade: Trade) -> None:
    require_otc_terms(market, trade)
    premium_cents, excess_cents = premium_and_excess(market, member, trade)
    if excess_cents < premium_cents:
        when = "" if market.rules.lifecycle.otc_premium_first else "on a banking holiday "
        raise Refusal("", f"{when}the premium must come from excess margin, which is {dollars(excess_cents):,}")
    member.account(trade.account)
    require_tradable(market, trade)


def book_otc_trade(market: Market, trades: TradeLog, member: MemberBooks, trade: Trade) -> None:
    """The buyer's premium is held in the difference fund until pledging opens on the next settlement day."""
    trades.add(member.name, trade.id, take_trade(market, member, trade))
    if premium_cents := _premium_cents(market, trade):
        until_us = micros_at(market.calendar.next_settlement_day(market.today), market.rules.pledging_opens)
        member.ledger.held_premiums.append((until_us, premium_cents))
        member.ledger.otc_premiums_cents += premium_cents * market.rules.lifecycle.otc_premium_first
