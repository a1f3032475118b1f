"""Daily histories as they are downloaded. What is wrong with one is named, never repaired."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from functools import reduce
from pathlib import Path
from typing import Final

import numpy as np

from margind.problems import Problem, UnusableInput
from margind.tabular.columns import Column, key_of
from margind.tabular.conventions import Conventions
from margind.tabular.table import headings_of, read_table
from margind_core.compiled import Array

_DATE: Final = Column("date", "date", True, ("day", "datetime", "time", "timestamp"))
_USUAL_COLUMNS: Final = ("close", "settle", "settlement", "price", "last", "value")
_LONGEST_GAP_DAYS: Final = 7
_SPLITS: Final = (1.5, 2, 3, 4, 5, 8, 10, 20)
_NAMED: Final = 5
_LARGEST_FRACTION: Final = 0.3  # a yield above this is in percent


@dataclass(frozen=True, slots=True)
class History:
    """Values by rising date."""

    source: str
    dates: Array
    values: Array

    def through(self, day: date | None) -> "History":
        end = len(self.dates) if day is None else np.searchsorted(self.dates, np.datetime64(day), "right")
        return History(self.source, self.dates[:end], self.values[:end])

    def on(self, dates: Array) -> Array:
        """The latest value at each date; NaN before the first."""
        rows = np.searchsorted(self.dates, dates, "right") - 1
        return np.where(rows >= 0, self.values[rows], np.nan)

    def require(self, count: int, purpose: str) -> "History":
        if len(self.values) < count:
            found = f"has {len(self.values):,} values" + (
                f" through {self.dates[-1]}" if len(self.dates) else " by that date"
            )
            raise UnusableInput(
                Problem(self.source, 0, "", f"too little history: {found}, and {purpose} needs {count:,}")
            )
        return self


def common_dates(histories: Sequence[History]) -> Array:
    return reduce(np.intersect1d, (history.dates for history in histories))


class Histories:
    """Reads columns of files, and collects `warnings` about them."""

    def __init__(self, conventions: Conventions, as_of: date | None) -> None:
        self._conventions, self._as_of = conventions, as_of
        self.warnings: dict[Problem, None] = {}

    def warn(self, source: str, cause: str, line: int = 0, column: str = "") -> None:
        self.warnings[Problem(source, line, column, cause, warning=True)] = None

    def headings(self, path: Path) -> list[str]:
        return [heading.strip() for heading in headings_of(path, [_DATE])]

    def prices(self, path: Path, column: str | None) -> History:
        history, lines = self._read(path, column)
        for row in np.flatnonzero(history.values <= 0)[:1].tolist():
            cause = f"the price on {history.dates[row]} is not above zero; for yields, use the asset class yield"
            raise UnusableInput(Problem(path.name, lines[row], "", cause))
        ratios = history.values[1:] / history.values[:-1]
        for row in np.flatnonzero(abs(np.log(ratios)) > 0.35).tolist():
            factor = max(ratios[row], 1 / ratios[row])
            if split := next((split for split in _SPLITS if abs(factor / split - 1) < 0.06), None):
                move = f"{history.values[row]:g} to {history.values[row + 1]:g} on {history.dates[row + 1]}"
                self.warn(
                    path.name,
                    f"{move} looks like an unadjusted {split:g}-for-1 split, and counts as a real move",
                    lines[row + 1],
                )
        return history

    def fractions(self, path: Path, column: str | None, largest: float = _LARGEST_FRACTION) -> History:
        """Yields or volatilities. If any in the file is above `largest`, all are in percent."""
        history, _ = self._read(path, column, percent_above=largest)
        return history

    def _column_of(self, path: Path, column: str | None) -> str:
        if column is not None:
            return column
        headings = [
            heading
            for heading in self.headings(path)
            if heading and key_of(heading) not in (_DATE.name, *_DATE.aliases)
        ]
        usual = [heading for name in _USUAL_COLUMNS for heading in headings if key_of(heading) == name]
        if not usual and len(headings) != 1:
            raise UnusableInput(
                Problem(path.name, 0, "", f"has no Close; choose a --column from {', '.join(headings[:15])[:400]}")
            )
        return (usual or headings)[0]

    def _read(self, path: Path, column: str | None, percent_above: float = math.inf) -> tuple[History, list[int]]:
        column = self._column_of(path, column)
        rows: dict[date, tuple[float, int]] = {}
        blanks: list[tuple[date, int]] = []
        for block in read_table(path, [_DATE, Column(column, "fraction", True)], self._conventions):
            for line, _, cause in block.broken[:1]:
                raise UnusableInput(Problem(path.name, line, "", cause))
            for line, day_text, text in zip(block.lines, block.columns["date"], block.columns[column], strict=True):
                day, value = _row_of(path.name, line, column, day_text, text)
                if value is None:
                    blanks.append((day, line))
                elif rows.setdefault(day, (value, line))[0] != value:
                    raise UnusableInput(
                        Problem(path.name, line, "date", f"{day} has another value on line {rows[day][1]}")
                    )
        days = sorted(rows)
        values = np.array([rows[day][0] for day in days])
        scale = 100 if len(values) and abs(values).max() > percent_above else 1
        history = History(path.name, np.array(days, "datetime64[D]"), values / scale).through(self._as_of)
        self._name_holes(history, column, blanks)
        return history, [rows[day][1] for day in days]

    def _name_holes(self, history: History, column: str, blanks: list[tuple[date, int]]) -> None:
        if not len(history.dates):
            return
        first, last = history.dates[0].item(), history.dates[-1].item()
        if inside := [line for day, line in blanks if first < day < last]:
            self.warn(
                history.source,
                f"{len(inside):,} rows from here on have no value; a return spans each",
                min(inside),
                column,
            )
        gaps = np.flatnonzero(np.diff(history.dates).astype(int) > _LONGEST_GAP_DAYS).tolist()
        for row in gaps[-_NAMED:]:
            self.warn(
                history.source,
                f"gap from {history.dates[row]} to {history.dates[row + 1]}, which counts as one day",
                0,
                column,
            )
        if len(gaps) > _NAMED:
            self.warn(
                history.source, f"and {len(gaps) - _NAMED} earlier gaps of over {_LONGEST_GAP_DAYS} days", 0, column
            )
        if self._as_of is not None and (self._as_of - last).days > _LONGEST_GAP_DAYS:
            self.warn(history.source, f"ends on {last}, long before {self._as_of}", 0, column)


def _row_of(file: str, line: int, column: str, day_text: str, text: str) -> tuple[date, float | None]:
    try:
        day = date.fromisoformat(day_text)
    except ValueError:
        raise UnusableInput(Problem(file, line, "date", f"{day_text[:40]!r} is not a date")) from None
    try:
        value = float(text) if text.lower() not in ("", ".", "nan", "bank holiday") else None
        if value is None or abs(value) < 1e12:
            return day, value
    except ValueError:
        pass
    raise UnusableInput(Problem(file, line, column, f"{text[:40]!r} is not a number"))
