"""A table's cells in their plain spelling: trimmed text, lower-case words, JSON numbers and ISO 8601 times."""

import codecs
import re
import unicodedata
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from decimal import Decimal
from functools import partial
from itertools import chain, compress, islice
from pathlib import Path
from typing import Final

from margind.problems import Problem, UnusableInput
from margind.tabular import grid
from margind.tabular.columns import DAY_BESIDE, Column, as_named
from margind.tabular.conventions import Ambiguous, Conventions
from margind.tabular.grid import Block
from margind.tabular.headings import heading_of, key_of
from margind.tabular.layout import Layout
from margind.tabular.numbers import Numbers
from margind.tabular.text import OnBytes, line_blocks
from margind.tabular.times import Times
from margind.tabular.vocabulary import WORDS

_NUMBERS: Final = ("number", "price", "whole", "fraction")
_TIMES: Final = ("date", "stamp")
_TOTAL: Final = re.compile(r"(?i)\W*(?:(?:grand|sub)[ -]?)?(?:totals?|sum)\b.{0,60}|.{1,60} totals?\W*")
_STATISTIC: Final = re.compile(r"(?i)\W*(?:average|avg|mean|median|high(?:est)?|low(?:est)?|m(?:ax|in)(?:imum)?)\W*")
_TEXT_FORMULA: Final = re.compile(r'="(.*)"')
_BLOCKS_OF_CLUES: Final = 4
_NO_HEADER_IS_LARGER: Final = 16_000


def read_table(
    path: Path, columns: Sequence[Column], conventions: Conventions, on_bytes: OnBytes | None = None
) -> Iterator[Block]:
    """A table's rows, a block at a time. A cell that is not of its column's kind is left as it is, to be refused."""
    columns = list(columns)
    if any(column.kind == "stamp" and column.required for column in columns) and not any(
        one.name == "date" for one in columns
    ):
        columns.append(DAY_BESIDE)
    columns = as_named(columns, conventions.columns)
    return plain_blocks(path.name, *open_table(path, columns, on_bytes), columns, conventions)


def only_a_header(path: Path, columns: Sequence[Column], conventions: Conventions) -> list[Problem]:
    """A warning, if the table has no rows. One that starts with a comment is taken to be waiting for them."""
    if not path.is_file() or not 0 < path.stat().st_size < _NO_HEADER_IS_LARGER:
        return []
    with path.open("rb") as file, suppress(UnusableInput):  # whoever reads it reports that
        is_meant = file.read(5).removeprefix(codecs.BOM_UTF8).startswith(b"# ")
        if not is_meant and not any(
            len(block.lines) or block.broken for block in read_table(path, columns, conventions)
        ):
            return [
                Problem(
                    path.name, 0, "", "has no rows, so it is empty, as a failed export would leave it", warning=True
                )
            ]
    return []


def open_table(
    path: Path, columns: Sequence[Column], on_bytes: OnBytes | None = None
) -> tuple[Layout | None, Iterator[Block]]:
    """Its layout, and its cells as they are written."""
    if path.suffix.lower() == ".xlsx":
        return grid.workbook(path, columns)
    return grid.delimited(path.name, line_blocks(path, on_bytes), columns)


def require_named(name: str, layout: Layout | None, columns: Sequence[Column], headings: Mapping[str, str]) -> None:
    """For a command on one kind of table, where a column that the user names must be there."""
    known = [column.name for column in columns if key_of(column.name)]
    for column, heading in headings.items():
        if column not in known:
            raise UnusableInput(Problem("--columns", 0, "", f"{column[:40]!r} is not one of {', '.join(known)}"))
        found = layout.header[layout.places[column]] if layout and column in layout.places else ""
        if layout and layout.header_line and key_of(heading) not in (key_of(found), heading_of(found).key):
            listed = ", ".join(layout.header[:15])[:300]
            raise UnusableInput(
                Problem(name, layout.header_line, heading[:60], f"this column is missing; there are {listed}")
            )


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


def _word(spellings: Mapping[str, str], cell: str) -> str:
    word = re.sub(r"[\s-]+", "_", cell.lower())
    return spellings.get(word, word)


def respeller(known: Collection[str]) -> Callable[[str], str]:
    """A name in the letter case in which it was defined, where only one name fits."""
    by_case: dict[str, str | None] = {}
    for name in known:
        by_case[name.casefold()] = None if name.casefold() in by_case else name
    return lambda cell: cell if cell in known else by_case.get(cell.casefold()) or cell


