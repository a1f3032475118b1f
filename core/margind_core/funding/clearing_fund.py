"""A member's part in the clearing fund: its residual risk each day, and its statement each month."""

from collections.abc import Hashable, Iterable
from datetime import date
from decimal import Decimal

from margind_core.books.ledger import Call, Ledger
from margind_core.books.members import MemberBooks
from margind_core.books.outbox import Outbox
from margind_core.books.output_ids import fact_id
from margind_core.journal.house_messages import FundSize, MemberRisk
from margind_core.margin.collateral import clearing_fund_value
from margind_core.money import Cents, cents, dollars
from margind_core.reference.catalog import Catalog
from margind_core.risk.market import Market
from margind_core.rulebooks.rulebook import Rulebook
from margind_core.stress.losses import StressLoss, ties_of
from margind_core.toronto import micros_at, minutes_us, moment_of
from margind_schemas import ClearingFundStatement, Driver, MarginCall
from margind_schemas.outputs import Cycle


def note_residual_risk(rules: Rulebook, ledger: Ledger, residual_cents: Cents) -> None:
    """Uncovered residual risk is initial margin at stressed intervals, less initial margin."""
    ledger.residuals_cents = [*ledger.residuals_cents, max(residual_cents, 0)][-rules.clearing_fund.average_days :]


def _average(ledger: Ledger) -> Cents:
    return cents(dollars(sum(ledger.residuals_cents)) / Decimal(max(len(ledger.residuals_cents), 1)))


def month_end_risk(catalog: Catalog, member: MemberBooks, losses: Iterable[StressLoss]) -> MemberRisk:
    ledger, shortfalls = member.ledger, {loss.scenario: loss.shortfall_cents for loss in losses}
    return MemberRisk(
        member.name, ties_of(catalog.members[member.name]), len(ledger.residuals_cents), _average(ledger), shortfalls
    )


def issue_fund_statement(market: Market, outbox: Outbox, member: MemberBooks, last_day: date, fund: FundSize) -> None:
    if member.name not in fund.variable_cents:
        return  # admitted since the close, or on its way out
    ledger, rules, month = member.ledger, market.rules.clearing_fund, f"{last_day:%Y-%m}"
    ledger.contribution_cents = cents(rules.base_deposit) + fund.variable_cents[member.name]
    held_cents = clearing_fund_value(market, ledger)
    deficit_cents = max(ledger.contribution_cents - held_cents, 0)
    outbox.emit(
        ClearingFundStatement,
        fact_id("clearing_fund", member.name, month),
        member.name,
        month=month,
        fund=dollars(fund.fund_cents),
        sized_by=fund.sized_by,
        average_residual_risk=dollars(_average(ledger)),
        base_deposit=dollars(cents(rules.base_deposit)),
        variable_deposit=dollars(fund.variable_cents[member.name]),
        contribution=dollars(ledger.contribution_cents),
        held=dollars(held_cents),
        deficit=dollars(deficit_cents),
    )
    call_deficit(market, outbox, member, "close", month, "clearing_fund")


def call_deficit(market: Market, outbox: Outbox, member: MemberBooks, cycle: Cycle, *facts: Hashable) -> None:
    """What is short, and not called already, is due on the next settlement day."""
    ledger, rules = member.ledger, market.rules.clearing_fund
    called_cents = sum(call.uncovered_cents for call in ledger.calls if call.kind == "clearing_fund")
    amount_cents = ledger.contribution_cents - clearing_fund_value(market, ledger) - called_cents
    if amount_cents > 0:
        due_us = micros_at(market.calendar.next_settlement_day(market.today), rules.due)
        call = Call(
            id=fact_id("call", member.name, *facts),
            kind="clearing_fund",
            amount_cents=amount_cents,
            due_us=max(due_us, outbox.clock.outage_until_us + minutes_us(market.rules.call_minutes)),
            unconfirmed_since_us=outbox.clock.awaiting_receipt_since_us,
        )
        ledger.calls.append(call)
        outbox.emit(
            MarginCall,
            call.id,
            member.name,
            kind="clearing_fund",
            cycle=cycle,
            amount=dollars(amount_cents),
            due=moment_of(call.due_us),
            drivers=(Driver("clearing_fund", dollars(amount_cents)),),
        )
