"""`curves.csv`: past zero curves, a day to a row and a term to a column."""

import math
from collections.abc import Iterator
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import Final

import numpy as np

from margind.problems import Problem, UnusableInput
from margind.tabular.columns import Column, as_named
from margind.tabular.conventions import Ambiguous, Conventions
from margind.tabular.rates import DIVISORS, HIGHEST_RATE, term_years, unit_of_rates
from margind.tabular.sanity import are_placeholders
from margind.tabular.table import open_table, read_table
from margind.tabular.vocabulary import DATES, NO_VALUE, TIMES
from margind_core.journal.records import convert
from margind_core.refusal import Refusal
from margind_schemas import ZeroCurve

_LOWEST_RATE: Final = -0.1
_DATE: Final = Column("date", "date", True, (*DATES, *TIMES))


def read_curves(path: Path, ts: datetime, conventions: Conventions) -> Iterator[tuple[int, ZeroCurve]]:
    """A day with no rates, like a holiday, is left out."""
    terms = _terms_of(path, conventions)
    columns = [
        _DATE,
        Column("issuer"),
        *(Column(heading, "fraction", is_incidental=True) for heading in terms.values()),
    ]
    rows, in_percent = list[tuple[int, str, str, list[float]]](), set[str]()
    for block in read_table(path, columns, conventions) if terms else ():
        for line, _, cause in block.broken[:1]:
            raise UnusableInput(Problem(path.name, line, "", cause))
        in_percent |= block.in_percent
        issuers = block.columns.get("issuer", [""] * len(block.lines))
        for row, line in enumerate(block.lines):
            written = [_rate(path.name, line, heading, block.columns[heading][row]) for heading in terms.values()]
            rows.append((line, block.columns["date"][row], issuers[row], written))
    table = np.array([row[3] for row in rows]).reshape(len(rows), len(terms))
    for own in table.T:
        own[np.flatnonzero(~np.isnan(own))[are_placeholders(own[~np.isnan(own)], bool(in_percent))]] = math.nan
    bare = [heading not in in_percent for heading in terms.values()]
    by_issuer = np.argsort([row[2] for row in rows], kind="stable")
    try:
        table[:, bare] /= DIVISORS[unit_of_rates(table[by_issuer][:, bare], terms.values(), conventions.rates_in)]
    except Ambiguous as doubt:
        raise UnusableInput(Problem(path.name, 0, "", str(doubt))) from None
    for (line, day, issuer, _), own in zip(rows, table.tolist(), strict=True):
        rates = {days: rate for days, rate in zip(terms, own, strict=True) if not math.isnan(rate)}
        try:
            for days in (days for days, rate in rates.items() if not _LOWEST_RATE <= rate <= HIGHEST_RATE):
                raise Refusal(terms[days], f"{rates[days]:.0%} is not a rate from -10% to 30%")
            fields = {
                "ts": ts,
                "date": day,
                "issuer": issuer or None,
                "term_days": list(rates),
                "rates": list(rates.values()),
            }
            yield from [(line, convert(fields, ZeroCurve))] if rates else ()
        except Refusal as refusal:
            raise UnusableInput(Problem(path.name, line, refusal.field, refusal.cause)) from None


def _terms_of(path: Path, conventions: Conventions) -> dict[int, str]:
    """Each heading that is a term, by its days, shortest first."""
    layout, _ = open_table(path, as_named([_DATE], conventions.columns))
    terms: dict[int, str] = {}
    for heading in layout.header if layout else ():
        if (years := term_years(heading)) and terms.setdefault(round(years * 365), heading) != heading:
            raise UnusableInput(Problem(path.name, 0, heading, f"is the same term as {terms[round(years * 365)]}"))
    if layout and not terms:
        raise UnusableInput(
            Problem(path.name, layout.header_line, "", "has no column for a term, like 3m, 10-Year or ZC1000YR")
        )
    return dict(sorted(terms.items()))


def _rate(file: str, line: int, heading: str, cell: str) -> float:
    with suppress(ValueError):
        if not math.isinf(rate := float("nan" if not cell or cell.lower() in NO_VALUE else cell)):
            return rate
    raise UnusableInput(Problem(file, line, heading, f"{cell[:40]!r} is not a rate, written like 0.025 or 2.5%"))
