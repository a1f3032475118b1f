"""What crosses partitions in a default: positions that change hands, and a loss that others must share."""

from msgspec import Struct

from margind_core.journal.house_messages import Lots
from margind_core.journal.items import Items, Leg
from margind_core.money import Cents
from margind_schemas.base import AccountType


class Contracts(Struct, frozen=True, array_like=True):
    """One account's position. With no `price` it moves as a transfer does."""

    account: str
    instrument: str
    long: int
    short: int
    covered: int
    price: float | None
    lots: Lots


class Handover(Struct):
    """All that one action moves from `member` to another's account.

    With `deliveries`, the member's open instructions are cancelled, and the other gets these legs in their place.
    """

    member: str
    action_id: str
    to_member: str
    to_account: str
    account_type: AccountType
    contracts: list[Contracts] = []
    deals: list[Items] = []
    deliveries: list[Leg] | None = None
    payments_cents: dict[str, Cents] = {}  # by account, for taking its legs and repos over at their old terms
    collateral_cents: Cents = 0


class Claim(Struct, frozen=True):
    """What a closed-out member owes beyond all that it has pledged; and in a decision, who pays how much of that."""

    member: str
    action_id: str
    beyond_cents: Cents
    stake_cents: Cents = 0
    shares_cents: dict[str, Cents] = {}


class DefaultSteps(Struct):
    """The operators' actions that are taken, or refused, at one inquiry."""

    handovers: list[Handover] = []
    claims: list[Claim] = []
    refused: list[tuple[str, str, str, str]] = []  # member, action id, field and cause

    def __bool__(self) -> bool:
        return bool(self.handovers or self.claims or self.refused)
