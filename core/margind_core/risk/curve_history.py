"""Past zero curves as one table, with a row for each day and a column for each term."""

from collections.abc import Sequence
from datetime import date
from typing import NamedTuple

import numpy as np

from margind_core.compiled import Array
from margind_core.risk.value_at_risk import Scenarios, scaled_moves
from margind_core.rulebooks import Rulebook
from margind_schemas import ZeroCurve


class PastCurves(NamedTuple):
    """One issuer's scenarios, and its last curve. `observed` picks the scenarios that rest on its own curves."""

    scenarios: Scenarios
    term_days: Array
    latest: Array
    observed: Array
    is_narrow: bool  # its last curve had few of the terms


def history_of(curves: Sequence[ZeroCurve]) -> tuple[Array, Array]:
    """The latest curve's terms, and every day's rates at them, oldest first."""
    curves = sorted(curves, key=lambda curve: curve.date)
    terms = curves[-1].term_days
    rates = [
        curve.rates if curve.term_days == terms else np.interp(terms, curve.term_days, curve.rates) for curve in curves
    ]
    return np.array(terms), np.array(rates)


def whole_history_of(curves: Sequence[ZeroCurve]) -> tuple[Array, Array]:
    """The same, but a curve with few points takes no term away: it has the shape of the day beside it."""
    curves = sorted(curves, key=lambda curve: curve.date)
    longest = max(curves, key=lambda curve: (curve.term_days[-1] - curve.term_days[0], len(curve.term_days)))
    first = max(range(len(curves)), key=lambda row: (len(curves[row].term_days), row))
    terms = tuple(sorted({*longest.term_days, *curves[first].term_days}))
    term_days, rates = np.array(terms), np.zeros((len(curves), len(terms)))
    for row in (*range(first, len(curves)), *reversed(range(first))):
        own, beside = curves[row], rates[row - np.sign(row - first)]
        rates[row] = own.rates if own.term_days == terms else moved_to(term_days, beside, own.term_days, own.rates)
    return term_days, rates


def moved_to(
    term_days: Array, rates: Array, at_days: Sequence[int] | Array, at_rates: Sequence[float] | Array
) -> Array:
    """A curve, shifted so that it passes through some points."""
    moved: Array = rates + np.interp(term_days, at_days, at_rates - np.interp(at_days, term_days, rates))
    return moved


def past_curves_of(
    by_issuer: dict[str, dict[date, ZeroCurve]], base: str, today: date, rules: Rulebook
) -> dict[str, PastCurves]:
    """All on the base issuer's days, so that a scenario is the same day for each. One with too few of them is left out.

    On a day for which an issuer has no curve, it keeps its spread over the base.
    """
    own, days, past = rules.fixed_income, rules.liquidation_days, by_issuer.get(base, {})
    if len(past) < (least := max(own.var_least_days, days + 2)):
        return {}
    dates = sorted(past)
    term_days, base_rates = (whole_history_of if own.curves_by_issuer else history_of)(list(past.values()))
    found = {}
    for issuer, curves in by_issuer.items():
        has_own = np.array([day in curves for day in dates])
        observed = (has_own[days:] & has_own[:-days])[-own.var_days :]
        if issuer != base and observed.sum() < min(least - days, own.var_days):
            continue
        rows, rates = np.flatnonzero(has_own), base_rates
        if issuer != base:
            given = (curves[dates[row]] for row in rows.tolist())
            pairs = zip(base_rates[rows], given, strict=True)
            spreads = np.array([moved_to(term_days, under, one.term_days, one.rates) - under for under, one in pairs])
            rates = base_rates + spreads[np.maximum(np.cumsum(has_own) - 1, 0)]
        is_narrow = 2 * len(curves[max(curves)].term_days) < max(len(one.term_days) for one in curves.values())
        scenarios = Scenarios(today, term_days, scaled_moves(rates, days, own))
        found[issuer] = PastCurves(scenarios, term_days, rates[-1], observed, is_narrow)
    return found
