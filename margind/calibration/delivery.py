"""Calibrated rows into a day folder's tables, or to a running service."""

from collections.abc import Mapping, Sequence
from datetime import datetime
from pathlib import Path
from typing import Any, Final

from margind.folder.files import find_files
from margind.folder.writing import write_table
from margind.problems import Problem, UnusableInput
from margind.tabular.columns import columns_of
from margind.tabular.conventions import Conventions
from margind.tabular.table import read_table
from margind_core.journal.records import convert
from margind_core.toronto import TORONTO, moment_of
from margind_schemas import Offset, Parameters, Spread, encode
from margind_streams.kafka import Message, send_all, writer
from margind_streams.publisher import sequencer_checkpoint
from margind_streams.settings import Kafka, Misconfigured

Tables = Mapping[str, Sequence[Mapping[str, Any]]]

# Each table's event, and the columns that identify a row.
_TABLES: Final[dict[str, tuple[type[Parameters | Spread | Offset], tuple[str, ...]]]] = {
    "parameters": (Parameters, ("instrument",)),
    "spreads": (Spread, ("commodity", "legs")),
    "offsets": (Offset, ("commodity_a", "commodity_b")),
}


def write_into(folder: Path, tables: Tables, conventions: Conventions) -> list[Path]:
    """Rows and figures that the calibration has nothing to say about, like rates and yields, are kept."""
    folder.mkdir(parents=True, exist_ok=True)
    existing, merged = find_files(folder).tables, dict[Path, list[dict[str, Any]]]()
    for table, rows in ((table, rows) for table, rows in tables.items() if rows):
        (kind, key), path = _TABLES[table], existing.get(table, folder / f"{table}.csv")
        if not path.name.lower().endswith(".csv"):
            raise UnusableInput(Problem(path.name, 0, "", "only a .csv table can be updated; write to another folder"))
        kept: dict[tuple[str, ...], dict[str, Any]] = {}
        for block in (
            read_table(path, columns_of([kind], ("ts", "schema_version")), conventions) if path.exists() else ()
        ):
            for line, _, cause in block.broken[:1]:
                raise UnusableInput(Problem(path.name, line, "", cause))
            for cells in zip(*block.columns.values(), strict=True):
                old = dict(zip(block.columns, cells, strict=True))
                kept[tuple(old[name] for name in key)] = old
        for row in rows:
            kept.setdefault(tuple(row[name] for name in key), {}).update(row)
        merged[path] = list(kept.values())
    for path, all_rows in merged.items():
        write_table(path, all_rows)
    return list(merged)


async def publish(kafka: Kafka, tables: Tables, effective: datetime | None) -> int:
    """The engine holds each event until `effective`."""
    if (checkpoint := await sequencer_checkpoint(kafka)) is None:
        raise Misconfigured(f"no house is open under the prefix {kafka.prefix!r} on {kafka.servers}")
    ts = datetime.now(TORONTO) if checkpoint.clock == "wall" else moment_of(checkpoint.watermark_us + 1)
    events = [
        convert({**row, "ts": ts, "effective": effective}, _TABLES[table][0])
        for table, rows in tables.items()
        for row in rows
    ]
    async with writer(kafka) as producer:
        await send_all(producer, [Message(kafka.topic("control"), encode(event), None, 0) for event in events])
    return len(events)
