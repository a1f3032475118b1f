"""Every problem in a day folder: in its tables, and in each event that a replay would reject."""

import re
from collections.abc import Iterator, Mapping
from pathlib import Path

from margind.folder.day import DayFolder
from margind.playback import Playback
from margind.problems import Problem
from margind_core.journal.frame import Unreadable
from margind_schemas import Rejection


def problems_of(path: Path, conventions: Mapping[str, str]) -> Iterator[Problem]:
    """With unusable tables no engine can run, and events are checked only for being readable."""
    day = DayFolder(path, conventions)
    yield from day.problems
    with day.sorted_events() as events:
        if all(problem.warning for problem in day.problems):
            outputs = Playback(day).run(events, day.default_end_us(events))
            yield from (_rejected(event.source, event.reason) for event in outputs if isinstance(event, Rejection))
        else:
            entries = (entry for frame in events.spill.frames() for entry in frame.entries)
            yield from (
                _rejected(entry.source, entry.event.reason) for entry in entries if isinstance(entry.event, Unreadable)
            )


def _rejected(source: str, reason: str) -> Problem:
    file, _, line = source.rpartition(":")
    column = re.match(r"([\w.\[\]]+): ", reason)
    cause = f"{reason[column.end() if column else 0 :]}; the event is rejected"
    place = (file, int(line)) if line.isdecimal() else (source, 0)
    return Problem(*place, column[1] if column else "", cause, warning=True)
