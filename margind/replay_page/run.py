"""A replay written to a folder: `events.jsonl`, `history.sqlite` and `report.html`."""

import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import IO, Final

from margind.folder.day import DayFolder, SortedEvents
from margind.playback import Playback
from margind.replay_page.history import History, sample_times_us, sessions_of
from margind.replay_page.page import render_report
from margind_core.engine.observer import actions_in, sample_of
from margind_core.journal.frame import Frame
from margind_core.views.engine import left_to_its_incident
from margind_schemas import Output, encode
from margind_streams.history.file import is_a_services
from margind_streams.history.rows import Row, event_row, observation_rows
from margind_streams.history.writer import HistoryWriter

_ROWS_AT_ONCE: Final = 2000


@contextmanager
def made_whole(path: Path) -> Iterator[Path]:
    """A file that appears only once it is complete, so that an interrupted run cannot pass for a finished one."""
    partial_path = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        yield partial_path
        partial_path.replace(path)
    finally:
        partial_path.unlink(missing_ok=True)


@contextmanager
def written_whole(path: Path) -> Iterator[IO[bytes]]:
    with made_whole(path) as partial_path, partial_path.open("wb") as file:
        yield file


@contextmanager
def _stored(path: Path) -> Iterator[Callable[[Iterable[Row]], None]]:
    """A function that takes rows for a new history. One that a service keeps is left alone."""
    if is_a_services(path):
        yield lambda _rows: None
        return
    waiting: list[Row] = []

    def keep(rows: Iterable[Row]) -> None:
        waiting.extend(rows)
        if len(waiting) >= _ROWS_AT_ONCE:
            store.add(waiting)
            waiting.clear()

    with made_whole(path) as partial_path, closing(HistoryWriter(partial_path, is_shared=False)) as store:
        yield keep
        store.add(waiting)


def write_replay(
    day: DayFolder,
    playback: Playback,
    events: SortedEvents,
    end_us: int,
    out: Path,
    on_events: Callable[[int], None],
    on_output: Callable[[Output], None] | None = None,
) -> History:
    history = History()
    sessions = sessions_of(day.calendar, day.rules, day.house.date, end_us)
    samples_us = sample_times_us(sessions, day.opening.position_count, end_us)
    out.mkdir(parents=True, exist_ok=True)
    view = playback.engine.view
    with written_whole(out / "events.jsonl") as file, _stored(out / "history.sqlite") as keep:

        def sample(at_us: int) -> None:
            standings = view.standings(left_to_its_incident)
            history.sample(standings, at_us)
            keep(observation_rows(sample_of(standings, at_us)))

        def keep_actions(frame: Frame) -> None:
            keep(row for acted in actions_in(frame, view) for row in observation_rows(acted))

        for event in playback.run(events, end_us, samples_us, sample, on_events, keep_actions):
            history.note(event)
            file.write((line := encode(event)) + b"\n")
            keep([event_row(line)])
            if on_output is not None:
                on_output(event)
    page = render_report(day.path.resolve().name, day.house, view.member_details(), history, sessions, day.simulated)
    with written_whole(out / "report.html") as file:
        file.write(page.encode())
    return history
