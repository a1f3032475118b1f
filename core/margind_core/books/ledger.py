"""What the house keeps on one member, apart from its positions."""

from datetime import date
from decimal import Decimal
from typing import Literal

from msgspec import Struct, field

from margind_core.journal.frame import Entry
from margind_core.journal.house_books import Side
from margind_core.journal.house_messages import Lots
from margind_core.journal.items import Leg, OpenRepo
from margind_core.money import CASH_IN, Cents, cents
from margind_core.toronto import NEVER_US
from margind_schemas import InvoiceLine
from margind_schemas.base import Currency, Fund
from margind_schemas.house import BookAccount, FlowCause
from margind_schemas.outputs import CallKind
from margind_schemas.post_trade import DeliveryCycle, Product

Volume = Literal[Product, "transfers"]


class Obligation(Struct, kw_only=True):
    """Something that a member must pay by a time."""

    id: str
    due_us: int
    unconfirmed_since_us: int | None = None  # when it should have been published, until a receipt says when it was
    paid_cents: Cents = 0
    last_paid_us: int = 0  # the latest stamp among the deposits or payments that went toward it
    escalated: bool = False  # it has made the member non-conforming
    waived: bool = False


class Call(Obligation, kw_only=True):
    """A margin call that is still open."""

    kind: CallKind
    amount_cents: Cents
    overdue: bool = False

    @property
    def uncovered_cents(self) -> Cents:
        return self.amount_cents - self.paid_cents

    @property
    def overdue_us(self) -> int:
        """When to say that it is overdue, if that is still to be said."""
        return NEVER_US if self.overdue or self.unconfirmed_since_us is not None else self.due_us


class Instruction(Obligation, kw_only=True):
    """A settlement instruction. A paid one is kept until the next close, which may replace it."""

    cash_flow_cents: Cents
    margin_cents: Cents
    invoiced_cents: Cents = 0  # of the cash flow, as the next is
    set_off_cents: Cents = 0
    currency: Currency = "CAD"

    @property
    def owed_cents(self) -> Cents:
        return max(self.cash_flow_cents + self.margin_cents - self.paid_cents, 0)

    @property
    def unpaid_cash_flow_cents(self) -> Cents:
        """Payments go to the cash flow before the margin."""
        return max(self.cash_flow_cents - self.paid_cents, 0)

    @property
    def balance_cents(self) -> Cents:
        """Its cash flow, less what was paid, and with the margin once that has become collateral."""
        return self.cash_flow_cents - self.paid_cents + (0 if self.owed_cents else self.margin_cents)


class Delivery(Obligation, kw_only=True):
    """What is still open of a delivery instruction. A payment alone has the asset `CAD` and no quantity."""

    cycle: DeliveryCycle
    asset: str
    quantity: Decimal
    amount_cents: Cents
    failed_since: date | None = None

    @property
    def is_fixed_income(self) -> bool:
        return self.cycle != "unsettled_items"


class OpenInvoice(Struct):
    """An invoice that waits for the instruction that is due on its day."""

    due: date
    amount_cents: Cents
    buy_ins_cents: Cents


class Movement(Struct, array_like=True):
    """A deposit, or a withdrawal if the quantity is negative."""

    reference: str
    fund: Fund
    asset: str
    quantity: Decimal


class Delay(Struct):
    """A late cover or payment, kept for the rolling window and in case it is waived."""

    obligation_id: str
    due_day: date
    overnight: bool
    fine_cents: Cents = 0


class QueuedRequest(Struct):
    """A request that waits for pledging hours, for its notice to run, or for its delivery's day."""

    effective_us: int
    entry: Entry


class Unmatched(Struct):
    """An OTC trade, or a change to a trade of `day`, that waits for its other side. It holds only while `basis` does."""

    entry: Entry
    match: str
    day: date
    basis: tuple[float, ...]
    is_new: bool = True  # since the house step last looked


class Baseline(Struct):
    """Where a member stood at its last cycle. A call is explained as the change from there."""

    exposure_cents: Cents = 0  # requirement less collateral
    collateral_cents: Cents = 0
    difference_fund_cents: Cents = 0
    unpaid_settlement_cents: Cents = 0
    margin_cents: dict[str, Cents] = field(default_factory=dict)
    loss_cents: dict[str, Cents] = field(default_factory=dict)


