"""The day's cycles: the 09:30 capital check and the intra-day margin runs; and an operator's advance call."""

from datetime import date

from margind_core.books.members import MemberBooks
from margind_core.books.outbox import Outbox
from margind_core.calls.drivers import baseline_of
from margind_core.calls.margin_calls import Occasion, issue_call
from margind_core.calls.statements import issue_statements
from margind_core.margin.collateral import require_amount
from margind_core.margin.requirement import standing_of, uncalled_shortfall
from margind_core.money import Cents, cents
from margind_core.risk.flags import Flags
from margind_core.risk.market import Market
from margind_core.toronto import micros_at, minutes_us
from margind_schemas import UnscheduledCycle
from margind_schemas.operations import AdvanceCall
from margind_schemas.outputs import CallKind


def note_baseline(market: Market, member: MemberBooks) -> None:
    member.ledger.baseline = baseline_of(market.catalog, member, standing_of(market, member))


def capital_add_on_cents(market: Market, member: MemberBooks) -> Cents:
    capital = market.catalog.members[member.name].capital
    return 0 if capital is None else max(standing_of(market, member).initial_margin - cents(capital), 0)


def run_capital_cycle(market: Market, outbox: Outbox, member: MemberBooks) -> None:
    """Initial margin above a member's capital is added to its requirement until the next 09:30."""
    ledger = member.ledger
    ledger.capital_add_on_cents = capital_add_on_cents(market, member)
    if ledger.capital_add_on_cents:
        standing, occasion = standing_of(market, member), Occasion("09:30", (market.today, "09:30"))
        amount_cents = min(ledger.capital_add_on_cents, uncalled_shortfall(standing, ledger))
        allowed_us = micros_at(market.today, market.rules.capital_call_due) - outbox.clock.now_us
        issue_call(market, outbox, member, standing, occasion, "capital", amount_cents, allowed_us)


def run_margin_cycle(market: Market, outbox: Outbox, member: MemberBooks, occasion: Occasion, flags: Flags) -> None:
    """A member's statements, and a call for its uncalled shortfall."""
    kind: CallKind = "unscheduled" if occasion.cycle == "unscheduled" else "intraday"
    standing = standing_of(market, member)
    issue_statements(market, outbox, member, standing, occasion, flags)
    amount_cents = uncalled_shortfall(standing, member.ledger)
    issue_call(market, outbox, member, standing, occasion, kind, amount_cents, minutes_us(market.rules.call_minutes))
    note_baseline(market, member)


def unscheduled(today: date, action: UnscheduledCycle | AdvanceCall) -> Occasion:
    """An action for all and an action for one member may share an id."""
    return Occasion("unscheduled", (today, "unscheduled" if action.member else "unscheduled-all", action.id))


def make_advance_call(market: Market, outbox: Outbox, member: MemberBooks, action: AdvanceCall) -> None:
    if not action.amount.is_zero():
        require_amount("amount", action.amount)
    ledger, occasion = member.ledger, unscheduled(market.today, action)
    increase_cents = cents(action.amount) - ledger.discretionary_cents
    ledger.discretionary_cents = cents(action.amount)
    standing = standing_of(market, member)
    amount_cents = min(increase_cents, uncalled_shortfall(standing, ledger))
    issue_call(
        market, outbox, member, standing, occasion, "unscheduled", amount_cents, minutes_us(market.rules.call_minutes)
    )
