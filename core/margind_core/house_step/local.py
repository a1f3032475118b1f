"""Engines and the house step, wired together in one process."""

from collections.abc import Iterable, Iterator, Sequence

from margind_core.engine.loop import Engine
from margind_core.house_step.step import answer, entry_of
from margind_core.journal.frame import Frame, clock_mark
from margind_core.journal.house_messages import ClosingFigures
from margind_core.reference.calendar import Calendar
from margind_schemas import InputEvent, Output


class LocalHouse:
    """Feeds every frame to each engine, and has the house step answer each close."""

    def __init__(self, engines: Sequence[Engine]) -> None:
        self.engines = list(engines)
        self._unanswered_day = engines[0].view.today
        self._figures: list[ClosingFigures] = []

    @property
    def _calendar(self) -> Calendar:
        return self.engines[0].view.calendar

    def apply(self, events: Frame | Iterable[InputEvent]) -> list[Output]:
        return list(self.outputs_of(events if isinstance(events, Frame) else Frame.of(events)))

    def outputs_of(self, frame: Frame) -> Iterator[Output]:
        """The same as `apply`, a business day at a time."""
        while len(frame) and frame.last_key()[0] > (close_us := self._calendar.close_us(self._unanswered_day)):
            before, frame = frame.split(close_us)  # until then an amendment can change which day is next
            yield from self._feed(before) if len(before) else ()
            if self._calendar.close_us(self._unanswered_day) > close_us:
                continue
            if frame.last_key()[0] < (next_day_us := self._calendar.next_day_starts_us(self._unanswered_day)):
                break
            before, frame = frame.split(next_day_us - 1)
            yield from self._feed(before)
            yield from self._feed(Frame([clock_mark(next_day_us - 1)]))
            yield from self._feed(Frame([entry_of(answer(self._calendar, self._figures))]))
            self._figures.clear()
            self._unanswered_day = self._calendar.next_business_day(self._unanswered_day)
        yield from self._feed(frame)

    def _feed(self, frame: Frame) -> Iterator[Output]:
        for engine in self.engines:
            yield from engine.apply(frame)
            self._figures += engine.take_closing_figures()
