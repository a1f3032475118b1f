"""Raw records to a frame, many at a time. Day folders and Kafka topics both come in through here."""

from array import array
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import compress, count
from typing import Any, Final

import msgspec
import numpy as np

from margind_core.compiled import Array
from margind_core.journal.frame import TICK, Entry, Frame, Unreadable, digest_of
from margind_core.journal.records import (
    KEPT_BYTES,
    MAX_DEPTH,
    MAX_RECORD_BYTES,
    TICKS,
    TRADES,
    Reading,
    Stream,
    read_record,
)
from margind_core.journal.tick_scanner import NameTable, scan_ticks
from margind_core.refusal import MAX_PRICE, cause_of
from margind_core.toronto import NEVER_US, micros, moment_of
from margind_schemas import Clock, DeliveryConfirmed, Deposit, Instrument, Payment, SpecificDeposit, Trade

PLACE_BITS: Final = 44
_CLOCK_RANK: Final = 4  # a clock mark follows every event of its instant
_END_OF_CALENDAR_US: Final = 4_102_358_400_000_000  # the last day of 2099

_Payment = Deposit | SpecificDeposit | Payment | DeliveryConfirmed


@dataclass(slots=True)
class Source:
    """A file or a Kafka partition. A record's place in it is its line or offset."""

    stream: Stream
    number: int
    prefix: str
    latest_us: int = 0  # a record with no usable stamp takes its predecessor's time

    def order(self, place: Any) -> Any:
        return (self.stream.rank << 60) + (self.number << PLACE_BITS) + place


def source_and_place(order: int) -> tuple[int, int]:
    """What `Source.order` was made from."""
    return divmod(order % (1 << 60), 1 << PLACE_BITS)


_decode_trade: Final = msgspec.json.Decoder(Trade, strict=False).decode


