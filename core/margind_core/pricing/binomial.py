"""A binomial tree.

It is centred on the forward, so its probabilities stay inside (0, 1) at any volatility and rate. Its last step is
Black-Scholes (Broadie and Detemple, 1996), so its value is smooth enough to imply a volatility from.
"""

import math

import numpy as np

from margind_core.compiled import kernel
from margind_core.pricing.closed_form import european_curve, log_price, value_on
from margind_core.pricing.elementary import exp


@kernel
def tree_value(
    sign: float,
    strike: float,
    american: bool,
    spot: float,
    years: float,
    volatility: float,
    rate: float,
    yield_: float,
    steps: int,
) -> float:
    if years <= 0.0:
        return max(sign * (spot - strike), 0.0)
    step_years = years / steps
    last = european_curve(sign, step_years, volatility, rate, yield_)
    rise = 1.0 / (1.0 + exp(last.deviation))
    up_weight, down_weight = last.strike_discount * rise, last.strike_discount * (1.0 - rise)
    prices, values = np.empty(steps), np.empty(steps)
    moneyness = log_price(spot) - math.log(strike)
    for node in range(steps):
        move = (steps - 1) * last.drift + (2 * node - (steps - 1)) * last.deviation
        prices[node] = spot * exp(move)
        values[node] = value_on(last, sign, strike, american, prices[node], moneyness + move)
    for level in range(steps - 2, -1, -1):
        # Each level's prices are worked out afresh when a wide tree has pushed the last level's past `exp`'s range.
        wide = steps * last.deviation > 250.0
        undo_down = exp(last.deviation - last.drift)
        for node in range(level + 1):
            if wide:
                prices[node] = spot * exp(level * last.drift + (2 * node - level) * last.deviation)
            else:
                prices[node] *= undo_down
            held = up_weight * values[node + 1] + down_weight * values[node]
            values[node] = max(held, sign * (prices[node] - strike)) if american else held
    value: float = values[0]
    return value
