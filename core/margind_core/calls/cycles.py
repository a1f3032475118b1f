"""The day's cycles: the 09:30 capital check, the intra-day margin runs, and the close."""

from collections.abc import Collection
from datetime import timedelta

from margind_core.calls.drivers import baseline_of
from margind_core.calls.margin_calls import Occasion, issue_call
from margind_core.calls.statements import issue_statements
from margind_core.funding.clearing_fund import month_end_risks, note_residual_risks
from margind_core.journal.house_messages import MemberRisk
from margind_core.margin.items import refresh_margins
from margind_core.margin.requirement import standing_of, uncalled_shortfall
from margind_core.money import cents
from margind_core.positions.repo_marks import mark_repos
from margind_core.positions.tenders import expire_futures
from margind_core.risk import set_prices
from margind_core.risk.curves import extend_history
from margind_core.risk.flags import Flags
from margind_core.settlement import instructions
from margind_core.settlement.fines import forget_old_delays
from margind_core.settlement.invoices import count_todays_trades
from margind_core.settlement.netting import net_tomorrows_trades
from margind_core.state import ClearingState, HeldMember
from margind_core.toronto import micros_at, minutes_us
from margind_schemas.outputs import CallKind


def note_baselines(state: ClearingState, members: Collection[HeldMember]) -> None:
    for member in members:
        member.ledger.baseline = baseline_of(state, member, standing_of(state, member))
    if state.on_cycle is not None:
        state.on_cycle([member.name for member in members])


def run_capital_cycle(state: ClearingState) -> None:
    """Initial margin above a member's capital is added to its requirement until the next 09:30."""
    rules, occasion = state.rules, Occasion("09:30", (state.today, "09:30"))
    allowed_us = micros_at(state.today, rules.capital_call_due) - state.now_us
    for member in state.members.values():
        capital, ledger = state.catalog.members[member.name].capital, member.ledger
        excess_cents = 0 if capital is None else standing_of(state, member).initial_margin - cents(capital)
        ledger.capital_add_on_cents = max(excess_cents, 0)
        if ledger.capital_add_on_cents:
            standing = standing_of(state, member)
            amount_cents = min(ledger.capital_add_on_cents, uncalled_shortfall(standing, ledger))
            issue_call(state, member, standing, occasion, "capital", amount_cents, allowed_us)


def run_margin_cycle(state: ClearingState, members: Collection[HeldMember], occasion: Occasion) -> None:
    """Statements for each member, and a call for its uncalled shortfall."""
    kind: CallKind = "unscheduled" if occasion.cycle == "unscheduled" else "intraday"
    refresh_margins(state)
    flags = Flags(state.market, state.now_us)
    for member in members:
        standing = standing_of(state, member)
        issue_statements(state, member, standing, occasion, flags)
        amount_cents = uncalled_shortfall(standing, member.ledger)
        issue_call(state, member, standing, occasion, kind, amount_cents, minutes_us(state.rules.call_minutes))
    note_baselines(state, members)


def run_close(state: ClearingState) -> list[MemberRisk]:
    """Statements and settlement instructions; then marks become settlement prices and the business date moves on.

    At the end of a month it gives each member's figures for the clearing fund.
    """
    occasion = Occasion("close", (state.today, "close"))
    for member in state.members.values():
        member.ledger.left_at_close = {}
    set_prices.close_underlyings(state.market, state.now_us)
    expire_futures(state)
    set_prices.close_options(state.market, state.now_us)
    for member in state.members.values():
        mark_repos(state, member)
        net_tomorrows_trades(state, member)
        count_todays_trades(state, member.ledger)
    state.book.refresh()
    cash_flows = state.book.members["loss"].tolist()
    state.book.settle()
    # Trading stops before the close, so a price's age is counted to the end of the session.
    flags = Flags(state.market, min(state.now_us, micros_at(state.today, state.rules.trading_ends)))
    for member in state.members.values():
        ledger = member.ledger
        cash_flow_cents, ledger.accrued_cents = cash_flows[member.index] + ledger.accrued_cents, 0
        replaced = instructions.withdraw_replaced(state, ledger)
        standing = standing_of(state, member)
        issue_statements(state, member, standing, occasion, flags)
        instructions.instruct(
            state, ledger, (state.today,), cash_flow_cents, uncalled_shortfall(standing, ledger), replaced
        )
        forget_old_delays(state, ledger)
    note_baselines(state, state.members.values())
    note_residual_risks(state)
    risks = month_end_risks(state) if state.calendar.ends_month(state.today) else []
    _start_next_day(state)
    return risks


def _start_next_day(state: ClearingState) -> None:
    extend_history(state)
    state.trades.forget_before(state.calendar.previous_business_day(state.today))
    set_prices.start_next_day(state.market, state.calendar.next_business_day(state.today))
    state.restatements = 0
    state.trades.start_day(state.today)
    for member in state.members.values():
        member.ledger.serial, member.ledger.movements = 0, []
    state.ids.start_day(state.today)
    state.ids.forget_before(state.today - timedelta(state.rules.id_memory_days))
