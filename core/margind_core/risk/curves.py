"""The streamed curves, and the day's scenarios for value at risk."""

from datetime import timedelta

import numpy as np

from margind_core.compiled import Array
from margind_core.risk.market import Market
from margind_core.risk.value_at_risk import Scenarios, history_of, scaled_moves
from margind_core.toronto import moment_of
from margind_schemas import ZeroCurve


def points_of(market: Market, curve: str) -> tuple[Array, Array]:
    """The terms in days, and the rows of their prices."""
    market.follow_catalog()
    points = market.catalog.curve_points.get(curve, ())
    return np.array([point.terms.term_days for point in points], np.int64), np.array(
        [point.index for point in points], np.int64
    )


def rates_of(market: Market, curve: str) -> tuple[Array, Array]:
    """Held to the range that a past curve may have, whatever was streamed."""
    term_days, rows = points_of(market, curve)
    return term_days, np.clip(np.round(1 - market.quotes["price"][rows] / 100, 12), -0.1, 0.3)


def rate_at(market: Market, curve: str, days: int) -> float:
    """On straight lines between the points, and flat outside them."""
    return float(np.interp(days, *rates_of(market, curve)))


def corra(market: Market) -> float:
    return rate_at(market, "corra" if "corra" in market.catalog.curve_points else "ois", 1)


def zero_curve(market: Market) -> tuple[Array, Array]:
    """The streamed curve, or else the latest of the history."""
    if "zero" in market.catalog.curve_points:
        return rates_of(market, "zero")
    latest = market.catalog.curves[max(day for day in market.catalog.curves if day < market.today)]
    return np.array(latest.term_days), np.array(latest.rates)


def scenarios_of(market: Market) -> Scenarios | None:
    """From the days before today; None if they are too few."""
    basis, rules = (market.today, market.catalog.curves_revision), market.rules.fixed_income
    if market.var_scenarios[0] != basis:
        past, scenarios = [curve for curve in market.catalog.curves.values() if curve.date < market.today], None
        if len(past) >= max(rules.var_least_days, market.rules.liquidation_days + 2):
            term_days, rates = history_of(past)
            scenarios = Scenarios(market.today, term_days, scaled_moves(rates, market.rules.liquidation_days, rules))
        market.var_scenarios = (basis, scenarios)
    return market.var_scenarios[1]


def has_old_history(market: Market) -> bool:
    """Whether the past curves stop so long before today that they miss the market's present volatility."""
    days = range(1, market.rules.fixed_income.old_curves_days + 1)
    return not any(market.today - timedelta(back) in market.catalog.curves for back in days)


def extend_history(market: Market, now_us: int) -> None:
    """At the close, the streamed zero curve becomes a day of the history."""
    if "zero" in market.catalog.curve_points and market.today not in market.catalog.curves:
        term_days, rates = rates_of(market, "zero")
        term_days, first = np.unique(term_days, return_index=True)
        held = tuple(rates[first].tolist())
        market.catalog.add(
            ZeroCurve(ts=moment_of(now_us), date=market.today, term_days=tuple(term_days.tolist()), rates=held)
        )
