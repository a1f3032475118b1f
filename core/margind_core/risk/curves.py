"""The streamed curves, and the day's scenarios for value at risk."""

from datetime import timedelta

import numpy as np

from margind_core.compiled import Array
from margind_core.risk.value_at_risk import Scenarios, history_of, scaled_moves
from margind_core.state import ClearingState
from margind_core.toronto import moment_of
from margind_schemas import ZeroCurve


def points_of(state: ClearingState, curve: str) -> tuple[Array, Array]:
    """The terms in days, and the rows of their prices."""
    state.market.follow_catalog()
    points = state.catalog.curve_points.get(curve, ())
    return np.array([point.terms.term_days for point in points], np.int64), np.array(
        [point.index for point in points], np.int64
    )


def rates_of(state: ClearingState, curve: str) -> tuple[Array, Array]:
    """Held to the range that a past curve may have, whatever was streamed."""
    term_days, rows = points_of(state, curve)
    return term_days, np.clip(np.round(1 - state.market.quotes["price"][rows] / 100, 12), -0.1, 0.3)


def rate_at(state: ClearingState, curve: str, days: int) -> float:
    """On straight lines between the points, and flat outside them."""
    return float(np.interp(days, *rates_of(state, curve)))


def corra(state: ClearingState) -> float:
    return rate_at(state, "corra" if "corra" in state.catalog.curve_points else "ois", 1)


def zero_curve(state: ClearingState) -> tuple[Array, Array]:
    """The streamed curve, or else the latest of the history."""
    if "zero" in state.catalog.curve_points:
        return rates_of(state, "zero")
    latest = state.catalog.curves[max(day for day in state.catalog.curves if day < state.today)]
    return np.array(latest.term_days), np.array(latest.rates)


def scenarios_of(state: ClearingState) -> Scenarios | None:
    """From the days before today; None if they are too few."""
    basis, rules = (state.today, state.catalog.curves_revision), state.rules.fixed_income
    if state.var_scenarios[0] != basis:
        past, scenarios = [curve for curve in state.catalog.curves.values() if curve.date < state.today], None
        if len(past) >= max(rules.var_least_days, state.rules.liquidation_days + 2):
            term_days, rates = history_of(past)
            scenarios = Scenarios(state.today, term_days, scaled_moves(rates, state.rules.liquidation_days, rules))
        state.var_scenarios = (basis, scenarios)
    return state.var_scenarios[1]


def has_old_history(state: ClearingState) -> bool:
    """Whether the past curves stop so long before today that they miss the market's present volatility."""
    days = range(1, state.rules.fixed_income.old_curves_days + 1)
    return not any(state.today - timedelta(back) in state.catalog.curves for back in days)


def extend_history(state: ClearingState) -> None:
    """At the close, the streamed zero curve becomes a day of the history."""
    if "zero" in state.catalog.curve_points and state.today not in state.catalog.curves:
        term_days, rates = rates_of(state, "zero")
        term_days, first = np.unique(term_days, return_index=True)
        held = tuple(rates[first].tolist())
        state.catalog.add(
            ZeroCurve(ts=moment_of(state.now_us), date=state.today, term_days=tuple(term_days.tolist()), rates=held)
        )
