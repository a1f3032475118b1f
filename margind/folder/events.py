"""A day folder's event files as frames."""

import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import count

import orjson

from margind.folder.files import EventFile
from margind.folder.settlement_prices import COLUMNS, SettlementRows
from margind.problems import Problem, UnusableInput
from margind.tabular.columns import Column, columns_of
from margind.tabular.conventions import Conventions
from margind.tabular.grid import Block
from margind.tabular.table import read_table
from margind.tabular.text import OnBytes, text_blocks
from margind_core.journal.frame import Frame, Unreadable
from margind_core.journal.intake import Intake, Source
from margind_core.journal.records import Reading, tag_of
from margind_schemas import Repo, SettlementPrice, TwoSidedTrade


@dataclass(frozen=True, slots=True)
class EventFormat:
    """How a folder's event files are written. `known` has, by column, the names that its tables define."""

    conventions: Conventions
    known: Mapping[str, Collection[str]]
    settlement_rows: SettlementRows


def read_event_file(
    file: EventFile, source: Source, intake: Intake, form: EventFormat, on_bytes: OnBytes | None
) -> Iterator[Frame]:
    """Sorted frames, one for each block of the file."""
    return (_read_table if file.is_table else _read_lines)(file, source, intake, form, on_bytes)


def _read_lines(
    file: EventFile, source: Source, intake: Intake, form: EventFormat, on_bytes: OnBytes | None
) -> Iterator[Frame]:
    first_line = 1
    for text in text_blocks(file.path, on_bytes):
        if first_line == 1 and re.match(rb"\s*\[\s*\{", text):
            cause = "is a JSON array; write one object a line, without brackets or commas"
            raise UnusableInput(Problem(file.path.name, 1, "", cause))
        if file.types == (SettlementPrice,):
            text = b"\n".join(map(form.settlement_rows.completed, text.split(b"\n"), count(first_line)))
        yield intake.read_lines(source, text, first_line)
        first_line += text.count(b"\n")


def columns_for(file: EventFile) -> Sequence[Column]:
    if file.types == (SettlementPrice,):
        return COLUMNS
    return [Column("type", "word", required=len(file.types) > 1), *columns_of(file.types)]


def _read_table(
    file: EventFile, source: Source, intake: Intake, form: EventFormat, on_bytes: OnBytes | None
) -> Iterator[Frame]:
    is_settlement = file.types == (SettlementPrice,)
    columns = [replace(column, known=form.known.get(column.name, ())) for column in columns_for(file)]
    for block in read_table(file.path, columns, form.conventions, on_bytes):
        if file.types in ((Repo,), (TwoSidedTrade,)):
            block.columns.setdefault("type", [tag_of(file.types[0])] * len(block.lines))
        records = _as_records(block)
        if is_settlement:
            records = list(map(form.settlement_rows.completed, records, block.lines))
        frame = intake.read(source, records, block.lines)
        for line, row, cause in block.broken:
            frame.entries.append(intake.entry(source, Reading(Unreadable("", "", cause), None), row.encode(), line))
        yield Frame.merge([frame])


def _as_records(block: Block) -> list[bytes]:
    """Each row as the JSON object that it would be on a topic."""
    rows = zip(*block.columns.values(), strict=True)
    if all(all(cells) for cells in block.columns.values()):
        return [orjson.dumps(dict(zip(block.columns, row, strict=False))) for row in rows]
    return [orjson.dumps({name: cell for name, cell in zip(block.columns, row, strict=True) if cell}) for row in rows]
