"""Products to the rows of `spreads.csv` and `offsets.csv`."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import combinations
from operator import attrgetter

import numpy as np

from margind.calibration.calibrator import Row, Warn
from margind.calibration.history import History, common_dates
from margind.calibration.products import Loaded, buckets_beside
from margind_core.calibration import charges
from margind_core.calibration.intervals import (
    moves_of,
    spread_charges,
)
from margind_core.compiled import Array
from margind_core.rulebooks import Rulebook


def _by_commodity(items: Sequence[Loaded]) -> dict[str, list[Loaded]]:
    grouped = defaultdict(list)
    for item in items:
        grouped[item.commodity].append(item)
    return {commodity: sorted(own, key=attrgetter("expiry")) for commodity, own in grouped.items()}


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
        if own[0].is_short_rate:
            figures = charges.highest_by_group(figures, [_group_of(places, size) for places, _ in shapes])
        for (places, ratios), figure in zip(shapes, figures, strict=True):
            legs = " ".join(
                f"{own[place].product.expiry:%Y-%m}:{ratio}" for place, ratio in zip(places, ratios, strict=True)
            )
            rows.append({"commodity": commodity, "legs": legs, "charge": round(figure, 2)})
    return rows


def _group_of(places: tuple[int, ...], size: int) -> tuple[int, ...]:
    """With no groups of maturities there are three: spreads, consecutive butterflies, and other butterflies."""
    if size:
        return len(places), *(place // size for place in places)
    return len(places), len(places) == 3 and places[1] - places[0] == 1


def _spread_charge(legs: Sequence[Loaded], ratios: Sequence[int], rules: Rulebook) -> float:
    dates, calibration, product = common_dates([leg.levels for leg in legs]), rules.calibration, legs[0].product
    value = History(
        " with ".join(leg.product.instrument for leg in legs),
        dates,
        np.dot(ratios, [leg.levels.on(dates) for leg in legs]),
    )
    value.require(1 + max(*calibration.windows, calibration.year_days), "a spread charge")
    days = legs[0].days(rules)
    return float(spread_charges(value.values, product.asset_class, days, calibration).interval[-1])


def offset_rows(items: Sequence[Loaded], rules: Rulebook, warn: Warn | None = None) -> list[Row]:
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
    if warn and (capped := sum(row.is_capped for row in reliefs)):
        warn(
            fronts[0].levels.source,
            f"{capped} of {len(reliefs)} offsets are at the cap on relief, {rules.calibration.relief_cap:g}",
        )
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
        for priority, (first, second, relief, same, _) in enumerate(reliefs, 1)
    ]


def _price_returns(item: Loaded, levels: Array) -> Array:
    return -np.diff(levels) if item.product.asset_class == "yield" else moves_of(levels, 1, True)[1:]


def _dollars_a_point(item: Loaded, rules: Rulebook) -> float:
    """A future's multiplier; for a bucket, the change in one delta of a par bond for a unit of yield."""
    if item.product.asset_class != "yield":
        return item.product.multiplier or 0.0
    bucket = buckets_beside(item.product.instrument, rules).get(item.product.instrument)
    return bucket.dollars_a_point(rules.fixed_income.delta_yield) if bucket else 0.0
