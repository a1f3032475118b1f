"""What a member really owes."""

from margind_core.books.members import MemberBooks
from margind_core.margin.requirement import standing_of
from margind_core.money import dollars
from margind_core.risk.market import Market
from margind_core.views.values import Debt


def debt_of(market: Market, member: MemberBooks) -> Debt:
    standing, ledger, unpaid = standing_of(market, member), member.ledger, member.ledger.unpaid_instructions
    calls = sum(call.uncovered_cents for call in ledger.margin_calls)
    clearing_fund = sum(call.uncovered_cents for call in ledger.calls) - calls
    instructions = sum(market.in_canadian_dollars(item.owed_cents, item.currency) for item in unpaid)
    losses = sum(market.in_canadian_dollars(item.unpaid_cash_flow_cents, item.currency) for item in unpaid)
    securities = standing.unpaid_settlement - losses
    collateral_once_paid = standing.collateral + calls + sum(item.margin_cents for item in unpaid)
    excess_once_paid = collateral_once_paid - (standing.requirement - standing.unpaid_settlement)
    parts = (calls, instructions, securities, clearing_fund)
    asked_twice = min(calls, losses, max(excess_once_paid, 0))
    return Debt(*map(dollars, (*parts, asked_twice, sum(parts) - asked_twice)))
