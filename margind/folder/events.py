"""A day folder's event files as frames."""

import re
from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace

import orjson

from margind.folder.files import EventFile
from margind.problems import Problem, UnusableInput
from margind.tables.columns import Column, columns_of
from margind.tables.conventions import Conventions
from margind.tables.grid import Block
from margind.tables.table import read_table
from margind.tables.text import OnBytes, text_blocks
from margind_core.journal.frame import Frame, Unreadable
from margind_core.journal.intake import Intake, Source
from margind_core.journal.records import Reading
from margind_schemas import Repo


def read_event_file(
    file: EventFile, source: Source, intake: Intake, conventions: Conventions, known: Mapping[str, Collection[str]],
    on_bytes: OnBytes | None,
) -> Iterator[Frame]:  # fmt: skip
    """Sorted frames, one for each block of the file."""
    if not file.is_table:
        first_line = 1
        for text in text_blocks(file.path, on_bytes):
            if first_line == 1 and re.match(rb"\s*\[\s*\{", text):
                cause = "is a JSON array; write one object a line, without brackets or commas"
                raise UnusableInput(Problem(file.path.name, 1, "", cause))
            yield intake.read_lines(source, text, first_line)
            first_line += text.count(b"\n")
        return
    columns = [Column("type", "word", required=len(file.types) > 1), *columns_of(file.types)]
    columns = [replace(column, known=known.get(column.name, ())) for column in columns]
    for block in read_table(file.path, columns, conventions, on_bytes):
        if file.types == (Repo,):
            block.columns.setdefault("type", ["repo"] * len(block.lines))
        frame = intake.read(source, _as_records(block), block.lines)
        for line, row, cause in block.broken:
            frame.entries.append(intake.entry(source, Reading(Unreadable("", "", cause), None), row.encode(), line))
        yield Frame.merge([frame])


def _as_records(block: Block) -> list[bytes]:
    """Each row as the JSON object that it would be on a topic."""
    rows = zip(*block.columns.values(), strict=True)
    if all(all(cells) for cells in block.columns.values()):
        return [orjson.dumps(dict(zip(block.columns, row, strict=False))) for row in rows]
    return [orjson.dumps({name: cell for name, cell in zip(block.columns, row, strict=True) if cell}) for row in rows]
