"""The exponential and the normal tail, without calls or branches, so that loops over them vectorize."""

import math
from typing import Final

from margind_core.compiled import inlined, instruction
from margind_core.compiled.interpreter import spend

ROOT_TWO_PI: Final = 2.5066282746310002

_LOG2_E: Final = 1.4426950408889634
_LN2_HIGH: Final = 0.6931471805599453
_LN2_LOW: Final = 2.3190468138462996e-17
_ROUNDER: Final = 1.5 * 2.0**52 + 1023  # adding it leaves a whole number, already biased, in the low bits


@instruction
def fma(a: float, b: float, c: float) -> float:
    """a * b + c with one rounding."""
    spend(1)
    (p, q), (r, s), (t, u) = a.as_integer_ratio(), b.as_integer_ratio(), c.as_integer_ratio()
    return (p * r * u + t * q * s) / (q * s * u) or a * b + c  # the second gives a zero its sign


@instruction
def power_of_two(biased: float) -> float:
    """The float whose exponent field is the low bits of `biased`."""
    return math.ldexp(1.0, int(biased - _ROUNDER))


@inlined
def exp(x: float) -> float:
    """e^x to two units in the last place. x is held within +-300, which keeps products clear of subnormals."""
    x = -300.0 if x < -300.0 else x
    x = 300.0 if x > 300.0 else x
    biased = fma(x, _LOG2_E, _ROUNDER)
    k = biased - _ROUNDER
    r = fma(k, -_LN2_LOW, fma(k, -_LN2_HIGH, x))
    # Taylor's series to r^13, its even and odd terms apart so that they run side by side.
    r2 = r * r
    even = fma(fma(fma(fma(fma(1 / 479001600, r2, 1 / 3628800), r2, 1 / 40320), r2, 1 / 720), r2, 1 / 24), r2, 0.5)
    odd = fma(
        fma(fma(fma(fma(1 / 6227020800, r2, 1 / 39916800), r2, 1 / 362880), r2, 1 / 5040), r2, 1 / 120), r2, 1 / 6
    )
    result: float = (1.0 + fma(fma(odd, r, even), r2, r)) * power_of_two(biased)
    return result


@inlined
def tail_ratio(d: float) -> float:
    """N(-|d|) / exp(-d^2 / 2), by Hart's approximation 5666. The tail that it gives is within 1e-15."""
    z = abs(d)
    z = 40.0 if z > 40.0 else z
    top = fma(fma(fma(0.0352624965998911, z, 0.700383064443688), z, 6.37396220353165), z, 33.912866078383)
    top = fma(fma(fma(top, z, 112.079291497871), z, 221.213596169931), z, 220.206867912376)
    bottom = fma(fma(fma(0.0883883476483184, z, 1.75566716318264), z, 16.064177579207), z, 86.7807322029461)
    bottom = fma(
        fma(fma(fma(bottom, z, 296.564248779674), z, 637.333633378831), z, 793.826512519948), z, 440.413735824752
    )
    ratio: float = top / bottom
    return ratio


@inlined
def scaled_normal(d: float, scale: float, scaled_bell: float) -> float:
    """scale * N(d), given scale * exp(-d^2 / 2)."""
    tail = scaled_bell * tail_ratio(d)
    return scale - tail if d > 0.0 else tail
