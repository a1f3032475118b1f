"""One option under any model: its value, its delta, and the volatility that a price implies."""

import math
from typing import Final, NamedTuple

from margind_core.compiled import inlined, kernel
from margind_core.pricing.binomial import tree_value
from margind_core.pricing.closed_form import Curve, american_curve, delta_on, european_curve, log_price, value_on
from margind_core.pricing.elementary import ROOT_TWO_PI, exp

BLACK: Final = 0  # Black-Scholes, or Black-76 when the yield equals the rate
BAW: Final = 1
BINOMIAL: Final = 2


class Option(NamedTuple):
    """What a value depends on, besides the underlying's price and the volatility."""

    model: int
    sign: float
    strike: float
    american: bool
    years: float
    rate: float
    yield_: float
    tree_steps: int


@inlined
def curve_of(option: Option, volatility: float) -> Curve:
    if option.model == BAW:
        return american_curve(option.sign, option.years, volatility, option.rate, option.yield_)
    return european_curve(option.sign, option.years, volatility, option.rate, option.yield_)


@kernel
def option_value(option: Option, spot: float, volatility: float) -> float:
    if option.model == BINOMIAL:
        return tree_value(
            option.sign,
            option.strike,
            option.american,
            spot,
            option.years,
            volatility,
            option.rate,
            option.yield_,
            option.tree_steps,
        )
    moneyness = log_price(spot) - math.log(option.strike)
    return value_on(curve_of(option, volatility), option.sign, option.strike, option.american, spot, moneyness)


@kernel
def option_delta(option: Option, spot: float, volatility: float) -> float:
    if option.model == BINOMIAL:
        bump = 1e-4 * option.strike
        below = max(spot - bump, 0.0)
        rise = option_value(option, spot + bump, volatility) - option_value(option, below, volatility)
        return rise / (spot + bump - below)
    moneyness = log_price(spot) - math.log(option.strike)
    return delta_on(curve_of(option, volatility), option.sign, option.strike, option.american, spot, moneyness)


@kernel
def has_implied_volatility(option: Option, spot: float, price: float, lowest: float, highest: float) -> bool:
    """Whether `price` lies between the option's values at two volatilities.

    It needs no critical price, so every tick can be judged on arrival and solved only if it is ever used.
    """
    if option.years <= 0.0:
        return False
    moneyness = math.log(spot / option.strike)
    calm = european_curve(option.sign, option.years, lowest, option.rate, option.yield_)
    wild = european_curve(option.sign, option.years, highest, option.rate, option.yield_)
    floor = value_on(calm, option.sign, option.strike, option.american, spot, moneyness)
    ceiling = value_on(wild, option.sign, option.strike, option.american, spot, moneyness)
    return floor + 1e-12 * option.strike < price < ceiling


@kernel
def implied_volatility(option: Option, spot: float, price: float, lowest: float, highest: float) -> float:
    """The volatility at which the option is worth `price`, which must have one. It depends on no earlier solution."""
    volatility, slope = _european_volatility(option, spot, price, lowest, highest)
    if option.model == BLACK:
        return volatility
    low, high = lowest, highest
    previous, previous_gap = 0.0, 0.0
    for attempt in range(200):
        gap = option_value(option, spot, volatility) - price
        if abs(gap) < 1e-13 * option.strike or high - low < 1e-12:
            break
        low, high = (volatility, high) if gap < 0.0 else (low, volatility)
        if attempt > 0:
            slope = (gap - previous_gap) / (volatility - previous)
        previous, previous_gap = volatility, gap
        secant = volatility - gap / slope
        volatility = secant if low < secant < high and attempt % 10 < 9 else math.sqrt(low * high)
    return volatility


@inlined
def _european_volatility(option: Option, spot: float, price: float, low: float, high: float) -> tuple[float, float]:
    """The Black-Scholes volatility and vega.

    Newton's method on the logarithm of the out-of-the-money twin's value, which is concave and nearly straight.
    """
    unit = european_curve(option.sign, option.years, 1.0, option.rate, option.yield_)
    held_spot, held_strike = spot * unit.spot_discount, option.strike * unit.strike_discount
    time_value = price - max(option.sign * (held_spot - held_strike), 0.0)
    twin = 1.0 if held_spot < held_strike else -1.0
    moneyness = math.log(spot / option.strike)
    forward_moneyness = moneyness + unit.drift
    relative = time_value / math.sqrt(held_spot * held_strike)
    deviation = max(relative * ROOT_TWO_PI, abs(forward_moneyness) / math.sqrt(-2.0 * math.log(min(relative, 0.5))))
    volatility, vega = min(max(deviation * unit.per_deviation, low), high), 0.0
    for _ in range(100):
        deviation = volatility * unit.deviation
        curve = Curve(
            deviation, 1 / deviation, unit.drift, unit.spot_discount, unit.strike_discount, twin * 1e9, 0.0, 0.0
        )
        value = value_on(curve, twin, option.strike, False, spot, moneyness)
        d1 = forward_moneyness / deviation + 0.5 * deviation
        vega = held_spot * exp(-0.5 * d1 * d1) * unit.deviation / ROOT_TWO_PI
        low, high = (volatility, high) if value < time_value else (low, volatility)
        step = math.log(max(value, 1e-300) / time_value) * value / vega
        if value > 0.0 and abs(step) < 1e-7 * volatility:
            return volatility - step, vega
        volatility = volatility - step if low < volatility - step < high else math.sqrt(low * high)
    return volatility, vega
