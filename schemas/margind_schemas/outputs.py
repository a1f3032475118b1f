"""What the engine says. Money is a `Decimal` with two places, and a string on the wire."""

from datetime import datetime
from decimal import Decimal
from typing import Literal

from msgspec import Struct

from margind_schemas.base import AccountType, Currency

Cycle = Literal["09:30", "10:30", "13:15", "close", "unscheduled"]
CallKind = Literal["intraday", "capital", "unscheduled", "clearing_fund"]
MarkSource = Literal["override", "settlement", "tick", "theoretical", "last_close"]
AlertReason = Literal["outside_band", "beyond_limit", "overridden", "settlement_beyond_limit", "settlement_overridden"]
FineReason = Literal["late_intraday", "late_overnight", "failed_payment"]


class Output(Struct, frozen=True, kw_only=True, tag_field="type", omit_defaults=True, gc=False):
    """An event that leaves the engine. Its `id` follows from the facts, so a replay gives the same one."""

    schema_version: int
    id: str
    ts: datetime
    member: str

    @property
    def type(self) -> str:
        """The event's name on the wire."""
        return str(self.__struct_config__.tag)


class Flag(Struct, frozen=True, gc=False):
    """Something doubtful about an instrument that a statement depends on."""

    instrument: str
    flag: str


class Mark(Struct, frozen=True, gc=False):
    """A price that a statement rests on, where it came from, and when. A theoretical one is as old as its lead's tick."""

    instrument: str
    price: float
    source: MarkSource
    priced: datetime


class CommodityMargin(Struct, frozen=True, omit_defaults=True, gc=False):
    """The margin of one combined commodity in one account. A `delivery_charge` is a part of its `spread_charge`."""

    commodity: str
    scanning_risk: Decimal
    active_scenario: int
    spread_charge: Decimal
    offset_credit: Decimal
    short_option_minimum: Decimal
    initial_margin: Decimal
    delivery_charge: Decimal | None = None


class AccountStatement(Output, frozen=True, kw_only=True, tag="account_statement"):
    """One account's margin at a cycle. `initial_margin` includes the `wrong_way` charge."""

    cycle: Cycle
    account: str
    initial_margin: Decimal
    variation_margin: Decimal
    requirement: Decimal
    wrong_way: Decimal
    commodities: tuple[CommodityMargin, ...]
    flags: tuple[Flag, ...] = ()
    account_type: AccountType | None = None


class MemberTotals(Output, frozen=True, kw_only=True):
    """A member's requirement against its collateral."""

    initial_margin: Decimal
    variation_margin: Decimal
    difference_fund: Decimal
    unsettled_loss: Decimal
    unpaid_settlement: Decimal
    requirement: Decimal
    collateral: Decimal
    shortfall: Decimal


class MarginStatement(MemberTotals, frozen=True, kw_only=True, tag="margin_statement"):
    """A member's totals at a cycle. `marks` has those of its prices that are not fresh from the market."""

    cycle: Cycle
    flags: tuple[Flag, ...] = ()
    marks: tuple[Mark, ...] = ()


class MarginUpdate(MemberTotals, frozen=True, kw_only=True, tag="margin_update"):
    """A member's totals between cycles. Conflated, and no part of the replay guarantee."""


class MarginWarning(Output, frozen=True, kw_only=True, tag="margin_warning"):
    """Requirement over collateral has reached `level`, or eased back to it; 0 is none. No part of the replay guarantee."""

    level: float
    previous_level: float
    requirement: Decimal
    collateral: Decimal


class Driver(Struct, frozen=True, omit_defaults=True, gc=False):
    """One term of a call's amount. A call's drivers add up to it exactly."""

    cause: Literal[
        "carried",
        "margin",
        "loss",
        "collateral",
        "difference_fund",
        "unpaid_settlement",
        "other",
        "not_called",
        "clearing_fund",
    ]
    amount: Decimal
    commodity: str | None = None


class MarginCall(Output, frozen=True, kw_only=True, tag="margin_call"):
    """A demand for collateral."""

    kind: CallKind
    cycle: Cycle
    amount: Decimal
    due: datetime
    drivers: tuple[Driver, ...] = ()


