"""What the house's daily tests of its own margin found."""

import datetime as dt
from decimal import Decimal

from msgspec import Struct

from margind_schemas.outputs import Output


class ScenarioResult(Struct, frozen=True, gc=False):
    """`close_out_cost` is the scenario's `loss` with the losses that are already made, and `shortfall` what collateral leaves."""

    scenario: str
    loss: Decimal
    close_out_cost: Decimal
    shortfall: Decimal


class StressResult(Output, frozen=True, kw_only=True, tag="stress_result"):
    """What it would cost to close a member out in each scenario, as it stood at the close of `date`."""

    date: dt.date
    collateral: Decimal
    scenarios: tuple[ScenarioResult, ...]


class WorstDefault(Struct, frozen=True, gc=False):
    """The `members` of so many `groups` that leave the largest shortfall in one scenario."""

    groups: int
    members: tuple[str, ...]
    scenario: str
    shortfall: Decimal


class HouseStress(Output, frozen=True, kw_only=True, tag="house_stress"):
    """The worst one and two defaults at a close, if any leaves a shortfall, beside what the clearing fund holds."""

    date: dt.date
    clearing_fund: Decimal
    worst: tuple[WorstDefault, ...]


class Backtest(Output, frozen=True, kw_only=True, tag="backtest"):
    """The portfolio of the close of `held_on`, left alone until that of `date`, against its initial margin then.

    `coverage` is the share of the member's last `tests` that had no breach.
    """

    date: dt.date
    held_on: dt.date
    initial_margin: Decimal
    loss: Decimal
    breached: bool
    tests: int
    breaches: int
    coverage: float
    below_target: bool
