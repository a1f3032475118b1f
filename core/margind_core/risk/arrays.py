"""Risk arrays: the loss of one long contract in each scenario.

Options are valued a block at a time, scenario by scenario, with each term of their curves in a row of its own. That
is the shape that the compiler turns into vector instructions.
"""

import math
from typing import Final, NamedTuple

import numpy as np

from margind_core.compiled import Array, Record, inlined, kernel, prefetch, subroutine, table, vector_width
from margind_core.compiled.cores import on_every_core
from margind_core.pricing.closed_form import Curve, delta_on, log_price, value_on
from margind_core.pricing.option import BINOMIAL, curve_of, option_delta, option_value
from margind_core.risk.quotes import option_of, solve_quote

MAX_SCENARIOS: Final = 16
# An instrument's row of the arrays is its losses, and then:
MARK, DELTA, CONTRACT_VALUE, SCALED_DELTA, SHORT_MINIMUM, ROW_WIDTH = range(MAX_SCENARIOS, MAX_SCENARIOS + 6)

# An option's curves: today's, then those of the scenarios, whose time may be shorter.
TODAY, CALMER, UNCHANGED, WILDER, CURVES = range(5)
CURVE_TERMS: Final = len(Curve._fields)
POINT: Final = table(move="f8", weight="f8", curve="i8")  # the scenarios, then the points of the composite delta

_OPTIONS_FOR_TWO_CORES: Final = 5000
_OPTIONS_A_PART: Final = 4000
_BLOCK: Final = 64
_A_CACHE_LINE: Final = 8  # floats
_LANES: Final = vector_width(16)  # a block is padded to whole vectors
_SIGN, _STRIKE, _LOG_STRIKE, _AMERICAN, _MARKS, _DELTAS, _VALUES = range(CURVES * CURVE_TERMS, CURVES * CURVE_TERMS + 7)
SCRATCH_SHAPE: Final = (_VALUES + MAX_SCENARIOS, _BLOCK)


class ArrayTables(NamedTuple):
    """`drivers` is all but the options, and `options` is sorted by driver. `settings` has one row of `PRICING`."""

    terms: Array
    quotes: Array
    settings: Array
    drivers: Array
    options: Array
    option_starts: Array
    points: Array
    curves: Array
    arrays: Array
    stale_commodities: Array
    scratch: Array


@inlined
def _lane(scratch: Array, curve: int, lane: int) -> Curve:
    at = curve * CURVE_TERMS
    return Curve(
        scratch[at, lane],
        scratch[at + 1, lane],
        scratch[at + 2, lane],
        scratch[at + 3, lane],
        scratch[at + 4, lane],
        scratch[at + 5, lane],
        scratch[at + 6, lane],
        scratch[at + 7, lane],
    )


@subroutine
def _value_lanes(scratch: Array, curve: int, lanes: int, spot: float, values: Array) -> None:
    log_spot = log_price(spot)
    for lane in range(lanes):
        values[lane] = value_on(
            _lane(scratch, curve, lane),
            scratch[_SIGN, lane],
            scratch[_STRIKE, lane],
            scratch[_AMERICAN, lane] > 0.0,
            spot,
            log_spot - scratch[_LOG_STRIKE, lane],
        )


@subroutine
def _add_lane_deltas(scratch: Array, lanes: int, spot: float, weight: float, deltas: Array) -> None:
    log_spot = log_price(spot)
    for lane in range(lanes):
        deltas[lane] += weight * delta_on(
            _lane(scratch, TODAY, lane),
            scratch[_SIGN, lane],
            scratch[_STRIKE, lane],
            scratch[_AMERICAN, lane] > 0.0,
            spot,
            log_spot - scratch[_LOG_STRIKE, lane],
        )


@inlined
def _moved(spot: float, listed: Record, point: Record) -> float:
    price: float = max(spot + point.move * spot * listed.margin_interval, 0.0)
    return price