class CallDeferred(Output, frozen=True, kw_only=True, tag="call_deferred"):
    """The call that would have been made, had payments been open."""

    cycle: Cycle
    amount: Decimal


class CallCovered(Output, frozen=True, kw_only=True, tag="call_covered"):
    """Deposits have reached a call's amount."""

    call_id: str


class CallOverdue(Output, frozen=True, kw_only=True, tag="call_overdue"):
    """A call is still open at its due time."""

    call_id: str


class Rescheduled(Output, frozen=True, kw_only=True, tag="rescheduled"):
    """A call or instruction was published late, or margind was out, so it is due later, and its ladder moves with it."""

    obligation_id: str
    due: datetime


class NonConforming(Output, frozen=True, kw_only=True, tag="non_conforming"):
    """A member missed the last rung of a ladder, or an operator declared it so; `obligation_id` is then the act's."""

    reason: Literal[FineReason, "declared"]
    obligation_id: str


class Reinstated(Output, frozen=True, kw_only=True, tag="reinstated"):
    """An operator ended a member's non-conforming status."""


class Fine(Output, frozen=True, kw_only=True, tag="fine"):
    """The price of a late cover or payment."""

    amount: Decimal
    reason: FineReason
    obligation_id: str


class FineReversed(Output, frozen=True, kw_only=True, tag="fine_reversed"):
    """A waiver cancelled a fine that had been issued."""

    amount: Decimal
    fine_id: str
    obligation_id: str


class SettlementInstruction(Output, frozen=True, kw_only=True, tag="settlement_instruction"):
    """The day's one payment: `cash_flow` plus `margin`. A positive amount is paid by the member.

    The cash flow includes what is `invoiced`, and the `set_off`: that part of a gain which paid overdue instructions.
    What contracts in U.S. dollars bring has an instruction of its own, in that `currency`, with no margin.
    """

    amount: Decimal
    cash_flow: Decimal
    margin: Decimal
    due: datetime
    replaces: str | None = None
    invoiced: Decimal | None = None
    set_off: Decimal | None = None
    currency: Currency = "CAD"


class Rejection(Output, frozen=True, kw_only=True, tag="rejection"):
    """An input that changed nothing. `member` and `event_id` are empty when it had none."""

    event_id: str
    reason: str
    input: str
    source: str


class RequestQueued(Output, frozen=True, kw_only=True, tag="request_queued"):
    """A collateral request came outside pledging hours, or needs notice, and waits until `effective`."""

    event_id: str
    effective: datetime


class AwaitingMatch(Output, frozen=True, kw_only=True, tag="awaiting_match"):
    """An OTC trade, or a change to a trade, waits for the other side of its `match`. Without that it lapses at `until`."""

    event_id: str
    match: str
    until: datetime


class LateEvent(Output, frozen=True, kw_only=True, tag="late_event"):
    """An event stamped `stamped` was applied at `ts`, after the clock had passed its stamp."""

    event_id: str
    stamped: datetime


class PriceAlert(Output, frozen=True, kw_only=True, tag="price_alert"):
    """A tick of `price` was not believed, and `mark` stays; or a settlement price is in doubt. `member` is empty."""

    instrument: str
    price: float
    mark: float
    reason: AlertReason


class Incident(Output, frozen=True, kw_only=True, tag="incident"):
    """An error that margind did not expect, in an event or a step of the day. `member` is empty if it concerns no one member.

    What failed was `undone`, or left out of a step that otherwise went on (`skipped`), or it has `stopped` a partition
    until an operator acts. For an event, `event_id`, `input` and `source` are as in a rejection.
    """

    step: str
    cause: str
    effect: Literal["undone", "skipped", "stopped"]
    event_id: str = ""
    input: str = ""
    source: str = ""


class RulesAmended(Output, frozen=True, kw_only=True, tag="rules_amended"):
    """An amendment has come into force, and these are now the edition and the revision. `member` is empty."""

    event_id: str
    rulebook: str
    revision: int
