"""What a view gives. Money is `Decimal` dollars. Nothing here refers back to the engine."""

from datetime import date, datetime
from decimal import Decimal
from typing import Literal

from msgspec import Struct

from margind_schemas import CommodityMargin, Instrument


class Product(Struct, frozen=True):
    """A listed instrument. `is_expiring` is whether its expiry is past by the end of the business date."""

    name: str
    terms: Instrument
    underlying: Instrument | None
    commodity: str
    multiplier: float
    is_expiring: bool
    first_tender_day: date | None  # of a bond future that is delivered


class AccountMargin(Struct, frozen=True):
    """`loss` is since the last close. `settled_loss`, with the `settled_premiums` in it, went into that close's instruction."""

    account: str
    type: str
    initial_margin: Decimal
    variation_margin: Decimal
    requirement: Decimal
    loss: Decimal
    wrong_way: Decimal
    settled_loss: Decimal
    settled_premiums: Decimal


class Position(Struct, frozen=True):
    """`counted` is the net contracts that enter the margin, and `value` that of all of them at the mark.

    `risk` is its loss in the scenario that decides its commodity's scanning risk.
    """

    member: str
    account: str
    product: Product
    long: int
    short: int
    covered: int
    counted: int
    wrong_way: bool
    mark: float
    value: Decimal
    volatility: float | None
    delta: float
    flags: tuple[str, ...]
    risk: Decimal


class ScenarioLoss(Struct, frozen=True):
    """The moves are in scan ranges."""

    price: float
    volatility: int
    weight: float
    loss: Decimal


class CommodityView(Struct, frozen=True):
    margin: CommodityMargin
    scenarios: tuple[ScenarioLoss, ...]


class HoldingRow(Struct, frozen=True):
    """`value` is after the haircut."""

    fund: str
    asset: str
    quantity: Decimal
    price: float | None
    haircut: Decimal
    value: Decimal


class PledgeMovement(Struct, frozen=True):
    """A deposit since the last close, or a withdrawal if the quantity is negative."""

    reference: str
    fund: str
    asset: str
    quantity: Decimal


class Step(Struct, frozen=True):
    """Paying by `until` costs `fine`."""

    until: datetime
    fine: Decimal


class OpenObligation(Struct, frozen=True, omit_defaults=True):
    """A call or an unpaid instruction. If `escalates`, the member is non-conforming after the last step."""

    id: str
    member: str
    kind: str
    uncovered: Decimal
    ladder: tuple[Step, ...]
    escalates: bool
    waived: bool
    currency: str = "CAD"


class PendingDelivery(Struct, frozen=True):
    """One account's part in a delivery. A positive quantity is received, and a positive amount paid."""

    source: str
    reference: str
    account: str
    instrument: str
    asset: str
    quantity: Decimal
    amount: Decimal
    market_value: Decimal
    due: date
    status: Literal["untendered", "pending", "instructed", "failed"]
    margined: bool


class RepoPosition(Struct, frozen=True):
    id: str
    account: str
    instrument: str
    side: Literal["repo", "reverse"]
    stage: Literal["forward", "running"]
    face: int
    rate: float
    start: date
    end: date
    purchase_price: Decimal
    repurchase_price: Decimal
    marks_paid: Decimal


class Lot(Struct, frozen=True):
    """Long bond futures that were opened on one day."""

    instrument: str
    account: str
    opened: date
    long: int


class BookedTrade(Struct, frozen=True):
    """`bought` is negative for a sale."""

    id: str
    account: str
    product: Product
    effect: Literal["open", "close"]
    bought: int
    price: float


class StalePrice(Struct, frozen=True):
    instrument: str
    priced: datetime


class MarketMove(Struct, frozen=True):
    """`weight` is the scanning risk in the commodity, by which the main ones are picked."""

    commodity: str
    instrument: str
    price: float
    last_close: float
    weight: float


class Debt(Struct, frozen=True):
    """What a member has been asked for and has not delivered, in Canadian dollars. `total` is the first four less `asked_twice`.

    A call that is open at the close stays open, though the loss behind it has gone into the settlement instruction. Both must be
    met, and what was so `asked_twice` is then excess collateral that the member can withdraw.
    """

    calls: Decimal
    instructions: Decimal
    securities: Decimal
    clearing_fund: Decimal
    asked_twice: Decimal
    total: Decimal
