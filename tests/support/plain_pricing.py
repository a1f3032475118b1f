"""Option values straight from the textbook, sharing no code with the kernels."""

import math
from functools import cache


def cdf(x):
    return 0.5 * math.erfc(-x / math.sqrt(2))


def bisect(rising, low, high):
    for _ in range(60):
        middle = (low + high) / 2
        low, high = (middle, high) if rising(middle) < 0 else (low, middle)
    return (low + high) / 2


def d1(spot, strike, years, volatility, rate, yield_):
    return (math.log(spot / strike) + (rate - yield_ + volatility**2 / 2) * years) / (volatility * math.sqrt(years))


def black_scholes(sign, spot, strike, years, volatility, rate, yield_):
    if years == 0 or spot == 0:
        return max(sign * (spot - strike * math.exp(-rate * years)), 0)
    d = d1(spot, strike, years, volatility, rate, yield_)
    spot_leg = spot * math.exp(-yield_ * years) * cdf(sign * d)
    return sign * (spot_leg - strike * math.exp(-rate * years) * cdf(sign * (d - volatility * math.sqrt(years))))


@cache
def early_exercise(sign, strike, years, volatility, rate, yield_):
    """BAW's critical price, coefficient and exponent."""
    terms = (strike, years, volatility, rate, yield_)
    n = 2 * (rate - yield_) / volatility**2
    m_over_k = 2 / volatility**2 * (rate / -math.expm1(-rate * years) if rate else 1 / years)
    q = (1 - n + sign * math.sqrt((n - 1) ** 2 + 4 * m_over_k)) / 2

    def coefficient(price):
        return sign * price / q * (1 - math.exp(-yield_ * years) * cdf(sign * d1(price, *terms)))

    def gap(distance):
        price = strike * math.exp(sign * distance)
        return sign * (price - strike) - black_scholes(sign, price, *terms) - coefficient(price)

    critical = strike * math.exp(sign * bisect(gap, 0, 15))
    return critical, coefficient(critical), q


def value(baw, american, sign, spot, strike, years, volatility, rate, yield_):
    held = black_scholes(sign, spot, strike, years, volatility, rate, yield_)
    if baw and years > 0 and (yield_ if sign > 0 else rate) > 0:
        critical, coefficient, q = early_exercise(sign, strike, years, volatility, rate, yield_)
        held = held + coefficient * (spot / critical) ** q if sign * (spot - critical) < 0 else 0
    return max(held, sign * (spot - strike)) if american else held
