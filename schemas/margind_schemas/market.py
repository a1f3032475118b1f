"""Prices and trades."""

from datetime import date
from typing import Annotated, Literal

from msgspec import Meta

from margind_schemas.base import Count, Input, MemberInput, Name


class Tick(Input, frozen=True, kw_only=True, tag="tick"):
    """The latest price of an instrument."""

    instrument: Name
    price: float


class Trade(MemberInput, frozen=True, kw_only=True, tag="trade"):
    """One member's side of a trade. `effect` matters in client accounts only.

    `match` is the exchange's number, the same on both sides.
    A bond's quantity is its face value, its price is clean and for 100 of face, and only it has a `settlement_date`.
    """

    account: Name
    instrument: Name
    side: Literal["buy", "sell"]
    quantity: Count
    price: float
    effect: Literal["open", "close"] = "open"
    settlement_date: date | None = None
    match: Name | Annotated[int, Meta(ge=0, le=2**63 - 1)] | None = None


class TwoSidedTrade(Input, frozen=True, kw_only=True, tag="two_sided_trade"):
    """Both sides of a trade, booked together or not at all. Its `id` is unique among such trades, and is each side's `match`."""

    id: Name
    instrument: Name
    quantity: Count
    price: float
    buyer: Name
    buyer_account: Name
    seller: Name
    seller_account: Name
    buyer_effect: Literal["open", "close"] = "open"
    seller_effect: Literal["open", "close"] = "open"
    settlement_date: date | None = None


class Repo(MemberInput, frozen=True, kw_only=True, tag="repo"):
    """One member's side of a repo. The `repo` side sells the bond on `start_date` and buys it back on `end_date`.

    `quantity` is face value, `price` is clean, and `rate` is a fraction a year.
    """

    account: Name
    instrument: Name
    side: Literal["repo", "reverse"]
    quantity: Count
    price: float
    rate: float
    end_date: date
    start_date: date | None = None
