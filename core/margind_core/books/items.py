"""A member's margin on its legs and repos, and its collateral's value, as last worked out."""

from datetime import date
from decimal import Decimal
from typing import Final, NamedTuple

from margind_core.compiled import Array
from margind_core.journal.items import Leg
from margind_core.money import Cents
from margind_core.rulebooks.rulebook import CollateralClass
from margind_schemas import CommodityMargin, Flag
from margind_schemas.base import Fund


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
