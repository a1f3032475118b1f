"""Value at risk as it would have been on each day of a history of zero curves, against the moves that followed."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import date
from decimal import Decimal
from pathlib import Path
from typing import Final

import numpy as np

from margind.calibration.backtesting import Backtest
from margind.folder.curves import Findings, read_curves
from margind.problems import Problem, UnusableInput
from margind.tabular.conventions import Conventions
from margind_core.pricing.bonds import YEAR_DAYS, Bond, cash_flows
from margind_core.reference.catalog import Catalog
from margind_core.refusal import Refusal
from margind_core.risk.curve_history import whole_history_of
from margind_core.risk.value_at_risk import Scenarios, combined, scaled_moves, value_at_risk
from margind_core.rulebooks import Rulebook
from margind_core.toronto import moment_of
from margind_schemas import ZeroCurve

_TODAY: Final = date(2001, 6, 1)  # any day will do: the bonds keep their terms
_BOOKS: Final = {  # millions of face, by years to maturity
    **{f"{side} {years}y": {years: sign} for years in (2, 5, 10, 20) for side, sign in (("long", 1), ("short", -1))},
    "long 2y against 10y": {2: 4, 10: -1},
    "short 2y against 10y": {2: -4, 10: 1},
}


def federal_curves(
    path: Path, conventions: Conventions, rules: Rulebook, keep_outliers: bool
) -> tuple[list[ZeroCurve], Findings]:
    catalog, findings = Catalog(), Findings()
    for line, curve in read_curves(path, moment_of(0), conventions, findings):
        try:
            catalog.add(curve)
        except Refusal as refusal:
            raise UnusableInput(Problem(path.name, line, refusal.field, refusal.cause)) from None
    for first in () if keep_outliers else findings.outliers[:1]:
        cause = f"{first.cause}; mend the file, or pass --keep-outliers if that is real"
        raise UnusableInput(replace(first, cause=cause, warning=False))
    federal = rules.fixed_income.federal_issuers
    return [curve for (issuer, _), curve in catalog.curves.items() if issuer in federal], findings


def backtest_value_at_risk(source: str, curves: Sequence[ZeroCurve], edition: str, rules: Rulebook) -> list[Backtest]:
    """Books of 3% bonds. As in the engine, a day's scenarios come from the days before it."""
    own, days = rules.fixed_income, rules.liquidation_days
    if len(curves) < own.var_least_days + days + 2:
        raise UnusableInput(
            Problem(
                source,
                0,
                "",
                f"too little history: {len(curves):,} curves, and {own.var_least_days} come before the first test",
            )
        )
    (term_days, rates), dates = (
        whole_history_of(curves),
        np.array(sorted(curve.date for curve in curves), "datetime64[D]"),
    )
    bonds = {
        years: Bond(_TODAY.replace(year=_TODAY.year + years), Decimal("0.03"))
        for book in _BOOKS.values()
        for years in book
    }
    values = {}
    for years, bond in bonds.items():
        flows = cash_flows(bond, _TODAY)
        at_flows = np.array([np.interp(flows.days, term_days, curve) for curve in rates])
        values[years] = 10_000 * (flows.amounts * np.exp(-at_flows * flows.days / YEAR_DAYS)).sum(axis=1)
    margins = {name: np.full(len(dates), np.nan) for name in _BOOKS}
    for row in range(own.var_least_days, len(dates)):
        scenarios = Scenarios(_TODAY, term_days, scaled_moves(rates[:row], days, own))
        for name, book in _BOOKS.items():
            held = (
                (face * values[years][row], scenarios.returns(bonds[years], term_days, rates[row]))
                for years, face in book.items()
            )
            margins[name][row] = value_at_risk(combined(held), own)
    tests = []
    for name, book in _BOOKS.items():
        value = combined((face, values[years]) for years, face in book.items())
        tests.append(
            Backtest(
                name,
                edition,
                days,
                dates,
                margins[name],
                np.r_[value[days:] - value[:-days], np.full(days, np.nan)],
                True,
            )
        )
    return tests
