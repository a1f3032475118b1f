"""What the partitions tell the house step after a close, and what it answers."""

import datetime as dt
from decimal import Decimal
from typing import Literal

from msgspec import Struct

from margind_core.journal.items import Items
from margind_core.money import Cents
from margind_schemas import Input

Lots = list[tuple[dt.date, int]]  # long futures by the day on which they were opened, oldest first


def split_lots(lots: Lots, contracts: int) -> tuple[Lots, Lots]:
    """The first so many contracts, and the rest."""
    first: Lots = []
    rest: Lots = []
    for day, count in lots:
        taken = min(max(contracts, 0), count)
        first += [(day, taken)] if taken else []
        rest += [(day, count - taken)] if count > taken else []
        contracts -= taken
    return first, rest


class Stake(Struct, array_like=True):
    """One account in one series. `exercised` has left `long` already; `override` and `assigned` are for an expiry."""

    member: str
    account: str
    net: bool
    long: int = 0
    short: int = 0
    exercised: int = 0
    override: int | None = None
    assigned: int | None = None
    lots: Lots = []


class Tendered(Struct, frozen=True, array_like=True):
    member: str
    account: str
    contracts: int
    bond: str | None = None
    conversion_factor: float | None = None


class Series(Struct):
    """A series in which something may be assigned tonight. If it `ends` and is `automatic`, all of it is."""

    method: Literal["option", "random", "fifo"]
    ends: bool
    automatic: bool
    stakes: list[Stake] = []
    tenders: list[Tendered] = []


class TransferSide(Struct, frozen=True):
    """One member's half of a transfer. The halves that agree on `terms` are carried out."""

    terms: tuple[str, str, str, int, int]  # from, to, instrument, long, short
    member: str
    request_id: str
    account: str
    net: bool
    lots: Lots = []  # of the longs that go, if they keep their dates
    deals: list[Items] = []  # of a transfer in a bond


class MemberRisk(Struct, frozen=True):
    """A member at a month's end. Members that share one of their `ties` default together."""

    member: str
    ties: tuple[str, ...]
    days: int
    average_residual_cents: Cents
    shortfalls_cents: dict[str, Cents]


class ClosingFigures(Struct):
    """What one partition tells the house step about a day."""

    date: dt.date
    room_freed: dict[str, Decimal]
    series: dict[str, Series] = {}
    transfers: list[TransferSide] = []
    risks: list[MemberRisk] = []
    unused: list[str] = []  # series that expired some days ago, and that nothing here refers to
    is_two_sided: bool = False


class Allotment(Struct, frozen=True, array_like=True):
    """Contracts that an account exercises, is assigned, tenders, or takes delivery of."""

    member: str
    account: str
    instrument: str
    role: Literal["exercise", "assignment", "tender", "delivery"]
    contracts: int
    bond: str | None = None
    conversion_factor: float | None = None


class FundSize(Struct, frozen=True):
    """The clearing fund with its base deposits, and each member's variable deposit."""

    fund_cents: Cents
    sized_by: Literal["residual_risk", "stress"]
    variable_cents: dict[str, Cents]


class HouseAnswer(Input, frozen=True, kw_only=True, tag="house_answer"):
    """What the house step made of every partition's closing figures for `date`."""

    date: dt.date
    room_freed: dict[str, Decimal]
    transfers: tuple[tuple[str, str], ...] = ()  # member and request id
    allotments: tuple[Allotment, ...] = ()
    fund: FundSize | None = None
    failures: tuple[tuple[str, str], ...] = ()  # each part that was left out, and why
    delisted: tuple[str, ...] = ()  # those that no partition uses
    lots: tuple[tuple[str, str, Lots], ...] = ()  # that come with a transfer, by the member and id of its acceptance
    deals: tuple[tuple[str, str, list[Items]], ...] = ()  # that change hands, by the member and id of each side
