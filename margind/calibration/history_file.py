"""One column of a daily history, as its file has it."""

import math
from datetime import date
from pathlib import Path
from typing import Final, NamedTuple

import numpy as np
from msgspec.structs import replace

from margind.problems import Problem, UnusableInput
from margind.tabular.columns import Column, ColumnKind, as_named
from margind.tabular.conventions import Conventions
from margind.tabular.headings import heading_of
from margind.tabular.layout import Layout
from margind.tabular.table import open_table, plain_blocks, require_named
from margind.tabular.vocabulary import CLOSES, DATES, INSTRUMENTS, MONTHS, NO_VALUE, SETTLEMENTS, TIMES, TRADED
from margind_core.compiled import Array

_DATE: Final = Column("date", "date", True, (*DATES, *TIMES))
_SYMBOL: Final = Column("instrument", aliases=INSTRUMENTS, is_incidental=True)
_VALUES: Final = (
    *CLOSES,
    *SETTLEMENTS,
    *TRADED,
    "value",
    "obs_value",
    "adj_close",
    "adjusted_close",
    "yield",
    "rate",
    "avg_intwo",
)
_MONTH: Final = Column("expiry", aliases=MONTHS, is_incidental=True)


class Written(NamedTuple):
    """Its rows in the file's order. A value is NaN where there is none."""

    heading: str
    in_percent: bool
    lines: Array
    dates: Array
    values: Array
    symbols: list[str]
    months: list[str]


def _columns(heading: str | None, kind: ColumnKind, conventions: Conventions) -> tuple[list[Column], dict[str, str]]:
    named = {"close" if name == "price" else name: own for name, own in conventions.columns.items()}
    named |= {"close": heading} if heading else {}
    return as_named([_DATE, _SYMBOL, _MONTH, Column("close", kind, aliases=_VALUES, is_incidental=True)], named), named


def layout_of(path: Path, conventions: Conventions, heading: str | None = None) -> Layout:
    columns, named = _columns(heading, "price", conventions)
    layout, _ = open_table(path, columns)
    if layout is None:
        raise UnusableInput(Problem(path.name, 0, "", "is empty"))
    require_named(path.name, layout, columns, named)
    return layout


def read_written(path: Path, heading: str | None, kind: ColumnKind, conventions: Conventions) -> Written:
    """Without a `heading`, of the usual column of prices, or of the only one that there is."""
    layout = layout_of(path, conventions, heading)
    others = [
        text.strip() for place, text in enumerate(layout.header) if text.strip() and place not in layout.places.values()
    ]
    if "close" not in layout.places and len(others) != 1:
        cause = (
            f"has no Close; choose a --column from {', '.join(others[:15])[:400]}"
            if others
            else "has dates, but no column of prices"
        )
        raise UnusableInput(Problem(path.name, layout.header_line, "", cause))
    heading = layout.header[layout.places["close"]].strip() if "close" in layout.places else others[0]
    columns, _ = _columns(heading, kind, conventions)
    rows, in_percent, notes = list[tuple[int, date, float, str, str]](), heading_of(heading).in_percent, list[Problem]()
    for block in plain_blocks(path.name, *open_table(path, columns), columns, replace(conventions, columns={})):
        for line, _, cause in block.broken[:1]:
            raise UnusableInput(Problem(path.name, line, "", cause))
        in_percent |= "close" in block.in_percent
        labels = (block.columns.get(name, [""] * len(block.lines)) for name in ("instrument", "expiry"))
        for line, day, text, symbol, month in zip(
            block.lines, block.columns["date"], block.columns["close"], *labels, strict=True
        ):
            try:
                rows.append(
                    (
                        line,
                        date.fromisoformat(day),
                        _value_of(path.name, line, heading, text),
                        symbol or (rows[-1][3] if rows else ""),
                        month or (rows[-1][4] if rows else ""),
                    )
                )
            except UnusableInput:
                raise
            except ValueError:
                notes.append(Problem(path.name, line, "date", f"{day[:40]!r} is not a date"))
                if text:
                    raise UnusableInput(notes[-1]) from None
    for note in (note for note in notes if rows and note.line < rows[-1][0]):  # words after the last row are a footnote
        raise UnusableInput(note)
    lines, dates, values, symbols, months = (list(column) for column in (zip(*rows, strict=True) if rows else [()] * 5))
    return Written(
        heading,
        in_percent,
        np.array(lines, np.int64),
        np.array(dates, "datetime64[D]"),
        np.array(values, float),
        symbols,
        months,
    )


def _value_of(file: str, line: int, heading: str, text: str) -> float:
    try:
        if not math.isinf(value := float("nan" if not text or text.lower() in NO_VALUE else text)):
            return value
    except ValueError:
        pass
    raise UnusableInput(Problem(file, line, heading, f"{text[:40]!r} is not a number"))
