"""One member's trouble stops no other's call: an unexpected error is undone for that member, and raised as an incident."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Final, TypeVar

import msgspec

from margind_core.books.ledger import Ledger
from margind_core.books.outbox import Outbox
from margind_core.books.trade_log import TradeLog
from margind_core.journal.frame import Entry
from margind_core.refusal import Refusal
from margind_core.risk.book import Book

if TYPE_CHECKING:
    from margind_core.books.members import MemberBooks

_Item = TypeVar("_Item")
_encode: Final = msgspec.msgpack.Encoder().encode
_decode: Final = msgspec.msgpack.Decoder(Ledger).decode


class Savepoint:
    """Where the outbox, the positions and the trades stood, and the ledger of each member that has been touched since."""

    def __init__(self, outbox: Outbox, book: Book, trades: TradeLog) -> None:
        assert book.earlier is not None
        assert trades.earlier is not None
        self._outbox, self._book, self._trades = outbox, book, trades
        self._events_from, self._positions_from, self._trades_from = (
            len(outbox.events),
            len(book.earlier),
            len(trades.earlier),
        )
        self.touched: dict[str, tuple[MemberBooks, bytes]] = {}

    def touch(self, member: "MemberBooks") -> None:
        if member.name not in self.touched:
            self.touched[member.name] = (member, _encode(member.ledger))

    def undo(self, member: "MemberBooks") -> None:
        """Other members keep what was done for them."""
        if member.name in self.touched:
            saved = _decode(self.touched.pop(member.name)[1])
            for field in Ledger.__struct_fields__:
                setattr(member.ledger, field, getattr(saved, field))
        member.items_changed()
        self._book.undo(member.index, self._positions_from)
        self._trades.undo(member.name, self._trades_from)
        self.withdraw_events(member.name)

    def withdraw_events(self, member: str) -> None:
        events = self._outbox.events
        events[self._events_from :] = [event for event in events[self._events_from :] if event.member != member]


class Bulkhead:
    """A ledger that could not be stored is an error too, so that no snapshot fails for it later.

    Running out of memory is not isolated, since another run of the same journal would not.
    """

    def __init__(self, outbox: Outbox, book: Book, trades: TradeLog) -> None:
        self._outbox, self._book, self._trades = outbox, book, trades

    @contextmanager
    def savepoint(self) -> Iterator[Savepoint]:
        book, trades = self._book, self._trades
        book.flush()
        outermost = book.earlier is None
        if outermost:
            book.earlier, trades.earlier = [], []
        try:
            yield Savepoint(self._outbox, book, trades)
        finally:
            if outermost:
                book.earlier = trades.earlier = None

    def for_each(self, step: str, members: Iterable["MemberBooks"], act: Callable[["MemberBooks"], object]) -> set[str]:
        """Take a step for each member, and say for which it failed."""
        return self.for_items(step, ((member, member) for member in members), act)

    def for_items(
        self, step: str, work: Iterable[tuple["MemberBooks", _Item]], act: Callable[[_Item], object]
    ) -> set[str]:
        """The same for a step that has many items for a member, in any order. It has all of them or none."""
        failed: set[str] = set()
        with self.savepoint() as savepoint:

            def attempt(member: "MemberBooks", action: Callable[..., object], argument: object) -> None:
                try:
                    savepoint.touch(member)
                    action(argument)
                except MemoryError:
                    raise
                except Exception as error:
                    failed.add(member.name)
                    savepoint.undo(member)
                    self._outbox.raise_incident(member.name, step, error)

            for member, item in work:
                if member.name not in failed:
                    attempt(member, act, item)
            for member, _ in list(savepoint.touched.values()):
                attempt(member, _encode, member.ledger)
        return failed

    def for_event(self, step: str, member: "MemberBooks", entry: Entry, act: Callable[[], object]) -> bool:
        """Apply one member's event, and say whether that was done. A `Refusal` is left to the caller."""
        with self.savepoint() as savepoint:
            try:
                savepoint.touch(member)
                act()
                _encode(member.ledger)
            except (Refusal, MemoryError):
                raise
            except Exception as error:
                savepoint.undo(member)
                self._outbox.raise_incident(member.name, step, error, entry)
                return False
        return True
