"""Products to the rows of `parameters.csv`, `spreads.csv` and `offsets.csv`."""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from datetime import date
from itertools import combinations
from typing import Any, Final

import numpy as np

from margind.calibration.history import History, common_dates
from margind.calibration.products import Loaded
from margind.problems import Problem, UnusableInput
from margind_core.calibration import charges
from margind_core.calibration.intervals import (
    Intervals,
    margin_intervals,
    moves_of,
    spread_charges,
    stress_of_each_year,
)
from margind_core.compiled import Array
from margind_core.rulebooks import Rulebook

Row = dict[str, Any]
Warn = Callable[[str, str], None]

_DIGITS: Final = 6
_FACE_OF_A_DELTA: Final = 100_000


def intervals_of(item: Loaded, rules: Rulebook) -> Intervals:
    """A product's margin interval on each date of its history."""
    product, calibration, levels = item.product, rules.calibration, item.levels
    days = product.liquidation_days or rules.liquidation_days
    windowed = calibration.model == "windows" or product.asset_class in ("yield", "security")
    levels.require(1 + (max(calibration.windows) if windowed else calibration.year_days), "a margin interval")
    stress = None
    if product.stress_end is not None:
        period = levels.through(product.stress_end).require(calibration.year_days + days, "the stress period")
        fixed = stress_of_each_year(period.values, days, calibration)[-1]
        stress = np.where(levels.dates >= period.dates[-1], fixed, np.nan)
    rates = item.rates.on(levels.dates) if item.rates and product.asset_class == "bond" else None
    return margin_intervals(levels.values, product.asset_class, days, calibration, rates, stress)


