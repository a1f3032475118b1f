"""The journal as a day folder whose replay gives the events that the service gave."""

import json
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from datetime import date, datetime, timedelta
from functools import partial
from pathlib import Path
from typing import IO, Any, Final, NamedTuple

import msgspec
import numpy as np

from margind.folder.day import DayFolder
from margind.folder.house_file import house_file_text, write_opening_snapshot
from margind.folder.writing import make_empty_folder, write_rows, write_table
from margind_core.engine.loop import Engine
from margind_core.journal.frame import Entry, Frame, HouseEvent
from margind_core.journal.records import STREAMS, record_of, tag_of
from margind_core.toronto import NEVER_US, micros, moment_of
from margind_schemas import (
    Account,
    Clock,
    Deliverable,
    DeliveryCharge,
    Holding,
    House,
    Incident,
    Instrument,
    Member,
    Offset,
    Parameters,
    Positions,
    Rejection,
    ScanTier,
    Spread,
)
from margind_streams.house_topic import HouseTopic
from margind_streams.journal_reader import journal_between
from margind_streams.publisher import in_order, tick_lines, topic_of
from margind_streams.read_back import earliest_us, house_at, open_house
from margind_streams.settings import Kafka, Misconfigured
from margind_streams.stored import SequencerCheckpoint

_TABLES: Final[dict[type, tuple[str, tuple[str, ...]]]] = {
    Member: ("members", ("member",)),
    Account: ("accounts", ("member", "account", "type")),
    Instrument: ("instruments", ("instrument", "kind")),
    Parameters: ("parameters", ("instrument",)),
    Spread: ("spreads", ("commodity", "legs", "charge")),
    Offset: ("offsets", ("commodity_a", "commodity_b", "ratio_a", "ratio_b", "relief", "direction")),
    ScanTier: ("scan_tiers", ("commodity", "periods")),
    DeliveryCharge: ("delivery_charges", ("commodity", "period", "in_spreads", "outright")),
    Deliverable: ("baskets", ("instrument", "bond", "conversion_factor")),
    Holding: ("holdings", ("member", "asset", "quantity")),
}
_OF_POSITIONS: Final = ("member", "account", "instrument", "long", "short")


class Recording(NamedTuple):
    """`since` is None for one that starts with the house's opening."""

    events: int
    since: datetime | None


async def record_journal(
    kafka: Kafka, folder: Path, first_day: date | None = None, last_day: date | None = None
) -> Recording:
    """Write the journal as it stands, or some business days of it.

    It is read twice. The first time shows which events were rejected, and only those keep their source and text.
    """
    checkpoint, house_topic = await open_house(kafka), await HouseTopic.as_it_stands(kafka)
    house, opened_us = checkpoint.house, micros(checkpoint.house.ts)
    after_us, through_us = await _bounds_us(kafka, checkpoint, first_day, last_day)
    make_empty_folder(folder)
    start = None if after_us is None else await house_at(kafka, checkpoint, after_us)
    starts = start.offsets if start else [0] * checkpoint.partitions
    frames = partial(journal_between, kafka, starts, after_us or -NEVER_US, through_us, house_topic)
    if start:
        write_opening_snapshot(folder, start.snapshot, moment_of(through_us))
    engine = Engine.restore(start.snapshot) if start else Engine(house)
    rejected, opening, count = set[tuple[str, str]](), list[Entry](), 0
    async for frame in frames():
        rejected |= {
            (event.source, event.input) for event in engine.apply(frame) if isinstance(event, Rejection | Incident)
        }
        opening += (
            entry for entry in frame.entries if entry.at_us == opened_us and type(entry.event) in (*_TABLES, Positions)
        )
    if not start:
        (folder / "house.toml").write_text(house_file_text(house, moment_of(through_us)), encoding="utf-8")
        if not _write_tables_exactly(folder, opening):
            opening = []
            _write_tables(folder, opening)
    in_tables = {(entry.at_us, entry.order) for entry in opening}
    with ExitStack() as stack:
        files = {stream.name: stack.enter_context((folder / f"{stream.name}.jsonl").open("wb")) for stream in STREAMS}
        async for frame in frames():
            frame.entries = [
                entry
                for entry in frame.entries
                if _is_input(entry, rejected) and (entry.at_us, entry.order) not in in_tables
            ]
            _write_events(files, frame, rejected)
            count += len(frame)
    voids = (void for void in house_topic.voids.values() if (after_us or -NEVER_US) < void.at_us <= through_us)
    (folder / "voided.jsonl").write_bytes(b"".join(void.to_bytes() + b"\n" for void in voids))
    for path in folder.glob("*.jsonl"):
        if not path.stat().st_size:
            path.unlink()
    return Recording(count, None if after_us is None else moment_of(after_us))


