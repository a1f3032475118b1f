"""The close, step by step; and the same close again, when the exchange's prices come after it."""

from datetime import date, timedelta
from functools import partial
from typing import get_args

import numpy as np

from margind_core.books.accounts import accrue, post
from margind_core.books.members import MemberBooks
from margind_core.books.records import agree_with_records
from margind_core.calls.cycles import note_baseline
from margind_core.calls.margin_calls import Occasion
from margind_core.calls.statements import issue_statements
from margind_core.fork import fork
from margind_core.funding.clearing_fund import month_end_risk, note_residual_risk
from margind_core.journal.house_messages import MemberRisk
from margind_core.margin.requirement import Standing, standing_of, uncalled_shortfall
from margind_core.membership.status import is_on_its_way_out
from margind_core.membership.steps import lapse_steps
from margind_core.positions.expired_futures import follow_expired_futures
from margind_core.positions.matching import lapse_unmatched
from margind_core.positions.repo_marks import mark_repos
from margind_core.positions.tenders import expire_futures
from margind_core.prices.restating import enter_differences
from margind_core.risk import set_prices
from margind_core.risk.curves import extend_history
from margind_core.risk.flags import Flags
from margind_core.risk.terms import OPTION
from margind_core.settlement.fines import forget_old_delays
from margind_core.settlement.instructions import (
    Owed,
    hand_over_us_dollars,
    instruct,
    instruct_again,
    us_dollars_to_instruct,
    withdraw_replaced,
)
from margind_core.settlement.invoices import collect_invoices, count_todays_trades
from margind_core.settlement.netting import claim_coupons, net_tomorrows_trades
from margind_core.state import EngineState
from margind_core.stress.backtests import run_backtest
from margind_core.stress.daily import issue_stress_result
from margind_core.stress.losses import StressLoss, stress_losses
from margind_core.toronto import NEVER_US, micros_at
from margind_schemas.base import Currency


def run_close(state: EngineState) -> list[MemberRisk]:
    """At the end of a month it gives each member's figures for the clearing fund."""
    state.members.each("close: what is unmatched", partial(lapse_unmatched, state.outbox))
    state.members.each("close: what is unmatched", partial(lapse_steps, state.outbox))
    _close_markets(state)
    _settle_the_day(state)
    state.members.each("close: accounts", lambda member: agree_with_records(state.outbox, member.ledger))
    state.members.each("close: baseline", partial(note_baseline, state.market))
    state.announce_cycle(state.members.values())
    risks = _measure_for_the_clearing_fund(state)
    _run_backtests(state)
    _start_next_day(state)
    return risks


def _close_markets(state: EngineState) -> None:
    """Futures expire at their closing marks, and options are then priced against those."""
    for member in state.members.values():
        member.ledger.left_at_close = {}
    set_prices.close_underlyings(state.market, state.clock.now_us)
    expire_futures(state.market, state.members, state.outbox)
    set_prices.close_options(state.market, state.clock.now_us)

    def end_the_day(member: MemberBooks) -> None:
        mark_repos(state.market, state.outbox, member)
        claim_coupons(state.market, state.outbox, member)
        net_tomorrows_trades(state.market, state.outbox, member)
        count_todays_trades(state.market, state.trades, member)

    state.members.each("close: repos, netting and fees", end_the_day)


def _settle_the_day(state: EngineState) -> None:
    """Statements and settlement instructions. If a member's fail, its cash flow stays accrued for the next."""
    market, outbox, occasion = state.market, state.outbox, Occasion("close", (state.today, "close"))
    _accrue_losses_and_premiums(state)
    # Trading stops before the close, so a price's age is counted to the end of the session.
    flags = Flags(market, min(outbox.clock.now_us, micros_at(state.today, state.rules.trading_ends)))

    def settle(member: MemberBooks) -> None:
        ledger = member.ledger
        post(ledger, "instructed", "accrued", cash_flow_cents := ledger.accrued_cents)
        replaced, invoiced_cents = (
            withdraw_replaced(market, ledger),
            collect_invoices(market.calendar, ledger, market.today),
        )
        us_dollars, replaced_us = (
            Owed(hand_over_us_dollars(market.rules, outbox, ledger), 0, 0, "USD"),
            withdraw_replaced(market, ledger, "USD"),
        )
        standing = standing_of(market, member)
        issue_statements(market, outbox, member, standing, occasion, flags)
        owed = Owed(cash_flow_cents, invoiced_cents, uncalled_shortfall(standing, ledger))
        instruct(market, outbox, ledger, (market.today,), owed, replaced)
        instruct(market, outbox, ledger, (market.today,), us_dollars, replaced_us)
        forget_old_delays(market, ledger)

    state.members.each("close: statements and instruction", settle)


def _accrue_losses_and_premiums(state: EngineState) -> None:
    """One posting of each for a member, in place of one for every trade and tick."""
    book = state.book
    book.settle()
    totals = np.zeros((len(state.members), 2, 2), np.int64)
    np.add.at(totals, book.accounts["member"][: book.account_count], book.settled)
    for member, by_currency in zip(state.members.values(), totals.tolist(), strict=True):
        for currency, (loss_cents, premiums_cents) in zip(get_args(Currency), by_currency, strict=True):
            accrue(member.ledger, "premiums", premiums_cents, currency)
            accrue(member.ledger, "gains_and_losses", loss_cents - premiums_cents, currency)
        member.ledger.otc_premiums_cents = 0