@inlined
def _curve_at(point: Record, listed: Record) -> int:
    """A default volatility scan is a guess, so it is not added to a move of the price."""
    return UNCHANGED if listed.default_vol_scan and point.move != 0.0 and point.curve != TODAY else int(point.curve)


@inlined
def _scenario_volatility(listed: Record, quote: Record, curve: int, pricing: Record) -> float:
    scan = pricing.default_vol_scan_share * quote.volatility if listed.default_vol_scan else listed.vol_scan
    floor = max(min(pricing.scenario_floor, quote.volatility), pricing.lowest)
    volatility: float = max(quote.volatility + (curve - UNCHANGED) * scan, floor)
    return volatility


@inlined
def _summarize(row: Array, listed: Record, spot: float, mark: float, delta: float) -> None:
    row[MARK], row[DELTA] = mark, delta
    row[CONTRACT_VALUE] = mark * listed.multiplier
    row[SCALED_DELTA] = delta * listed.delta_scale
    row[SHORT_MINIMUM] = listed.som_rate * spot * listed.margin_interval * listed.multiplier


@inlined
def _prefetch_options(first: int, count: int, tables: ArrayTables) -> None:
    for at in range(first, min(first + count, len(tables.options))):
        index = tables.options[at]
        prefetch(tables.terms, index)
        prefetch(tables.quotes, index)
        for column in range(0, CURVES * CURVE_TERMS + 1, _A_CACHE_LINE):
            prefetch(tables.curves[index], column)
        for column in range(0, ROW_WIDTH, _A_CACHE_LINE):
            prefetch(tables.arrays[index], column)


