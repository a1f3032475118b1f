"""A day folder, opened: its house, its opening events, and then all its other events in order."""

import re
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from dataclasses import dataclass
from datetime import date, datetime, time
from os import PathLike
from pathlib import Path
from typing import Any, Final

from margind.folder.events import EventFormat, columns_for
from margind.folder.files import find_files
from margind.folder.house_file import read_house_file
from margind.folder.opening import Opening
from margind.folder.reading import EventReader
from margind.folder.settlement_prices import SettlementRows
from margind.folder.sorting import SortedSpill
from margind.problems import Problem, UnusableInput
from margind.tabular.columns import usual
from margind.tabular.table import only_a_header
from margind.tabular.text import OnBytes
from margind_core.engine.snapshot import Snapshot
from margind_core.journal.frame import Entry, Frame
from margind_core.journal.intake import source_and_place
from margind_core.reference.amendments import RuleHistory
from margind_core.reference.catalog import rules_of
from margind_core.refusal import Refusal
from margind_core.rulebooks.revisions import as_stored
from margind_core.toronto import DAY_US, micros, micros_at, moment_of
from margind_schemas import AmendRules, Holding

_WORTH_A_SECOND_CORE_BYTES: Final = 20 << 20
_LONGEST_RUN_ON_DAYS: Final = 3660


@dataclass(frozen=True, slots=True)
class SortedEvents:
    """The event files, read through once and ready to be played in order."""

    spill: SortedSpill
    last_us: int


class DayFolder:
    """Opening one reads and checks the tables. `problems` lists what is wrong with them, warnings included.

    With `read_ahead`, large event files are read meanwhile by a forked process.
    """

    def __init__(
        self, path: str | PathLike[str], conventions: Mapping[str, Any] | None = None, read_ahead: bool = False
    ) -> None:
        self.path = Path(path)
        self.files = find_files(self.path)
        if self.files.house is None:
            raise UnusableInput(self.files.problems)
        self.house, self.conventions, self.simulated, self._until, self.snapshot = read_house_file(
            self.files.house, conventions or {}
        )
        self.rules, self._history = rules_of(self.house), RuleHistory(self.house)
        self.opening = Opening(self.house, {} if self.snapshot else self.files.tables, self.conventions)
        if self.snapshot:
            self._open_with(Snapshot.from_bytes(self.snapshot))
        self.calendar = self._history.calendar(self.house.date)
        opened_us = micros(self.house.ts)
        form = EventFormat(self.conventions, self.opening.known_names(), SettlementRows(self.rules.close, opened_us))
        self._reader = EventReader(self.files.events, form, opened_us, self.rules.max_gap_days)
        self._ahead = (
            self._reader.read_ahead() if read_ahead and self.event_bytes() > _WORTH_A_SECOND_CORE_BYTES else None
        )
        if not self.snapshot:
            self.opening.read_the_rest()
        for file in (file for file in self.files.events if file.is_table):
            self.files.problems += only_a_header(file.path, columns_for(file), self.conventions)
        if "curves" in self.files.tables:
            self.files.problems += only_a_header(self.files.tables["curves"], [usual("date")], self.conventions)
        self.problems: list[Problem] = self.files.problems + sorted(
            self.opening.problems, key=lambda item: (item.file, item.line)
        )

    def _open_with(self, snapshot: Snapshot) -> None:
        """A recording that starts after its house opened has a snapshot in place of its tables."""
        self._history = RuleHistory(as_stored(snapshot.progress.house), snapshot.progress.amendments)
        self.opening.take_snapshot(snapshot)
        cause = "is not read, since the house comes from a snapshot; send its rows as events"
        self.files.problems += (Problem(path.name, 0, "", cause) for path in self.files.tables.values())

    def require_usable(self) -> "DayFolder":
        if errors := [problem for problem in self.problems if not problem.warning]:
            raise UnusableInput(errors)
        return self

    def opening_frame(self) -> Frame:
        return Frame.of(event for event in self.opening.events if not isinstance(event, Holding) or event.quantity)

    def place_of(self, order: int) -> tuple[str, int]:
        """The file and the line of an event, from its place in the order."""
        number, line = source_and_place(order)
        return self.files.events[number].path.name, line

    def event_bytes(self) -> int:
        return sum(file.path.stat().st_size for file in self.files.events if file.path.exists())

    def default_end_us(self, events: SortedEvents) -> int:
        """The close of the last event's day, or that event's own time if it is later. A recording names its end."""
        if self._until is not None:
            return micros(self._until)
        day = max(moment_of(events.last_us).date(), self.house.date)
        return max(events.last_us, self.calendar.close_us(day) if self.calendar.is_business_day(day) else 0)

    def end_us(self, events: SortedEvents, until: str | None) -> int:
        """Of a time as a person writes it, which may be a day's close, or a time of the last event's day."""
        if until is None:
            return self.default_end_us(events)
        try:
            if re.fullmatch(r"\d?\d:\d\d(:\d\d)?", until):
                last_day = max(moment_of(events.last_us).date(), self.house.date)
                end_us = micros_at(last_day, time(*map(int, until.split(":"))))  # type: ignore[arg-type]
            elif re.fullmatch(r"\d{4}-\d\d-\d\d", until):
                end_us = self.calendar.close_us(date.fromisoformat(until))
            else:
                end_us = micros(datetime.fromisoformat(until))
        except ValueError:
            raise Refusal("", f"{until!r} is not a time like 2020-03-13T09:00, 13:15 or 2020-03-13") from None
        if not micros(self.house.ts) <= end_us <= events.last_us + _LONGEST_RUN_ON_DAYS * DAY_US:
            raise Refusal("", "must be after the house opens and within ten years of the last event")
        return end_us

    @contextmanager
    def sorted_events(self, on_bytes: OnBytes | None = None) -> Iterator[SortedEvents]:
        ahead, self._ahead = self._ahead, None
        with closing(ahead(on_bytes) if ahead else SortedSpill()) as spill:
            if ahead is None:
                self._reader.read(spill, on_bytes)
            self._follow_amendments(spill.contents.amendments)
            yield SortedEvents(spill, spill.contents.last_us)

    def _follow_amendments(self, entries: list[Entry]) -> None:
        """Once the events are read, `calendar` has their holidays and hours."""
        history = self._history
        for entry in Frame.merge([Frame(entries)]).entries:
            assert isinstance(entry.event, AmendRules)
            history = history.as_journalled(entry.event, entry.at_us)
        self.calendar = history.calendar(self.house.date)
