"""Daily histories as they are downloaded. Whatever is taken otherwise than it is written is named."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from functools import reduce
from pathlib import Path
from typing import Final, NamedTuple

import numpy as np

from margind.calibration.history_file import Written, layout_of, read_written
from margind.problems import Problem, UnusableInput
from margind.tabular.columns import ColumnKind
from margind.tabular.conventions import Ambiguous, Conventions
from margind.tabular.rate_history import are_no_rates, leaps_of
from margind.tabular.rates import DIVISORS, names_a_rate, unit_of_rates
from margind.tabular.sanity import Sanity, are_placeholders
from margind_core.compiled import Array

_LONGEST_GAP_DAYS: Final = 7
_SPLITS: Final = (1.5, 2, 3, 4, 5, 8, 10, 20)
_NAMED: Final = 5
_LARGEST_VOLATILITY: Final = 4.0  # one above this is in percent
_LEAST_RATE_FUTURE, _LEAST_BOND = 50, 10  # a lower price is a rate
_SPIKE, _LEAP = 5, 25  # times a price, in a day: one that comes back, and one that stays
_SHORTEST_WEEK_DAYS: Final = 5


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


class _Series(NamedTuple):
    """One row a date, oldest first."""

    file: str
    heading: str
    in_percent: bool
    lines: Array
    dates: Array
    values: Array
    rolls: list[int]  # the rows at which the symbol changes
    sanity: Sanity


class Histories:
    """Reads columns of files. It collects `warnings` about them, and `remarks` that sum each one up."""

    def __init__(self, conventions: Conventions, as_of: date | None, keep_outliers: bool = False) -> None:
        self._conventions, self._as_of, self._keeps_outliers = conventions, as_of, keep_outliers
        self.warnings: dict[Problem, None] = {}
        self.remarks: dict[str, None] = {}

    def warn(self, source: str, cause: str, line: int = 0, column: str = "") -> None:
        self.warnings[Problem(source, line, column, cause, warning=True)] = None

    def headings(self, path: Path) -> list[str]:
        return [heading.strip() for heading in layout_of(path, self._conventions).header]

    def prices(self, path: Path, column: str | None, symbol: str = "", asset_class: str = "") -> History:
        """`symbol` picks the rows of a file that has several."""
        is_of_rates = asset_class in ("rate", "corra")
        series = self._read(path, column, "fraction" if is_of_rates else "price", symbol, Sanity())
        usual = float(np.median(series.values)) if len(series.values) else math.nan
        if is_of_rates and usual < _LEAST_RATE_FUTURE:
            self.warn(
                path.name,
                "has rates where a future's prices are wanted, so each is read as 100 less the rate",
                0,
                series.heading,
            )
            series = series._replace(values=100 - 100 * self._as_fractions(series).values)
        elif series.in_percent or names_a_rate(series.heading) or (asset_class == "bond" and usual < _LEAST_BOND):
            cause = "looks like a rate, where prices are wanted; use --asset-class yield or corra, or --bond-years"
            if not self._keeps_outliers:
                raise UnusableInput(
                    Problem(path.name, 0, series.heading, f"{cause}; --keep-outliers takes it for prices")
                )
        for row in np.flatnonzero(series.values <= 0)[:1].tolist():
            cause = f"the price on {series.dates[row]} is not above zero; for yields, use the asset class yield"
            raise UnusableInput(Problem(path.name, int(series.lines[row]), "", cause))
        self._sum_up(series)
        for row in series.rolls:
            series.values[:row] *= series.values[row] / series.values[row - 1]
        self._name_leaps(series)
        return History(path.name, series.dates, series.values)

    def rates(self, path: Path, column: str | None, symbol: str = "") -> History:
        """As fractions."""
        series = self._as_fractions(self._read(path, column, "fraction", symbol, Sanity(of_rates=True)))
        self._sum_up(series)
        return History(path.name, series.dates, series.values)

    def volatilities(self, path: Path, column: str | None) -> History:
        series = self._read(path, column, "fraction", "", Sanity(of_rates=True))
        is_high = len(series.values) and np.mean(series.values > _LARGEST_VOLATILITY) > 0.1
        series = series._replace(values=series.values / (100 if is_high and not series.in_percent else 1))
        self._sum_up(series)
        for row in np.flatnonzero((series.values <= 0) | (series.values > 10))[:1].tolist():
            self._refuse_outlier(
                series, row, f"a volatility of {series.values[row]:.0%} on {series.dates[row]} cannot be right"
            )
        return History(path.name, series.dates, series.values)

    def _as_fractions(self, series: _Series) -> _Series:
        try:
            stated = "fraction" if series.in_percent else self._conventions.rates_in
            unit = unit_of_rates(series.values, [series.heading], stated)
        except Ambiguous as doubt:
            raise UnusableInput(Problem(series.file, 0, series.heading, str(doubt))) from None
        values = series.values / DIVISORS[unit]
        for row, is_past_belief in leaps_of(values):
            cause = f"the rate goes from {values[row - 1]:.2%} to {values[row]:.2%} on {series.dates[row]}"
            if is_past_belief:
                self._refuse_outlier(series, row, cause)
            self.warn(series.file, f"{cause}, which counts as a real move", int(series.lines[row]), series.heading)
        return series._replace(values=values)

    def _refuse_outlier(self, series: _Series, row: int, cause: str) -> None:
        if not self._keeps_outliers:
            advice = "mend the file, or pass --keep-outliers if that is real"
            raise UnusableInput(Problem(series.file, int(series.lines[row]), series.heading, f"{cause}; {advice}"))

    def _name_leaps(self, series: _Series) -> None:
        values, moves = series.values, np.diff(np.log(series.values))
        for row in np.flatnonzero(abs(moves) > 0.35).tolist():
            factor, words = (
                math.exp(abs(moves[row])),
                f"{values[row]:g} to {values[row + 1]:g} on {series.dates[row + 1]}",
            )
            comes_back = row in (0, len(moves) - 1) or any(abs(np.cumsum(moves[row : row + 5])) < abs(moves[row]) / 3)
            split = next((split for split in _SPLITS if abs(factor / split - 1) < 0.06), None)
            if factor > _LEAP or (factor > _SPIKE and comes_back):
                self._refuse_outlier(
                    series, row + (row > 0), f"the price goes from {words}, which would decide the interval"
                )
            likeness = f"looks like an unadjusted {split:g}-for-1 split, and " if split and moves[row] < 0 else ""
            likeness = likeness or "looks like an unadjusted reverse split, and " * ((split or 0) >= 2)
            self.warn(series.file, f"{words} {likeness}counts as a real move", int(series.lines[row + 1]))

    def _sum_up(self, series: _Series) -> None:
        series.sanity.add(series.heading, series.file, series.lines, series.values)
        self.remarks |= dict.fromkeys(series.sanity.lines())

    def _read(self, path: Path, column: str | None, kind: ColumnKind, symbol: str, sanity: Sanity) -> _Series:
        written = read_written(path, column, kind, self._conventions)
        symbols = np.array(
            [" ".join(pair).strip() for pair in zip(written.symbols, written.months, strict=True)], object
        )
        rows = np.flatnonzero(
            [
                symbol.casefold() in {own.casefold(), whole.casefold()} - {""}
                for own, whole in zip(written.symbols, symbols, strict=True)
            ]
        )
        rows = rows if len(rows) else np.arange(len(symbols))
        sanity.note_order(written.dates[rows].astype(np.int64))
        rows = rows[np.argsort(written.dates[rows], kind="stable")]
        if self._as_of is not None:
            rows = rows[written.dates[rows] <= np.datetime64(self._as_of)]
        blanks, rows = rows[np.isnan(written.values[rows])], rows[~np.isnan(written.values[rows])]
        are_none = are_no_rates if kind == "fraction" else are_placeholders
        if len(stand_ins := rows[are_none(written.values[rows], written.in_percent)]):
            cause = f"{written.values[stand_ins[0]]:.15g} is taken to mean no value, in {len(stand_ins):,} of its rows"
            self.warn(path.name, cause, int(written.lines[stand_ins].min()), written.heading)
        rows = _one_a_date(path.name, written._replace(symbols=list(symbols)), rows[~np.isin(rows, stand_ins)])
        rows = self._trading_days(path.name, written, rows)
        rolls = [int(row) for row in np.flatnonzero(symbols[rows][1:] != symbols[rows][:-1]) + 1]
        for row in rolls[:_NAMED]:
            effect = "that counts as a move" if sanity.of_rates else "the move between them is left out"
            cause = (
                f"the symbol changes from {symbols[rows[row - 1]][:40]!r} to {symbols[rows[row]][:40]!r}, and {effect}"
            )
            self.warn(
                path.name,
                cause + f"; it changes {len(rolls):,} times" * (len(rolls) > _NAMED),
                int(written.lines[rows[row]]),
            )
        series = _Series(
            path.name,
            written.heading,
            written.in_percent,
            written.lines[rows],
            written.dates[rows],
            written.values[rows],
            rolls,
            sanity,
        )
        self._name_holes(series, written.dates[blanks], written.lines[blanks])
        return series

    def _trading_days(self, file: str, written: Written, rows: Array) -> Array:
        """A Friday's value that is repeated over the weekend would add days with no move, and lower the interval."""
        dates, values = written.dates[rows], written.values[rows]
        is_a_weekend = ~np.is_busday(dates)
        is_filled = is_a_weekend & (np.diff(values, prepend=np.nan) == 0)
        if is_filled.sum() > 0.9 * is_a_weekend.sum():
            cause = f"{is_filled.sum():,} weekend rows repeat the value before them, and are left out"
            self.warn(file, cause, int(written.lines[rows[is_filled]].min()), written.heading)
            rows = rows[~is_filled]
        elif len(dates) > 2 and (step := np.median(np.diff(dates).astype(int))) >= _SHORTEST_WEEK_DAYS:
            self.warn(file, f"its rows are {step:g} days apart, and each step counts as one day", 0, written.heading)
        return rows

    def _name_holes(self, series: _Series, blank_dates: Array, blank_lines: Array) -> None:
        file, column, dates = series.file, series.heading, series.dates
        if not len(dates):
            return
        if len(inside := blank_lines[(dates[0] < blank_dates) & (blank_dates < dates[-1])]):
            self.warn(
                file, f"{len(inside):,} rows from here on have no value; a return spans each", int(inside.min()), column
            )
        gaps = np.flatnonzero(np.diff(dates).astype(int) > _LONGEST_GAP_DAYS).tolist()
        for row in gaps[-_NAMED:]:
            self.warn(file, f"gap from {dates[row]} to {dates[row + 1]}, which counts as one day", 0, column)
        if len(gaps) > _NAMED:
            self.warn(file, f"and {len(gaps) - _NAMED} earlier gaps of over {_LONGEST_GAP_DAYS} days", 0, column)
        if self._as_of is not None and (self._as_of - dates[-1].item()).days > _LONGEST_GAP_DAYS:
            self.warn(file, f"ends on {dates[-1]}, long before {self._as_of}", 0, column)


def _one_a_date(file: str, written: Written, rows: Array) -> Array:
    """A row that is there twice counts once."""
    repeats = np.flatnonzero(written.dates[rows][1:] == written.dates[rows][:-1]) + 1
    for first, second in zip(rows[repeats - 1].tolist(), rows[repeats].tolist(), strict=True):
        cause = f"{written.dates[first]} has another value on line {written.lines[first]}"
        if written.symbols[first] != written.symbols[second]:
            cause += f"; the file has {', '.join(list(dict.fromkeys(written.symbols))[:5])[:200]}, so choose one with --instrument"
        elif written.values[first] == written.values[second]:
            continue
        raise UnusableInput(Problem(file, int(written.lines[second]), "date", cause))
    return np.delete(rows, repeats)
