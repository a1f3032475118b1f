"""Choosing events by day, cycle and member, alike from a replay, an `events.jsonl` or a history."""

import heapq
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import date, datetime, time, timedelta
from decimal import Decimal
from pathlib import Path

from margind.converters.event_tables import read_events
from margind_core.money import dollars
from margind_core.toronto import NEVER_US, micros, micros_at, moment_of
from margind_schemas import Output, decode_output
from margind_streams.history.file import is_sqlite
from margind_streams.history.reader import HistoryReader, Selection
from margind_streams.history.rows import cycle_of, day_of, obligation_of


@dataclass(frozen=True, slots=True)
class Choice:
    day: date | None = None
    cycle: str | None = None
    member: str | None = None

    def __str__(self) -> str:
        parts = {"of the member {!r}": self.member, "of the cycle {}": self.cycle, "on {}": self.day}
        return " ".join(words.format(value) for words, value in parts.items() if value is not None)

    def takes(self, event: Output) -> bool:
        return (
            self.member in (None, event.member)
            and (self.day is None or self.day == day_of(micros(event.ts)))
            and (self.cycle is None or self.cycle == cycle_of(getattr(event, "cycle", None), obligation_of(event)))
        )


class Chooser:
    """The choice is among the types in `subjects`. Those in `sequels` say what became of a call, on whatever day."""

    def __init__(self, choice: Choice, subjects: Sequence[str], sequels: Sequence[str]) -> None:
        self._choice, self._subjects, self._sequels = choice, subjects, sequels
        self.found = 0

    def among(self, events: Iterable[Output]) -> Iterator[Output]:
        for event in events:
            if event.type in self._subjects and self._choice.takes(event):
                self.found += 1
                yield event
            elif event.type in self._sequels:
                yield event

    def from_file(self, path: Path) -> Iterator[Output]:
        """A history, or an `events.jsonl`."""
        return self._from_history(path) if is_sqlite(path) else self.among(read_events(path))

    def _from_history(self, path: Path) -> Iterator[Output]:
        reader, choice = HistoryReader(path), self._choice
        reader.extent()  # a file that cannot be read is refused before anything is written
        subjects = Selection(choice.day, choice.cycle, choice.member, self._subjects)
        selections = [subjects, *[replace(subjects, day=None, cycle=None, types=self._sequels)] * bool(self._sequels)]
        found = ((decode_output(stored.body) for stored in reader.events(one)) for one in selections)
        return self.among(heapq.merge(*found, key=lambda event: micros(event.ts)))


def curve_rows(path: Path, choice: Choice) -> list[tuple[datetime, str, Decimal, Decimal]]:
    """By member and then by time."""
    reader, day = HistoryReader(path), choice.day
    start_us, end_us = (
        (0, NEVER_US) if day is None else (micros_at(day, time()), micros_at(day + timedelta(1), time()) - 1)
    )
    return [
        (moment_of(at_us), name, dollars(requirement), dollars(collateral))
        for name in ([choice.member] if choice.member else reader.members())
        for at_us, requirement, collateral in reader.points(name, start_us, end_us)
    ]
