"""A day folder's event files as frames."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import compress

import orjson

from margind.folder.files import EventFile
from margind.problems import Problem, UnusableInput
from margind.tables.columns import Column, columns_of
from margind.tables.conventions import Conventions
from margind.tables.grid import Block
from margind.tables.table import read_table
from margind.tables.text import OnBytes, line_blocks
from margind_core.journal.frame import Frame, Unreadable
from margind_core.journal.intake import Intake, Source
from margind_core.journal.records import Reading


def read_event_file(
    file: EventFile, source: Source, intake: Intake, conventions: Conventions, known: Mapping[str, Collection[str]],
    on_bytes: OnBytes | None,
) -> Iterator[Frame]:  # fmt: skip
    """Sorted frames, one for each block of the file."""
    if not file.is_table:
        first_line = 1
        for lines in line_blocks(file.path, on_bytes):
            if first_line == 1 and lines[0].lstrip().startswith(b"[") and lines[0].strip(b"[ \t")[:1] in (b"", b"{"):
                raise UnusableInput(
                    Problem(
                        file.path.name, 1, "", "is a JSON array; write one object a line, without brackets or commas"
                    )
                )
            yield intake.read(source, *_without_blanks(lines, first_line))
            first_line += len(lines)
        return
    columns = [Column("type", "word", required=len(file.stream.types) > 1), *columns_of(file.stream.types)]
    columns = [replace(column, known=known.get(column.name, ())) for column in columns]
    for block in read_table(file.path, columns, conventions, on_bytes):
        frame = intake.read(source, _as_records(block), block.lines)
        for line, text, cause in block.broken:
            frame.entries.append(intake.entry(source, Reading(Unreadable("", "", cause), None), text.encode(), line))
        yield Frame.merge([frame])


def _without_blanks(lines: list[bytes], first_line: int) -> tuple[list[bytes], Sequence[int]]:
    numbers = range(first_line, first_line + len(lines))
    if all(lines) and not any(map(bytes.isspace, lines)):
        return lines, numbers
    filled = list(map(bytes.strip, lines))
    return list(compress(lines, filled)), list(compress(numbers, filled))


def _as_records(block: Block) -> list[bytes]:
    """Each row as the JSON object that it would be on a topic."""
    rows = zip(*block.columns.values(), strict=True)
    if all(all(cells) for cells in block.columns.values()):
        return [orjson.dumps(dict(zip(block.columns, row, strict=False))) for row in rows]
    return [orjson.dumps({name: cell for name, cell in zip(block.columns, row, strict=True) if cell}) for row in rows]
