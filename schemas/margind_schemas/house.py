"""What the house says of its own books. As everywhere, a positive amount is paid by members. `member` is empty."""

import datetime as dt
from decimal import Decimal
from typing import Literal

from msgspec import Struct

from margind_schemas.base import Currency, Fund
from margind_schemas.outputs import Output
from margind_schemas.post_trade import CashCause, PositionCause

MemberAccount = Literal[Fund, "positions", "accrued", "instructed", "invoiced", "deliveries"]
HouseAccount = Literal[
    "bank",
    "depository",
    "fees",
    "fines",
    "counterparty",
    "exercises",
    "rounding",
    "suspense",
    "own",
    "stake",
    "default",
]
BookAccount = Literal[MemberAccount, HouseAccount]
FlowCause = Literal["gains_and_losses", "premiums", "invoices", PositionCause, CashCause]
SideCause = Literal["trade", "repo", "price", PositionCause, CashCause]
BreakKind = Literal["contracts", "deliveries", "cash"]
BreakCause = Literal["one_side", "opening", "knock_on", "unexplained"]


class CashFlow(Struct, frozen=True, gc=False):
    """For one cause, the sum over the members that pay and the sum over those that are paid."""

    cause: FlowCause
    paid_in: Decimal
    paid_out: Decimal


class OpenInterest(Struct, frozen=True, gc=False):
    """The contracts of one combined commodity, over all accounts."""

    commodity: str
    long: int
    short: int


class OpenDeliveries(Struct, frozen=True, gc=False):
    """What the house has still to take in and to hand out of one security, and the cash against them."""

    asset: str
    quantity_in: int
    quantity_out: int
    paid_in: Decimal
    paid_out: Decimal


class CashBalance(Struct, frozen=True, gc=False):
    """One account of the trial balance, in dollars. A member's account is summed over all members."""

    account: BookAccount
    debit: Decimal
    credit: Decimal


class HouseStatement(Output, frozen=True, kw_only=True, tag="house_statement"):
    """The house's books at the close of `date`. If the night moves anything, another `replaces` it.

    `suspense` is the sum of the `open_amount` of the breaks that are open. U.S. dollars are in their own two fields.
    """

    date: dt.date
    two_sided: bool
    cash: tuple[CashFlow, ...]
    open_interest: tuple[OpenInterest, ...]
    deliveries: tuple[OpenDeliveries, ...]
    suspense: Decimal
    open_breaks: int
    balances: tuple[CashBalance, ...]
    replaces: str | None = None
    us_dollar_cash: tuple[CashFlow, ...] = ()
    us_dollar_suspense: Decimal | None = None


class LoneSide(Struct, frozen=True, omit_defaults=True, gc=False):
    """An event by which a member got `quantity` for `cost`, and no other member gave it."""

    member: str
    event_id: str
    cause: SideCause
    quantity: int
    cost: Decimal
    match: str | None = None


class ReconciliationBreak(Output, frozen=True, kw_only=True, tag="reconciliation_break"):
    """Members' sides do not meet in `instrument`: since the last statement they got `quantity` more than they gave, and paid
    `amount` more than they were paid. It `replaces` the last break in the same thing, and the open figures include that one's.

    `events` has the first of the `event_count` that caused it.
    """

    date: dt.date
    kind: BreakKind
    instrument: str
    cause: BreakCause
    quantity: int
    amount: Decimal
    open_quantity: int
    open_amount: Decimal
    events: tuple[LoneSide, ...]
    event_count: int
    due: dt.date | None = None
    replaces: str | None = None
    currency: Currency = "CAD"


class BreakCleared(Output, frozen=True, kw_only=True, tag="break_cleared"):
    """A break has left suspense: its other side came, or the operator's action `event_id` made it the house's own."""

    break_id: str
    quantity: int
    amount: Decimal
    event_id: str | None = None
