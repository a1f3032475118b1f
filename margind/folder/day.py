"""A day folder, opened: its house, its opening events, and then all its other events in order."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from os import PathLike
from pathlib import Path

import numpy as np

from margind.folder.events import read_event_file
from margind.folder.files import find_files
from margind.folder.house_file import read_house_file
from margind.folder.opening import Opening
from margind.folder.sorting import SortedSpill
from margind.problems import Problem, UnusableInput
from margind.tables.text import OnBytes
from margind_core.calendar import Calendar
from margind_core.catalog import rules_of
from margind_core.journal.frame import Frame
from margind_core.journal.intake import Intake, Source
from margind_core.toronto import DAY_US, NEVER_US, micros, moment_of
from margind_schemas import Holding


@dataclass(frozen=True, slots=True)
class SortedEvents:
    """The event files, read through once and ready to be played in order."""

    spill: SortedSpill
    last_us: int


class DayFolder:
    """Opening one reads and checks the tables. `problems` lists what is wrong with them, warnings included."""

    def __init__(self, path: str | PathLike[str], conventions: Mapping[str, str] | None = None) -> None:
        self.path = Path(path)
        self.files = find_files(self.path)
        if self.files.house is None:
            raise UnusableInput(self.files.problems)
        self.house, self.conventions, self.simulated, self._until = read_house_file(self.files.house, conventions or {})
        self.rules = rules_of(self.house)
        self.calendar = Calendar(self.rules)
        self.opening = Opening(self.house, self.files.tables, self.conventions)
        self.problems: list[Problem] = self.files.problems + sorted(
            self.opening.problems, key=lambda item: (item.file, item.line)
        )

    def require_usable(self) -> "DayFolder":
        if errors := [problem for problem in self.problems if not problem.warning]:
            raise UnusableInput(errors)
        return self

    def opening_frame(self) -> Frame:
        return Frame.of(event for event in self.opening.events if not isinstance(event, Holding) or event.quantity)

    def event_bytes(self) -> int:
        return sum(file.path.stat().st_size for file in self.files.events if file.path.exists())

    def default_end_us(self, events: SortedEvents) -> int:
        """The close of the last event's day, or that event's own time if it is later. A recording names its end."""
        if self._until is not None:
            return micros(self._until)
        day = max(moment_of(events.last_us).date(), self.house.date)
        return max(events.last_us, self.calendar.close_us(day) if self.calendar.is_business_day(day) else 0)

    @contextmanager
    def sorted_events(self, on_bytes: OnBytes | None = None) -> Iterator[SortedEvents]:
        """A stamp beyond a gap of `max_gap_days` is a mistake. If there is one, the files are read again to refuse it."""
        with self._read_events(NEVER_US, on_bytes) as (events, days):
            gaps = np.flatnonzero(np.diff(days) > self.rules.max_gap_days)
            if not len(gaps):
                yield events
                return
        with self._read_events((days[gaps[0]] + 1) * DAY_US, None) as (events, _):
            yield events

    @contextmanager
    def _read_events(self, horizon_us: int, on_bytes: OnBytes | None) -> Iterator[tuple[SortedEvents, list[int]]]:
        opened_us, intake = micros(self.house.ts), Intake()
        intake.passed_us, intake.horizon_us = opened_us - 1, horizon_us
        intake.expect(self.opening.catalog.listings, opened_us)
        spill, known = SortedSpill(intake.names), self.opening.known_names()
        days, last_us = {opened_us // DAY_US}, opened_us
        try:
            for number, file in enumerate(self.files.events):
                source = Source(file.stream, number, f"{file.path.name}:")
                for frame in filter(len, read_event_file(file, source, intake, self.conventions, known, on_bytes)):
                    spill.add(frame)
                    days |= _days_of(frame)
                    last_us = max(last_us, frame.last_key()[0])
            yield SortedEvents(spill, last_us), sorted(days)
        finally:
            spill.close()


def _days_of(frame: Frame) -> set[int]:
    first, last = frame.first_key()[0] // DAY_US, frame.last_key()[0] // DAY_US
    if last - first <= 1:
        return {first, last}
    return {entry.at_us // DAY_US for entry in frame.entries}.union(np.unique(frame.ticks["at_us"] // DAY_US).tolist())
