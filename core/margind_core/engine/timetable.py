"""What happens at what time on a business day."""

from collections.abc import Callable, Collection
from datetime import date, time
from functools import partial
from typing import NamedTuple

from margind_core.books.members import MemberBooks
from margind_core.calls import cycles
from margind_core.calls.margin_calls import Occasion
from margind_core.engine.close import run_close
from margind_core.engine.overnight import closing_figures
from margind_core.journal.house_messages import MemberRisk
from margind_core.positions.expiry_reports import issue_expiry_reports
from margind_core.positions.hours import day_ends_us
from margind_core.positions.lots import date_lots
from margind_core.reference.calendar import Calendar
from margind_core.risk.flags import Flags
from margind_core.rulebooks.rulebook import Rulebook
from margind_core.settlement import netting
from margind_core.state import EngineState
from margind_core.toronto import micros, micros_at
from margind_schemas import UnscheduledCycle
from margind_schemas.outputs import Cycle

Act = Callable[[EngineState], None]


class Step(NamedTuple):
    at_us: int
    act: Act


def _delivery_times(rules: Rulebook) -> list[tuple[time, Act]]:
    """On a day with payments."""
    bonds = rules.fixed_income
    return [
        (bonds.morning_netting, _for_bonds(netting.net_payments)),  # 10:00
        (bonds.morning_payment_due, _for_bonds(netting.fine_morning_payment)),  # 10:30
        (bonds.morning_payment_limit, _for_bonds(netting.escalate_morning_payment)),  # 11:00
        (bonds.afternoon_netting, _for_bonds(netting.net_everything)),  # 14:00
        (bonds.delivery_due, _for_bonds(netting.meet_delivery_deadline)),  # 16:00
        (rules.lifecycle.confirmation_cutoff, _for_unsettled_items(netting.roll_failed)),  # 16:15
    ]


def _margin_times(rules: Rulebook) -> list[tuple[time, Act]]:
    return [
        (rules.capital_cycle, _run_capital_cycle),  # 09:30
        (rules.morning_cycle, partial(_run_scheduled_cycle, cycle="10:30")),
        (rules.afternoon_cycle, partial(_run_scheduled_cycle, cycle="13:15")),
    ]


def steps_of_the_day(state: EngineState) -> list[Step]:
    """In order, and ending with the close. A house that opens during the day skips what is past.

    A snapshot stores how many of these are done, so a release must not add one before the close or change their order,
    other than under a new revision.
    """
    rules, calendar, today = state.calendar.rules_on(state.today), state.calendar, state.today
    times = [*(_delivery_times(rules) if calendar.is_settlement_day(today) else ()), *_margin_times(rules)]
    steps = [Step(micros_at(today, min(clock, rules.close)), act) for clock, act in times]
    since_us, yesterday = micros(state.house.live_since or state.house.ts), calendar.previous_business_day(today)
    steps = sorted((step for step in steps if step.at_us >= since_us), key=lambda step: step.at_us)
    if today == state.house.date:
        steps.insert(0, Step(state.clock.opened_us, _open))
    elif _goes_on_after_the_close(calendar, yesterday):
        steps[:0] = _steps_of_the_evening(calendar, yesterday)
    return [*steps, Step(calendar.close_us(today), _close)]


def _steps_of_the_evening(calendar: Calendar, day: date) -> list[Step]:
    """Expiry Friday's. There is a report as each window opens."""
    rules, ends_us = calendar.rules_on(day).lifecycle, day_ends_us(calendar, day)
    opening_us = {max(micros_at(day, start), calendar.close_us(day)) for start, _ in rules.expiry_windows}
    reports = [
        Step(at_us, _report_expiry) for at_us in sorted(opening_us) if at_us <= ends_us and rules.expiry_friday_clock
    ]
    return [*reports, Step(ends_us, partial(_tell_the_house_step, day=day, risks=[]))]


def run_unscheduled_cycle(state: EngineState, action: UnscheduledCycle) -> None:
    members = list(state.members.values()) if action.member is None else [state.members[action.member]]
    _run_margin_cycle(state, members, cycles.unscheduled(state.today, action))


def _open(state: EngineState) -> None:
    date_lots(state.market, state.members, state.calendar.previous_business_day(state.today))
    state.members.each("opening", partial(cycles.note_baseline, state.market))
    state.announce_cycle(state.members.values())


def _run_capital_cycle(state: EngineState) -> None:
    state.members.each("cycle 09:30", partial(cycles.run_capital_cycle, state.market, state.outbox))


def _run_scheduled_cycle(state: EngineState, cycle: Cycle) -> None:
    _run_margin_cycle(state, state.members.values(), Occasion(cycle, (state.today, cycle)))


def _run_margin_cycle(state: EngineState, members: Collection[MemberBooks], occasion: Occasion) -> None:
    state.market.refresh()
    flags = Flags(state.market, state.clock.now_us)
    cycle = partial(cycles.run_margin_cycle, state.market, state.outbox, occasion=occasion, flags=flags)
    state.members.bulkhead.for_each(f"cycle {occasion.cycle}", members, cycle)
    state.announce_cycle(members)


def _run_deliveries(state: EngineState, step: netting.DeliveryStep, of_bonds: bool) -> None:
    act = partial(netting.run_delivery_step, state.market, state.outbox, step=step, of_bonds=of_bonds)
    state.members.each("deliveries", act)


def _for_bonds(step: netting.DeliveryStep) -> Act:
    return partial(_run_deliveries, step=step, of_bonds=True)


def _for_unsettled_items(step: netting.DeliveryStep) -> Act:
    return partial(_run_deliveries, step=step, of_bonds=False)


def _close(state: EngineState) -> None:
    day = state.today
    risks = run_close(state)
    if not _goes_on_after_the_close(state.calendar, day):
        _tell_the_house_step(state, day, risks)


def _goes_on_after_the_close(calendar: Calendar, day: date) -> bool:
    """Expiry Friday does, so its figures for the house step are the next day's first step."""
    return day_ends_us(calendar, day) > calendar.close_us(day)


def _report_expiry(state: EngineState) -> None:
    issue_expiry_reports(state.market, state.members, state.outbox)


def _tell_the_house_step(state: EngineState, day: date, risks: list[MemberRisk]) -> None:
    state.closing_figures.append(closing_figures(state, day, risks))
