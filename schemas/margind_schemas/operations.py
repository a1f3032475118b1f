"""Operators' actions, the clock, and what the service says of its own delays."""

import datetime as dt
from decimal import Decimal

from margind_schemas.base import Count, Input, Name, Note


class Clock(Input, frozen=True, kw_only=True, tag="clock"):
    """Nothing stamped at or before `ts` is still to come, so whatever is due by then happens.

    On Kafka, `offsets` says how far each input partition, named like `ticks:0`, must be read first. Without it, each is
    read to where it ended when the mark was seen.
    """

    offsets: dict[Name, Count] | None = None


class Outage(Input, frozen=True, kw_only=True, tag="outage"):
    """Written by the service when it is behind: nothing that it issues from `ts` on can be published before `until`.

    With `stops_ladders`, what is owed already gets that time back too.
    """

    until: dt.datetime
    stops_ladders: bool = False


class Receipt(Input, frozen=True, kw_only=True, tag="receipt"):
    """Written by the service: a call or instruction had been published by `ts`."""

    member: Name
    obligation_id: Note


class Postponement(Input, frozen=True, kw_only=True, tag="postponement"):
    """Written by the service: a partition did not reply in time, so sides that were to be matched at `ts` are matched later."""


class Action(Input, frozen=True, kw_only=True):
    """An operator's act: who did it and why. Its `id` is unique, so sending it twice is safe."""

    id: Name
    by: Note = ""
    reason: Note = ""


class UnscheduledCycle(Action, frozen=True, kw_only=True, tag="unscheduled_cycle"):
    """Statements and calls now, for one member or for all."""

    member: Name | None = None


class AdvanceCall(Action, frozen=True, kw_only=True, tag="advance_call"):
    """Sets a member's discretionary margin, and calls what an increase leaves short. Zero releases it."""

    member: Name
    amount: Decimal


class Waiver(Action, frozen=True, kw_only=True, tag="waiver"):
    """Declares the delay on a call or instruction an infrastructure problem."""

    member: Name
    obligation_id: Note


class DeclareNonConforming(Action, frozen=True, kw_only=True, tag="declare_non_conforming"):
    """Makes a member non-conforming."""

    member: Name


class Reinstate(Action, frozen=True, kw_only=True, tag="reinstate"):
    """Ends a member's non-conforming status and its suspension, or takes back its resignation."""

    member: Name


class CashAdjustment(Action, frozen=True, kw_only=True, tag="cash_adjustment"):
    """Adds to the day's cash flow. A positive amount is paid by the member."""

    member: Name
    account: Name
    amount: Decimal


class ClearBreak(Action, frozen=True, kw_only=True, tag="clear_break"):
    """Takes a reconciliation break out of suspense. Its cash, contracts or securities become the house's own."""

    break_id: Note


class BuyIn(Action, frozen=True, kw_only=True, tag="buy_in"):
    """The house bought at `price` what a member failed to deliver, and bills it."""

    member: Name
    delivery_id: Note
    price: float
    costs: Decimal = Decimal(0)


class ContractAdjustment(Action, frozen=True, kw_only=True, tag="contract_adjustment"):
    """Each contract of `instrument` becomes `ratio` contracts of the listed `new_instrument`."""

    instrument: Name
    new_instrument: Name
    ratio: Count = 1


class CorporateAction(Action, frozen=True, kw_only=True, tag="corporate_action"):
    """Every `old_shares` of a share become `new_shares`. Prices, contracts, unsettled items and pledges move together."""

    instrument: Name
    new_shares: Count
    old_shares: Count = 1


class FinalPrice(Action, frozen=True, kw_only=True, tag="final_price"):
    """The price of an underlying or a future for today's exercises and expiries, in place of its close."""

    instrument: Name
    price: float


class SettlementPrice(Action, frozen=True, kw_only=True, tag="settlement_price"):
    """The exchange's price for the close of `date`. One that comes after that close restates it."""

    date: dt.date
    instrument: Name
    price: float


class PriceOverride(Action, frozen=True, kw_only=True, tag="price_override"):
    """Sets a mark, until a tick within the band of it comes or the day closes.

    With `pin` no tick replaces it. With `remove`, and no price, it ends.
    """

    instrument: Name
    price: float | None = None
    pin: bool = False
    remove: bool = False
