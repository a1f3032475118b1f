"""`curves.csv`: past zero curves, a day to a row and a term to a column."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import datetime
from itertools import pairwise
from pathlib import Path
from typing import Final

import numpy as np

from margind.problems import Problem, UnusableInput
from margind.tabular.columns import Column, as_named
from margind.tabular.conventions import Ambiguous, Conventions
from margind.tabular.rate_history import are_no_rates, leaps_of
from margind.tabular.rates import DIVISORS, HIGHEST_RATE, term_years, unit_of_rates
from margind.tabular.sanity import Sanity
from margind.tabular.table import open_table, read_table
from margind.tabular.vocabulary import DATES, NO_VALUE, TIMES
from margind_core.compiled import Array
from margind_core.journal.records import convert
from margind_core.refusal import Refusal
from margind_schemas import ZeroCurve

_LOWEST_RATE: Final = -0.1
_OF_ANOTHER_UNIT: Final = 30  # times the next term's rate; a steep curve near zero rises more than any falls
_DATE: Final = Column("date", "date", True, (*DATES, *TIMES))


@dataclass(slots=True)
class Findings:
    """Of a file of curves. `outliers` are past belief and would decide a value at risk, but are kept."""

    warnings: list[Problem] = field(default_factory=list)
    outliers: list[Problem] = field(default_factory=list)
    sanity: Sanity = field(default_factory=lambda: Sanity(of_rates=True))


def read_curves(
    path: Path, ts: datetime, conventions: Conventions, findings: Findings | None = None
) -> Iterator[tuple[int, ZeroCurve]]:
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
    bare = [heading not in in_percent for heading in terms.values()]
    issuers, findings = [row[2] for row in rows], findings or Findings()
    order = np.lexsort(([row[1] for row in rows], issuers))
    sorted_issuers = np.array(issuers)[order]
    histories = [order[sorted_issuers == issuer] for issuer in dict.fromkeys(issuers)]
    survey = _Survey(
        path.name, [heading.strip() for heading in terms.values()], np.array([row[0] for row in rows]), table, findings
    )
    for history in histories:
        survey.blank_placeholders(history, bare)
    try:
        if all(bare) and conventions.rates_in is None and _are_discount_factors(table):
            cause = "these look like discount factors, where rates are wanted; if they are rates"
            raise Ambiguous(cause, "rates_in", '"percent"')
        table[:, bare] /= DIVISORS[unit_of_rates(table[order][:, bare], terms.values(), conventions.rates_in)]
    except Ambiguous as doubt:
        raise UnusableInput(Problem(path.name, 0, "", str(doubt))) from None
    for history in histories:
        survey.sum_up(history)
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


def _are_discount_factors(table: Array) -> bool:
    """They start just under 1, and fall with every term on every day."""
    steps, firsts = np.diff(table, axis=1), table[:, :1][~np.isnan(table[:, :1])]
    return bool(
        table.shape[1] > 2 and len(firsts) and 0.9 < firsts.min() <= firsts.max() <= 1 and not (steps >= 0).any()
    )


@dataclass(frozen=True, slots=True)
class _Survey:
    """A look down each term's column. A `history` is one issuer's rows, oldest first."""

    file: str
    headings: list[str]
    lines: Array
    table: Array
    findings: Findings

    def _columns(self, history: Array) -> Iterator[tuple[int, Array]]:
        for term in range(len(self.headings)):
            if len(rows := history[~np.isnan(self.table[history, term])]):
                yield term, rows

    def _problem(self, row: int, term: int, cause: str) -> Problem:
        return Problem(self.file, int(self.lines[row]), self.headings[term], cause, warning=True)

    def blank_placeholders(self, history: Array, bare: list[bool]) -> None:
        for term, rows in self._columns(history):
            if len(rows := rows[are_no_rates(self.table[rows, term], not bare[term])]):
                cause = f"{self.table[rows[0], term]:.15g} is taken to mean no value, in {len(rows):,} of its rows"
                self.findings.warnings.append(self._problem(rows[0], term, cause))
                self.table[rows, term] = math.nan

    def sum_up(self, history: Array) -> None:
        levels = {}
        for term, rows in self._columns(history):
            rates = self.table[rows, term]
            self.findings.sanity.add(self.headings[term], self.file, self.lines[rows], rates)
            for row, is_past_belief in leaps_of(rates):
                cause = f"the rate goes from {rates[row - 1]:.2%} to {rates[row]:.2%} in a day"
                found = self.findings.outliers if is_past_belief else self.findings.warnings
                found.append(self._problem(rows[row], term, cause))
            levels[term] = float(np.median(abs(rates)))
        for shorter, longer in pairwise(levels):
            if (
                levels[shorter] > _OF_ANOTHER_UNIT * levels[longer]
                or levels[longer] > 2 * _OF_ANOTHER_UNIT * levels[shorter]
            ):
                cause = f"is about {levels[longer]:.3%}, and {self.headings[shorter]} {levels[shorter]:.3%}, as if in two units"
                self.findings.outliers.append(self._problem(history[0], longer, cause))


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
