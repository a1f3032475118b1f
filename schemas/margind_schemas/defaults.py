"""A member's default, and its leaving: the operator's actions, and what comes of them."""

import datetime as dt
from decimal import Decimal
from typing import Literal

from msgspec import Struct

from margind_schemas.base import Name
from margind_schemas.operations import Action
from margind_schemas.outputs import Output


class Suspend(Action, frozen=True, kw_only=True, tag="suspend"):
    """Takes no more trades or requests of a non-conforming member, and pays it nothing. `reinstate` ends it."""

    member: Name


class PortAccount(Action, frozen=True, kw_only=True, tag="port_account"):
    """Moves a client account of a suspended member to another member, with `cash` from its margin fund.

    `to_account` is opened if it is new, and is by default the member's name, a colon and the account's.
    """

    member: Name
    account: Name
    to_member: Name
    to_account: Name | None = None
    cash: Decimal = Decimal(0)


class CloseOut(Action, frozen=True, kw_only=True, tag="close_out"):
    """Another member takes over all that a suspended one holds, or one `account` of it, at `prices` or else at the marks."""

    member: Name
    to_member: Name
    to_account: Name | None = None
    account: Name | None = None
    prices: dict[Name, float] = {}  # noqa: RUF012 (msgspec copies an empty default)


class AllocateLoss(Action, frozen=True, kw_only=True, tag="allocate_loss"):
    """Runs what a closed-out member owes down the waterfall. Its pledges fetch `prices`, or else their value after haircuts."""

    member: Name
    prices: dict[Name, float] = {}  # noqa: RUF012 (msgspec copies an empty default)


class Resign(Action, frozen=True, kw_only=True, tag="resign"):
    """A member has given notice. Some days after its last item is fulfilled, its clearing fund deposit is returned."""

    member: Name


class Suspended(Output, frozen=True, kw_only=True, tag="suspended"):
    """The operator's action `event_id` has suspended a member."""

    event_id: str


class DefaultLoss(Output, frozen=True, kw_only=True, tag="default_loss"):
    """What a closed-out member owed, and what paid for it, in order. The calls and instructions that it `discharges` are closed.

    What is `uncovered` stays owed, and is in its next instruction.
    """

    event_id: str
    loss: Decimal
    own_collateral: Decimal
    own_deposit: Decimal
    house_stake: Decimal
    other_deposits: Decimal
    uncovered: Decimal
    discharges: tuple[str, ...]


class LossShare(Output, frozen=True, kw_only=True, tag="loss_share"):
    """`amount` of this member's clearing fund `deposit` has paid for another's default."""

    defaulter: str
    amount: Decimal
    deposit: Decimal


class UnpaidCall(Output, frozen=True, kw_only=True, tag="unpaid_call"):
    """A call that has no fine ladder is past its due time. Only an operator can take it further."""

    call_id: str
    kind: Literal["capital", "clearing_fund"]
    uncovered: Decimal


class ReturnedAsset(Struct, frozen=True, gc=False):
    """Dollars, or a bond's face."""

    asset: str
    quantity: Decimal


class DepositReturned(Output, frozen=True, kw_only=True, tag="deposit_returned"):
    """A member that resigned has had nothing open since `clear_since`. It gets its clearing fund deposit back, and has left."""

    clear_since: dt.date
    assets: tuple[ReturnedAsset, ...]
