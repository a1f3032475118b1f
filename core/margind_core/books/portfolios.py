"""What a member held at its last few closes, kept for backtests. It is large, so it is no part of the ledger."""

from collections.abc import Mapping
from datetime import date
from typing import Final

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from margind_core.compiled import Array
from margind_core.money import Cents

OWN: Final = 0  # the group of all accounts but the clients', each of which is a group by itself
HOLDING: Final = np.dtype([("group", "<i4"), ("instrument", "<i4"), ("units", "<f8"), ("unit_value", "<f8")])


class Portfolio(Struct, frozen=True):
    """`packed` has rows of `HOLDING`. A unit is a contract, a share, or 100 of face.

    `realized` has each group's loss on options that have expired since.
    """

    date: date
    initial_margin_cents: Cents
    packed: bytes
    realized: dict[int, float] = {}

    @property
    def holdings(self) -> Array:
        return np.frombuffer(self.packed, HOLDING).copy()


Portfolios = tuple[Portfolio, ...]  # oldest first


def split(portfolios: Portfolios, times: Mapping[int, float]) -> Portfolios:
    """Each unit of some instruments has become several, which together are worth as much."""

    def of_one(portfolio: Portfolio) -> Portfolio:
        holdings = portfolio.holdings
        for row, ratio in times.items():
            own = holdings["instrument"] == row
            holdings["units"][own] *= ratio
            holdings["unit_value"][own] /= ratio
        return replace(portfolio, packed=holdings.tobytes())

    return tuple(map(of_one, portfolios))


def renumbered(portfolios: Portfolios, new_rows: Array) -> Portfolios:
    """An instrument whose new row is -1 is left out."""

    def of_one(portfolio: Portfolio) -> Portfolio:
        holdings = portfolio.holdings
        holdings["instrument"] = new_rows[holdings["instrument"]]
        return replace(portfolio, packed=holdings[holdings["instrument"] >= 0].tobytes())

    return tuple(map(of_one, portfolios))