def _note_residual_risks(state: EngineState) -> None:
    stressed = fork(state, with_ledgers=False)
    stressed.market.stress_intervals(state.rules.clearing_fund.stress_factor)

    def measure(member: MemberBooks) -> None:
        at_stress = standing_of(stressed.market, stressed.members[member.name]).initial_margin
        note_residual_risk(state.rules, member.ledger, at_stress - standing_of(state.market, member).initial_margin)

    state.members.each("close: residual risk", measure)


def _measure_for_the_clearing_fund(state: EngineState) -> list[MemberRisk]:
    _note_residual_risks(state)
    is_daily, ends_month = state.rules.oversight.daily_stress, state.calendar.ends_month(state.today)
    losses = _stress_test(state) if is_daily or ends_month else {}

    def issue(member: MemberBooks) -> None:
        issue_stress_result(state.market, state.outbox, member, losses.get(member.name, ()) if is_daily else ())

    state.members.each("close: stress result", issue)
    staying = (state.members[name] for name in losses if ends_month and not is_on_its_way_out(state.members[name]))
    return [month_end_risk(state.catalog, member, losses[member.name]) for member in staying]


def _stress_test(state: EngineState) -> dict[str, list[StressLoss]]:
    try:
        return _stress_losses_of(state, list(state.members))
    except MemoryError:
        raise
    except Exception:  # taken one at a time, the member that it fails for is found and reported
        losses: dict[str, list[StressLoss]] = {}
        state.members.each("close: stress test", lambda member: losses.update(_stress_losses_of(state, [member.name])))
        return losses


def _stress_losses_of(state: EngineState, names: list[str]) -> dict[str, list[StressLoss]]:
    twin, losses = fork(state, with_ledgers=False), {name: list[StressLoss]() for name in names}
    for name in twin.members.keys() - names:
        del twin.members[name]
    for loss in stress_losses(twin.market, twin.members, state.rules.stress_scenarios):
        losses[loss.member].append(loss)
    return losses


def _run_backtests(state: EngineState) -> None:
    """A gap in a member's portfolios would make the next tests span more days, so it starts again after one."""
    step, is_on = partial(run_backtest, state.market, state.outbox), state.rules.oversight.daily_backtests
    for name in state.members.each("close: backtest", step) if is_on else state.members:
        state.members[name].portfolios = ()


def _start_next_day(state: EngineState) -> None:
    extend_history(state.market, state.clock.now_us)
    state.trades.forget_before(state.calendar.previous_business_day(state.today))
    set_prices.start_next_day(state.market, state.calendar.next_business_day(state.today))
    state.restatement.count = 0
    state.trades.start_day(state.today)
    for member in state.members.values():
        member.ledger.serial, member.ledger.movements = 0, []
        if state.members.house is None or not state.rules.lifecycle.reconcile:
            member.ledger.flows_cents, member.ledger.us_dollar_flows_cents = {}, {}  # no statement will take them
        if ratios := member.ledger.trade_ratios:
            kept = {trade_id for day in state.trades.days for trade_id in state.trades.of(day, member.name)}
            member.ledger.trade_ratios = {trade_id: ratio for trade_id, ratio in ratios.items() if trade_id in kept}
    state.ids.start_day(state.today)
    state.ids.forget_before(state.today - timedelta(state.rules.id_memory_days))


def restate_close(state: EngineState) -> None:
    """Each member whose cash or margin changes gets one instruction that replaces its last."""
    day, restatement = state.calendar.previous_business_day(state.today), state.restatement
    restatement.due_us, restatement.count = NEVER_US, restatement.count + 1
    before = _as_at_the_close(state, day)
    standings: dict[str, Standing] = {}

    def note_standing(member: MemberBooks) -> None:
        standings[member.name] = standing_of(before.market, before.members[member.name])

    state.members.each("restatement", note_standing)
    replaced = set_prices.correct_last_close(state.market, day)
    cash_flows = enter_differences(state.market, state.members, state.trades, state.outbox, day, replaced)
    follow_expired_futures(state.market, state.members, state.members.values())
    after = _as_at_the_close(state, day)

    def restate(member: MemberBooks) -> None:
        then, cash_flow_cents = after.members[member.name], cash_flows[member.name]
        us_cents = us_dollars_to_instruct(state.rules, state.outbox, member.ledger)
        if cash_flow_cents or us_cents or standing_of(after.market, then) != standings.get(member.name):
            instruct_again(after.market, state.outbox, then, (day, "restated", restatement.count), cash_flow_cents)

    state.members.each("restatement: instruction", restate)
    state.members.each("close: baseline", partial(note_baseline, state.market))
    state.announce_cycle(state.members.values())


def _as_at_the_close(state: EngineState, day: date) -> EngineState:
    """A fork on that day's date and at its settlement prices. It shares the ledgers."""
    twin = fork(state, with_ledgers=False)
    twin.market.move_to(day)
    twin.market.terms["is_item"] = state.market.terms["is_item"]  # the ledgers have their legs
    rows = np.flatnonzero(twin.market.terms["kind"] != OPTION)
    twin.market.quotes["price"][rows] = twin.market.quotes["settlement"][rows]
    twin.market.mark_stale(rows)
    return twin
