"""Products to the rows of `parameters.csv`."""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any, Final

import numpy as np
from msgspec.structs import replace

from margind.calibration.history import History, common_dates
from margind.calibration.products import Loaded, buckets_beside
from margind.problems import Problem, UnusableInput
from margind_core.calibration import charges
from margind_core.calibration.intervals import (
    Intervals,
    margin_intervals,
    moves_of,
    spread_charges,
    stress_of_each_year,
)
from margind_core.rulebooks import Rulebook

Row = dict[str, Any]
Warn = Callable[[str, str], None]

_DIGITS: Final = 6


def intervals_of(item: Loaded, rules: Rulebook) -> Intervals:
    """A product's margin interval on each date of its history."""
    product, calibration, levels = item.product, rules.calibration, item.levels
    days = item.days(rules)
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
        nearer = sum(other.commodity == item.commodity and other.expiry < item.expiry for other in items)
        groups.append(
            (item.commodity, nearer // size if size else 0) if item.is_short_rate else item.product.instrument
        )
    return groups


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
    charged = _bucket_spread_charges(items, rules)
    for row in (row for row in rows if row["instrument"] in charged):
        row["spread_charge"] = charged[row["instrument"]]
    return rows + _interpolated_buckets(rows, rules)


def _own_row(item: Loaded, rules: Rulebook, warn: Warn) -> Row:
    product, calibration, levels, intervals = item.product, rules.calibration, item.levels, intervals_of(item, rules)
    days, year = item.days(rules), calibration.year_days
    spreads = item.spreads.require(max(calibration.windows), "a liquidity interval").values if item.spreads else None
    row: Row = {"instrument": product.instrument}

    def held(name: str, figure: charges.Bounded) -> float:
        if figure.bound_by:
            cause = f"is at its {figure.bound_by}, {figure.value:.6g}; the history gives {figure.measured:.6g}"
            warn(levels.source, f"the {name} of {product.instrument} {cause}")
        return figure.value

    if product.asset_class == "security":
        return row | {
            "haircut": round(held("haircut", charges.haircut(levels.values, spreads, calibration)), _DIGITS),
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
        scan = charges.volatility_scan(
            volatilities, days, calibration, item.is_short_rate or product.asset_class == "bond"
        )
        row["vol_scan"] = round(held("vol_scan", scan), _DIGITS)
    if item.volatilities or product.asset_class in ("equity", "index"):
        historical = float(moves_of(levels.values, 1, True)[-year:].std(ddof=1)) * math.sqrt(year)
        shock = float(np.nanmax(abs(moves_of(levels.values, days, True))))
        volatility = float(item.volatilities.values[-1]) if item.volatilities else historical
        volatility = max(volatility, rules.min_volatility, rules.scenario_volatility_floor)
        row["som_rate"] = held("som_rate", charges.short_option_rate(interval, shock, volatility, calibration))
    if spreads is not None:
        row["liquidity_interval"] = round(charges.liquidity_interval(spreads, days, calibration), _DIGITS)
    if "floor" in intervals.terms and (known := len(levels.values) - year) < calibration.floor_days:
        warn(
            levels.source, f"the floor of {product.instrument} rests on {known:,} days, not {calibration.floor_days:,}"
        )
    if product.asset_class == "bond" and item.rates is None and "stress" in intervals.terms:
        warn(levels.source, f"{product.instrument} has no rates to tell regimes by, so it takes its highest stress")
    if "cap" in intervals.terms and intervals.terms["historical"][-1] > intervals.terms["cap"][-1]:
        warn(levels.source, f"the historical term of {product.instrument} is at its cap")
    terms = "; ".join(
        f"{name} {term[-1]:.6f}"
        for name, term in intervals.terms.items()
        if np.isfinite(term[-1]) and _is_shown(name, intervals)
    )
    return row | {"as_of": str(levels.dates[-1]), "bound_by": intervals.bound_by(), "terms": terms}


def _is_shown(term: str, intervals: Intervals) -> bool:
    return term != "buffered floor" or bool(np.isnan(intervals.terms["stress"][-1]))


def _bucket_spread_charges(items: Sequence[Loaded], rules: Rulebook) -> dict[str, float]:
    """One delta long and one short, at a bucket's two ends. Its own benchmark and the nearest other stand for them."""
    benchmarks, found = {item.product.instrument: item for item in items if item.product.asset_class == "yield"}, {}
    for name, item in benchmarks.items():
        buckets = buckets_beside(name, rules)
        known = [other for other in buckets if other in benchmarks]
        if name in known and len(known) > 1:
            other = benchmarks[known[known.index(name) - 1 if name != known[0] else 1]]
            dates = common_dates([item.levels, other.levels])
            value = History(
                f"{name} with {other.product.instrument}", dates, item.levels.on(dates) - other.levels.on(dates)
            )
            value.require(1 + max(rules.calibration.windows), "a spread charge")
            windows = replace(rules.calibration, model="windows")
            interval = float(spread_charges(value.values, "yield", item.days(rules), windows).interval[-1])
            found[name] = round(interval * buckets[name].dollars_a_point(rules.fixed_income.delta_yield), 2)
    return found


def _interpolated_buckets(rows: list[Row], rules: Rulebook) -> list[Row]:
    """A bucket with no benchmark, between two that have one."""
    given, added = {row["instrument"]: row for row in rows if "spread_charge" in row}, dict[str, Row]()
    for buckets in (buckets_beside(name, rules) for name in given):
        known = [(bucket, given[name]) for name, bucket in buckets.items() if name in given]
        years, point = [bucket.years for bucket, _ in known], rules.fixed_income.delta_yield
        for name, bucket in buckets.items():
            if name not in given and known and years[0] < bucket.years < years[-1]:
                interval = np.interp(bucket.years, years, [row["margin_interval"] for _, row in known])
                of_yield = np.interp(
                    bucket.years, years, [row["spread_charge"] / one.dollars_a_point(point) for one, row in known]
                )
                added[name] = {
                    "instrument": name,
                    "margin_interval": round(float(interval), _DIGITS),
                    "spread_charge": round(float(of_yield) * bucket.dollars_a_point(point), 2),
                    "bound_by": "interpolation",
                }
    return list(added.values())
