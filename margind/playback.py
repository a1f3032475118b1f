"""A day folder through the engine, in one process."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from datetime import datetime
from os import PathLike

from margind.folder.day import DayFolder, SortedEvents
from margind.problems import Problem, UnusableInput
from margind_core.engine.loop import Engine
from margind_core.house_step.local import LocalHouse
from margind_core.journal.frame import Frame, clock_mark
from margind_core.refusal import Refusal
from margind_core.toronto import NEVER_US, micros
from margind_core.views.engine import left_to_its_incident
from margind_schemas import Output


def replay(folder: str | PathLike[str], *, until: datetime | None = None) -> Iterator[Output]:
    """The events of `margind replay`, typed.

    The clock runs to `until`; by default, to the close of the last event's day. Unusable input raises
    `UnusableInput` before the first event.
    """
    day = DayFolder(folder).require_usable()

    def play() -> Iterator[Output]:
        with day.sorted_events() as events:
            yield from Playback(day).run(events, day.default_end_us(events) if until is None else micros(until))

    return play()


def engine_at(folder: str | PathLike[str], at: datetime | str | None = None) -> Engine:
    """A day folder's engine, at its opening or at a time like "10:30", to look at or to send more events."""
    playback = Playback(day := DayFolder(folder).require_usable())
    if at is not None:
        with day.sorted_events() as events:
            try:
                end_us = day.end_us(events, at if isinstance(at, str) else at.isoformat())
            except Refusal as refusal:
                raise UnusableInput(Problem("", 0, "at", refusal.cause)) from None
            deque(playback.run(events, end_us), maxlen=0)
    return playback.engine


class Playback:
    """An engine, opened with a folder's tables."""

    def __init__(self, day: DayFolder) -> None:
        self.engine = Engine.restore(day.snapshot) if day.snapshot else Engine(day.house)
        self.house = LocalHouse([self.engine])
        refused = self.house.apply(day.opening_frame())
        assert not refused, f"the engine refused opening data that had been checked: {refused[0]}"
        self.engine.view.standings(left_to_its_incident)  # the opening is margined before any event is read

    def run(
        self,
        events: SortedEvents,
        end_us: int,
        pauses_us: Iterable[int] = (),
        on_pause: Callable[[int], None] = lambda _at_us: None,
        on_events: Callable[[int], None] = lambda _count: None,
        on_frame: Callable[[Frame], None] = lambda _frame: None,
    ) -> Iterator[Output]:
        """Play to `end_us`. At each of `pauses_us`, in rising order, the engine is left for `on_pause` to look at."""
        pauses = iter(pauses_us)
        pause_us = next(pauses, NEVER_US)
        for frame in _through(events.spill.frames(), end_us):
            on_events(len(frame))
            on_frame(frame)
            while len(frame) and pause_us < frame.last_key()[0]:
                before, frame = frame.split(pause_us)
                before.entries.append(clock_mark(pause_us))
                yield from self.house.outputs_of(before)
                on_pause(pause_us)
                pause_us = next(pauses, NEVER_US)
            yield from self.house.outputs_of(frame)
        if pause_us == end_us:
            on_pause(pause_us)


def _through(frames: Iterator[Frame], end_us: int) -> Iterator[Frame]:
    for frame in frames:
        within, beyond = frame.split(end_us)
        yield within
        if len(beyond):
            break
    yield Frame([clock_mark(end_us)])
