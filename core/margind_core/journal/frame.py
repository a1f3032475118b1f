"""A frame: a stretch of the journal, in order.

Everything in it is sorted by (`at_us`, `order`). Ordinary ticks, nine events in ten, travel as rows of a table
rather than as objects.
"""

import zlib
from bisect import bisect_left
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from operator import attrgetter
from typing import Final

import msgspec
import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from margind_core.compiled import Array, table
from margind_core.journal.house_messages import HouseAnswer
from margind_core.journal.inquiries import Decision, Inquiry
from margind_core.refusal import Refusal
from margind_core.toronto import NEVER_US, localized, micros, moment_of
from margind_schemas import Clock, Input, InputEvent, Tick, encode

JOURNAL_VERSION: Final = 1
TICK: Final = table(at_us="<i8", order="<i8", name="<i8", price="<f8", stamp_us="<i8")
LAST_ORDER: Final = 2**63 - 1

_NO_TICKS: Final = np.zeros(0, TICK)
_encode_content: Final = msgspec.msgpack.Encoder(decimal_format="number").encode
_ORDER: Final = attrgetter("order")
_AT: Final = attrgetter("at_us")


class Unreadable(Struct, frozen=True, tag_field="type", tag="unreadable", gc=False):
    """A record that is no event. It keeps its place in the journal and comes out as a rejection."""

    member: str
    event_id: str
    reason: str


HouseEvent = HouseAnswer | Inquiry | Decision
JournalEvent = InputEvent | HouseEvent | Unreadable


class Entry(Struct, array_like=True, gc=False):
    """An event, when it takes effect, and where it came from. `late` means that `at_us` is after its own stamp."""

    at_us: int
    order: int
    event: JournalEvent
    late: bool = False
    source: str = ""
    input: bytes = b""
    digest: int | None = None  # `digest_of(event)`, if it was worked out before the engine
    made_us: int | None = None  # when a deposit or a payment counts as made, if not at its stamp

    def text(self) -> str:
        """The input as it came."""
        if self.input or isinstance(self.event, Unreadable):
            return self.input.decode(errors="backslashreplace")
        return encode(self.event).decode()


def digest_of(event: Input) -> int:
    """The same for one instant under two offsets, and for 1000 and "1000.00"."""
    try:
        return zlib.crc32(_encode_content(event))
    except (ValueError, OverflowError):
        raise Refusal("", "an amount is out of all range") from None


def clock_mark(at_us: int) -> Entry:
    return Entry(at_us, LAST_ORDER, Clock(ts=moment_of(at_us)))


class _Stored(Struct, array_like=True):
    version: int
    entries: list[Entry]
    ticks: bytes
    names: list[str]


class _Versioned(Struct, array_like=True):
    version: int


_encoder: Final = msgspec.msgpack.Encoder()
_decoder: Final = msgspec.msgpack.Decoder(_Stored)


@dataclass(slots=True)
class Frame:
    """Entries and tick rows. A row's `name` is an index into `names`."""

    entries: list[Entry] = field(default_factory=list)
    ticks: Array = field(default_factory=lambda: _NO_TICKS)
    names: Sequence[str] = ()

    @classmethod
    def of(cls, events: Iterable[InputEvent | HouseEvent]) -> "Frame":
        """Events in the order given. One stamped before its predecessor is late."""
        entries, at_us = [], -NEVER_US
        for order, event in enumerate(events):
            if event.ts.tzinfo is None:
                event = replace(event, ts=localized(event.ts))
            stamp_us = micros(event.ts)
            at_us = max(at_us, stamp_us)
            entries.append(Entry(at_us, order, event, stamp_us < at_us))
        return cls(entries)

    @classmethod
    def merge(cls, frames: Sequence["Frame"]) -> "Frame":
        """One sorted frame of several, sorted or not. Those with ticks must share their `names`."""
        entries = [entry for frame in frames for entry in frame.entries]
        entries.sort(key=_ORDER)
        entries.sort(key=_AT)
        ticking = [frame for frame in frames if len(frame.ticks)]
        if not ticking:
            return cls(entries)
        ticks = ticking[0].ticks if len(ticking) == 1 else _joined([frame.ticks for frame in ticking])
        wait = np.diff(ticks["at_us"])
        if ((wait < 0) | ((wait == 0) & (np.diff(ticks["order"]) < 0))).any():
            ticks = ticks.take(np.lexsort((ticks["order"], ticks["at_us"])))
        return cls(entries, ticks, ticking[0].names)

    def __len__(self) -> int:
        return len(self.entries) + len(self.ticks)

    def first_key(self) -> tuple[int, int]:
        return min(self._keys(0))

    def last_key(self) -> tuple[int, int]:
        return max(self._keys(-1))

    def _keys(self, row: int) -> list[tuple[int, int]]:
        keys = [(self.entries[row].at_us, self.entries[row].order)] if self.entries else []
        if len(self.ticks):
            keys.append((int(self.ticks["at_us"][row]), int(self.ticks["order"][row])))
        return keys

    def ticks_through(self, at_us: int, order: int = LAST_ORDER) -> int:
        """How many tick rows come at or before a place in the order."""
        if not len(self.ticks):
            return 0
        times, orders = self.ticks["at_us"], self.ticks["order"]
        return bisect_left(range(len(times)), True, key=lambda row: (times[row], orders[row]) > (at_us, order))

    def split(self, at_us: int, order: int = LAST_ORDER) -> tuple["Frame", "Frame"]:
        """What comes at or before a place in the order, and the rest."""
        entries = bisect_left(self.entries, True, key=lambda entry: (entry.at_us, entry.order) > (at_us, order))
        ticks = self.ticks_through(at_us, order)
        return (
            Frame(self.entries[:entries], self.ticks[:ticks], self.names),
            Frame(self.entries[entries:], self.ticks[ticks:], self.names),
        )

    def unpacked(self, rows: Array) -> "Frame":
        """The same events, with the tick rows that a mask picks as entries."""
        singles = [
            Entry(
                at_us, order, Tick(ts=moment_of(stamp_us), instrument=self.names[name], price=price), stamp_us < at_us
            )
            for at_us, order, name, price, stamp_us in self.ticks[rows].tolist()
        ]
        return Frame.merge([Frame(self.entries + singles, self.ticks[~rows], self.names)])

    def to_bytes(self) -> bytes:
        """The stored form, with only the names that its ticks use."""
        ticks, numbers = _joined([self.ticks]), np.zeros(len(self.names), np.int64)
        numbers[ticks["name"]] = 1
        used = np.flatnonzero(numbers)
        numbers[used] = np.arange(len(used))
        ticks["name"], names = numbers[ticks["name"]], list(map(self.names.__getitem__, used.tolist()))
        return _encoder.encode(_Stored(JOURNAL_VERSION, self.entries, ticks.tobytes(), names))

    @classmethod
    def from_bytes(cls, data: bytes) -> "Frame":
        version = msgspec.msgpack.decode(data, type=_Versioned).version
        if version != JOURNAL_VERSION:
            raise ValueError(f"the journal is of version {version}; this margind reads version {JOURNAL_VERSION}")
        stored = _decoder.decode(data)
        return cls(stored.entries, np.frombuffer(stored.ticks, TICK).copy(), stored.names)


def _joined(tables: Sequence[Array]) -> Array:
    # numpy joins plain words several times faster than it joins records.
    return np.concatenate([np.ascontiguousarray(rows).view(np.int64) for rows in tables]).view(TICK)
