"""Putting a running house right: its rules, its reference data, and what it holds. None rewrites what was published."""

import datetime as dt
from decimal import Decimal
from typing import Annotated, Any, Literal

from msgspec import Meta

from margind_schemas.base import AccountType, Count, Fund, Name
from margind_schemas.operations import Action

_Said = Annotated[str, Meta(pattern=r"\S", max_length=1000)]


class AmendRules(Action, frozen=True, kw_only=True, tag="amend_rules"):
    """Another edition, revision or settings, from the start of a later business day.

    `settings` are laid over the house's own, and a null gives one back to the edition.
    """

    effective: dt.date
    rulebook: Name | None = None
    revision: Count | None = None
    settings: dict[str, Any] = {}  # noqa: RUF012 (msgspec copies an empty default)


class Correction(Action, frozen=True, kw_only=True):
    """It must say who made it, and why."""

    by: _Said
    reason: _Said


class InstrumentCorrection(Correction, frozen=True, kw_only=True, tag="instrument_correction"):
    """Mends the terms of a listed instrument, or with `price` its last close. What is left out stays."""

    instrument: Name
    price: float | None = None
    multiplier: float | None = None
    delta_scale: float | None = None
    expiry: dt.date | None = None
    strike: float | None = None
    right: Literal["call", "put"] | None = None
    style: Literal["american", "european"] | None = None
    model: Literal["baw", "black_scholes", "black76", "binomial"] | None = None
    delivery: Literal["cash", "physical"] | None = None
    issuer: Name | None = None
    coupon: Decimal | None = None


class AccountCorrection(Correction, frozen=True, kw_only=True, tag="account_correction"):
    """Gives an account another type. One that becomes net has its longs and shorts netted."""

    member: Name
    account: Name
    account_type: AccountType


class PositionCorrection(Correction, frozen=True, kw_only=True, tag="position_correction"):
    """Sets a position outright. Futures come and go at the last settlement price."""

    member: Name
    account: Name
    instrument: Name
    long: Count
    short: Count


class HoldingCorrection(Correction, frozen=True, kw_only=True, tag="holding_correction"):
    """Sets a holding of collateral outright, whatever the hour. With `covers_calls`, what it adds counts toward open calls."""

    member: Name
    asset: Name
    quantity: Decimal
    fund: Fund = "margin"
    covers_calls: bool = False
