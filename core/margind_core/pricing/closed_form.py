"""Black-Scholes, Black-76 and Barone-Adesi-Whaley (BAW) as one formula.

Black-76 is Black-Scholes with a yield equal to the rate, and BAW is Black-Scholes plus an early-exercise premium.
Everything that does not depend on the underlying's price, BAW's critical price included, is worked out once, as a
`Curve`. `sign` is +1 for a call and -1 for a put; `moneyness` is ln(spot / strike).
"""

import math
from typing import Final, NamedTuple

from margind_core.compiled import inlined, subroutine
from margind_core.pricing.elementary import ROOT_TWO_PI, exp, scaled_normal

_NO_DEVIATION: Final = 1e-30  # at expiry the formula itself then gives the intrinsic value
_FAR: Final = 1e9
_WIDEST_BOUNDARY: Final = 60.0
_LOG_OF_ZERO: Final = -250.0


class Curve(NamedTuple):
    """An option's value as a function of its underlying's price."""

    deviation: float  # volatility * sqrt(years)
    per_deviation: float
    drift: float  # (rate - yield) * years
    spot_discount: float
    strike_discount: float
    boundary: float  # ln(critical price / strike)
    power: float  # BAW's q1 or q2
    premium: float  # BAW's A1 or A2, per unit of strike


@inlined
def log_price(price: float) -> float:
    """ln(price), finite at a scenario price of zero."""
    return math.log(price) if price > 0.0 else _LOG_OF_ZERO


@subroutine
def european_curve(sign: float, years: float, volatility: float, rate: float, yield_: float) -> Curve:
    deviation = max(volatility * math.sqrt(years), _NO_DEVIATION)
    drift = (rate - yield_) * years
    return Curve(deviation, 1.0 / deviation, drift, exp(-yield_ * years), exp(-rate * years), sign * _FAR, 0.0, 0.0)


@subroutine
def american_curve(sign: float, years: float, volatility: float, rate: float, yield_: float) -> Curve:
    """Barone-Adesi and Whaley (1987). Exercise pays early only by gaining the yield (call) or the rate (put)."""
    curve = european_curve(sign, years, volatility, rate, yield_)
    if (yield_ if sign > 0.0 else rate) * years < 1e-14:
        return curve
    variance = curve.deviation * curve.deviation
    interest = rate * years
    strike_gain = -math.expm1(-interest)
    # 2r / (sigma^2 (1 - e^-rT)) tends to 2 / (sigma^2 T) as the rate vanishes.
    power = _root(sign, curve.drift, variance, interest / strike_gain if abs(interest) > 1e-14 else 1.0)
    spot_gain = -math.expm1(-yield_ * years)
    boundary, unhedged = _critical(sign, curve, power, spot_gain, strike_gain)
    premium = sign * exp(boundary) * unhedged / power
    return Curve(
        curve.deviation,
        curve.per_deviation,
        curve.drift,
        curve.spot_discount,
        curve.strike_discount,
        boundary,
        power,
        premium,
    )


@inlined
def _root(sign: float, drift: float, variance: float, pull: float) -> float:
    """The root of variance / 2 * q (q - 1) + drift * q = pull that has `sign`, in the form that does not cancel."""
    slope = drift - 0.5 * variance
    radical = math.sqrt(slope * slope + 2.0 * variance * pull)
    if sign * slope > 0.0:
        return 2.0 * pull / (slope + sign * radical)
    return (sign * radical - slope) / variance


@inlined
def _critical(sign: float, curve: Curve, power: float, spot_gain: float, strike_gain: float) -> tuple[float, float]:
    """ln(critical price / strike), and 1 - |delta| of the European option there.

    At the critical price S, S (1 - 1/q) (1 - e^-yT N(+-d1)) = K (1 - e^-rT N(+-d2)). Halley's method runs inside a
    bracket, because the published iteration diverges at tiny volatilities and rates.
    """
    low, high = (0.0, _WIDEST_BOUNDARY) if sign > 0.0 else (-_WIDEST_BOUNDARY, 0.0)
    lean = 1.0 - 1.0 / power
    x = sign * 1.5 * curve.deviation
    if spot_gain > 0.0 and strike_gain > 0.0:  # deep in the money both N are 1, and the equation is solved
        x = sign * max(sign * x, sign * math.log(strike_gain / (spot_gain * lean)))
    x = min(max(x, low), high)
    unhedged = 0.0
    for _ in range(200):
        d1 = (x + curve.drift) * curve.per_deviation + 0.5 * curve.deviation
        spot = exp(x)
        bell = spot * curve.spot_discount * exp(-0.5 * d1 * d1)
        spot_side = spot * spot_gain + scaled_normal(-sign * d1, spot * curve.spot_discount, bell)
        strike_side = strike_gain + scaled_normal(-sign * (d1 - curve.deviation), curve.strike_discount, bell)
        unhedged = spot_side / spot
        gap = lean * spot_side - strike_side
        density = sign * bell * curve.per_deviation / ROOT_TWO_PI
        slope = lean * spot_side + density / power
        bend = lean * (spot_side - density) + density / power * (1.0 - d1 * curve.per_deviation)
        step = gap / max(slope - 0.5 * gap * bend / slope, 0.25 * slope)
        if abs(step) < 1e-11 * curve.deviation or high - low < 1e-15:
            break
        low, high = (x, high) if gap < 0.0 else (low, x)
        x = x - step if low < x - step < high else 0.5 * (low + high)
    return x, unhedged


@inlined
def value_on(curve: Curve, sign: float, strike: float, american: bool, spot: float, moneyness: float) -> float:
    """The option's value. An American one is never worth less than intrinsic, under Black-76 too."""
    d1 = (moneyness + curve.drift) * curve.per_deviation + 0.5 * curve.deviation
    held_spot = spot * curve.spot_discount
    bell = held_spot * exp(-0.5 * d1 * d1)  # equal to strike * e^-rT * exp(-d2^2 / 2), so one exponential serves both
    spot_side = scaled_normal(sign * d1, held_spot, bell)
    strike_side = scaled_normal(sign * (d1 - curve.deviation), strike * curve.strike_discount, bell)
    beyond = moneyness - curve.boundary
    held = sign * (spot_side - strike_side) + strike * curve.premium * exp(curve.power * beyond)
    intrinsic = sign * (spot - strike)
    value = intrinsic if (sign * beyond >= 0.0) | (american & (intrinsic > held)) else held
    return value if value > 0.0 else 0.0


@inlined
def delta_on(curve: Curve, sign: float, strike: float, american: bool, spot: float, moneyness: float) -> float:
    """The slope of `value_on`."""
    d1 = (moneyness + curve.drift) * curve.per_deviation + 0.5 * curve.deviation
    bell = curve.spot_discount * exp(-0.5 * d1 * d1)
    share = scaled_normal(sign * d1, curve.spot_discount, bell)
    strike_side = scaled_normal(sign * (d1 - curve.deviation), strike * curve.strike_discount, spot * bell)
    beyond = moneyness - curve.boundary
    premium = strike * curve.premium * exp(curve.power * beyond)
    held = sign * (spot * share - strike_side) + premium
    slope = sign * share + premium * curve.power / (spot if spot > 0.0 else math.inf)
    return sign if (sign * beyond >= 0.0) | (american & (sign * (spot - strike) > held)) else slope
