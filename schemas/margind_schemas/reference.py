"""Reference data. It enters as events, at the opening or at any later time."""

import datetime as dt
from decimal import Decimal
from typing import Any, Literal

from margind_schemas.base import AccountType, Count, Fund, Input, MemberInput, Name, Note


class House(Input, frozen=True, kw_only=True, tag="house"):
    """Opens the clearing house: the first business day, the rulebook's edition, and overrides of its figures.

    The service sets `live_since` when it opens a house on the wall clock. Cycles before it are skipped, and a call's
    ladder then waits for the call's `receipt`.

    `revision` picks margind's reading of the edition, and is the latest if left out. A house keeps the one that it opened with.
    """

    date: dt.date
    rulebook: str = "cdcc-2021"
    settings: dict[str, Any] = {}  # noqa: RUF012 (msgspec copies an empty default)
    live_since: dt.datetime | None = None
    revision: Count | None = None


class Member(Input, frozen=True, kw_only=True, tag="member"):
    """Admits a clearing member, or replaces its details."""

    member: Name
    name: Note = ""
    capital: Decimal | None = None
    effective_ratio: float = 1.0
    affiliates: tuple[Name, ...] = ()
    group: Name | None = None


class Account(Input, frozen=True, kw_only=True, tag="account"):
    """Opens an account."""

    member: Name
    account: Name
    account_type: AccountType


class Instrument(Input, frozen=True, kw_only=True, tag="instrument"):
    """Lists an instrument, after its underlying. `price` is its last close.

    A `rate` is the point of a `curve` at `term_days`. It is priced as 100 less the rate in percent.
    A bond's `coupon_steps` are like `2026-06-01:0.03 2028-06-01:0.04`: each coupon accrues from its date on.
    `spread_period`, like `2026-11` or `2026-11-17`, is where a contract enters spreads, if not in its future's month.
    """

    instrument: Name
    kind: Literal["index", "equity", "future", "option", "bond", "rate"]
    price: float | None = None
    asset_class: Literal["index", "equity", "rate", "bond", "currency"] | None = None
    commodity: Name | None = None
    underlying: Name | None = None
    multiplier: float | None = None
    delta_scale: float | None = None
    expiry: dt.date | None = None
    strike: float | None = None
    right: Literal["call", "put"] | None = None
    style: Literal["american", "european"] | None = None
    volatility: float | None = None
    model: Literal["baw", "black_scholes", "black76", "binomial"] | None = None
    outstanding: Decimal | None = None
    issuer: Name | None = None
    coupon: Decimal | None = None
    delivery: Literal["cash", "physical"] | None = None
    otc: bool = False
    currency: Name | None = None
    coupon_type: Literal["fixed", "floating", "real_return", "step_up", "zero"] | None = None
    issue_date: dt.date | None = None
    first_coupon: dt.date | None = None
    curve: Literal["ois", "corra", "zero"] | None = None
    term_days: Count | None = None
    coupon_steps: Note | None = None
    spread_period: Name | None = None


class Parameters(Input, frozen=True, kw_only=True, tag="parameters"):
    """Risk parameters of one instrument, as fractions. One that is left out keeps its value.

    With `effective`, it waits until then; so do a spread and an offset. `index_ratio` is a real return bond's.
    """

    instrument: Name
    margin_interval: float | None = None
    vol_scan: float | None = None
    som_rate: float | None = None
    rate: float | None = None
    dividend_yield: float | None = None
    haircut: Decimal | None = None
    liquidity_interval: float | None = None
    spread_charge: float | None = None
    effective: dt.datetime | None = None
    index_ratio: Decimal | None = None


class Spread(Input, frozen=True, kw_only=True, tag="spread"):
    """A calendar spread or butterfly, with legs like `2020-03:1 2020-06:-2 2020-09:1`, and its charge in dollars.

    A leg can be a tier, like `2020-03..2020-12:1`.
    """

    commodity: Name
    legs: Note
    charge: float
    priority: Count | None = None
    remove: bool = False
    effective: dt.datetime | None = None


class Offset(Input, frozen=True, kw_only=True, tag="offset"):
    """Margin relief between two combined commodities."""

    commodity_a: Name
    commodity_b: Name
    ratio_a: float
    ratio_b: float
    relief: float
    direction: Literal["opposite", "same"]
    priority: Count | None = None
    remove: bool = False
    effective: dt.datetime | None = None


class ScanTier(Input, frozen=True, kw_only=True, tag="scan_tier"):
    """Has a commodity's contracts of some `periods`, like `2020-03..2020-06`, scanned apart from its others."""

    commodity: Name
    periods: Name
    remove: bool = False
    effective: dt.datetime | None = None


class DeliveryCharge(Input, frozen=True, kw_only=True, tag="delivery_charge"):
    """Dollars for each delta of a `period`, like `2020-03`: one rate for those used in spreads, and one for the rest."""

    commodity: Name
    period: Name
    in_spreads: float
    outright: float
    remove: bool = False
    effective: dt.datetime | None = None


class Deliverable(Input, frozen=True, kw_only=True, tag="deliverable"):
    """Puts `bond` in the basket of the bond future `instrument`, at the exchange's conversion factor."""

    instrument: Name
    bond: Name
    conversion_factor: float
    remove: bool = False


class ZeroCurve(Input, frozen=True, kw_only=True, tag="zero_curve"):
    """One past day's zero rates, continuous and as fractions, for value at risk. They are Canada's, unless of an `issuer`."""

    date: dt.date
    term_days: tuple[Count, ...]
    rates: tuple[float, ...]
    issuer: Name | None = None


class Positions(MemberInput, frozen=True, kw_only=True, tag="positions"):
    """Contracts carried into an account at the last settlement prices, as three lists of equal length."""

    account: Name
    instruments: tuple[Name, ...]
    long: tuple[Count, ...]
    short: tuple[Count, ...]


class Holding(MemberInput, frozen=True, kw_only=True, tag="holding"):
    """Collateral that was pledged before the house opened."""

    asset: Name
    quantity: Decimal
    fund: Fund = "margin"
