"""The streamed curves, and the day's scenarios for value at risk."""

from collections.abc import Sequence
from datetime import date, timedelta

import numpy as np

from margind_core.compiled import Array
from margind_core.reference.catalog import Listing
from margind_core.reference.issuer_names import CANADA
from margind_core.reference.issuers import zero_points
from margind_core.risk.curve_history import PastCurves, moved_to, past_curves_of
from margind_core.risk.market import Market
from margind_core.toronto import moment_of
from margind_schemas import ZeroCurve


def points_of(market: Market, curve: str) -> tuple[Array, Array]:
    """The terms in days, and the rows of their prices."""
    return _terms_and_rows(market, market.catalog.curve_points.get(curve, ()))


def _terms_and_rows(market: Market, points: Sequence[Listing]) -> tuple[Array, Array]:
    market.follow_catalog()
    term_days, rows = [point.terms.term_days for point in points], [point.index for point in points]
    return np.array(term_days, np.int64), np.array(rows, np.int64)


def _rates_of(market: Market, points: Sequence[Listing]) -> tuple[Array, Array]:
    """Held to the range that a past curve may have, whatever was streamed."""
    term_days, rows = _terms_and_rows(market, points)
    return term_days, np.clip(np.round(1 - market.quotes["price"][rows] / 100, 12), -0.1, 0.3)


def rate_at(market: Market, curve: str, days: int) -> float:
    """On straight lines between the points, and flat outside them."""
    return float(np.interp(days, *_rates_of(market, market.catalog.curve_points.get(curve, ()))))


def corra(market: Market) -> float:
    return rate_at(market, "corra" if "corra" in market.catalog.curve_points else "ois", 1)


def zero_curve(market: Market, issuer: str, past: PastCurves) -> tuple[Array, Array]:
    """The latest of the history, moved to the points that are streamed."""
    if not (points := zero_points(market.catalog, market.rules).get(issuer)):
        return past.term_days, past.latest
    streamed = _rates_of(market, points)
    if not market.rules.fixed_income.curves_by_issuer:
        return streamed
    return past.term_days, moved_to(past.term_days, past.latest, *streamed)


def past_curves(market: Market) -> dict[str, PastCurves]:
    """By issuer, from the days before today. There are none if Canada's are too few."""
    basis, own = (market.today, market.catalog.curves_revision), market.rules.fixed_income
    if market.past_curves[0] != basis:
        by_issuer: dict[str, dict[date, ZeroCurve]] = {}
        for (issuer, day), curve in market.catalog.curves.items():
            if day < market.today:
                by_issuer.setdefault(CANADA if issuer in own.federal_issuers else issuer, {})[day] = curve
        market.past_curves = (basis, past_curves_of(by_issuer, CANADA, market.today, market.rules))
    return market.past_curves[1]


def has_old_history(market: Market, issuer: str) -> bool:
    """Whether the past curves stop so long before today that they miss the market's present volatility."""
    own, curves = market.rules.fixed_income, market.catalog.curves
    days = (market.today - timedelta(back) for back in range(1, own.old_curves_days + 1))
    names = (CANADA, *own.federal_issuers) if issuer == CANADA else (issuer,)
    return not any((name, day) in curves for day in days for name in names)


def extend_history(market: Market, now_us: int) -> None:
    """At the close, each streamed zero curve becomes a day of its history."""
    for issuer, points in zero_points(market.catalog, market.rules).items():
        if (issuer, market.today) not in market.catalog.curves:
            term_days, rates = _rates_of(market, points)
            term_days, first = np.unique(term_days, return_index=True)
            curve = ZeroCurve(
                ts=moment_of(now_us),
                date=market.today,
                term_days=tuple(term_days.tolist()),
                rates=tuple(rates[first].tolist()),
                issuer=None if issuer == CANADA else issuer,
            )
            market.catalog.add(curve)
