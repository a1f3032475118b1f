"""The close, step by step; and the same close again, when the exchange's prices come after it."""

from datetime import date, timedelta

import numpy as np

from margind_core.calls.cycles import note_baselines
from margind_core.calls.margin_calls import Occasion
from margind_core.calls.statements import issue_statements
from margind_core.fork import fork
from margind_core.funding.clearing_fund import month_end_risks, note_residual_risks
from margind_core.journal.house_messages import MemberRisk
from margind_core.margin.items import refresh_margins
from margind_core.margin.requirement import standing_of, uncalled_shortfall
from margind_core.positions.repo_marks import mark_repos
from margind_core.positions.tenders import expire_futures
from margind_core.prices.restating import enter_differences
from margind_core.risk import set_prices
from margind_core.risk.curves import extend_history
from margind_core.risk.flags import Flags
from margind_core.risk.terms import OPTION
from margind_core.settlement.fines import forget_old_delays
from margind_core.settlement.instructions import instruct, instruct_again, withdraw_replaced
from margind_core.settlement.invoices import count_todays_trades
from margind_core.settlement.netting import net_tomorrows_trades
from margind_core.state import EngineState
from margind_core.stress.losses import stress_losses
from margind_core.toronto import NEVER_US, micros_at


def run_close(state: EngineState) -> list[MemberRisk]:
    """At the end of a month it gives each member's figures for the clearing fund."""
    _close_markets(state)
    _settle_the_day(state)
    note_baselines(state.market, state.members.values())
    state.announce_cycle(state.members.values())
    risks = _measure_for_the_clearing_fund(state)
    _start_next_day(state)
    return risks


def _close_markets(state: EngineState) -> None:
    """Futures expire at their closing marks, and options are then priced against those."""
    for member in state.members.values():
        member.ledger.left_at_close = {}
    set_prices.close_underlyings(state.market, state.clock.now_us)
    expire_futures(state.market, state.members, state.outbox)
    set_prices.close_options(state.market, state.clock.now_us)
    for member in state.members.values():
        mark_repos(state.market, state.outbox, member)
        net_tomorrows_trades(state.market, state.outbox, member)
        count_todays_trades(state.market, state.trades, member)


def _settle_the_day(state: EngineState) -> None:
    """Statements and settlement instructions."""
    market, outbox, occasion = state.market, state.outbox, Occasion("close", (state.today, "close"))
    state.book.refresh()
    cash_flows = state.book.members["loss"].tolist()
    state.book.settle()
    # Trading stops before the close, so a price's age is counted to the end of the session.
    flags = Flags(market, min(outbox.clock.now_us, micros_at(state.today, state.rules.trading_ends)))
    for member in state.members.values():
        ledger = member.ledger
        cash_flow_cents, ledger.accrued_cents = cash_flows[member.index] + ledger.accrued_cents, 0
        replaced = withdraw_replaced(market, ledger)
        standing = standing_of(market, member)
        issue_statements(market, outbox, member, standing, occasion, flags)
        margin_cents = uncalled_shortfall(standing, ledger)
        instruct(market.calendar, outbox, ledger, (market.today,), cash_flow_cents, margin_cents, replaced)
        forget_old_delays(market, ledger)


def _measure_for_the_clearing_fund(state: EngineState) -> list[MemberRisk]:
    stressed = fork(state, with_ledgers=False)
    stressed.market.stress_intervals(state.rules.clearing_fund.stress_factor)
    refresh_margins(stressed.market, stressed.members)
    note_residual_risks(state.rules, state.members, stressed.book)
    if not state.calendar.ends_month(state.today):
        return []
    twin = fork(state)
    return month_end_risks(
        state.catalog, state.members, stress_losses(twin.market, twin.members, state.rules.stress_scenarios)
    )


def _start_next_day(state: EngineState) -> None:
    extend_history(state.market, state.clock.now_us)
    state.trades.forget_before(state.calendar.previous_business_day(state.today))
    set_prices.start_next_day(state.market, state.calendar.next_business_day(state.today))
    state.restatement.count = 0
    state.trades.start_day(state.today)
    for member in state.members.values():
        member.ledger.serial, member.ledger.movements = 0, []
    state.ids.start_day(state.today)
    state.ids.forget_before(state.today - timedelta(state.rules.id_memory_days))


def restate_close(state: EngineState) -> None:
    """Each member whose cash or margin changes gets one instruction that replaces its last."""
    day, restatement = state.calendar.previous_business_day(state.today), state.restatement
    restatement.due_us, restatement.count = NEVER_US, restatement.count + 1
    before = _as_at_the_close(state, day)
    standings = {name: standing_of(before.market, member) for name, member in before.members.items()}
    replaced = set_prices.correct_last_close(state.market, day)
    cash_flows = enter_differences(state.market, state.members, state.trades, state.outbox, day, replaced)
    after = _as_at_the_close(state, day)
    for name, member in after.members.items():
        if cash_flows[name] or standing_of(after.market, member) != standings[name]:
            instruct_again(after.market, state.outbox, member, (day, "restated", restatement.count), cash_flows[name])
    note_baselines(state.market, state.members.values())
    state.announce_cycle(state.members.values())


def _as_at_the_close(state: EngineState, day: date) -> EngineState:
    """A fork on that day's date and at its settlement prices. It shares the ledgers."""
    twin = fork(state, with_ledgers=False)
    twin.market.move_to(day)
    rows = np.flatnonzero(twin.market.terms["kind"] != OPTION)
    twin.market.quotes["price"][rows] = twin.market.quotes["settlement"][rows]
    twin.market.mark_stale(rows)
    return twin
