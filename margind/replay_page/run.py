"""A replay written to a folder: `events.jsonl` and `report.html`."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import IO

from margind.folder.day import DayFolder, SortedEvents
from margind.playback import Playback
from margind.replay_page.history import History, sample_times_us, sessions_of
from margind.replay_page.page import render_report
from margind_schemas import encode


@contextmanager
def written_whole(path: Path) -> Iterator[IO[bytes]]:
    """A file that appears only once it is complete, so that an interrupted run cannot pass for a finished one."""
    partial_path = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        with partial_path.open("wb") as file:
            yield file
        partial_path.replace(path)
    finally:
        partial_path.unlink(missing_ok=True)


def write_replay(
    day: DayFolder, playback: Playback, events: SortedEvents, end_us: int, out: Path, on_events: Callable[[int], None]
) -> History:
    history = History()
    sessions = sessions_of(day.calendar, day.rules, day.house.date, end_us)
    samples_us = sample_times_us(sessions, day.opening.position_count, end_us)
    out.mkdir(parents=True, exist_ok=True)
    with written_whole(out / "events.jsonl") as file:
        for event in playback.run(events, end_us, samples_us, partial(history.sample, playback.engine), on_events):
            history.note(event)
            file.write(encode(event) + b"\n")
    page = render_report(
        day.path.resolve().name, day.house, playback.engine.view.member_details(), history, sessions, day.simulated
    )
    with written_whole(out / "report.html") as file:
        file.write(page.encode())
    return history