async def _bounds_us(
    kafka: Kafka, checkpoint: SequencerCheckpoint, first_day: date | None, last_day: date | None
) -> tuple[int | None, int]:
    """A business day runs through the midnight that starts the next, when the house step answers for it."""
    calendar, house = checkpoint.history.calendar(), checkpoint.house
    through_us = max(checkpoint.watermark_us, micros(house.ts))
    if last_day is not None:
        through_us = min(through_us, calendar.next_day_starts_us(last_day))
    after_us = earliest = await earliest_us(kafka, checkpoint)
    if earliest is not None:
        day = moment_of(earliest).date()
        if day >= house.date and not (calendar.is_business_day(day) and earliest < calendar.close_us(day)):
            after_us = calendar.next_day_starts_us(day)  # a snapshot from the night lacks the house step's answer
    if first_day is not None and first_day > house.date:
        wanted_us = calendar.next_day_starts_us(first_day - timedelta(1))
        if after_us is not None and wanted_us < after_us:
            raise Misconfigured(f"the journal goes back only to {moment_of(after_us):%Y-%m-%d %H:%M}")
        after_us = wanted_us
    elif first_day is not None and after_us is not None:
        raise Misconfigured(f"the journal goes back only to {moment_of(after_us):%Y-%m-%d %H:%M}")
    if through_us < (after_us or micros(house.ts)) or (last_day and last_day < house.date):
        start, end = (
            f"{moment_of(at_us):%Y-%m-%d %H:%M}" for at_us in (earliest or micros(house.ts), checkpoint.watermark_us)
        )
        raise Misconfigured(f"the journal has nothing for those days; it goes from {start} to {end}")
    return after_us, through_us


def _is_input(entry: Entry, rejected: set[tuple[str, str]]) -> bool:
    """A replay marks its own clock and runs its own house step."""
    if isinstance(entry.event, House):
        return (entry.source, entry.text()) in rejected
    return not isinstance(entry.event, Clock | HouseEvent)


def _write_events(files: Mapping[str, IO[bytes]], frame: Frame, rejected: set[tuple[str, str]]) -> None:
    # A tick row has no source, and is rejected only if its series has left the house.
    gone = {json.loads(text).get("instrument") for source, text in rejected if not source and text}
    is_gone = np.isin(
        frame.ticks["name"], [code for code, name in enumerate(frame.names if gone else ()) if name in gone]
    )
    frame = frame.unpacked((frame.ticks["stamp_us"] < frame.ticks["at_us"]) | is_gone)
    ticks = []
    for entry in frame.entries:
        line = (
            record_of(entry, with_origin=(entry.source, entry.text()) in rejected)
            .replace(b"\n", b" ")
            .replace(b"\r", b" ")
            + b"\n"
        )
        if (topic := topic_of(entry)) == "ticks":
            ticks.append((entry, line))
        else:
            files[topic].write(line)
    files["ticks"].writelines(in_order(frame, [line + b"\n" for line in tick_lines(frame)], ticks))


def _write_tables_exactly(folder: Path, opening: Sequence[Entry]) -> bool:
    """Tables are stricter than events. Unless they read back as the very same events, those go in control.jsonl."""
    _write_tables(folder, opening)
    day = DayFolder(folder)
    usable = all(problem.warning for problem in day.problems)
    return usable and [entry.event for entry in day.opening_frame().entries[1:]] == [entry.event for entry in opening]


def _write_tables(folder: Path, opening: Sequence[Entry]) -> None:
    for kind, (table, header) in _TABLES.items():
        if own := [_row_of(entry.event) for entry in opening if type(entry.event) is kind]:
            write_table(folder / f"{table}.csv", own, header)
        else:
            _write_empty_table(folder / f"{table}.csv", header)
    carried = (entry.event for entry in opening if isinstance(entry.event, Positions))
    rows = (
        (event.member, event.account, *held)
        for event in carried
        for held in zip(event.instruments, event.long, event.short, strict=False)
    )
    if any(isinstance(entry.event, Positions) for entry in opening):
        write_rows(folder / "positions.csv", _OF_POSITIONS, rows)
    else:
        _write_empty_table(folder / "positions.csv", _OF_POSITIONS)


def _write_empty_table(path: Path, header: Sequence[str]) -> None:
    """The comment tells a reader that no rows have been lost."""
    write_rows(path, ["# The house opened with none."], [header])


def _row_of(event: Any) -> dict[str, Any]:
    row = {name: value for name, value in msgspec.to_builtins(event).items() if name not in ("type", "ts", "id")}
    if tag_of(type(event)) == "account":
        row["type"] = row.pop("account_type")
    return row | ({"affiliates": " ".join(row["affiliates"])} if "affiliates" in row else {})
