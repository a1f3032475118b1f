"""A delimited file or a workbook as a header and columns of text. Nothing is interpreted yet."""

import csv
import zipfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from datetime import date, time
from itertools import chain, islice, repeat
from pathlib import Path
from typing import Final

from margind.problems import Problem, UnusableInput
from margind.tabular.columns import Column
from margind.tabular.layout import MAX_COLUMNS, Layout, find_layout
from margind.tabular.text import MAX_LINE_BYTES, require_modest_expansion

HEADER_WITHIN_LINES: Final = 100

_DELIMITERS: Final = (",", ";", "\t", "|")
_LINES_IN_A_CELL: Final = 20
_WORKBOOK_ROWS: Final = 20_000


@dataclass(slots=True)
class Block:
    """Rows of a table, by column. A row that could not be split is in `broken`, as (line, text, cause).

    The columns that are `in_percent` said so, and have been turned into fractions.
    """

    lines: Sequence[int]
    columns: dict[str, list[str]]
    broken: list[tuple[int, str, str]] = field(default_factory=list)
    trimmed: bool = False
    in_percent: set[str] = field(default_factory=set)


def _cells(text: str, delimiter: str) -> list[str] | None:
    if '"' not in text:
        return text.split(delimiter)
    try:
        (row,) = csv.reader([text.strip(" ")], delimiter=delimiter, skipinitialspace=True, strict=True)
    except csv.Error:
        return None
    return row


def delimited(
    name: str, blocks: Iterator[list[bytes]], columns: Sequence[Column], layout: Layout | None = None
) -> tuple[Layout | None, Iterator[Block]]:
    """The layout and the rows of a text file. A file with nothing in it has no layout.

    For a file with no header, give a `layout` that has only its `places`.
    """
    start: list[bytes] = []
    while len(start) < HEADER_WITHIN_LINES and (block := next(blocks, None)) is not None:
        start += block
    _require_short_lines(name, start, 1)
    if layout is None:
        top = [line.decode() for line in start[:HEADER_WITHIN_LINES]]
        candidates = ((n, mark, _cells(text, mark) or []) for n, text in enumerate(top, 1) for mark in _DELIMITERS)
        layout = find_layout(name, candidates, columns)
    elif first := next((line.decode() for line in start if line.strip()), ""):
        layout.delimiter = max(_DELIMITERS, key=first.count)
        layout.header = [str(place + 1) for place in range(first.count(layout.delimiter) + 1)]
        if (
            len(layout.header) > MAX_COLUMNS
            or max(layout.places.values()) >= len(layout.header)
            or min(layout.places.values()) < 0
        ):
            raise UnusableInput(
                Problem(name, 1, "", f"has {len(layout.header)} columns, which does not fit the positions given")
            )
    else:
        layout = None
    if layout is None:
        return None, iter(())
    return layout, _split_blocks(name, chain([start[layout.header_line :]], blocks), layout)


def _require_short_lines(name: str, lines: list[bytes], first_line: int) -> None:
    if lines and max(map(len, lines)) > MAX_LINE_BYTES:
        line = first_line + next(row for row, text in enumerate(lines) if len(text) > MAX_LINE_BYTES)
        raise UnusableInput(Problem(name, line, "", f"is longer than the limit of {MAX_LINE_BYTES:,} bytes"))


def _split_blocks(name: str, blocks: Iterator[list[bytes]], layout: Layout) -> Iterator[Block]:
    first_line, lines = layout.header_line + 1, next(blocks)
    for following in chain(blocks, [[]]):
        _require_short_lines(name, lines, first_line)
        block, used = _split_evenly(lines, first_line, layout), len(lines)
        if block is None:
            block, used = _split_by_row(lines + following[:_LINES_IN_A_CELL], len(lines), first_line, layout)
        yield block
        first_line, lines = first_line + used, following[used - len(lines) :]


