"""An inquiry: at one instant the house step asks every partition, and the journal waits for its decision.

Replying changes nothing, so an inquiry can be made again. Only the decision does.
"""

import datetime as dt
from bisect import bisect_left
from operator import add
from typing import Literal, TypeVar, cast

from msgspec import Struct, field

from margind_core.journal.defaults import DefaultSteps
from margind_core.journal.house_books import HouseBooks, Route
from margind_core.journal.house_messages import MemberRisk
from margind_core.money import Cents
from margind_schemas import BreakCleared, HouseStatement, HouseStress, Input, LoneSide, ReconciliationBreak
from margind_schemas.house import BookAccount, FlowCause

_Key = TypeVar("_Key")
_Figures = TypeVar("_Figures", bound=tuple[int, ...])

Occasion = Literal["matching", "night", "close"]  # in their order at one instant


class Inquiry(Input, frozen=True, kw_only=True, tag="house_inquiry"):
    """It is for the business day `date`. One that `follows_up` asks for what the first replies showed to be needed."""

    occasion: Occasion
    date: dt.date
    follows_up: bool = False
    wants_audit: bool = False
    subjects: tuple[str, ...] = ()  # whose every side is wanted
    matches: tuple[str, ...] = ()  # likewise
    wants_deposits: bool = False


class Deal(Struct, frozen=True, array_like=True):
    """The terms of a trade on which its two sides must agree. `bought` is negative for the seller."""

    instrument: str
    price: float
    bought: int


class Offer(Struct, frozen=True):
    """What a member's event would do to the trades of one match. An OTC trade removes none, and a cancel adds none."""

    member: str
    event_id: str
    match: str
    is_new: bool
    removes: Deal | None
    adds: Deal | None
    premium_cents: Cents = 0  # that must come from the member's excess collateral
    excess_cents: Cents = 0


class Directory(Struct, frozen=True):
    """A member's accounts, in order of name, as every partition knows them."""

    member: str
    accounts: tuple[str, ...]
    is_closed: bool = False  # to new business, since it is suspended or has left

    def has(self, account: str) -> bool:
        place = bisect_left(self.accounts, account)
        return self.accounts[place : place + 1] == (account,)


class Audit(Struct):
    """One partition's books, summed. A pair is a quantity and its cost, or what comes in and what goes out."""

    net_contracts: dict[str, int] = {}
    sums: dict[Route, dict[str, tuple[int, Cents]]] = {}
    sides: dict[str, list[LoneSide]] = {}
    basis_cents: Cents = 0  # the futures' costs, and the premiums that have not been settled
    futures: dict[str, tuple[float, float]] = {}  # settlement price and multiplier
    open_interest: dict[str, tuple[int, int]] = {}
    deliveries: dict[str, tuple[int, int, Cents, Cents]] = {}
    flows_cents: dict[FlowCause, tuple[Cents, Cents]] = {}
    balances_cents: dict[BookAccount, tuple[Cents, Cents]] = {}
    us_dollar_flows_cents: dict[FlowCause, tuple[Cents, Cents]] = {}
    us_dollar_series: list[str] = []
    us_counterparty_cents: Cents = 0  # its debit balance in U.S. dollars
    has_moved: bool = False  # anything, since the close


def add_to(totals: dict[_Key, _Figures], key: _Key, figures: _Figures) -> None:
    earlier = totals.get(key)
    totals[key] = figures if earlier is None else cast(_Figures, tuple(map(add, earlier, figures)))


class Reply(Struct):
    """What all partitions know alike comes only from the one that holds the house's own name."""

    inquiry: Inquiry
    house: HouseBooks | None = None
    members: int = 0
    otc: list[str] = []
    has_carried_in: bool = False
    directories: list[Directory] = []  # that have changed
    offers: list[Offer] = []
    left_out: list[tuple[str, str]] = []  # each member whose offers could not be worked out, and why
    standing: list[tuple[str, Deal]] = []  # the trades of the inquiry's `matches`
    audit: Audit | None = None
    stress: list[MemberRisk] = []  # at a close
    deposits_cents: dict[str, Cents] = {}  # what each member has in the clearing fund
    stake_used_cents: Cents = 0
    default_steps: DefaultSteps = field(default_factory=DefaultSteps)
    failure: str = ""


class Decision(Input, frozen=True, kw_only=True, tag="house_decision"):
    """With `house`, the books have been audited, and these are now the house's own."""

    occasion: Occasion
    house: HouseBooks | None = None
    directories: tuple[Directory, ...] = ()
    matched: tuple[tuple[str, str], ...] = ()  # member and event id
    refused: tuple[tuple[str, str, str], ...] = ()  # and why
    left_out: tuple[tuple[str, str], ...] = ()
    events: tuple[ReconciliationBreak | BreakCleared | HouseStatement | HouseStress, ...] = ()
    failures: tuple[tuple[str, str], ...] = ()  # each part that was left out, and why
    default_steps: DefaultSteps = field(default_factory=DefaultSteps)
