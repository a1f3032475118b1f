"""The engine: events in, events out.

Its outputs do not depend on how its input is cut into frames, on which members it holds, on restarts, or on how
often its margins are looked at.
"""

import heapq
from collections.abc import Callable, Collection, Iterable
from decimal import localcontext

from msgspec.structs import replace

from margind_core.books.members import MemberBooks
from margind_core.books.outbox import Doubt, origin_of
from margind_core.engine import dispatch
from margind_core.engine.amending import amendments_due_us, bring_into_force
from margind_core.engine.close import restate_close
from margind_core.engine.deadlines import meet_deadlines, next_deadline_us
from margind_core.engine.pre_trade import Orders, PreTradeCheck, basket_of, check_basket
from margind_core.engine.snapshot import Snapshot, restore_state, take_snapshot
from margind_core.engine.timetable import steps_of_the_day
from margind_core.fork import rehearsal_of
from margind_core.journal.frame import Entry, Frame
from margind_core.journal.house_messages import ClosingFigures
from margind_core.journal.inquiries import Decision, Inquiry, Reply
from margind_core.journal.records import tag_of
from margind_core.journal.routing import concerned_member
from margind_core.margin.requirement import Standing
from margind_core.money import EXACT
from margind_core.positions.expired_futures import follow_expired_futures
from margind_core.prices.arrivals import take_ticks
from margind_core.reference.amendments import RuleHistory
from margind_core.reference.catalog import rules_of
from margind_core.refusal import EngineStoppedError, Refusal
from margind_core.rulebooks.revisions import as_opened
from margind_core.state import EngineState
from margind_core.toronto import NEVER_US, localized
from margind_core.views.engine import EngineView
from margind_schemas import Action, AmendRules, Clock, House, InputEvent, Output, Trade


def everyone(_member: str) -> bool:
    return True