def _split_evenly(lines: list[bytes], first_line: int, layout: Layout) -> Block | None:
    """All at once, when every line has exactly the header's cells and no quotes."""
    delimiter, width = layout.delimiter.encode(), len(layout.header)
    joined = delimiter.join(lines)
    if b'"' in joined or set(map(bytes.count, lines, repeat(delimiter))) != {width - 1}:
        return None
    cells = joined.decode().split(layout.delimiter)
    trimmed = joined.isascii() and b" " not in joined and (delimiter == b"\t" or b"\t" not in joined)
    columns = {name: cells[place::width] for name, place in layout.places.items()}
    return Block(range(first_line, first_line + len(lines)), columns, trimmed=trimmed)


def _split_by_row(lines: list[bytes], count: int, first_line: int, layout: Layout) -> tuple[Block, int]:
    """The rows that start in the first `count` lines, and the lines that they took up."""
    rows, broken, at, width = [], [], 0, len(layout.header)
    while at < count:
        text, taken = lines[at].decode(), 1
        cells = _cells(text, layout.delimiter)
        for more in range(2, _LINES_IN_A_CELL + 1) if cells is None else ():  # a quoted cell may hold line breaks
            joined = _cells(b" ".join(lines[at : at + more]).decode(), layout.delimiter)
            if joined is not None and len(joined) == width:
                cells, taken = joined, more
                break
        if cells is None:
            broken.append((first_line + at, text, "a quote is not closed"))
        elif any(cell.strip() for cell in cells[width:]):
            cause = f"has {len(cells)} cells where the header has {width}; quote a cell that holds {layout.delimiter!r}"
            broken.append((first_line + at, text, cause))
        elif not (len(cells) == 1 and text.startswith("#") and width > 1):
            rows.append((first_line + at, cells))
        at += taken
    return _block_of(rows, layout, broken), at


def _block_of(rows: list[tuple[int, list[str]]], layout: Layout, broken: list[tuple[int, str, str]]) -> Block:
    columns = {
        name: [cells[place] if place < len(cells) else "" for _, cells in rows] for name, place in layout.places.items()
    }
    return Block([line for line, _ in rows], columns, broken)


def workbook(path: Path, columns: Sequence[Column]) -> tuple[Layout | None, Iterator[Block]]:
    """The layout and the rows of the first sheet of an .xlsx file."""
    rows = enumerate(_sheet_rows(path), 1)
    top = list(islice(rows, HEADER_WITHIN_LINES))
    layout = find_layout(path.name, ((line, ",", cells) for line, cells in top), columns)
    if layout is None:
        return None, iter(())
    body = chain(top[layout.header_line :], rows)
    return layout, (_block_of(part, layout, []) for part in iter(lambda: list(islice(body, _WORKBOOK_ROWS)), []))


def _sheet_rows(path: Path) -> Iterator[list[str]]:
    import openpyxl  # slow to import, and seldom needed

    try:
        with zipfile.ZipFile(path) as archive:
            require_modest_expansion(path.name, path.stat().st_size, sum(part.file_size for part in archive.infolist()))
        with path.open("rb") as file:
            sheet = openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets[0]
            sheet.reset_dimensions()
            for row in sheet.iter_rows():
                cells = [_cell_text(cell.value, cell.number_format or "") for cell in row]
                while cells and not cells[-1]:
                    cells.pop()
                yield cells
    except UnusableInput:
        raise
    except (OSError, zipfile.BadZipFile, KeyError, IndexError, SyntaxError, ValueError) as error:
        raise UnusableInput(Problem(path.name, 0, "", f"is not a readable .xlsx workbook: {error}")) from None


def _cell_text(value: object, number_format: str) -> str:
    if isinstance(value, date | time):
        return value.isoformat()
    if isinstance(value, int) and set(number_format) == {"0"}:
        return str(value).zfill(len(number_format))  # account 007, shown with its zeros
    if isinstance(value, float):
        return f"{value:.15g}"
    return "" if value is None else str(value)
