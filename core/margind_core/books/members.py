"""The members that one engine holds: each one's ledger, and its accounts' rows in the book of positions."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from margind_core.books.bulkhead import Bulkhead
from margind_core.books.items import NO_ITEMS, AccountItems, MemberItems, Valuation
from margind_core.books.ledger import Ledger
from margind_core.books.output_ids import fact_id
from margind_core.books.portfolios import Portfolios
from margind_core.books.records import open_accounts
from margind_core.compiled import Array
from margind_core.journal.house_books import HouseBooks, Side, Subject
from margind_core.reference.catalog import Listing
from margind_core.refusal import Refusal
from margind_core.risk.book import Book
from margind_schemas import Account


@dataclass(slots=True)
class MemberBooks:
    """`items` and `valuation` are its margin on unsettled items and its collateral's value, as last worked out."""

    index: int
    ledger: Ledger
    book: Book
    owners: list[Account]  # of each of the book's rows
    accounts: dict[str, int] = field(default_factory=dict)
    items: MemberItems | None = None
    valuation: Valuation | None = None
    house: HouseBooks = field(default_factory=HouseBooks)
    portfolios: Portfolios = ()
    _rows: Array = field(default_factory=lambda: np.zeros(0, np.int64))

    @property
    def name(self) -> str:
        return self.ledger.member

    def account(self, name: str) -> int:
        try:
            return self.accounts[name]
        except KeyError:
            raise Refusal("account", f"{name!r} is not an account of {self.name!r}") from None

    @property
    def account_rows(self) -> Array:
        if len(self._rows) != len(self.accounts):
            self._rows = np.fromiter(self.accounts.values(), np.int64, len(self.accounts))
        return self._rows

    def is_client(self, account: str) -> bool:
        return bool(self.book.accounts["client"][self.accounts[account]])

    def position(self, account: str, listing: Listing) -> tuple[int, int, int]:
        """Long, short, and covered by a specific deposit."""
        return self.book.position(self.account(account), listing.index)

    def post(self, account: str, listing: Listing, action: int, bought: int, price: float = 0.0) -> None:
        """`action` is one of those in `risk.positions`."""
        self.book.pending += (self.accounts[account], listing.index, action, bought, price)

    def note_side(self, subject: Subject, side: Side) -> None:
        """For the house step, which looks for its opposite. The trade log stands for the day's listed trades."""
        if self.house.is_reconciled and (side.quantity or side.cost_cents):
            sides = self.ledger.sides.setdefault(subject.key, [])
            if sides and (sides[-1].cause, sides[-1].reference) == (side.cause, side.reference):
                sides[-1].quantity += side.quantity
                sides[-1].cost_cents += side.cost_cents
            else:
                sides.append(side)

    def items_of(self, account: int) -> AccountItems:
        return self.items.accounts.get(account, NO_ITEMS) if self.items else NO_ITEMS

    def items_changed(self) -> None:
        if self.items is not None:
            self.items = self.items._replace(basis=None)

    def next_id(self, kind: str) -> str:
        """For an event that has no facts to tell it from the member's others of that day."""
        self.ledger.serial += 1
        return f"{fact_id(kind, self.name, self.book.market.today)}/{self.ledger.serial}"


class Members(dict[str, MemberBooks]):
    """By name, those for which `holds` is true. `accounts` has the owner of each of the book's rows.

    `house` is the same in every engine, and None until the house step has been heard from.
    """

    def __init__(self, book: Book, holds: Callable[[str], bool], bulkhead: Bulkhead) -> None:
        self.book, self.holds, self.bulkhead = book, holds, bulkhead
        self.accounts: list[Account] = []
        self.house: HouseBooks | None = None

    def keep_house(self, house: HouseBooks | None) -> None:
        self.house = house
        for member in self.values():
            member.house = house or member.house

    def named(self, name: str) -> MemberBooks:
        try:
            return self[name]
        except KeyError:
            raise Refusal("member", f"{name!r} is not a member") from None

    def each(self, step: str, act: Callable[[MemberBooks], object]) -> set[str]:
        """Take a step for every member. It is undone for one for which it fails; their names are returned."""
        return self.bulkhead.for_each(step, self.values(), act)

    def each_holder(self, step: str, wanted: Array, act: Callable[[int, int, int, int, int], object]) -> None:
        """Likewise for each position in the instruments that a mask picks. `act` gets a row of `Book.holders`."""
        work = ((self.owner_of(row[0]), row) for row in self.book.holders(wanted))
        self.bulkhead.for_items(step, work, lambda row: act(*row))

    def owner_of(self, account: int) -> MemberBooks:
        return self[self.accounts[account].member]

    def admit(self, ledger: Ledger) -> None:
        if self.holds(ledger.member) and ledger.member not in self:
            open_accounts(ledger)
            self[ledger.member] = MemberBooks(self.book.add_member(ledger.member), ledger, self.book, self.accounts)
            self[ledger.member].house = self.house or HouseBooks()

    def open_account(self, member: MemberBooks, account: Account) -> None:
        if account.account not in member.accounts:
            member.accounts[account.account] = self.book.add_account(member.index, account.account_type == "client")
            self.accounts.append(account)
        elif self.accounts[member.accounts[account.account]].account_type != account.account_type:
            raise Refusal("account_type", f"{account.account!r} is already open with another type")
