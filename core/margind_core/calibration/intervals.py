"""Margin intervals for every date of a history at once.

Each result is indexed like the history, uses nothing after its own date, and is NaN until there is enough before it.
A calibration reads the last row and a backtest all of them, so the two cannot differ.
"""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from margind_core.compiled import Array
from margind_core.rulebooks.calibration import Calibration, ProductClass


@dataclass(frozen=True, slots=True)
class Intervals:
    """`terms` are the candidates that the interval was chosen from, by name."""

    interval: Array
    terms: dict[str, Array]

    def bound_by(self, row: int = -1) -> str:
        return next(name for name, term in self.terms.items() if term[row] == self.interval[row])


def moves_of(levels: Array, days: int, relative: bool) -> Array:
    """The move over the `days` that end on each date: a simple return, or a change."""
    moves = np.full(len(levels), np.nan)
    moves[days:] = levels[days:] / levels[:-days] - 1 if relative else levels[days:] - levels[:-days]
    return moves


def _windows(values: Array, length: int) -> Array:
    """A row for each date, with the `length` values that end on it."""
    return sliding_window_view(np.concatenate([np.full(length - 1, np.nan), values]), length)


def _trailing_mean(values: Array, length: int) -> Array:
    """Over as many of the last `length` values as there are."""
    sums, counts = (
        np.concatenate([np.zeros(length), np.cumsum(part)]) for part in (np.nan_to_num(values), ~np.isnan(values))
    )
    with np.errstate(invalid="ignore"):
        means: Array = (sums[length:] - sums[:-length]) / (counts[length:] - counts[:-length])
    return means


def nearest_rank(windows: Array, percentile: float) -> Array:
    """Along the last axis; NaN where a window is not full."""
    rank = max(math.ceil(round(percentile * windows.shape[-1], 9)) - 1, 0)
    return np.where(np.isnan(windows[..., 0]), np.nan, np.partition(windows, rank, axis=-1)[..., rank])


def largest_deviation(daily: Array, alpha: float, days: int, rules: Calibration) -> Intervals:
    """Until 2016: alpha x sqrt(n) x the largest sample standard deviation of three windows."""
    scale = alpha * math.sqrt(days)
    terms = {f"{length} days": scale * _windows(daily, length).std(axis=1, ddof=1) for length in rules.windows}
    return Intervals(np.max(list(terms.values()), axis=0), terms)


def ewma_volatility(daily: Array, decay: float, length: int) -> Array:
    weights = (1 - decay) * decay ** np.arange(length)[::-1] / (1 - decay**length)
    windows = _windows(daily, length)
    volatility: Array = np.sqrt((windows - windows.mean(axis=1, keepdims=True)) ** 2 @ weights)
    return volatility


def stress_of_each_year(levels: Array, days: int, rules: Calibration) -> Array:
    """The high percentile of the absolute overlapping n-day returns in the year that ends on each date."""
    return nearest_rank(_windows(abs(moves_of(levels, days, True)), rules.year_days), rules.stress_percentile)


def highest_stress(yearly: Array) -> Array:
    highest: Array = np.fmax.accumulate(yearly)
    return highest


def regime_stress(yearly: Array, rates: Array, rules: Calibration) -> Array:
    """The highest stress so far of each rate regime, blended by the smoothed level of rates.

    A year belongs to the regime of its mean rate. Each regime's stress holds at the regime's middle, and between two
    middles they are blended linearly. A regime that has not been seen yet is left out.
    """
    low, high = rules.regime_bounds
    middles = np.array([low - (high - low) / 2, (low + high) / 2, high + (high - low) / 2])
    regimes = np.digitize(_trailing_mean(rates, rules.year_days), rules.regime_bounds)
    stresses = np.stack([highest_stress(np.where(regimes == regime, yearly, np.nan)) for regime in range(3)], axis=1)
    smoothed, blended = _trailing_mean(rates, rules.regime_smoothing_days), np.full(len(rates), np.nan)
    # The three stresses seldom change, so the days between two changes are blended together.
    changes = np.flatnonzero((np.diff(np.nan_to_num(stresses, nan=-1), axis=0, prepend=-1) != 0).any(axis=1))
    for start, end in pairwise([*changes, len(rates)]):
        seen = ~np.isnan(stresses[start])
        blended[start:end] = np.interp(smoothed[start:end], middles[seen], stresses[start, seen])
    return blended


def ewma_intervals(
    daily: Array,
    alpha: float,
    days: int,
    rules: Calibration,
    decay: float,
    stress: Array | None,
    cap: Array | None = None,
) -> Intervals:
    """2021: the larger of a floor and a blend of the historical and stress components.

    With no `stress` the blend is the historical component alone. Where the stress is NaN, because there is no stress
    period yet, so it is too, and the floor is buffered.
    """
    scale, volatility = alpha * math.sqrt(days), ewma_volatility(daily, decay, rules.year_days)
    historical, floor = scale * volatility, scale * _trailing_mean(volatility, rules.floor_days)
    terms = {"historical": historical, "floor": floor}
    if cap is not None:
        terms["cap"] = cap
        historical = np.minimum(historical, cap)
    if stress is not None:
        blend = (1 - rules.stress_weight) * historical + rules.stress_weight * stress
        terms |= {"historical and stress": blend, "buffered floor": (1 + rules.floor_buffer) * floor}
        historical, floor = (
            np.where(np.isnan(stress), historical, blend),
            np.where(np.isnan(stress), terms["buffered floor"], floor),
        )
    return Intervals(np.maximum(historical, floor), terms | ({} if stress is None else {"stress": stress}))


def alpha_of(product: ProductClass, rules: Calibration) -> float:
    return rules.heavy_tailed_alpha if product in rules.heavy_tailed else rules.alpha


def margin_intervals(
    levels: Array,
    product: ProductClass,
    days: int,
    rules: Calibration,
    rates: Array | None = None,
    stress: Array | None = None,
) -> Intervals:
    """`rates` gives a bond future its regimes. `stress` stands in for the highest so far, to fix a period."""
    daily, alpha = moves_of(levels, 1, product != "yield"), alpha_of(product, rules)
    if rules.model == "windows" or product in ("yield", "security"):
        return largest_deviation(daily, alpha, days, rules)
    if product in rules.unstressed:
        stress = None
    elif stress is None:
        yearly = stress_of_each_year(levels, days, rules)
        stress = highest_stress(yearly) if rates is None else regime_stress(yearly, rates, rules)
    if product != "dividend_index":
        return ewma_intervals(daily, alpha, days, rules, rules.decay, stress)
    return ewma_intervals(
        daily, alpha, days, rules, rules.dividend_index_decay, stress, math.sqrt(days) * _cap(daily, rules)
    )


def _cap(daily: Array, rules: Calibration) -> Array:
    """A high percentile of ten years of absolute daily returns; no cap until there are ten years."""
    return np.nan_to_num(
        nearest_rank(_windows(abs(daily), rules.floor_days), rules.dividend_index_cap_percentile), nan=np.inf
    )


def spread_charges(value: Array, product: ProductClass, days: int, rules: Calibration) -> Intervals:
    """The same model on the daily profit and loss of a spread whose dollar value is given, with no stress component."""
    alpha = rules.spread_alphas.get(product) or rules.spread_alphas.get("other") or alpha_of(product, rules)
    daily = moves_of(value, 1, False)
    if rules.model == "windows":
        return largest_deviation(daily, alpha, days, rules)
    return ewma_intervals(
        daily, alpha, days, rules, rules.dividend_index_decay if product == "dividend_index" else rules.decay, None
    )
