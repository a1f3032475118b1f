"""What a member has still to deliver or receive. A positive quantity is received, and a positive amount paid."""

from datetime import date
from decimal import Decimal
from typing import Final, Literal, NamedTuple

from msgspec import Struct

from margind_core.compiled import Array
from margind_core.money import Cents
from margind_core.rulebooks.rulebook import CollateralClass
from margind_schemas import CommodityMargin, Flag
from margind_schemas.base import Fund

Treatment = Literal["scanned", "alone", "bond", "wrong_way", "none"]


class Leg(Struct, array_like=True):
    """One account's part in a delivery. It is margined until every instruction that it `waits_for` is settled."""

    source: Literal["option", "future", "trade", "repo_start", "repo_end"]
    reference: str  # the trade or notice, if there was one
    account: str
    instrument: str
    asset: str
    quantity: Decimal
    amount_cents: Cents
    due: date
    treatment: Treatment
    waits_for: list[str] | None = None  # None until it is instructed
    is_provisional: bool = False  # it stands for futures that have not been tendered yet, and is only margined
    repo_start: date | None = None  # of a closing leg whose bond is valued no earlier than that
    net_of_coupons: bool = False  # its amount is less the coupons that the other side receives before it is due


class OpenRepo(Struct):
    """`lent_cents` is the purchase price, negative for the side that borrows. The marks are what it has paid so far."""

    id: str
    account: str
    instrument: str
    face: int
    lent_cents: Cents
    repurchase_cents: Cents
    rate: float
    start: date
    end: date
    marked: date
    corra: float = 0.0  # on the day `marked`
    mark_cents: Cents = 0
    interest_cents: Cents = 0


class AccountItems(NamedTuple):
    """What an account's legs and repos add to its margin. `credits` come off its listed commodities."""

    rows: tuple[CommodityMargin, ...]
    credits: dict[str, Cents]
    values: dict[str, Cents]
    flags: tuple[Flag, ...]
    legs: tuple[Leg, ...] = ()  # those that its figures count


NO_ITEMS: Final = AccountItems((), {}, {}, ())


class MemberItems(NamedTuple):
    """`basis` and `prices` are what the figures rest on; a basis of None is out of date."""

    basis: object
    price_rows: Array
    prices: bytes
    accounts: dict[int, AccountItems]
    difference_fund_cents: Cents
    unpaid_cents: Cents  # for bonds that it has received


class Valuation(NamedTuple):
    """A member's collateral by class, with everything that it was worked out from."""

    basis: tuple[int, date]
    holdings: dict[Fund, dict[str, Decimal]]
    rows: Array
    prices: bytes
    by_class: dict[CollateralClass, Cents]
