"""A table's cells in their plain spelling: trimmed text, lower-case words, JSON numbers and ISO 8601 times."""

import re
import unicodedata
from collections.abc import Callable, Collection, Iterator, Sequence
from functools import partial
from itertools import chain, compress, islice
from pathlib import Path
from typing import Final

from margind.problems import Problem, UnusableInput
from margind.tabular import grid
from margind.tabular.columns import Column, key_of
from margind.tabular.conventions import Ambiguous, Conventions
from margind.tabular.grid import Block, Layout
from margind.tabular.numbers import Numbers
from margind.tabular.text import OnBytes, line_blocks
from margind.tabular.times import Times

_NUMBERS: Final = ("number", "whole", "fraction")
_TIMES: Final = ("date", "stamp")
_TEXT_FORMULA: Final = re.compile(r'="(.*)"')
_BLOCKS_OF_CLUES: Final = 4


def read_table(
    path: Path, columns: Sequence[Column], conventions: Conventions, on_bytes: OnBytes | None = None
) -> Iterator[Block]:
    """A table's rows, a block at a time. A cell that is not of its column's kind is left as it is, to be refused."""
    if path.suffix.lower() == ".xlsx":
        layout, blocks = grid.workbook(path, columns)
    else:
        layout, blocks = grid.delimited(path.name, line_blocks(path, on_bytes), columns)
    return plain_blocks(path.name, layout, blocks, columns, conventions)


def headings_of(path: Path, columns: Sequence[Column]) -> list[str]:
    """The whole header of the table that has these columns."""
    if path.suffix.lower() == ".xlsx":
        layout, _ = grid.workbook(path, columns)
    else:
        layout, _ = grid.delimited(path.name, line_blocks(path), columns)
    return layout.header if layout else []


def plain_blocks(
    name: str, layout: Layout | None, blocks: Iterator[Block], columns: Sequence[Column], conventions: Conventions
) -> Iterator[Block]:
    if layout is None:
        return
    speller = _Speller(name, layout, [column for column in columns if column.name in layout.places], conventions)
    studied = map(speller.study, blocks)
    for block in chain(list(islice(studied, _BLOCKS_OF_CLUES)), studied):
        yield speller.respell(block)


def _trim(cell: str) -> str:
    cell = cell.strip()
    if not cell.isascii():
        cell = unicodedata.normalize("NFC", cell.replace("\N{ZERO WIDTH SPACE}", "")).strip()
    formula = _TEXT_FORMULA.fullmatch(cell) if cell.startswith("=") else None  # how exports keep leading zeros
    return formula[1] if formula else cell


def _word(cell: str) -> str:
    return re.sub(r"[\s-]+", "_", cell.lower())


def respeller(known: Collection[str]) -> Callable[[str], str]:
    """A name in the letter case in which it was defined, where only one name fits."""
    by_case: dict[str, str | None] = {}
    for name in known:
        by_case[name.casefold()] = None if name.casefold() in by_case else name
    return lambda cell: cell if cell in known else by_case.get(cell.casefold()) or cell


class _Speller:
    def __init__(self, name: str, layout: Layout, columns: Sequence[Column], conventions: Conventions) -> None:
        self._name, self._columns, self._has_header = name, columns, layout.header_line > 0
        self._headings = {column.name: key_of(layout.header[layout.places[column.name]]) for column in columns}
        self._numbers = Numbers(conventions.decimal_mark, layout.delimiter)
        self._times = Times(conventions)

    def study(self, block: Block) -> Block:
        """Trim a block, drop its blank rows and repeated headers, and take its clues."""
        if not block.trimmed:
            block.columns = {name: list(map(_trim, cells)) for name, cells in block.columns.items()}
        if block.columns and self._has_header:
            name, first = next(iter(block.columns.items()))
            if any(not cell or key_of(cell) == self._headings[name] for cell in _suspects(first, self._headings[name])):
                self._drop_filler(block)
        for column in self._columns:
            if column.kind in _NUMBERS:
                self._numbers.learn(set(block.columns[column.name]))
            elif column.kind in _TIMES:
                self._times.learn(block.columns[column.name])
        return block

    def _drop_filler(self, block: Block) -> None:
        header = [self._headings[name] for name in block.columns]
        rows = zip(*block.columns.values(), strict=True)
        keep = [any(row) and (len(row) == 1 or list(map(key_of, row)) != header) for row in rows]
        block.lines = list(compress(block.lines, keep))
        block.columns = {name: list(compress(cells, keep)) for name, cells in block.columns.items()}

    def respell(self, block: Block) -> Block:
        for column in self._columns:
            cells = block.columns[column.name]
            if (plain := self._speller_for(column, cells)) is None:
                continue
            spellings = {"": ""}
            for cell in dict.fromkeys(cells):
                try:
                    spellings[cell] = plain(cell) if cell else ""
                except Ambiguous as doubt:
                    line = block.lines[cells.index(cell)]
                    raise UnusableInput(Problem(self._name, line, column.name, str(doubt))) from None
            block.columns[column.name] = list(map(spellings.__getitem__, cells))
        return block

    def _speller_for(self, column: Column, cells: list[str]) -> Callable[[str], str] | None:
        match column.kind:
            case "number" | "whole" | "fraction":
                return (
                    None
                    if self._numbers.are_plain(list(set(cells)))
                    else partial(self._numbers.plain, kind=column.kind)
                )
            case "stamp":
                return None if self._times.are_plain(cells) else self._times.plain_stamp
            case "date":
                return self._times.plain_date
            case "word":
                return _word
            case "text":
                unknown = column.known and any(cell and cell not in column.known for cell in set(cells))
                return respeller(column.known) if unknown else None


def _suspects(cells: list[str], heading: str) -> list[str]:
    """The cells that could be blank or a heading, found without normalizing each."""
    return [cell for cell in set(cells) if not cell or cell[0].lower() == heading[:1]]
