"""The question of what a member's totals would be after trades, shocks, pledges or a change of edition, and its answer."""

from datetime import date, datetime
from decimal import Decimal
from typing import Annotated, Literal

import numpy as np
from msgspec import Meta, Struct

from margind_core.compiled import Array
from margind_core.refusal import Refusal, require_between, suggestion
from margind_core.risk.terms import OPTION
from margind_core.state import EngineState
from margind_core.views.totals import Totals
from margind_schemas.base import Count, Fund, Name
from margind_schemas.outputs import Cycle

_FEW = Meta(max_length=200)
_LARGEST_PLAUSIBLE = 0.5


class TrialTrade(Struct, forbid_unknown_fields=True):
    """Without a price it is made at the current mark. A bond's quantity is its face."""

    account: Name
    instrument: Name
    side: Literal["buy", "sell"]
    quantity: Count
    price: float | None = None
    effect: Literal["open", "close"] = "open"
    settlement_date: date | None = None


class TrialRepo(Struct, forbid_unknown_fields=True):
    """As a `repo` event, by default at the bond's mark."""

    account: Name
    instrument: Name
    side: Literal["repo", "reverse"]
    quantity: Count
    rate: float
    end_date: date
    start_date: date | None = None
    price: float | None = None


class Shock(Struct, forbid_unknown_fields=True):
    """`price` is a relative move and `volatility` an absolute one, both as fractions.

    `target` is a commodity, else an asset class, else one instrument.
    """

    target: Name
    price: float = 0.0
    volatility: float = 0.0

    @property
    def in_words(self) -> str:
        price = f"the price {'falls' if self.price < 0 else 'rises'} by {100 * abs(self.price):,.10g}%"
        volatility = (
            f"volatility {'falls' if self.volatility < 0 else 'rises'} by {100 * abs(self.volatility):,.10g} points"
        )
        return f"{self.target}: {' and '.join([price] * bool(self.price) + [volatility] * bool(self.volatility)) or 'nothing moves'}"

    @property
    def is_implausible(self) -> bool:
        return max(abs(self.price), abs(self.volatility)) > _LARGEST_PLAUSIBLE


class Pledge(Struct, forbid_unknown_fields=True):
    """A negative quantity is a withdrawal. It keeps the pledging hours and limits, unless it is to count `at_once`."""

    asset: Name
    quantity: Decimal
    fund: Fund = "margin"
    at_once: bool = False


class WhatIf(Struct, forbid_unknown_fields=True):
    """Trades, repos and pledges are made first, and then the shocks come."""

    member: Name
    trades: Annotated[tuple[TrialTrade, ...], _FEW] = ()
    shocks: Annotated[tuple[Shock, ...], _FEW] = ()
    pledges: Annotated[tuple[Pledge, ...], _FEW] = ()
    rulebook: Name | None = None
    repos: Annotated[tuple[TrialRepo, ...], _FEW] = ()


class Forecast(Struct):
    """What would be called from now through the next margin cycle, if prices stood still: as things are, and after the changes.

    For the close that is the `margin` of its instruction. On a banking holiday a call `is_deferred`.
    """

    cycle: Cycle
    at: datetime
    before: Decimal
    after: Decimal
    is_deferred: bool


class Setback(Struct):
    """A request that the engine refused, or that waits `until` later. It is named like `pledges[0]`."""

    request: str
    reason: str
    until: datetime | None = None


class Outcome(Struct):
    """`before` and `after` are as of `at`. `margin_changes` has the commodities whose margin and option value moved, largest first."""

    member: str
    before: Totals
    after: Totals
    margin_changes: dict[str, Decimal]
    at: datetime
    next_cycle: Forecast
    setbacks: list[Setback]
    shocks: list[str]
    warnings: list[str]


def rows_of_target(state: EngineState, target: str) -> Array:
    """The rows of a commodity, an asset class or an instrument, and of the options on them."""
    catalog, terms = state.catalog, state.market.terms
    if target in catalog.commodities:
        chosen = terms["commodity"] == catalog.commodities[target]
    elif target in catalog.listings:
        chosen = np.arange(len(terms)) == catalog.listings[target].index
    else:
        chosen = np.array([listing.asset_class == target for listing in catalog.by_index], bool)
    if not chosen.any():
        raise Refusal(
            "target", f"{target!r} is no commodity, asset class or instrument{suggestion(target, catalog.commodities)}"
        )
    return np.flatnonzero(chosen | chosen[terms["driver"]])


def apply_shock(twin: EngineState, shock: Shock) -> None:
    require_between("price", shock.price, -0.99, 10)
    require_between("volatility", shock.volatility, -10, 10)
    twin.market.fix_opening_volatilities()
    rows, quotes = rows_of_target(twin, shock.target), twin.market.quotes
    is_option = twin.market.terms["kind"][rows] == OPTION
    quotes["price"][rows[~is_option]] *= 1 + shock.price
    options = rows[is_option]
    quotes["volatility"][options] = np.maximum(
        quotes["volatility"][options] + shock.volatility, twin.rules.min_volatility
    )
    twin.market.mark_stale(rows)
