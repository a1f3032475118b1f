"""What a SPAN file holds, as far as a margin or a day folder needs it."""

import math
from array import array
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import date
from typing import Final, Literal, NamedTuple

from margind_core.reference.periods import Legs, Period, Periods, text_of
from margind_core.risk.schedule import UnitRisk

# A row of `Series.rows`. A right is 1 for a call, -1 for a put, and otherwise 0. What the file does not give is NaN.
RIGHT, STRIKE, PRICE, VOLATILITY, MULTIPLIER, SCALE, RATE_SET, LOSSES = range(8)
SCENARIOS: Final = 16
DELTA: Final = LOSSES + SCENARIOS
ROW_WIDTH: Final = DELTA + 1

# A file that margind writes puts a family in these groups to say what the format cannot.
GROUP_ID: Final = "MARGIND"
OUTSIDE_SPREADS: Final = "OUTSIDE_SPREADS"
NO_OFFSETS: Final = "NO_OFFSETS"

Rates = dict[int, float]  # by rate set


class Gap(NamedTuple):
    """Something that the file asks for and margind does not do. It bears on a portfolio with `needs` of its commodities."""

    what: str
    commodities: tuple[str, ...]
    may_understate: bool
    needs: int = 1


@dataclass(slots=True, eq=False)
class Family:
    """A product's futures, or its options. `kind` is as the file has it: fut, phy, oop, oof and so on."""

    exchange: str
    kind: str
    number: str = ""
    code: str = ""
    currency: str = ""
    multiplier: float = float("nan")
    is_futures_style: bool = False
    style: str = ""
    model: str = ""
    groups: list[str] = field(default_factory=list)
    series: list["Series"] = field(default_factory=list)
    commodity: "Commodity | None" = None
    scale: float = 1.0
    fault: str = ""  # why none of its contracts can be margined

    @property
    def is_of_options(self) -> bool:
        return self.kind.startswith("oo")


class ScanRate(NamedTuple):
    price: float  # for one contract
    volatility: float


@dataclass(slots=True, eq=False)
class Series:
    """The options of one expiry; or one future or physical. A contract has a row for each of its arrays, and at least one."""

    family: Family
    period: Period
    number: str
    days: tuple[date, ...]  # of settlement and of last trading, where they are given
    scan_rates: dict[int, ScanRate]
    rows: "array[float]"
    link: tuple[str, str, str] | None = None  # the underlying's exchange, family and number
    underlying: "Series | None" = None
    years: float = float("nan")
    rate: float = float("nan")
    dividend_yield: float = float("nan")
    name: str = ""  # a future's or a physical's first alias
    fault: str = ""

    @property
    def has_arrays(self) -> bool:
        return not all(map(math.isnan, self.rows[RATE_SET::ROW_WIDTH]))

    def each_row(self) -> Iterator[list[float]]:
        return (self.rows[start : start + ROW_WIDTH].tolist() for start in range(0, len(self.rows), ROW_WIDTH))

    def multiplier(self, row: list[float]) -> float:
        return self.family.multiplier if math.isnan(row[MULTIPLIER]) else row[MULTIPLIER]

    def scale(self, row: list[float]) -> float:
        """The format makes a series state one, so a 1 there leaves the link's in force."""
        return self.family.scale if row[SCALE] == 1 else row[SCALE]

    @property
    def delta_period(self) -> Period:
        """Where spreads, tiers and delivery charges find it."""
        return self.underlying.period if self.underlying and self.family.kind == "oof" else self.period


class Contract(NamedTuple):
    series: Series
    right: Literal["call", "put"] | None
    strike: float

    def rows(self) -> list[list[float]]:
        sign, rows = {"call": 1.0, "put": -1.0, None: 0.0}[self.right], self.series.rows
        starts = (number * ROW_WIDTH for number, strike in enumerate(rows[STRIKE::ROW_WIDTH]) if strike == self.strike)
        return [rows[start : start + ROW_WIDTH].tolist() for start in starts if rows[start + RIGHT] == sign]

    def __str__(self) -> str:
        name = f"{self.series.family.code} {text_of(self.series.period) if self.series.period else ''}".rstrip()
        return f"{name} {self.right} {self.strike:.10g}" if self.right else name


class Alias(NamedTuple):
    name: str
    contract: Contract


class Spread(NamedTuple):
    rates: Rates
    legs: Legs


class Delivery(NamedTuple):
    rate_set: int
    period: Period
    in_spreads: float
    outright: float


class Tier(NamedTuple):
    """Its rates are short option minimums, or price scan ranges."""

    periods: Periods
    rates: Rates


@dataclass(slots=True, eq=False)
class Commodity:
    """A combined commodity. `derived` has, for a rate set, the one that it is a multiple of, and by how much."""

    name: str
    currency: str
    unit_risk: UnitRisk | None = UnitRisk.PRICE_RISK
    caps_option_value: bool = False
    minimum_of_greater_side: bool = False
    families: list[Family] = field(default_factory=list)
    scan_tiers: list[Periods] = field(default_factory=list)
    minimums: list[Tier] = field(default_factory=list)
    offset_tiers: dict[str, Tier] = field(default_factory=dict)
    spreads: list[Spread] = field(default_factory=list)
    deliveries: list[Delivery] = field(default_factory=list)
    derived: dict[int, tuple[int, float]] = field(default_factory=dict)


class OffsetLeg(NamedTuple):
    commodity: Commodity
    ratio: float
    reliefs: Rates
    tier: Tier


@dataclass(slots=True, eq=False, repr=False)
class SpanFile:
    """A SPAN file, read. It can margin any number of portfolios. `offsets` are in the order in which they are taken."""

    name: str
    day: date | None = None
    is_settlement: bool = False
    organizations: list[str] = field(default_factory=list)
    families: list[Family] = field(default_factory=list)
    by_code: dict[str, list[Family]] = field(default_factory=dict)  # in upper case, as are the aliases
    aliases: dict[str, list[Alias]] = field(default_factory=dict)
    commodities: dict[str, Commodity] = field(default_factory=dict)
    offsets: list[tuple[OffsetLeg, ...]] = field(default_factory=list)
    exchange_rates: dict[tuple[str, str], float] = field(default_factory=dict)
    gaps: list[Gap] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    look_ahead_years: float = 0.0
    extreme_weight: float = 0.0  # of scenarios 15 and 16, if the file says
    array_count: int = 0

    def __repr__(self) -> str:
        return f"<SpanFile {self.name!r} of {self.day}: {len(self.commodities):,} commodities>"