class Engine:
    """Margins the members for which `holds` is true. It ignores the others' events, so it can be fed everything.

    `view` is how to look at it. `state` is the core's own.
    """

    def __init__(self, house: House, holds: Callable[[str], bool] = everyone) -> None:
        house = as_opened(replace(house, ts=localized(house.ts)))
        rules_of(house)
        self._start(EngineState(RuleHistory(house), holds, house.date), 0)

    @classmethod
    def restore(cls, snapshot: bytes | Snapshot, holds: Callable[[str], bool] = everyone) -> "Engine":
        """The engine that made a snapshot. `holds` must be what it was."""
        saved = Snapshot.from_bytes(snapshot) if isinstance(snapshot, bytes) else snapshot
        engine = cls.__new__(cls)
        engine._start(restore_state(saved, holds), saved.progress.steps_done)
        return engine

    def rehearsal(self, member: str) -> "Engine":
        """A copy with one member, on which its trades and pledges can be tried. It must not be run through a close."""
        engine = Engine.__new__(Engine)
        engine._start(rehearsal_of(self.state, member), self.steps_done)
        return engine

    def _start(self, state: EngineState, steps_done: int) -> None:
        self.state, self.view = state, EngineView(state)
        self._steps, self.steps_done = steps_of_the_day(state), steps_done
        self._doing: tuple[str, Entry | None] = ("", None)
        self._stopped: EngineStoppedError | None = None
        self._deadlines: list[tuple[int, int, str]] = []
        self._deadline_of: dict[str, int] = {}
        self._set_timers(state.members.values())

    def snapshot(self) -> bytes:
        return take_snapshot(self.state, self.steps_done).to_bytes()

    def apply(self, events: Frame | Iterable[InputEvent]) -> list[Output]:
        """Apply events in order, and return what they and the passing of time gave rise to.

        An unexpected error becomes an `incident`. One that cannot be undone raises `EngineStoppedError`, now and from then on.
        """
        frame = events if isinstance(events, Frame) else Frame.of(events)
        if self._stopped is not None:
            raise self._stopped
        try:
            with localcontext(EXACT):
                while len(frame):
                    frame = self._apply_frame(self._without_unlisted_rows(frame))
        except MemoryError:
            raise
        except Exception as error:
            step, entry = self._doing
            self._stopped = EngineStoppedError(step, self.state.clock.now_us, origin_of(entry) if entry else {}, error)
            raise self._stopped from error
        return self.state.outbox.take()

    def standings(self) -> dict[str, Standing]:
        """Every held member's totals at the latest prices. Only what is stale is recomputed."""
        return self.view.standings()

    def check(self, member: str, orders: Orders) -> PreTradeCheck:
        """What an order, or a basket of them, would do to a member's requirement now, and whether it may go. Nothing changes.

        A member that it does not hold, or an order with a field that is missing or of the wrong kind, raises `ValueError`.
        """
        return check_basket(self.state, basket_of(member, orders))

    def take_closing_figures(self) -> list[ClosingFigures]:
        """The figures of each close since the last call."""
        figures, self.state.closing_figures = self.state.closing_figures, []
        return figures

    def take_reply(self) -> Reply | None:
        """To the house step's last inquiry, if there has been one since the last call."""
        reply, self.state.reply = self.state.reply, None
        return reply

    @property
    def next_timer_us(self) -> int:
        """Until then, only an event can give rise to anything."""
        return self._next_timer_us

    def on_cycle(self, listener: Callable[[list[str]], None]) -> None:
        """Have a function told which members have just been margined, while `view` still shows that moment."""
        self.state.on_cycle = listener

    def on_night(self, listener: Callable[[], None]) -> None:
        """Have a function called when a night's assignments are made, while `view` still has its final prices."""
        self.state.on_night = listener

    def on_doubt(self, listener: Callable[[Doubt], None]) -> None:
        """Have a function told of each price that is not simply accepted."""
        self.state.outbox.on_doubt = listener

    def on_error(self, listener: Callable[[Exception], None]) -> None:
        """Have a function given each error that becomes an incident, with its traceback."""
        self.state.outbox.on_error = listener

    def _without_unlisted_rows(self, frame: Frame) -> Frame:
        """A tick row that may be rejected becomes an entry, so that its rejection has its place among the others."""
        if len(frame.ticks):
            unlisted = self.state.market.indices_of(frame.names)[frame.ticks["name"]] < 0
            if unlisted.any():
                return frame.unpacked(unlisted)
        return frame

    def _apply_frame(self, frame: Frame) -> Frame:
        """If instruments leave, it gives back the rest, whose tick rows must be looked up anew."""
        state, clock, ticks_done, off_exchange = self.state, self.state.clock, 0, self.state.catalog.off_exchange
        generation = state.generation
        for number, entry in enumerate(frame.entries, 1):
            event = entry.event
            if (
                type(event) is Trade
                and not entry.late
                and clock.now_us <= entry.at_us <= self._next_timer_us
                and event.instrument not in off_exchange
            ):
                # A listed trade needs no price, so the ticks before it can wait for the next event or timer that does.
                clock.now_us = entry.at_us
                try:
                    dispatch.receive_trade(state, entry, event)
                except MemoryError:
                    raise
                except Exception as error:  # what is said of it follows those ticks' alerts
                    ticks_done = self._take_ticks(frame, ticks_done, frame.ticks_through(entry.at_us, entry.order))
                    if isinstance(error, Refusal):
                        state.outbox.reject(entry, error)
                    else:
                        state.outbox.raise_incident(event.member, "trade", error, entry)
            else:
                ticks_done = self._take_ticks(frame, ticks_done, frame.ticks_through(entry.at_us, entry.order))
                self._apply_entry(entry)
                if state.generation != generation:
                    return Frame(frame.entries[number:], frame.ticks[ticks_done:], frame.names)
        self._take_ticks(frame, ticks_done, len(frame.ticks))
        state.book.flush()
        return Frame()

    def _take_ticks(self, frame: Frame, start: int, end: int) -> int:
        state, clock = self.state, self.state.clock
        while start < end:
            self._run_timers_before(int(frame.ticks["at_us"][start]))
            last_us = int(frame.ticks["at_us"][end - 1])
            stop = end if last_us <= self._next_timer_us else frame.ticks_through(self._next_timer_us)
            self._doing = ("ticks", None)
            take_ticks(state.market, state.outbox, frame.ticks[start:stop], state.market.indices_of(frame.names))
            clock.now_us, start = max(clock.now_us, int(frame.ticks["at_us"][stop - 1])), stop
        return end

    def _apply_entry(self, entry: Entry) -> None:
        """An event stamped exactly at a deadline is in time: it goes first, and only a clock mark fires the timer.

        So does the inquiry into a close.
        """
        state, event = self.state, entry.event
        ends_instant = isinstance(event, Clock) or (isinstance(event, Inquiry) and event.occasion == "close")
        self._run_timers_before(entry.at_us + ends_instant)
        state.clock.now_us = max(state.clock.now_us, entry.at_us)
        issued, self._doing = len(state.outbox.events), (tag_of(type(event)), entry)
        dispatch.receive(state, entry)
        if isinstance(event, AmendRules):
            self._steps = steps_of_the_day(state)
        touched = {concerned_member(event), *(output.member for output in state.outbox.events[issued:])}
        touched.update(name for name, _ in (event.matched if isinstance(event, Decision) else ()))
        if isinstance(event, Action) and not concerned_member(event):
            touched = set(state.members)
        self._follow([state.members[name] for name in sorted(touched) if name in state.members])

    def _run_timers_before(self, limit_us: int) -> None:
        """At one instant: new rules, reference data that takes effect, a restatement, members' deadlines, and then the timetable."""
        state = self.state
        while (at_us := self._next_timer_us) < limit_us:
            state.clock.now_us = max(state.clock.now_us, at_us)
            if amendments_due_us(state) == at_us:
                self._doing = ("amend_rules", None)
                bring_into_force(state)
                self._follow(state.members.values())
            elif state.scheduled and state.scheduled[0].at_us == at_us:
                self._doing = ("parameters that take effect", state.scheduled[0])
                dispatch.receive(state, state.scheduled.pop(0))
                self._set_timers(())
            elif state.restatement.due_us == at_us:
                self._doing = ("restatement", None)
                restate_close(state)
                self._follow(state.members.values())
            elif self._deadlines and self._deadlines[0][0] == at_us:
                member = state.members[heapq.heappop(self._deadlines)[2]]
                del self._deadline_of[member.name]
                self._doing = ("deadline", None)
                meet_deadlines(state.market, state.members.bulkhead, state.outbox, member)
                self._follow([member])
            else:
                self._take_step()
                self._follow(state.members.values())

    def _take_step(self) -> None:
        self.steps_done += 1
        self._doing = ("close" if self.steps_done == len(self._steps) else "a step of the timetable", None)
        for member in self.state.members.values():
            member.ledger.deadlines_wait = False
        self.state.market.fix_opening_volatilities()
        self._steps[self.steps_done - 1].act(self.state)
        if self.steps_done == len(self._steps):
            self._steps, self.steps_done = steps_of_the_day(self.state), 0

    def _follow(self, members: Collection[MemberBooks]) -> None:
        """After anything that may have changed these members."""
        follow_expired_futures(self.state.market, self.state.members, members)
        self._set_timers(members)

    def _set_timers(self, members: Iterable[MemberBooks]) -> None:
        """Keep each member's next deadline in the heap, and find the next timer."""
        for member in members:
            deadline_us = next_deadline_us(self.state.rules, self.state.clock, member.ledger)
            if self._deadline_of.get(member.name, NEVER_US) != deadline_us:
                self._deadline_of[member.name] = deadline_us
                if deadline_us != NEVER_US:
                    heapq.heappush(self._deadlines, (deadline_us, member.index, member.name))
        while self._deadlines and self._deadline_of.get(self._deadlines[0][2]) != self._deadlines[0][0]:
            heapq.heappop(self._deadlines)
        self._next_timer_us: int = min(
            self._steps[self.steps_done].at_us,
            self._deadlines[0][0] if self._deadlines else NEVER_US,
            self.state.restatement.due_us,
            amendments_due_us(self.state),
            self.state.scheduled[0].at_us if self.state.scheduled else NEVER_US,
        )
