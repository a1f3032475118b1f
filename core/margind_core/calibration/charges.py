"""The parameters besides the margin interval, each as of the last row of its history."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from margind_core.calibration.intervals import largest_deviation, moves_of, nearest_rank
from margind_core.compiled import Array
from margind_core.pricing.option import BLACK, Option, option_value
from margind_core.rulebooks.calibration import Calibration


class Relief(NamedTuple):
    """An offset between the commodities at two places of a list."""

    first: int
    second: int
    relief: float
    same_direction: bool
    is_capped: bool = False


class Bounded(NamedTuple):
    """A figure that is held between a floor and a cap, and what was measured."""

    measured: float
    floor: float = 0.0
    cap: float = 1.0

    @property
    def value(self) -> float:
        return min(max(self.measured, self.floor), self.cap)

    @property
    def bound_by(self) -> str:
        return "" if self.value == self.measured else "cap" if self.value == self.cap else "floor"


def volatility_scan(volatilities: Array, days: int, rules: Calibration, on_rates: bool = False) -> Bounded:
    """A rate future's price hardly moves, so a floor that suits shares would be several times its options' whole volatility."""
    shock = nearest_rank(abs(np.diff(volatilities))[-rules.year_days :], rules.vol_scan_percentile)
    floor = rules.rate_vol_scan_floor_share * float(volatilities[-1]) if on_rates else rules.vol_scan_floor
    return Bounded(float(shock) * math.sqrt(days), min(floor, rules.vol_scan_floor), rules.vol_scan_cap)


def ranked_reliefs(correlations: Array, rules: Calibration) -> list[Relief]:
    """The offsets of a correlation matrix whose rows go by maturity, in the order in which they are taken."""
    reliefs = []
    for first, second in zip(*np.triu_indices(len(correlations), 1), strict=True):
        correlation = float(correlations[first, second])
        relief = round(min(abs(correlation) - rules.correlation_discount, rules.relief_cap), 2)
        is_capped = abs(correlation) - rules.correlation_discount > rules.relief_cap
        if relief >= rules.least_relief and relief > 0:
            reliefs.append(Relief(int(first), int(second), relief, correlation < 0, is_capped))
    if rules.offset_order == "diagonal":
        return sorted(reliefs, key=lambda row: (row.second - row.first, -row.relief, row.first))
    return sorted(reliefs, key=lambda row: (-abs(correlations[row.first, row.second]), row.first))


def short_option_rate(interval: float, shock: float, volatility: float, rules: Calibration) -> Bounded:
    """The mean loss, as a share of the scan range, on options out of the money when the price moves toward them by `shock`."""
    losses = []
    for sign in (1.0, -1.0):
        for strike in (1 + sign * distance * interval for distance in rules.som_strikes):
            if strike > 0:
                option = Option(BLACK, sign, strike, False, rules.som_days / 365, 0.0, 0.0, 2)
                losses.append(
                    option_value(option, max(1 + sign * shock, 0.0), volatility) - option_value(option, 1.0, volatility)
                )
    return Bounded(float(np.mean(losses)) / interval)


def relative_spreads(bids: Array, asks: Array) -> Array:
    spreads: Array = 2 * (asks - bids) / (asks + bids)
    return spreads


def liquidity_interval(spreads: Array, days: int, rules: Calibration) -> float:
    """The margin interval's formula, on the relative bid-ask spread."""
    return float(largest_deviation(spreads, rules.alpha, days, rules).interval[-1])


def haircut(prices: Array, spreads: Array | None, rules: Calibration) -> Bounded:
    """Three deviations over the days that a sale takes, plus half the spread. Without quotes the sale takes longer."""
    days = rules.haircut_days_unquoted if spreads is None else rules.haircut_days
    market_risk = float(largest_deviation(moves_of(prices, 1, True), rules.alpha, days, rules).interval[-1])
    return Bounded(market_risk + (0.0 if spreads is None else float(spreads[-rules.year_days :].mean()) / 2))


def highest_by_group(figures: Sequence[float], groups: Sequence[object]) -> list[float]:
    """Each figure raised to the highest of its group."""
    return [max(other for other, own in zip(figures, groups, strict=True) if own == group) for group in groups]


def notional_bond_prices(yields: Array, years: float, coupon: float = 0.06) -> Array:
    """The price of a bond that always has `years` to run, like the one that a bond future is written on."""
    discounts = (1 + yields[:, None] / 2) ** -np.arange(1, max(round(2 * years), 1) + 1)
    prices: Array = 100 * (coupon / 2 * discounts.sum(axis=1) + discounts[:, -1])
    return prices
