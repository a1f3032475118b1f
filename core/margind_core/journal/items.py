"""What a member has still to deliver or receive. A positive quantity is received, and a positive amount paid."""

from datetime import date
from decimal import Decimal
from typing import Literal

from msgspec import Struct

from margind_core.money import Cents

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

    def days_left(self, today: date) -> int:
        return max((self.end - max(self.start, today)).days, 0)


class Items(Struct):
    """Legs that have not been instructed, with their repos."""

    legs: list[Leg] = []
    repos: list[OpenRepo] = []