def rate_groups(items: Sequence[Loaded], rules: Rulebook) -> list[object]:
    """Short-rate futures of near maturities share their figures. Any other product is a group of its own."""
    size, groups = rules.calibration.rate_group_size, list[object]()
    for item in items:
        nearer = sum(other.commodity == item.commodity and _expiry(other) < _expiry(item) for other in items)
        groups.append(
            (item.commodity, nearer // size if size else 0)
            if item.product.asset_class == "rate"
            else item.product.instrument
        )
    return groups


def _expiry(item: Loaded) -> date:
    return item.product.expiry or date.max


def parameter_rows(items: Sequence[Loaded], rules: Rulebook, warn: Warn) -> list[Row]:
    """Each row also says which term bound its interval, and what the others were."""
    rows = [_own_row(item, rules, warn) for item in items]
    raised = charges.highest_by_group([row.get("margin_interval", 0) for row in rows], rate_groups(items, rules))
    rates_by_class = defaultdict(list)
    for item, row, interval in zip(items, rows, raised, strict=True):
        if interval > row.get("margin_interval", 0):
            row |= {"margin_interval": interval, "bound_by": "its group of maturities"}
        if "som_rate" in row:
            rates_by_class[item.product.asset_class].append(row)
    for own in rates_by_class.values():
        mean = round(float(np.mean([row["som_rate"] for row in own])), _DIGITS)
        for row in own:
            row["som_rate"] = mean
    return rows + _interpolated_buckets(rows, rules)


def _own_row(item: Loaded, rules: Rulebook, warn: Warn) -> Row:
    product, calibration, levels, intervals = item.product, rules.calibration, item.levels, intervals_of(item, rules)
    days, year = product.liquidation_days or rules.liquidation_days, calibration.year_days
    spreads = item.spreads.require(max(calibration.windows), "a liquidity interval").values if item.spreads else None
    row: Row = {"instrument": product.instrument}
    if product.asset_class == "security":
        return row | {
            "haircut": round(charges.haircut(levels.values, spreads, calibration), _DIGITS),
            "as_of": str(levels.dates[-1]),
        }
    interval = float(intervals.interval[-1])
    if round(interval, _DIGITS) <= 0:
        raise UnusableInput(
            Problem(levels.source, 0, "", f"{product.instrument} has not moved in a year, so it has no interval")
        )
    row["margin_interval"] = round(interval, _DIGITS)
    if item.volatilities:
        volatilities = item.volatilities.require(year + 1, "a volatility scan range").values
        row["vol_scan"] = round(charges.volatility_scan(volatilities, days, calibration), _DIGITS)
    if item.volatilities or product.asset_class in ("equity", "index"):
        historical = float(moves_of(levels.values, 1, True)[-year:].std(ddof=1)) * math.sqrt(year)
        shock = float(np.nanmax(abs(moves_of(levels.values, days, True))))
        volatility = float(item.volatilities.values[-1]) if item.volatilities else historical
        row["som_rate"] = charges.short_option_rate(
            interval, shock, max(volatility, rules.min_volatility, rules.scenario_volatility_floor), calibration
        )
    if spreads is not None:
        row["liquidity_interval"] = round(charges.liquidity_interval(spreads, days, calibration), _DIGITS)
    if "floor" in intervals.terms and (known := len(levels.values) - year) < calibration.floor_days:
        warn(
            levels.source, f"the floor of {product.instrument} rests on {known:,} days, not {calibration.floor_days:,}"
        )
    if product.asset_class == "bond" and item.rates is None and "stress" in intervals.terms:
        warn(levels.source, f"{product.instrument} has no rates to tell regimes by, so it takes its highest stress")
    terms = "; ".join(
        f"{name} {term[-1]:.6f}"
        for name, term in intervals.terms.items()
        if np.isfinite(term[-1]) and _is_shown(name, intervals)
    )
    return row | {"as_of": str(levels.dates[-1]), "bound_by": intervals.bound_by(), "terms": terms}


def _is_shown(term: str, intervals: Intervals) -> bool:
    return term != "buffered floor" or bool(np.isnan(intervals.terms["stress"][-1]))


def _interpolated_buckets(rows: list[Row], rules: Rulebook) -> list[Row]:
    """A bucket with no benchmark, between two that have one."""
    years, found, added = (
        {bucket.name: bucket.years for bucket in rules.buckets},
        defaultdict[str, dict[float, float]](dict),
        [],
    )
    for row in rows:
        issuer, _, bucket = row["instrument"].partition(":")
        if bucket in years and "margin_interval" in row:
            found[issuer][years[bucket]] = row["margin_interval"]
    for issuer, known in found.items():
        terms, intervals = zip(*sorted(known.items()), strict=True)
        added += [
            {
                "instrument": f"{issuer}:{name}",
                "margin_interval": round(float(np.interp(term, terms, intervals)), _DIGITS),
                "bound_by": "interpolation",
            }
            for name, term in years.items()
            if term not in known and terms[0] < term < terms[-1]
        ]
    return added


def _by_commodity(items: Sequence[Loaded]) -> dict[str, list[Loaded]]:
    grouped = defaultdict(list)
    for item in items:
        grouped[item.commodity].append(item)
    return {commodity: sorted(own, key=_expiry) for commodity, own in grouped.items()}


def spread_rows(items: Sequence[Loaded], rules: Rulebook) -> list[Row]:
    """Every calendar spread, and every butterfly of evenly spaced months, among a commodity's standard contracts."""
    rows, size = [], rules.calibration.rate_group_size
    for commodity, own in _by_commodity(
        [item for item in items if item.product.expiry and item.product.multiplier]
    ).items():
        standard = max(item.product.multiplier or 0 for item in own)
        own = list(
            {f"{item.product.expiry:%Y-%m}": item for item in own if item.product.multiplier == standard}.values()
        )
        shapes: list[tuple[tuple[int, ...], tuple[int, ...]]] = [
            (pair, (1, -1)) for pair in combinations(range(len(own)), 2)
        ]
        shapes += [(trio, (1, -2, 1)) for trio in combinations(range(len(own)), 3) if trio[0] + trio[2] == 2 * trio[1]]
        figures = [
            standard * _spread_charge([own[place] for place in places], ratios, rules) for places, ratios in shapes
        ]
        if own[0].product.asset_class == "rate":
            groups = [(len(places), *(place // size for place in places)) if size else () for places, _ in shapes]
            figures = charges.highest_by_group(figures, groups)
        for (places, ratios), figure in zip(shapes, figures, strict=True):
            legs = " ".join(
                f"{own[place].product.expiry:%Y-%m}:{ratio}" for place, ratio in zip(places, ratios, strict=True)
            )
            rows.append({"commodity": commodity, "legs": legs, "charge": round(figure, 2)})
    return rows


def _spread_charge(legs: Sequence[Loaded], ratios: Sequence[int], rules: Rulebook) -> float:
    dates, calibration, product = common_dates([leg.levels for leg in legs]), rules.calibration, legs[0].product
    value = History(
        " with ".join(leg.product.instrument for leg in legs),
        dates,
        np.dot(ratios, [leg.levels.on(dates) for leg in legs]),
    )
    value.require(1 + max(*calibration.windows, calibration.year_days), "a spread charge")
    days = product.liquidation_days or rules.liquidation_days
    return float(spread_charges(value.values, product.asset_class, days, calibration).interval[-1])


def offset_rows(items: Sequence[Loaded], rules: Rulebook) -> list[Row]:
    """Between the nearest contracts of commodities, taken to be listed by maturity. Ratios make both sides equally risky."""
    fronts = [own[0] for own in _by_commodity([item for item in items if _dollars_a_point(item, rules)]).values()]
    if len(fronts) < 2:
        return []
    dates, year = common_dates([item.levels for item in fronts]), rules.calibration.year_days
    History("the products together", dates, dates).require(year + 1, "a correlation")
    levels = [item.levels.on(dates[-year - 1 :]) for item in fronts]
    returns = np.array([_price_returns(item, own) for item, own in zip(fronts, levels, strict=True)])
    sizes = [
        _dollars_a_point(item, rules) * (1 if item.product.asset_class == "yield" else own[-1])
        for item, own in zip(fronts, levels, strict=True)
    ]
    risks = returns.std(axis=1) * sizes
    with np.errstate(invalid="ignore"):
        reliefs = charges.ranked_reliefs(np.nan_to_num(np.corrcoef(returns)), rules.calibration)
    is_bucket = [item.product.asset_class == "yield" for item in fronts]
    reliefs.sort(key=lambda row: is_bucket[row.first] != is_bucket[row.second])  # those across the two come last
    return [
        {
            "commodity_a": fronts[first].commodity,
            "commodity_b": fronts[second].commodity,
            "ratio_a": round(float(max(risks[second] / risks[first], 1)), 2),
            "ratio_b": round(float(max(risks[first] / risks[second], 1)), 2),
            "relief": relief,
            "direction": "same" if same else "opposite",
            "priority": priority,
        }
        for priority, (first, second, relief, same) in enumerate(reliefs, 1)
    ]


def _price_returns(item: Loaded, levels: Array) -> Array:
    return -np.diff(levels) if item.product.asset_class == "yield" else moves_of(levels, 1, True)[1:]


def _dollars_a_point(item: Loaded, rules: Rulebook) -> float:
    """A future's multiplier; for a bucket, the change in one delta of a par bond for a unit of yield."""
    if item.product.asset_class != "yield":
        return item.product.multiplier or 0.0
    bucket = next((bucket for bucket in rules.buckets if item.product.instrument.endswith(f":{bucket.name}")), None)
    if bucket is None:
        return 0.0
    rate = max(float(item.levels.values[-1]), 1e-4)
    duration: float = bucket.duration or (1 - (1 + rate / 2) ** (-2 * bucket.years)) / rate
    return _FACE_OF_A_DELTA * duration