class Intake:
    """Reads records against a window of time.

    An event stamped at or before `passed_us` is late and takes effect just after it. One stamped after `horizon_us`
    is refused, so that a wrong year cannot move the clock. `grace_us` is for `read_as_received`.
    """

    def __init__(self) -> None:
        self.passed_us = -NEVER_US
        self.horizon_us = NEVER_US
        self.grace_us = 0
        self.names: list[str] = []
        self.listed_us = array("q")
        self._codes: set[str] = set()
        self._table = NameTable(())

    def expect(self, instruments: Iterable[str], listed_us: int = 0) -> None:
        """Name listed instruments. Only their ticks from then on become rows; any other keeps its text, for its rejection."""
        for name in instruments:
            if name not in self._codes:
                self._codes.add(name)
                self.names.append(name)
                self.listed_us.append(listed_us)

    def read(self, source: Source, records: Sequence[bytes], places: Sequence[int]) -> Frame:
        """A sorted frame with one event for each record."""
        if not records:
            return Frame()
        if source.stream is TICKS:
            text = b"\n".join([*records, b""])
            if text.count(b"\n") != len(records):
                text = b"".join((b"" if b"\n" in record else record) + b"\n" for record in records)
            numbers = np.arange(places.start, places.stop) if isinstance(places, range) else np.array(places, np.int64)
            frame = self._read_ticks(source, text, numbers, records)
        elif source.stream is TRADES:
            frame = self._read_trades(source, records, places)
        else:
            frame = Frame([self._read_one(source, *pair) for pair in zip(records, places, strict=True)])
        return Frame.merge([frame])

    def read_lines(self, source: Source, text: bytes, first_line: int) -> Frame:
        """The same for a block of a file, in which every line ends with a newline and a blank one is no record."""
        if source.stream is TICKS:
            return Frame.merge([self._read_ticks(source, text, first_line + np.arange(text.count(b"\n")), None)])
        lines = text.split(b"\n")
        filled = list(map(bytes.strip, lines))
        return self.read(source, list(compress(lines, filled)), list(compress(count(first_line), filled)))

    def read_as_received(
        self, source: Source, records: Sequence[bytes], places: Sequence[int], arrivals_us: Sequence[int]
    ) -> Frame:
        """The same on the wall clock, where a sender's own clock must not decide a fine.

        A deposit or a payment is made when it arrived, or at its stamp if that is up to `grace_us` earlier.
        """
        rows = zip(records, places, arrivals_us, strict=True)
        return Frame.merge([Frame([self._read_one(source, *row) for row in rows])])

    def entry(
        self, source: Source, reading: Reading, record: bytes, place: int, arrived_us: int | None = None
    ) -> Entry:
        """Give a record its place in time."""
        event, stamp, recorded = reading
        origin, made_us = f"{source.prefix}{place}", None
        stamp_us = at_us = source.latest_us if stamp is None else micros(stamp)
        if arrived_us is not None and isinstance(event, _Payment):
            if not arrived_us - self.grace_us <= stamp_us <= arrived_us:
                made_us = at_us = arrived_us
        elif recorded is not None:
            made_us = micros(recorded.made) if recorded.made and isinstance(event, _Payment) else None
            at_us = max(micros(recorded.at), made_us or stamp_us)
            origin, record = recorded.source, recorded.input.encode()
        if at_us > self.horizon_us:
            at_us = source.latest_us
            if not isinstance(event, Unreadable):
                reason = f"ts: {moment_of(stamp_us).isoformat()} is too far ahead of the other events"
                event = Unreadable(getattr(event, "member", None) or "", getattr(event, "id", ""), reason)
        source.latest_us = at_us = max(at_us, self.passed_us + 1)
        order = source.order(place)
        if isinstance(event, Clock):
            order += (_CLOCK_RANK - source.stream.rank) << 60
        elif isinstance(event, Instrument):
            self.expect([event.instrument], at_us)
        return Entry(at_us, order, event, stamp_us < at_us, origin, record[:KEPT_BYTES], made_us=made_us)

    def _read_one(self, source: Source, record: bytes, place: int, arrived_us: int | None = None) -> Entry:
        try:
            return self.entry(source, read_record(source.stream, record), record, place, arrived_us)
        except MemoryError:
            raise
        except Exception as error:
            unreadable = Unreadable("", "", f"the record could not be read: {cause_of(error)}")
            return self.entry(source, Reading(unreadable, None), record, place)

    def _read_trades(self, source: Source, records: Sequence[bytes], places: Sequence[int]) -> Frame:
        entries = []
        passed_us, horizon_us = max(self.passed_us, 0), min(self.horizon_us, _END_OF_CALENDAR_US)
        first_order, prefix = source.order(0), source.prefix
        for record, place, trade in zip(records, places, _decode_trades(records), strict=True):
            at_us = -1
            if trade is not None and trade.ts.tzinfo is not None:
                at_us = round(trade.ts.timestamp() * 1e6)
            if trade is not None and passed_us < at_us <= horizon_us:
                source.latest_us = at_us
                entries.append(
                    Entry(at_us, first_order + place, trade, False, f"{prefix}{place}", record, digest_of(trade))
                )
            else:
                entries.append(self._read_one(source, record, place))
        return Frame(entries)

    def _read_ticks(self, source: Source, text: bytes, places: Array, records: Sequence[bytes] | None) -> Frame:
        """`records` are the lines of `text` as they came, if they are at hand."""
        if self._table.count != len(self.names):
            self._table = NameTable(self.names)
        lines = scan_ticks(text, self._table)
        names, prices, stamps_us = lines["name"], lines["price"], lines["stamp_us"]
        rows = np.empty(len(lines), TICK)
        rows["at_us"] = at_us = np.maximum(stamps_us, self.passed_us + 1)
        rows["order"], rows["name"], rows["price"], rows["stamp_us"] = source.order(places), names, prices, stamps_us
        plain = (names >= 0) & (at_us <= self.horizon_us) & (prices > 0) & (prices <= MAX_PRICE)
        plain &= lines["end"] - lines["start"] <= MAX_RECORD_BYTES
        if self.names:
            plain &= stamps_us >= np.frombuffer(self.listed_us, np.int64)[names]
        entries = []
        for row in np.flatnonzero(~plain).tolist():
            if row > 0 and plain[row - 1]:
                source.latest_us = int(at_us[row - 1])
            record = text[lines["start"][row] : lines["end"][row]] if records is None else records[row]
            if records is not None or record.strip():
                entries.append(self._read_one(source, record, int(places[row])))
        if plain[-1]:
            source.latest_us = int(at_us[-1])
        return Frame(entries, rows if plain.all() else rows.compress(plain), self.names)


def _decode_trades(records: Sequence[bytes]) -> Sequence[Trade | None]:
    """None for a record that needs the general decoder."""
    joined = b"".join(records)
    flat = joined.count(b"{") == len(records) and b"[" not in joined and b'"recorded"' not in joined
    if flat and max(map(len, records)) <= KEPT_BYTES:
        with suppress(msgspec.DecodeError, UnicodeDecodeError, RecursionError):
            return list(map(_decode_trade, records))
    return list(map(_decode_if_plain, records))


def _decode_if_plain(record: bytes) -> Trade | None:
    if len(record) > KEPT_BYTES or record.count(b"{") + record.count(b"[") > MAX_DEPTH or b'"recorded"' in record:
        return None
    try:
        return _decode_trade(record)
    except (msgspec.DecodeError, UnicodeDecodeError):
        return None
