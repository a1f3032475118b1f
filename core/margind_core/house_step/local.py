"""Engines and the house step, wired together in one process."""

from bisect import bisect_left
from collections.abc import Iterable, Iterator, Sequence
from operator import attrgetter

from margind_core.engine.loop import Engine
from margind_core.house_step.agenda import Agenda, Due, entry_for
from margind_core.house_step.deciding import decide
from margind_core.house_step.step import answer, entry_of
from margind_core.journal.frame import Entry, Frame, clock_mark
from margind_core.journal.house_messages import ClosingFigures
from margind_core.journal.inquiries import Inquiry
from margind_core.reference.calendar import Calendar
from margind_schemas import Clock, InputEvent, Output, Postponement


class LocalHouse:
    """Feeds every frame to each engine, and takes the house step's part: its inquiries, and its answer for each night."""

    def __init__(self, engines: Sequence[Engine]) -> None:
        self.engines = list(engines)
        self._agenda, self._passed_us = Agenda(engines[0].view.today, Due()), engines[0].view.now_us - 1
        self._agenda.match_after(self._calendar, engines[0].view.now_us)
        self._figures: list[ClosingFigures] = []

    @property
    def _calendar(self) -> Calendar:
        return self.engines[0].view.calendar

    def apply(self, events: Frame | Iterable[InputEvent]) -> list[Output]:
        return list(self.outputs_of(events if isinstance(events, Frame) else Frame.of(events)))

    def outputs_of(self, frame: Frame) -> Iterator[Output]:
        """The same as `apply`, from one halt to the next. An instant is over once a clock mark or a later event comes."""
        agenda = self._agenda
        while len(frame):
            agenda.look_ahead(self._calendar, frame.entries, agenda.halt_us(self._calendar, self._passed_us))
            halt_us = agenda.halt_us(self._calendar, self._passed_us)
            is_night = halt_us == self._calendar.night_us(agenda.day) - 1
            before, frame = frame.split(halt_us) if is_night else _until_marked(frame, halt_us)
            yield from self._feed(before)
            if agenda.due.matching_us == halt_us and _postpones(before, halt_us):
                agenda.postpone(self._calendar, halt_us)
            if len(frame) and agenda.halt_us(self._calendar, self._passed_us) == halt_us:
                self._passed_us = max(self._passed_us, halt_us)
                yield from self._answer(halt_us) if is_night else self._inquire(halt_us)

    def _inquire(self, at_us: int) -> Iterator[Output]:
        while inquiry := self._agenda.due.asked or self._agenda.next_inquiry(self._calendar, at_us):
            yield from self._feed(Frame([entry_for(inquiry)]))
            replies = [reply for engine in self.engines if (reply := engine.take_reply())]
            self._agenda.hear(replies, outcome := decide(self._calendar, replies))
            if not isinstance(outcome, Inquiry):
                yield from self._feed(Frame([entry_for(outcome)]))

    def _answer(self, at_us: int) -> Iterator[Output]:
        yield from self._feed(Frame([clock_mark(at_us)]))
        yield from self._feed(Frame([entry_of(answer(self._calendar, self._figures))]))
        self._figures.clear()
        self._agenda.note_answer(self._calendar)

    def _feed(self, frame: Frame) -> Iterator[Output]:
        for engine in self.engines if len(frame) else ():
            yield from engine.apply(frame)
            self._figures += engine.take_closing_figures()


def _until_marked(frame: Frame, at_us: int) -> tuple[Frame, Frame]:
    """What comes through an instant but before its clock mark, and the rest."""
    before, rest = frame.split(at_us)
    mark = next((entry for entry in _of_the_instant(before, at_us) if isinstance(entry.event, Clock)), None)
    return (before, rest) if mark is None else frame.split(at_us, mark.order - 1)


def _postpones(frame: Frame, at_us: int) -> bool:
    return any(isinstance(entry.event, Postponement) for entry in _of_the_instant(frame, at_us))


def _of_the_instant(frame: Frame, at_us: int) -> list[Entry]:
    return frame.entries[bisect_left(frame.entries, at_us, key=attrgetter("at_us")) :]
