"""Everything that one engine holds. The rules in this package are functions over it."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from datetime import date
from decimal import Decimal
from functools import lru_cache
from typing import Any, Literal, NamedTuple, TypeVar
from urllib.parse import quote

from margind_core.books.items import MemberItems
from margind_core.books.ledger import Ledger
from margind_core.books.seen_ids import IdMemory
from margind_core.books.trade_log import TradeLog
from margind_core.compiled import Array
from margind_core.journal.frame import Entry
from margind_core.money import Cents
from margind_core.reference.calendar import Calendar
from margind_core.reference.catalog import Catalog, rules_of
from margind_core.refusal import Refusal
from margind_core.risk.book import Book
from margind_core.risk.market import Market
from margind_core.risk.value_at_risk import Scenarios
from margind_core.rulebooks.rulebook import CollateralClass
from margind_core.toronto import NEVER_US, micros, moment_of
from margind_schemas import SCHEMA_VERSION, Account, House, Output
from margind_schemas.base import Fund
from margind_schemas.outputs import AlertReason

DoubtReason = Literal[AlertReason, "no_volatility", "settlement_replaced"]  # the last two raise no alert
_Output = TypeVar("_Output", bound=Output)


@dataclass(slots=True)
class HeldMember:
    """A member of this partition: its row in the book, its ledger, and its accounts' rows by name."""

    index: int
    ledger: Ledger
    accounts: dict[str, int] = field(default_factory=dict)

    @property
    def name(self) -> str:
        return self.ledger.member

    def account(self, name: str) -> int:
        try:
            return self.accounts[name]
        except KeyError:
            raise Refusal("account", f"{name!r} is not an account of {self.name!r}") from None


class Rejections(NamedTuple):
    """How often each input was rejected at one instant."""

    at_us: int
    counts: dict[str, int]


class Doubt(NamedTuple):
    """A price that was not simply accepted, and its event's place in the journal's order."""

    order: int
    instrument: str
    price: float
    mark: float
    reason: DoubtReason


class Valuation(NamedTuple):
    """A member's collateral by class, with everything that it was worked out from."""

    basis: tuple[int, date]
    holdings: dict[Fund, dict[str, Decimal]]
    rows: Array
    prices: bytes
    by_class: dict[CollateralClass, Cents]


def fact_id(kind: str, member: str, *facts: Hashable) -> str:
    """An output's id. Names are escaped, so that two different lists of facts cannot spell the same one."""
    return "/".join([kind, *map(_escaped, (member, *facts))])


@lru_cache(maxsize=1 << 15, typed=True)
def _escaped(fact: Hashable) -> str:
    return quote(str(fact), safe=":")


def sequel_id(kind: str, obligation_id: str) -> str:
    """The id of what happens at most once to a call or an instruction."""
    return f"{kind}/{obligation_id}"


class ClearingState:
    """The shared market, and the members for which `holds` is true."""

    def __init__(self, house: House, holds: Callable[[str], bool], today: date) -> None:
        self.house, self.holds = house, holds
        self.rules = rules_of(house)
        self.calendar = Calendar(self.rules)
        self.catalog = Catalog()
        self.market = Market(house, self.catalog, self.rules, self.calendar, today)
        self.book = Book(self.market)
        self.members: dict[str, HeldMember] = {}
        self.accounts: list[Account] = []
        self.ids = IdMemory(today)
        self.trades = TradeLog({}, today)
        self.noticed: list[str] = []  # the series in which any member has asked for an exercise or a tender today
        self.final_prices: dict[str, float] = {}
        self.expiry_prices: dict[str, float] = {}  # of the underlyings, when tonight's automatic exercises were decided
        self.restate_us = NEVER_US  # when settlement prices came for the last close that it does not reflect yet
        self.restatements = 0  # of the last close
        self.pledged_face: dict[str, Decimal] = {}  # of each bond issue, over every member of the house
        self.opened_us = self.now_us = micros(house.ts)
        self.outage_until_us = 0
        self.last_rejections = Rejections(0, {})
        self.scheduled: list[Entry] = []  # reference data that waits for its effective time, earliest first
        self.valuations: dict[str, Valuation] = {}
        self.items: dict[str, MemberItems] = {}
        self.var_scenarios: tuple[object, Scenarios | None] = (None, None)
        self.on_cycle: Callable[[list[str]], None] | None = None  # told which members a cycle has just margined
        self.on_doubt: Callable[[Doubt], None] | None = None
        self.outbox: list[Output] = []

    @property
    def today(self) -> date:
        """The business date. It moves on at the close."""
        return self.market.today

    @property
    def calendar_day(self) -> date:
        return moment_of(self.now_us).date()

    @property
    def published_us(self) -> int:
        """The soonest that what is issued now can reach a member."""
        return max(self.now_us, self.outage_until_us)

    @property
    def awaiting_receipt_since_us(self) -> int | None:
        return None if self.house.live_since is None else self.published_us

    def member(self, name: str) -> HeldMember:
        try:
            return self.members[name]
        except KeyError:
            raise Refusal("member", f"{name!r} is not a member") from None

    def admit(self, ledger: Ledger) -> None:
        self.members[ledger.member] = HeldMember(self.book.add_member(ledger.member), ledger)

    def open_account(self, account: Account) -> None:
        member = self.member(account.member)
        if account.account not in member.accounts:
            member.accounts[account.account] = self.book.add_account(member.index, account.account_type == "client")
            self.accounts.append(account)
        elif self.accounts[member.accounts[account.account]].account_type != account.account_type:
            raise Refusal("account_type", f"{account.account!r} is already open with another type")

    def next_id(self, kind: str, member: HeldMember) -> str:
        member.ledger.serial += 1
        return f"{fact_id(kind, member.name, self.today)}/{member.ledger.serial}"

    def emit(self, kind: type[_Output], event_id: str, member: str, /, **fields: Any) -> _Output:
        """Send out an event, stamped now."""
        event = kind(schema_version=SCHEMA_VERSION, id=event_id, ts=moment_of(self.now_us), member=member, **fields)
        self.outbox.append(event)
        return event
