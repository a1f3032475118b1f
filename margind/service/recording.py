"""The journal as a day folder whose replay gives the events that the service gave."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import IO, Any, Final

import msgspec

from margind.folder.day import DayFolder
from margind.folder.house_file import house_file_text
from margind.folder.writing import make_empty_folder, write_rows, write_table
from margind_core.engine.loop import Engine
from margind_core.journal.frame import Entry, Frame
from margind_core.journal.house_messages import HouseAnswer
from margind_core.journal.records import STREAMS, record_of, tag_of
from margind_core.toronto import micros, moment_of
from margind_schemas import (
    Account,
    Clock,
    Holding,
    House,
    Instrument,
    Member,
    Offset,
    Parameters,
    Positions,
    Rejection,
    Spread,
)
from margind_streams.journal_reader import whole_journal
from margind_streams.publisher import in_order, sequencer_checkpoint, tick_lines, topic_of
from margind_streams.settings import Kafka, Misconfigured

_TABLES: Final[dict[type, tuple[str, tuple[str, ...]]]] = {
    Member: ("members", ("member",)),
    Account: ("accounts", ("member", "account", "type")),
    Instrument: ("instruments", ("instrument", "kind")),
    Parameters: ("parameters", ("instrument",)),
    Spread: ("spreads", ("commodity", "legs", "charge")),
    Offset: ("offsets", ("commodity_a", "commodity_b", "ratio_a", "ratio_b", "relief", "direction")),
    Holding: ("holdings", ("member", "asset", "quantity")),
}


async def record_journal(kafka: Kafka, folder: Path, on_events: Callable[[int], None] = lambda _count: None) -> int:
    """Write the journal as it stands, and say how many events that was.

    It is read twice. The first time shows which events were rejected, and only those keep their source and text.
    """
    checkpoint = await sequencer_checkpoint(kafka)
    if checkpoint is None:
        raise Misconfigured(f"there is no journal under the prefix {kafka.prefix!r} on {kafka.servers}")
    make_empty_folder(folder)
    house, opened_us = checkpoint.house, micros(checkpoint.house.ts)
    through_us = max(checkpoint.watermark_us, opened_us)
    engine, rejected, opening, count = Engine(house), set[tuple[str, str]](), list[Entry](), 0
    async for frame in whole_journal(kafka, checkpoint.partitions, through_us):
        rejected |= {(event.source, event.input) for event in engine.apply(frame) if isinstance(event, Rejection)}
        opening += (
            entry for entry in frame.entries if entry.at_us == opened_us and type(entry.event) in (*_TABLES, Positions)
        )

    (folder / "house.toml").write_text(house_file_text(house, moment_of(through_us)), encoding="utf-8")
    if not _write_tables_exactly(folder, opening):
        opening = []
        _write_tables(folder, opening)
    in_tables = {(entry.at_us, entry.order) for entry in opening}
    with ExitStack() as stack:
        files = {stream.name: stack.enter_context((folder / f"{stream.name}.jsonl").open("wb")) for stream in STREAMS}
        async for frame in whole_journal(kafka, checkpoint.partitions, through_us):
            frame.entries = [
                entry
                for entry in frame.entries
                if _is_input(entry, rejected) and (entry.at_us, entry.order) not in in_tables
            ]
            _write_events(files, frame, rejected)
            on_events(len(frame))
            count += len(frame)
    for path in folder.glob("*.jsonl"):
        if not path.stat().st_size:
            path.unlink()
    return count


def _is_input(entry: Entry, rejected: set[tuple[str, str]]) -> bool:
    """A replay marks its own clock and runs its own house step."""
    if isinstance(entry.event, House):
        return (entry.source, entry.text()) in rejected
    return not isinstance(entry.event, Clock | HouseAnswer)


def _write_events(files: Mapping[str, IO[bytes]], frame: Frame, rejected: set[tuple[str, str]]) -> None:
    frame = frame.unpacked(frame.ticks["stamp_us"] < frame.ticks["at_us"])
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
        write_table(
            folder / f"{table}.csv", [_row_of(entry.event) for entry in opening if type(entry.event) is kind], header
        )
    carried = (entry.event for entry in opening if isinstance(entry.event, Positions))
    rows = (
        (event.member, event.account, *held)
        for event in carried
        for held in zip(event.instruments, event.long, event.short, strict=False)
    )
    write_rows(folder / "positions.csv", ("member", "account", "instrument", "long", "short"), rows)


def _row_of(event: Any) -> dict[str, Any]:
    row = {name: value for name, value in msgspec.to_builtins(event).items() if name not in ("type", "ts", "id")}
    if tag_of(type(event)) == "account":
        row["type"] = row.pop("account_type")
    return row | ({"affiliates": " ".join(row["affiliates"])} if "affiliates" in row else {})
