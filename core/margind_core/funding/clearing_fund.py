"""A member's part in the clearing fund: its residual risk each day, and its statement each month."""

from datetime import date
from decimal import Decimal

from margind_core.books.ledger import Call, Ledger
from margind_core.fork import fork
from margind_core.journal.house_messages import FundSize, MemberRisk
from margind_core.margin.collateral import clearing_fund_value
from margind_core.margin.items import refresh_margins
from margind_core.money import Cents, cents, dollars
from margind_core.state import ClearingState, HeldMember, fact_id
from margind_core.stress.losses import stress_losses, ties_of
from margind_core.toronto import micros_at, minutes_us, moment_of
from margind_schemas import ClearingFundStatement, Driver, MarginCall


def note_residual_risks(state: ClearingState) -> None:
    """Uncovered residual risk is initial margin at stressed intervals, less initial margin."""
    twin, rules = fork(state, with_ledgers=False), state.rules.clearing_fund
    twin.market.stress_intervals(rules.stress_factor)
    refresh_margins(twin)
    residuals = (twin.book.members["initial_margin"] - state.book.members["initial_margin"]).tolist()
    for member in state.members.values():
        member.ledger.residuals_cents = [*member.ledger.residuals_cents, max(residuals[member.index], 0)][
            -rules.average_days :
        ]


def _average(ledger: Ledger) -> Cents:
    return cents(dollars(sum(ledger.residuals_cents)) / Decimal(max(len(ledger.residuals_cents), 1)))


def month_end_risks(state: ClearingState) -> list[MemberRisk]:
    shortfalls: dict[str, dict[str, Cents]] = {name: {} for name in state.members}
    for loss in stress_losses(state, state.rules.stress_scenarios):
        shortfalls[loss.member][loss.scenario] = loss.shortfall_cents
    return [
        MemberRisk(
            name,
            ties_of(state.catalog.members[name]),
            len(held.ledger.residuals_cents),
            _average(held.ledger),
            shortfalls[name],
        )
        for name, held in state.members.items()
    ]


def issue_fund_statement(state: ClearingState, member: HeldMember, last_day: date, fund: FundSize) -> None:
    """What is short, and not called already, is due on the next settlement day."""
    if member.name not in fund.variable_cents:
        return  # admitted since the close
    ledger, rules, month = member.ledger, state.rules.clearing_fund, f"{last_day:%Y-%m}"
    ledger.contribution_cents = cents(rules.base_deposit) + fund.variable_cents[member.name]
    held_cents = clearing_fund_value(state, ledger)
    deficit_cents = max(ledger.contribution_cents - held_cents, 0)
    state.emit(
        ClearingFundStatement, fact_id("clearing_fund", member.name, month), member.name, month=month, fund=dollars(fund.fund_cents),
        sized_by=fund.sized_by, average_residual_risk=dollars(_average(ledger)), base_deposit=dollars(cents(rules.base_deposit)),
        variable_deposit=dollars(fund.variable_cents[member.name]), contribution=dollars(ledger.contribution_cents),
        held=dollars(held_cents), deficit=dollars(deficit_cents),
    )  # fmt: skip
    amount_cents = deficit_cents - sum(call.uncovered_cents for call in ledger.calls if call.kind == "clearing_fund")
    if amount_cents > 0:
        due_us = micros_at(state.calendar.next_settlement_day(state.today), rules.due)
        call = Call(
            id=fact_id("call", member.name, month, "clearing_fund"), kind="clearing_fund", amount_cents=amount_cents,
            due_us=max(due_us, state.outage_until_us + minutes_us(state.rules.call_minutes)),
            unconfirmed_since_us=state.awaiting_receipt_since_us,
        )  # fmt: skip
        ledger.calls.append(call)
        state.emit(
            MarginCall, call.id, member.name, kind="clearing_fund", cycle="close", amount=dollars(amount_cents),
            due=moment_of(call.due_us), drivers=(Driver("clearing_fund", dollars(amount_cents)),),
        )  # fmt: skip
