"""The engine: events in, events out.

Its outputs do not depend on how its input is cut into frames, on which members it holds, on restarts, or on how
often its margins are looked at.
"""

import heapq
from collections.abc import Callable, Iterable
from datetime import date
from decimal import localcontext
from functools import partial

from msgspec.structs import replace

from margind_core.books.rejections import reject
from margind_core.calls import cycles
from margind_core.calls.margin_calls import Occasion
from margind_core.engine import dispatch
from margind_core.engine.deadlines import meet_deadlines, next_deadline_us
from margind_core.engine.overnight import closing_figures
from margind_core.engine.snapshot import Snapshot, restore_state, take_snapshot
from margind_core.journal.frame import Entry, Frame
from margind_core.journal.house_messages import ClosingFigures, HouseAnswer, MemberRisk
from margind_core.journal.routing import concerned_member
from margind_core.margin.items import refresh_margins
from margind_core.margin.requirement import Standing, standing_in_fresh_book
from margind_core.money import EXACT
from margind_core.positions.hours import day_ends_us
from margind_core.positions.tenders import date_lots
from margind_core.prices.arrivals import take_ticks
from margind_core.prices.restating import restate_close
from margind_core.refusal import Refusal
from margind_core.rulebooks.revisions import as_opened
from margind_core.settlement.netting import delivery_steps, run_delivery_step
from margind_core.state import ClearingState, HeldMember
from margind_core.toronto import NEVER_US, localized, micros, micros_at
from margind_schemas import Clock, House, InputEvent, Output, Trade, UnscheduledCycle
from margind_schemas.outputs import Cycle


def everyone(_member: str) -> bool:
    return True


