"""Prices and trades."""

from typing import Literal

from margind_schemas.base import Count, Input, MemberInput, Name


class Tick(Input, frozen=True, kw_only=True, tag="tick"):
    """The latest price of an instrument."""

    instrument: Name
    price: float


class Trade(MemberInput, frozen=True, kw_only=True, tag="trade"):
    """One member's side of a trade. `effect` matters in client accounts only."""

    account: Name
    instrument: Name
    side: Literal["buy", "sell"]
    quantity: Count
    price: float
    effect: Literal["open", "close"] = "open"
