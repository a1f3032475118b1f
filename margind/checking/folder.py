"""Every problem in a day folder: in its tables, and in each event that a replay would reject."""

import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from margind.checking.parameters import Gaps
from margind.checking.prices import DoubtfulPrices, listed_prices
from margind.folder.day import DayFolder, SortedEvents
from margind.playback import Playback
from margind.problems import Problem
from margind_core.journal.frame import Unreadable
from margind_schemas import Incident, MarginStatement, Rejection


def problems_of(path: Path, conventions: Mapping[str, Any]) -> Iterator[Problem]:
    """With unusable tables no engine can run, and events are checked only for being readable."""
    day = DayFolder(path, conventions)
    yield from day.problems
    with day.sorted_events() as events:
        if all(problem.warning for problem in day.problems):
            yield from _of_a_replay(day, events)
        else:
            entries = (entry for frame in events.spill.frames() for entry in frame.entries)
            yield from (
                _rejected(entry.source, entry.event.reason) for entry in entries if isinstance(entry.event, Unreadable)
            )


def _of_a_replay(day: DayFolder, events: SortedEvents) -> Iterator[Problem]:
    playback, gaps, prices = Playback(day), Gaps(day), DoubtfulPrices(day)
    flags = playback.engine.view.flags()
    playback.engine.on_doubt(prices.note)
    yield from listed_prices(day, flags)
    yield from gaps.on(flag for flag in flags if flag.flag != "default_margin_interval")  # most spots need none
    for event in playback.run(events, day.default_end_us(events)):
        yield from prices.take()
        if isinstance(event, Rejection):
            yield _rejected(event.source, event.reason)
        elif isinstance(event, Incident):
            cause = f"{event.step} fails{f' for {event.member!r}' if event.member else ''}, and is {event.effect}: {event.cause}"
            yield Problem(*_place_of(event.source or "house.toml"), "", cause, warning=True)
        elif isinstance(event, MarginStatement):
            yield from gaps.on(event.flags)
    yield from prices.take()
    yield from prices.left_out()


def _place_of(source: str) -> tuple[str, int]:
    file, _, line = source.rpartition(":")
    return (file, int(line)) if line.isdecimal() else (source, 0)


def _rejected(source: str, reason: str) -> Problem:
    column = re.match(r"([\w.\[\]]+): ", reason)
    cause = f"{reason[column.end() if column else 0 :]}; the event is rejected"
    return Problem(*_place_of(source), column[1] if column else "", cause, warning=True)