class Engine:
    """Margins the members for which `holds` is true. It ignores the others' events, so it can be fed everything."""

    def __init__(self, house: House, holds: Callable[[str], bool] = everyone) -> None:
        self._start(ClearingState(as_opened(replace(house, ts=localized(house.ts))), holds, house.date), 0)

    @classmethod
    def restore(cls, snapshot: bytes | Snapshot, holds: Callable[[str], bool] = everyone) -> "Engine":
        """The engine that made a snapshot. `holds` must be what it was."""
        saved = Snapshot.from_bytes(snapshot) if isinstance(snapshot, bytes) else snapshot
        engine = cls.__new__(cls)
        engine._start(restore_state(saved, holds), saved.progress.steps_done)
        return engine

    def _start(self, state: ClearingState, steps_done: int) -> None:
        self.state = state
        self.steps_done = steps_done
        self._steps = self._plan_day()
        self._deadlines: list[tuple[int, int, str]] = []
        self._deadline_of: dict[str, int] = {}
        self._closing_figures: list[ClosingFigures] = []
        self._watch(state.members.values())

    def snapshot(self) -> bytes:
        return take_snapshot(self.state, self.steps_done).to_bytes()

    def apply(self, events: Frame | Iterable[InputEvent]) -> list[Output]:
        """Apply events in order, and return what they and the passing of time gave rise to."""
        frame = events if isinstance(events, Frame) else Frame.of(events)
        with localcontext(EXACT):
            self._apply_frame(self._without_unlisted_rows(frame))
        outputs, self.state.outbox = self.state.outbox, []
        return outputs

    def standings(self) -> dict[str, Standing]:
        """Every held member's totals at the latest prices. Only what is stale is recomputed."""
        with localcontext(EXACT):
            refresh_margins(self.state)
            return {name: standing_in_fresh_book(self.state, member) for name, member in self.state.members.items()}

    def take_closing_figures(self) -> list[ClosingFigures]:
        """The figures of each close since the last call."""
        figures, self._closing_figures = self._closing_figures, []
        return figures

    def _without_unlisted_rows(self, frame: Frame) -> Frame:
        """A tick row that may be rejected becomes an entry, so that its rejection has its place among the others."""
        if len(frame.ticks):
            unlisted = self.state.market.indices_of(frame.names)[frame.ticks["name"]] < 0
            if unlisted.any():
                return frame.unpacked(unlisted)
        return frame

    def _apply_frame(self, frame: Frame) -> None:
        state, ticks_done, off_exchange = self.state, 0, self.state.catalog.off_exchange
        for entry in frame.entries:
            event = entry.event
            if (
                type(event) is Trade
                and not entry.late
                and state.now_us <= entry.at_us <= self._next_timer_us
                and event.instrument not in off_exchange
            ):
                # A listed trade needs no price, so the ticks before it can wait for the next event or timer that does.
                state.now_us = entry.at_us
                try:
                    dispatch.receive_trade(state, entry, event)
                except Refusal as refusal:  # its rejection follows those ticks' alerts
                    ticks_done = self._take_ticks(frame, ticks_done, frame.ticks_through(entry.at_us, entry.order))
                    reject(state, entry, refusal)
            else:
                ticks_done = self._take_ticks(frame, ticks_done, frame.ticks_through(entry.at_us, entry.order))
                self._apply_entry(entry)
        self._take_ticks(frame, ticks_done, len(frame.ticks))
        state.book.flush()

    def _take_ticks(self, frame: Frame, start: int, end: int) -> int:
        state = self.state
        while start < end:
            self._run_timers_before(int(frame.ticks["at_us"][start]))
            last_us = int(frame.ticks["at_us"][end - 1])
            stop = end if last_us <= self._next_timer_us else frame.ticks_through(self._next_timer_us)
            take_ticks(state, frame.ticks[start:stop], state.market.indices_of(frame.names))
            state.now_us, start = max(state.now_us, int(frame.ticks["at_us"][stop - 1])), stop
        return end

    def _apply_entry(self, entry: Entry) -> None:
        """An event stamped exactly at a deadline is in time: it goes first, and only a clock mark fires the timer."""
        state, event = self.state, entry.event
        self._run_timers_before(entry.at_us + isinstance(event, Clock))
        state.now_us = max(state.now_us, entry.at_us)
        dispatch.receive(state, entry)
        if isinstance(event, UnscheduledCycle | HouseAnswer):
            self._watch(state.members.values())
        elif member := state.members.get(concerned_member(event)):
            self._watch([member])
        else:
            self._watch(())

    def _run_timers_before(self, limit_us: int) -> None:
        state = self.state
        while self._next_timer_us < limit_us:
            state.now_us = max(state.now_us, self._next_timer_us)
            if state.scheduled and state.scheduled[0].at_us == self._next_timer_us:
                dispatch.receive(state, state.scheduled.pop(0))
                self._watch(())
            elif state.restate_us == self._next_timer_us:
                restate_close(state)
                self._watch(state.members.values())
            elif self._deadlines and self._deadlines[0][0] == self._next_timer_us:
                member = state.members[heapq.heappop(self._deadlines)[2]]
                del self._deadline_of[member.name]
                meet_deadlines(state, member)
                self._watch([member])
            else:
                self.steps_done += 1
                state.market.fix_opening_volatilities()
                self._steps[self.steps_done - 1][1]()
                self._watch(state.members.values())

    def _watch(self, members: Iterable[HeldMember]) -> None:
        """Keep each member's next deadline in the heap, and find the next timer."""
        for member in members:
            deadline_us = next_deadline_us(self.state, member.ledger)
            if self._deadline_of.get(member.name, NEVER_US) != deadline_us:
                self._deadline_of[member.name] = deadline_us
                if deadline_us != NEVER_US:
                    heapq.heappush(self._deadlines, (deadline_us, member.index, member.name))
        while self._deadlines and self._deadline_of.get(self._deadlines[0][2]) != self._deadlines[0][0]:
            heapq.heappop(self._deadlines)
        self._next_timer_us: int = min(
            self._steps[self.steps_done][0],
            self._deadlines[0][0] if self._deadlines else NEVER_US,
            self.state.restate_us,
            self.state.scheduled[0].at_us if self.state.scheduled else NEVER_US,
        )

    def _plan_day(self) -> list[tuple[int, Callable[[], None]]]:
        """The business day's steps, in order. A house that opens during the day skips the cycles that are past."""
        state, rules, calendar = self.state, self.state.rules, self.state.calendar
        since_us, yesterday = (
            micros(state.house.live_since or state.house.ts),
            calendar.previous_business_day(state.today),
        )
        deliveries = delivery_steps(rules) if calendar.is_settlement_day(state.today) else []
        day = [
            *(
                (micros_at(state.today, min(clock, rules.close)), partial(run_delivery_step, state, step))
                for clock, step in deliveries
            ),
            (micros_at(state.today, rules.capital_cycle), partial(cycles.run_capital_cycle, state)),
            (micros_at(state.today, rules.morning_cycle), partial(self._margin_cycle, "10:30")),
            (micros_at(state.today, rules.afternoon_cycle), partial(self._margin_cycle, "13:15")),
        ]
        steps: list[tuple[int, Callable[[], None]]] = [step for step in day if step[0] >= since_us]
        steps.sort(key=lambda step: step[0])
        if state.today == state.house.date:
            steps.insert(0, (state.opened_us, self._open))
        elif (ends_us := day_ends_us(state, yesterday)) > calendar.close_us(yesterday):
            steps.insert(0, (ends_us, partial(self._report, yesterday, [])))
        return [*steps, (calendar.close_us(state.today), self._close)]

    def _open(self) -> None:
        date_lots(self.state, self.state.calendar.previous_business_day(self.state.today))
        cycles.note_baselines(self.state, self.state.members.values())

    def _margin_cycle(self, cycle: Cycle) -> None:
        cycles.run_margin_cycle(self.state, self.state.members.values(), Occasion(cycle, (self.state.today, cycle)))

    def _close(self) -> None:
        """Expiry Friday goes on into the evening, so its figures are the next day's first step."""
        day = self.state.today
        risks = cycles.run_close(self.state)
        if day_ends_us(self.state, day) == self.state.calendar.close_us(day):
            self._report(day, risks)
        self._steps, self.steps_done = self._plan_day(), 0

    def _report(self, day: date, risks: list[MemberRisk]) -> None:
        self._closing_figures.append(closing_figures(self.state, day, risks))
