"""The figures by which the house tests its own margin, and meets a default."""

from decimal import Decimal
from typing import Annotated

from msgspec import Meta, Struct


class Oversight(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    stress_as_close_out: bool = True
    daily_stress: bool = True
    daily_backtests: bool = True
    backtest_days: Annotated[int, Meta(ge=1, le=2600)] = 260
    backtest_target: Annotated[float, Meta(ge=0, le=1)] = 0.99
    alert_unpaid_calls: bool = True
    house_stake: Decimal = Decimal(5_000_000)
    deposit_return_days: Annotated[int, Meta(ge=0, le=366)] = 30
