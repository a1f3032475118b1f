"""The listed trades of the last business days, for corrections, fees and reports."""

from collections.abc import Collection
from datetime import date
from functools import partial
from operator import attrgetter
from typing import Final

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from margind_core.compiled import Array, table
from margind_core.risk.book import Book
from margind_core.risk.positions import CLOSE


class Booking(Struct, frozen=True, array_like=True, gc=False):
    """`effect` is OPEN or CLOSE; or, for a client's close that found too little to close, minus the number that it opened."""

    account: int
    instrument: int
    effect: int
    bought: int
    price: float
    match: str = ""


TradesByMember = dict[str, dict[str, Booking]]


_ROW: Final = table(account="i8", instrument="i8", bought="i8", price="f8")


def rows_of_bookings(bookings: Collection[Booking]) -> Array:
    """In one pass, since a day's bookings are scattered over memory."""
    return np.fromiter(map(attrgetter("account", "instrument", "bought", "price"), bookings), _ROW, len(bookings))


class TradeLog:
    """An effect is final once the book has been flushed."""

    def __init__(self, book: Book, today: date) -> None:
        self._book = book
        self.days: dict[date, TradesByMember] = {}
        self.changed: list[tuple[date, str, str, Booking | None]] | None = None  # if anyone is keeping track
        self.earlier: list[tuple[date, str, str, Booking | None]] | None = None  # while a change may be undone
        self.start_day(today)

    def start_day(self, today: date) -> None:
        self._today, self._todays = today, self.days.setdefault(today, {})

    def add(self, member: str, trade_id: str, booking: Booking) -> None:
        """The trade must be the book's last pending booking."""
        own = self._todays.get(member)
        if own is None:
            own = self._todays[member] = {}
        if self.earlier is not None:
            self.earlier.append((self._today, member, trade_id, own.get(trade_id)))
        own[trade_id] = booking
        if self.changed is not None:
            self.changed.append((self._today, member, trade_id, booking))
        if booking.effect == CLOSE:
            self._book.watch_last(partial(self._note_opened, member, trade_id))

    def _note_opened(self, member: str, trade_id: str, opened: int) -> None:
        self._set(self._today, member, trade_id, replace(self._todays[member][trade_id], effect=-opened))

    def of(self, day: date, member: str) -> dict[str, Booking]:
        return self.days.get(day, {}).get(member, {})

    def all_of(self, member: str) -> list[tuple[date, str, Booking]]:
        """By day and id, since the order in which they came is not stored."""
        return sorted((day, *trade) for day in self.days for trade in self.of(day, member).items())

    def correct(self, day: date, member: str, trade_id: str, booking: Booking | None) -> None:
        """None cancels the trade."""
        if self.earlier is not None:
            self.earlier.append((day, member, trade_id, self.of(day, member).get(trade_id)))
        self._set(day, member, trade_id, booking)

    def undo(self, member: str, since: int) -> None:
        """Take back one member's changes, from a place in `earlier` on."""
        for change in reversed((self.earlier or [])[since:]):
            if change[1] == member:
                self._set(*change)

    def _set(self, day: date, member: str, trade_id: str, booking: Booking | None) -> None:
        if booking is None:
            self.of(day, member).pop(trade_id, None)
        else:
            self.days[day][member][trade_id] = booking
        if self.changed is not None:
            self.changed.append((day, member, trade_id, booking))

    def of_today(self) -> "TradeLog":
        """A copy that later changes do not reach."""
        twin = TradeLog(self._book, self._today)
        twin._todays.update((member, dict(own)) for member, own in self._todays.items())
        return twin

    def forget_before(self, day: date) -> None:
        self.days = {kept: trades for kept, trades in self.days.items() if kept >= day}
