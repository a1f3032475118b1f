"""The house's own books: what it holds because members' sides do not meet. Only the house step writes them."""

from collections.abc import Iterator
from decimal import Decimal
from typing import Final, Literal, NamedTuple, cast, get_args

from msgspec import Struct

from margind_core.money import CASH_IN, Cents, dollars
from margind_schemas import CASH
from margind_schemas.base import Currency
from margind_schemas.house import BookAccount, BreakKind, HouseAccount, MemberAccount, SideCause

# How a side is reconciled. Most are `asked` for by a member, and another member must ask for the opposite. What the house
# has `driven` meets if the positions did. A mini offset leaves the house a position of its `own`. An exercise has no other
# side until the night's `assignment`, and a trade of a day that has not closed is for `later`.
Route = Literal["asked", "driven", "own", "assignment", "later"]

ACCOUNTS: Final[tuple[BookAccount, ...]] = get_args(BookAccount)  # in the order of a trial balance
MEMBER_ACCOUNTS: Final[tuple[BookAccount, ...]] = get_args(MemberAccount)

AWAIT_ASSIGNMENT: Final[frozenset[SideCause]] = frozenset({"exercise", "exercise_cancel", "from_option"})
_DRIVEN: Final[frozenset[SideCause]] = AWAIT_ASSIGNMENT | {
    "assignment", "tender", "delivery", "expiry", "contract_adjustment", "price",
}  # fmt: skip


class Subject(NamedTuple):
    """What sides must meet in: a series; a security for one day, or for any if `due` is empty; or a kind of cash."""

    kind: BreakKind
    name: str
    due: str = ""

    @property
    def key(self) -> str:
        return f"{self.kind}/{self.due}/{self.name}"

    @classmethod
    def of(cls, key: str) -> "Subject":
        kind, due, name = key.split("/", 2)
        return cls(cast(BreakKind, kind), name, due)


class Side(Struct, array_like=True):
    """A member gets `quantity` and pays `cost_cents`. A future's cost is its whole price, of which only changes are settled."""

    cause: SideCause
    reference: str
    quantity: int
    cost_cents: Cents


def route_of(cause: SideCause) -> Route:
    """Once its other side is due."""
    return "own" if cause == "mini_offset" else "driven" if cause in _DRIVEN else "asked"


class Line(Struct, array_like=True):
    """The sum of the sides that nothing has met in one subject, and the cash that members have paid on them, net.

    In suspense it has the last break that was raised for it, and the quantity and cash as that gave them.
    """

    quantity: int = 0
    cost_cents: Cents = 0
    cash_cents: Cents = 0
    break_id: str = ""
    reported: tuple[int, Cents] = (0, 0)
    currency: Currency = "CAD"

    @property
    def is_empty(self) -> bool:
        return self == Line(currency=self.currency)

    def add(self, quantity: int, cost_cents: Cents) -> None:
        self.quantity += quantity
        self.cost_cents += cost_cents


class HouseBooks(Struct):
    """Lines go by their subjects' keys. `is_level` is whether longs and shorts were near enough when last measured.

    A house that its own breaks have made one-sided `is_reconciled` still, or money could leave it unreported.
    """

    is_two_sided: bool = False
    is_reconciled: bool = False
    is_level: bool = False
    has_closed: bool = False
    members: int = 0
    suspense: dict[str, Line] = {}
    own: dict[str, Line] = {}
    exercises: dict[str, Line] = {}
    rounding_cents: Cents = 0
    residue_cents: Cents = 0  # futures valued position by position, less the same valued line by line
    outside_cents: Cents = 0  # what members paid, net, while their other sides were outside the house

    @property
    def open_breaks(self) -> dict[str, Line]:
        return {key: line for key, line in self.suspense.items() if line.break_id}

    def postings(self) -> Iterator[tuple[HouseAccount, str, Decimal]]:
        """An account, an asset, and what is debited to it and credited to `counterparty`."""
        yield "rounding", CASH, dollars(-self.rounding_cents)
        accounts: dict[HouseAccount, dict[str, Line]] = {
            "suspense": self.suspense,
            "own": self.own,
            "exercises": self.exercises,
        }
        for account, lines in accounts.items():
            for key, line in lines.items():
                yield account, CASH_IN[line.currency], dollars(-line.cash_cents)
                if line.quantity:
                    yield account, Subject.of(key).name, Decimal(line.quantity)
