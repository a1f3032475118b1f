"""Money: whole cents inside the engine, `Decimal` dollars at its edges."""

import math
from collections.abc import Iterable, Iterator
from decimal import ROUND_HALF_EVEN, Context, Decimal
from itertools import repeat
from typing import Final, TypeAlias

Cents: TypeAlias = int
CEILING_CENTS: Final = 10**15  # any sum of such figures still fits in 64 bits

# The caller's decimal context must not reach a margin figure.
EXACT: Final = Context(prec=60, rounding=ROUND_HALF_EVEN)
_CENT: Final = Decimal("0.01")
_NOTHING: Final = Decimal("0.00")


# Cash, as an asset in the books. No share's symbol has a dollar sign.
CASH_IN: Final = {"CAD": "CAD", "USD": "US$"}


def cents(amount: Decimal) -> Cents:
    """Dollars to the cent, half to even."""
    return int(EXACT.to_integral_value(EXACT.multiply(amount, 100)))


def dollars(amount_cents: Cents) -> Decimal:
    """Cents as dollars with two places."""
    return EXACT.multiply(_CENT, amount_cents) if amount_cents else _NOTHING


def each_in_dollars(amounts_cents: Iterable[Cents]) -> Iterator[Decimal]:
    return map(EXACT.multiply, repeat(_CENT), amounts_cents)


def exact(price: float) -> Decimal:
    """The decimal that a price was written as; exact up to 15 significant digits."""
    return Decimal(repr(float(price)))


def capped(amount_cents: Cents) -> Cents:
    return min(max(amount_cents, -CEILING_CENTS), CEILING_CENTS)


def rounded_cents(amount: float) -> Cents:
    """A figure from pricing or risk, half to even. The kernels compile this very function.

    Float noise is taken off first, or an exact half would fall to either side by chance.
    """
    scaled = CEILING_CENTS if math.isnan(amount) else min(max(amount * 100.0, -CEILING_CENTS), CEILING_CENTS)
    return round(round(scaled * 1e4) / 1e4 if abs(scaled) < 1e11 else scaled)