@subroutine
def _value_block(block: Array, spot: float, following: int, tables: ArrayTables) -> None:
    """The rows of up to `_BLOCK` options on one underlying. Meanwhile the `following` ones are fetched from memory."""
    terms, curves, points, arrays, scratch = tables.terms, tables.curves, tables.points, tables.arrays, tables.scratch
    pricing, first, count = tables.settings[0], terms[block[0]], len(block)
    lanes = -(-count // _LANES) * _LANES
    for lane in range(lanes):
        index = block[min(lane, count - 1)]
        for term in range(CURVES * CURVE_TERMS):
            scratch[term, lane] = curves[index, term]
        listed = terms[index]
        scratch[_SIGN, lane], scratch[_STRIKE, lane] = listed.sign, listed.strike
        scratch[_LOG_STRIKE, lane], scratch[_AMERICAN, lane] = curves[index, -1], listed.american
        scratch[_DELTAS, lane] = 0.0
    _value_lanes(scratch, points[-1].curve, lanes, spot, scratch[_MARKS])  # a delta's point is on today's curve
    for scenario in range(pricing.scenarios):
        point, share = points[scenario], lanes // pricing.scenarios
        _prefetch_options(following + scenario * share, share, tables)
        _value_lanes(scratch, _curve_at(point, first), lanes, _moved(spot, first, point), scratch[_VALUES + scenario])
    for at in range(pricing.scenarios, len(points)):
        _add_lane_deltas(scratch, lanes, _moved(spot, first, points[at]), points[at].weight, scratch[_DELTAS])
    for lane in range(count):
        index, mark = block[lane], scratch[_MARKS, lane]
        multiplier = terms[index].multiplier
        for scenario in range(pricing.scenarios):
            arrays[index, scenario] = points[scenario].weight * multiplier * (mark - scratch[_VALUES + scenario, lane])
        _summarize(arrays[index], terms[index], spot, mark, scratch[_DELTAS, lane])


@kernel
def _value_tree(listed: Record, quote: Record, spot: float, points: Array, pricing: Record, row: Array) -> None:
    today, ahead = option_of(listed, listed.years, pricing), option_of(listed, listed.scenario_years, pricing)
    mark, delta = option_value(today, spot, quote.volatility), 0.0
    for at in range(len(points)):
        point = points[at]
        if at < pricing.scenarios:
            value = option_value(
                ahead,
                _moved(spot, listed, point),
                _scenario_volatility(listed, quote, _curve_at(point, listed), pricing),
            )
            row[at] = point.weight * listed.multiplier * (mark - value)
        else:
            delta += point.weight * option_delta(today, _moved(spot, listed, point), quote.volatility)
    _summarize(row, listed, spot, mark, delta)


@subroutine
def _draw_curves(listed: Record, quote: Record, points: Array, pricing: Record, curves: Array) -> None:
    today, ahead = option_of(listed, listed.years, pricing), option_of(listed, listed.scenario_years, pricing)
    current = curve_of(today, quote.volatility)
    for curve in range(CURVES):
        drawn = current
        volatility = _scenario_volatility(listed, quote, curve, pricing)
        if curve != TODAY and (pricing.looks_ahead or volatility != quote.volatility):
            for scenario in range(pricing.scenarios):
                if _curve_at(points[scenario], listed) == curve:
                    drawn = curve_of(ahead, volatility)
                    break
        for term in range(CURVE_TERMS):
            curves[curve * CURVE_TERMS + term] = drawn[term]
    curves[-1] = math.log(listed.strike)


def refresh_arrays(tables: ArrayTables) -> None:
    """Recompute the rows that a price, a volatility or a parameter has made stale, and mark their commodities."""
    if len(tables.options) >= _OPTIONS_FOR_TWO_CORES:
        drivers, quotes, starts = tables.drivers, tables.quotes, tables.option_starts
        stale = drivers[quotes["moved"][drivers] | quotes["has_stale_options"][drivers]]
        so_far = np.cumsum(starts[stale + 1] - starts[stale])
        if len(stale) and so_far[-1] >= _OPTIONS_FOR_TWO_CORES:
            parts = np.split(stale, np.searchsorted(so_far, range(_OPTIONS_A_PART, so_far[-1], _OPTIONS_A_PART)))
            on_every_core(lambda part: _refresh(tables._replace(drivers=part, scratch=np.zeros(SCRATCH_SHAPE))), parts)
            return
    _refresh(tables)


@kernel
def _refresh(tables: ArrayTables) -> None:
    """A driver's rows and its options' rest on no other's, so any can be done side by side."""
    terms, quotes, points, arrays, pricing = (
        tables.terms,
        tables.quotes,
        tables.points,
        tables.arrays,
        tables.settings[0],
    )
    options, option_starts, stale_commodities = tables.options, tables.option_starts, tables.stale_commodities
    block = np.empty(_BLOCK, np.int64)
    for driver in tables.drivers:
        moved, spot = quotes[driver].moved, quotes[driver].price
        if not (moved or quotes[driver].has_stale_options):
            continue
        quotes[driver].moved = quotes[driver].has_stale_options = False
        listed = terms[driver]
        if moved:
            for scenario in range(pricing.scenarios):
                point = points[scenario]
                arrays[driver, scenario] = point.weight * listed.multiplier * (spot - _moved(spot, listed, point))
            _summarize(arrays[driver], listed, spot, spot, 1.0)
            stale_commodities[listed.commodity] = True
        count = 0
        for at in range(option_starts[driver], option_starts[driver + 1]):
            index = options[at]
            listed, quote = terms[index], quotes[index]
            if not (moved or quote.stale_curves):
                continue
            stale_commodities[listed.commodity] = True
            if quote.stale_curves:
                quote.stale_curves = False
                if quote.unsolved_price > 0.0:
                    solve_quote(listed, quote, pricing)
                _draw_curves(listed, quote, points, pricing, tables.curves[index])
            if listed.model == BINOMIAL:
                _value_tree(listed, quote, spot, points, pricing, arrays[index])
                continue
            if count > 0 and listed.margin_interval != terms[block[0]].margin_interval:  # OTC options have their own
                _value_block(block[:count], spot, at, tables)
                count = 0
            block[count] = index
            count += 1
            if count == _BLOCK:
                _value_block(block[:count], spot, at + 1, tables)
                count = 0
        if count > 0:
            _value_block(block[:count], spot, option_starts[driver + 1], tables)