class _Speller:
    def __init__(self, name: str, layout: Layout, columns: Sequence[Column], conventions: Conventions) -> None:
        self._name, self._columns, self._has_header = name, columns, layout.header_line > 0
        self._headings = {name: key_of(layout.header[place]) for name, place in layout.places.items()}
        self._units = {column.name: heading_of(layout.header[layout.places[column.name]]) for column in columns}
        self._numbers = Numbers(conventions.decimal_mark, layout.delimiter, conventions.price_fractions)
        zones = (*(unit.zone for unit in self._units.values()), None if conventions.time_zone else layout.zone)
        self._times = Times(conventions, next(filter(None, zones), None))

    def study(self, block: Block) -> Block:
        """Trim a block, drop its blank rows and repeated headers, and take its clues."""
        if not block.trimmed:
            block.columns = {name: list(map(_trim, cells)) for name, cells in block.columns.items()}
        if block.columns and self._has_header:
            name, first = next(iter(block.columns.items()))
            if any(not cell or key_of(cell) == self._headings[name] for cell in _suspects(first, self._headings[name])):
                self._drop_filler(block)
        self._drop_totals(block)
        for column in self._columns:
            if column.kind in _NUMBERS:
                self._numbers.learn(set(block.columns[column.name]), column.kind)
            elif column.kind in _TIMES or column.name == DAY_BESIDE.name:
                self._times.learn(block.columns[column.name])
            if column.kind == "stamp" and DAY_BESIDE.name in block.columns:
                self._times.learn_clocks(block.columns[column.name])
        return block

    def _drop_filler(self, block: Block) -> None:
        header = [self._headings[name] for name in block.columns]
        rows = zip(*block.columns.values(), strict=True)
        _keep(block, [any(row) and (len(row) == 1 or list(map(key_of, row)) != header) for row in rows])

    def _drop_totals(self, block: Block) -> None:
        """A row that says Total, and could be no good row. TOTAL has been a company's name."""
        labels = [column for column in self._columns if column.kind not in _NUMBERS]
        needed = [block.columns[column.name] for column in labels if column.required]
        rows = {row for cells in needed if "" in cells for row, cell in enumerate(cells) if not cell}
        totals = {row for row in rows if any(_TOTAL.fullmatch(block.columns[column.name][row]) for column in labels)}
        for cells in (block.columns[column.name] for column in labels if column.kind in _TIMES):
            last_rows = range(max(len(cells) - 5, 0), len(cells))
            totals.update(row for row in last_rows if _TOTAL.fullmatch(cells[row]) or _STATISTIC.fullmatch(cells[row]))
        if totals:
            _keep(block, [row not in totals for row in range(len(block.lines))])

    def respell(self, block: Block) -> Block:
        days = block.columns.pop(DAY_BESIDE.name, None)
        for column in (column for column in self._columns if column.name in block.columns):
            cells = block.columns[column.name]
            if column.kind == "stamp" and days is not None and not self._times.are_plain(cells):
                cells = [cell and f"{day}\t{cell}" for day, cell in zip(days, cells, strict=True)]
            if column.kind == "fraction" and (self._units[column.name].in_percent or "%" in "".join(cells)):
                block.in_percent.add(column.name)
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
            case "fraction" if self._units[column.name].in_percent:
                return self._percentage
            case "number" | "price" | "whole" | "fraction":
                return (
                    None
                    if self._numbers.are_plain(list(set(cells)))
                    else partial(self._numbers.plain, kind=column.kind)
                )
            case "stamp":
                return None if self._times.are_plain(cells) else self._stamp
            case "date":
                return self._times.plain_date
            case "word":
                return partial(_word, WORDS.get(column.name, {}))
            case "text":
                unknown = column.known and any(cell and cell not in column.known for cell in set(cells))
                return respeller(column.known) if unknown else None

    def _percentage(self, cell: str) -> str:
        plain = self._numbers.plain(cell, "fraction")
        return (
            plain
            if "%" in cell or not self._numbers.are_plain([plain]) or not plain
            else f"{Decimal(plain).scaleb(-2):f}"
        )

    def _stamp(self, cell: str) -> str:
        """It may have its row's date before it, for a time of day."""
        written, _, text = cell.rpartition("\t")
        return self._times.plain_stamp(text, self._times.day_in(written) if written else None)


def _keep(block: Block, kept: list[bool]) -> None:
    block.lines = list(compress(block.lines, kept))
    block.columns = {name: list(compress(cells, kept)) for name, cells in block.columns.items()}


def _suspects(cells: list[str], heading: str) -> list[str]:
    """The cells that could be blank or a heading, found without normalizing each."""
    return [cell for cell in set(cells) if not cell or cell[0].lower() == heading[:1]]