class Ledger(Struct):
    """One member's collateral, obligations and record."""

    member: str
    holdings: dict[Fund, dict[str, Decimal]] = field(default_factory=dict)
    calls: list[Call] = field(default_factory=list)
    instructions: list[Instruction] = field(default_factory=list)
    delays: list[Delay] = field(default_factory=list)
    queue: list[QueuedRequest] = field(default_factory=list)
    capital_add_on_cents: Cents = 0
    discretionary_cents: Cents = 0
    non_conforming: bool = False
    room_freed: dict[str, Decimal] = field(default_factory=dict)  # of bond issues, since the last close
    baseline: Baseline = field(default_factory=Baseline)

    # Since the last close
    serial: int = 0  # of the events that have no facts to tell them apart
    accrued_cents: Cents = 0  # for the next instruction, besides futures losses and premiums
    movements: list[Movement] = field(default_factory=list)
    requests: list[Entry] = field(default_factory=list)  # notices and transfers that wait for the house step
    # By instrument and account, the contracts that left at the last close's price, in case that is corrected
    left_at_close: dict[str, dict[str, int]] = field(default_factory=dict)

    lots: dict[str, dict[str, Lots]] = field(default_factory=dict)  # by bond future and account
    held_premiums: list[tuple[int, Cents]] = field(default_factory=list)  # of OTC options, each until a time
    legs: list[Leg] = field(default_factory=list)
    repos: list[OpenRepo] = field(default_factory=list)
    deliveries: dict[str, Delivery] = field(default_factory=dict)

    # For the month's end
    residuals_cents: list[Cents] = field(default_factory=list)
    contribution_cents: Cents = 0
    volumes: dict[Volume, dict[str, int]] = field(default_factory=dict)  # by account
    charges: list[InvoiceLine] = field(default_factory=list)

    deadlines_wait: bool = False  # for the next step of the timetable, since meeting them has failed
    closed_lots: dict[str, dict[str, Lots]] = field(
        default_factory=dict
    )  # by the last close, in case a sale is cancelled
    waiting_notices: list[str] = field(default_factory=list)  # among `requests`, those whose longs stay until the night
    otc_premiums_cents: Cents = 0  # owed since the last close, and held in the difference fund meanwhile
    invoices: list[OpenInvoice] = field(default_factory=list)
    buy_ins_cents: Cents = 0  # what it owes for them that no instruction has asked for yet
    prepaid_cents: Cents = 0  # what it has paid for them ahead of their invoice
    trade_ratios: dict[str, int] = field(default_factory=dict)  # by id, the contracts that each one traded has become

    # With `holdings` and `accrued_cents`, these change only in `books.accounts`.
    balances: dict[BookAccount, dict[str, Decimal]] = field(default_factory=dict)
    flows_cents: dict[FlowCause, Cents] = field(default_factory=dict)  # for the house's statement of the day
    us_dollar_flows_cents: dict[FlowCause, Cents] = field(default_factory=dict)
    sides: dict[str, list[Side]] = field(default_factory=dict)  # by subject, until the house step has reconciled them
    unmatched: list[Unmatched] = field(default_factory=list)
    has_carried_in: bool = False  # positions, since the house step last counted them
    stress_shortfalls_cents: dict[str, Cents] = field(default_factory=dict)  # at the last close, by scenario
    breaches: str = ""  # of its latest backtests, oldest first: x for a breach, and a dot for none
    closed_us: int = NEVER_US  # when it was suspended, or left
    is_suspended: bool = False
    is_leaving: bool = False
    clear_since: date | None = None  # while it is leaving, the first of the days on which it has had nothing open
    default_steps: list[Entry] = field(default_factory=list)  # operators' actions that wait for the house step

    @property
    def accrued_us_cents(self) -> Cents:
        accrued = self.balances.get("accrued")
        return cents(accrued[CASH_IN["USD"]]) if accrued else 0

    @property
    def margin_calls(self) -> list[Call]:
        return [call for call in self.calls if call.kind != "clearing_fund"]

    @property
    def awaiting_receipt(self) -> list[Call | Instruction | Delivery]:
        owed: list[Call | Instruction | Delivery] = [*self.open_obligations, *self.deliveries.values()]
        return [item for item in owed if item.unconfirmed_since_us is not None]

    @property
    def unpaid_instructions(self) -> list[Instruction]:
        return [instruction for instruction in self.instructions if instruction.owed_cents]

    @property
    def open_obligations(self) -> list[Call | Instruction]:
        return [*self.calls, *self.unpaid_instructions]

    @property
    def uninstructed_legs(self) -> list[Leg]:
        return [leg for leg in self.legs if leg.waits_for is None and not leg.is_provisional]

    @property
    def open_items(self) -> list[Delivery | Leg]:
        """All that it has still to deliver or receive, each once."""
        return [*self.deliveries.values(), *self.uninstructed_legs]

    @property
    def owed_for_bonds_cents(self) -> Cents:
        """Its open payments, less the price of the bonds that have still to move. It is negative if the house owes.

        Netting parts the cash from the bonds, and this is what keeps the two together.
        """
        instructed = {item.id: item.amount_cents for item in self.deliveries.values() if item.is_fixed_income}
        legs = (leg for leg in self.legs if leg.waits_for and leg.waits_for[0] in instructed)
        return sum(instructed.values()) - sum(leg.amount_cents for leg in legs)

    def legs_of(self, delivery: Delivery) -> list[Leg]:
        return [leg for leg in self.legs if delivery.id in (leg.waits_for or ())]

    def has_failed(self, leg: Leg) -> bool:
        return any(self.deliveries[delivery_id].failed_since for delivery_id in leg.waits_for or ())

    def held(self, fund: Fund, asset: str) -> Decimal:
        return self.holdings.get(fund, {}).get(asset, Decimal(0))

    def free_room(self, asset: str, face: Decimal) -> None:
        if face:
            self.room_freed[asset] = self.room_freed.get(asset, Decimal(0)) + face
