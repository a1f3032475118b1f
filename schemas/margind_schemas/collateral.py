"""Pledges and payments. A quantity is dollars of `CAD`, a number of shares, or a bond's face value."""

from decimal import Decimal

from margind_schemas.base import Count, Currency, Fund, MemberInput, Name, Note


class Deposit(MemberInput, frozen=True, kw_only=True, tag="deposit"):
    """A pledge of cash, shares or a bond."""

    asset: Name
    quantity: Decimal
    fund: Fund = "margin"


class Withdrawal(MemberInput, frozen=True, kw_only=True, tag="withdrawal"):
    """A request to take a pledge back."""

    asset: Name
    quantity: Decimal
    fund: Fund = "margin"


class Substitution(MemberInput, frozen=True, kw_only=True, tag="substitution"):
    """A deposit and a withdrawal that happen together or not at all."""

    deposit_asset: Name
    deposit_quantity: Decimal
    withdraw_asset: Name
    withdraw_quantity: Decimal
    fund: Fund = "margin"


class SpecificDeposit(MemberInput, frozen=True, kw_only=True, tag="specific_deposit"):
    """The underlying, or an escrow receipt, lodged against `quantity` short contracts, which then need no margin."""

    account: Name
    instrument: Name
    quantity: Count


class SpecificWithdrawal(MemberInput, frozen=True, kw_only=True, tag="specific_withdrawal"):
    """A request to take a specific deposit back."""

    account: Name
    instrument: Name
    quantity: Count


class Payment(MemberInput, frozen=True, kw_only=True, tag="payment"):
    """Cash paid toward settlement instructions, oldest first."""

    amount: Decimal
    currency: Currency = "CAD"


class DeliveryConfirmed(MemberInput, frozen=True, kw_only=True, tag="delivery_confirmed"):
    """The depository settled one delivery; or, with no `delivery_id`, all that are due today, or all of those in `asset`.

    With `quantity` or `amount`, both without a sign, only that much of the one delivery was settled.
    """

    delivery_id: Note | None = None
    asset: Name | None = None
    quantity: Count | None = None
    amount: Decimal | None = None
