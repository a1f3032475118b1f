"""`curves.csv`: past zero curves, a day to a row and a term to a column."""

import re
from collections.abc import Iterator
from datetime import datetime
from pathlib import Path
from typing import Final

from margind.problems import Problem, UnusableInput
from margind.tabular.columns import Column
from margind.tabular.conventions import Conventions
from margind.tabular.table import read_table
from margind_core.journal.records import convert
from margind_core.refusal import Refusal, require_between
from margind_schemas import ZeroCurve

_MISSING: Final = ("", "na", "n/a")
_QUARTERS: Final = range(1, 121)


def term_years(name: str) -> float | None:
    """Of a term like 3m or 10y."""
    found = re.fullmatch(r"(\d{1,3}(?:\.\d+)?) ?([my])", name.strip().lower())
    return found and float(found[1]) / (12 if found[2] == "m" else 1)


def _column(quarters: int) -> Column:
    """The Bank of Canada names a quarter of a year ZC025YR."""
    name = f"{3 * quarters}m" if quarters % 4 else f"{quarters // 4}y"
    return Column(name, "fraction", aliases=(f"ZC{25 * quarters:03}YR", f"{3 * quarters}m"))


def read_curves(path: Path, ts: datetime, conventions: Conventions) -> Iterator[tuple[int, ZeroCurve]]:
    """A day with no rates, like a holiday, is left out."""
    columns = {quarters: _column(quarters) for quarters in _QUARTERS}
    for block in read_table(
        path, [Column("date", "date", required=True), Column("issuer"), *columns.values()], conventions
    ):
        for line, _, cause in block.broken[:1]:
            raise UnusableInput(Problem(path.name, line, "", cause))
        terms = {round(quarters * 365 / 4): own.name for quarters, own in columns.items() if own.name in block.columns}
        if not terms:
            raise UnusableInput(Problem(path.name, 1, "", "has no column for a term, like 3m, 10y or ZC1000YR"))
        for row, line in enumerate(block.lines):
            try:
                rates = {
                    days: _rate(name, cell)
                    for days, name in terms.items()
                    if (cell := block.columns[name][row]).lower() not in _MISSING
                }
                fields = {
                    "ts": ts,
                    "date": block.columns["date"][row],
                    "issuer": (block.columns["issuer"][row] or None) if "issuer" in block.columns else None,
                    "term_days": list(rates),
                    "rates": list(rates.values()),
                }
                yield from [(line, convert(fields, ZeroCurve))] if rates else ()
            except Refusal as refusal:
                raise UnusableInput(Problem(path.name, line, refusal.field, refusal.cause)) from None


def _rate(column: str, cell: str) -> float:
    try:
        rate: float = convert(cell, float)
        require_between(column, rate, -0.1, 0.3)
    except Refusal:
        raise Refusal(column, f"{cell[:40]!r} is not a rate from -10% to 30%, written like 0.025 or 2.5%") from None
    return rate
