"""What the engine says of positions, deliveries and the month. A positive amount is paid by the member."""

import datetime as dt
from decimal import Decimal
from typing import Literal

from msgspec import Struct

from margind_schemas.base import Currency
from margind_schemas.outputs import Output

PositionCause = Literal[
    "cancel", "correction", "open_close_change", "transfer_out", "transfer_in", "mini_offset", "contract_adjustment",
    "exercise", "exercise_cancel", "assignment", "from_option", "tender", "delivery", "expiry",
]  # fmt: skip
CashCause = Literal["adjustment", "exercise", "repo_mark", "repo_interest", "repo_reversal"]
DeliveryCycle = Literal["unsettled_items", "gross", "next_day", "morning", "afternoon"]
Product = Literal["futures", "options", "otc", "fixed_income"]
ChargeKind = Literal[Product, "transfers", "minimum", "fine", "fine_reversed", "buy_in"]


class PositionChange(Output, frozen=True, kw_only=True, tag="position_change"):
    """Contracts came or went other than by a trade. `cash_flow` goes into the day's instruction."""

    cause: PositionCause
    account: str
    instrument: str
    long: int
    short: int
    cash_flow: Decimal
    reference: str = ""
    currency: Currency = "CAD"


class CashEntry(Output, frozen=True, kw_only=True, tag="cash_entry"):
    """An amount for the day's instruction that moves no position."""

    cause: CashCause
    account: str
    cash_flow: Decimal
    reference: str
    currency: Currency = "CAD"


class ExpiringPosition(Struct, frozen=True, gc=False):
    """`in_the_money` is for one unit, at the underlying's `final_price`. `to_exercise` of the longs will be, unless overridden."""

    instrument: str
    long: int
    short: int
    final_price: float
    in_the_money: Decimal
    to_exercise: int


class ExpiryReport(Output, frozen=True, kw_only=True, tag="expiry_report"):
    """An account's options that expire tonight, as one of Expiry Friday's evening windows opens."""

    account: str
    positions: tuple[ExpiringPosition, ...]


class Novation(Output, frozen=True, kw_only=True, tag="novation"):
    """A bond trade or a repo was accepted. `amount` is its purchase price, with accrued interest.

    A repo's closing leg is against the `repurchase_price` less the `coupons` that are paid during it.
    """

    trade_id: str
    account: str
    instrument: str
    side: Literal["buy", "sell", "repo", "reverse"]
    quantity: int
    amount: Decimal
    settlement_date: dt.date
    end_date: dt.date | None = None
    repurchase_price: Decimal | None = None
    coupons: Decimal | None = None


class DealTransferred(Output, frozen=True, kw_only=True, tag="deal_transferred"):
    """A bond trade, a repo or an unsettled item came or went. The account now has `quantity` more to receive on `due`, against
    `amount`. For a repo these are of its closing leg.
    """

    cause: Literal["transfer_out", "transfer_in"]
    account: str
    trade_id: str
    asset: str
    quantity: int
    amount: Decimal
    due: dt.date
    reference: str


class DeliveryInstruction(Output, frozen=True, kw_only=True, tag="delivery_instruction"):
    """The member receives `quantity` of `asset`, or delivers it if negative, against `amount`. It cancels `replaces`.

    Of a payment by the house, `on_delivery` is to be made only as the member delivers the bonds that it is for.
    """

    cycle: DeliveryCycle
    asset: str
    quantity: int
    amount: Decimal
    due: dt.datetime
    replaces: tuple[str, ...] = ()
    on_delivery: Decimal | None = None


class DeliverySettled(Output, frozen=True, kw_only=True, tag="delivery_settled"):
    """All of a delivery was settled, or this part of it."""

    delivery_id: str
    asset: str
    quantity: int
    amount: Decimal
    by: Literal["confirmation", "assumption", "netting", "buy_in"]


class DeliveryFailed(Output, frozen=True, kw_only=True, tag="delivery_failed"):
    """This much was not settled in time, and rolls to `due`."""

    delivery_id: str
    asset: str
    quantity: int
    amount: Decimal
    due: dt.datetime


class ClearingFundStatement(Output, frozen=True, kw_only=True, tag="clearing_fund_statement"):
    """A member's contribution from the figures of `month`. Every member's contributions sum to `fund`."""

    month: str
    fund: Decimal
    sized_by: Literal["residual_risk", "stress"]
    average_residual_risk: Decimal
    base_deposit: Decimal
    variable_deposit: Decimal
    contribution: Decimal
    held: Decimal
    deficit: Decimal


class InvoiceLine(Struct, frozen=True, omit_defaults=True, gc=False):
    """`quantity` is contracts, or dollars of face. `reference` names a fine, a buy-in, or a minimum's product."""

    kind: ChargeKind
    amount: Decimal
    account: str = ""
    quantity: int = 0
    reference: str = ""


class Invoice(Output, frozen=True, kw_only=True, tag="invoice"):
    """A month's fees, and its fines less their reversals. It joins the instruction that is due on its day."""

    month: str
    fees: Decimal
    fines: Decimal
    amount: Decimal
    due: dt.datetime
    lines: tuple[InvoiceLine, ...]
