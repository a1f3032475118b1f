"""One input partition: what has been read from it, and waits for the watermark."""

from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property
from itertools import chain
from operator import attrgetter
from typing import Any, Final

import numpy as np

from margind_core.compiled import Array
from margind_core.journal.frame import Entry, Frame, Unreadable
from margind_core.journal.intake import PLACE_BITS, Intake, Source
from margind_core.journal.records import COLLATERAL, CONTROL, TICKS, Stream, read_record
from margind_schemas import Clock, Outage, Postponement, Receipt
from margind_streams.stored import SourcePosition

MAX_BUFFERED_EVENTS: Final = 200_000
MAX_BUFFERED_BYTES: Final = 64 << 20
SOURCE_HEADER: Final = "margind-source"

_LOG_APPEND_TIME: Final = 1
_OFFSET_MASK: Final = (1 << PLACE_BITS) - 1


def offset_of(order: Any) -> Any:
    return order & _OFFSET_MASK


class _Held:
    """A frame that waits for the watermark."""

    def __init__(self, frame: Frame, bytes_an_event: float) -> None:
        self.frame, self.bytes_an_event, self.first_us = frame, bytes_an_event, frame.first_key()[0]

    @cached_property
    def runs(self) -> list[tuple[int, int]]:
        orders = np.fromiter(map(attrgetter("order"), self.frame.entries), np.int64, len(self.frame.entries))
        return _runs(np.sort(offset_of(np.concatenate([orders, self.frame.ticks["order"]])), kind="stable"))


class Input:
    """After a restart it reads again from the first offset that was held, and skips what is in the journal."""

    def __init__(self, name: str, topic: str, stream: Stream, number: int, position: SourcePosition) -> None:
        self.name = name
        self.source = Source(stream, number, f"{topic}[{name.partition(':')[2]}]@")
        self.next_offset = position.first_offset
        self.arrived_us = 0  # when the broker took the last record read
        self.marks: list[Entry] = []
        self._restored = position
        self._held: list[_Held] = []

    def __len__(self) -> int:
        return sum(len(held.frame) for held in self._held)

    @property
    def has_caught_up_with_itself(self) -> bool:
        """Whether everything that it held before a restart is in memory again."""
        return self.next_offset >= self._restored.next_offset

    @property
    def is_full(self) -> bool:
        held_bytes = sum(len(held.frame) * held.bytes_an_event for held in self._held)
        return self.has_caught_up_with_itself and (len(self) >= MAX_BUFFERED_EVENTS or held_bytes >= MAX_BUFFERED_BYTES)

    def room_at_us(self) -> int:
        """A watermark that would empty the earliest frame."""
        return min(held.frame.last_key()[0] for held in self._held)

    def entries(self) -> list[list[Entry]]:
        """Those of each frame that it holds."""
        return [held.frame.entries for held in self._held]

    def holds_something_at(self, at_us: int) -> bool:
        return any(held.first_us <= at_us for held in self._held)

    def take(self, records: Sequence[Any], intake: Intake, wall_us: int | None) -> Frame:
        """Decode records into the buffer. Clock marks are set aside in `marks`. On a recorded clock `wall_us` is None."""
        self.arrived_us = records[-1].timestamp * 1000
        if records[0].offset < self._restored.next_offset:
            records = [record for record in records if self._restored.awaits(record.offset)]
        is_live_control = wall_us is not None and self.name.startswith("control:")
        if is_live_control:
            records = [record for record in records if not _is_a_clock_mark(record.value or b"")]
        values = [record.value or b"" for record in records]
        self.source.latest_us = 0
        offsets = _offsets_of(records)
        if wall_us is not None and self.source.stream is COLLATERAL:
            arrivals_us = [_arrival_us(record, intake.passed_us, wall_us) for record in records]
            frame = intake.read_as_received(self.source, values, offsets, arrivals_us)
        else:
            frame = intake.read(self.source, values, offsets)
        if is_live_control:
            _refuse_the_services_own(frame.entries)
        if frame.entries:
            self._name_sources(frame.entries, records)
        if self.source.stream.name == "control":
            self.marks += (entry for entry in frame.entries if isinstance(entry.event, Clock))
            frame.entries = [entry for entry in frame.entries if not isinstance(entry.event, Clock)]
        if len(frame):
            only_rows = self.source.stream is TICKS and not frame.entries
            self._held.append(_Held(frame, 0 if only_rows else sum(map(len, values)) / len(frame)))
        return frame

    @staticmethod
    def _name_sources(entries: list[Entry], records: Sequence[Any]) -> None:
        """A publisher may say where a record first came from."""
        named = {
            record.offset: value
            for record in records
            for key, value in record.headers
            if key == SOURCE_HEADER and value
        }
        for entry in entries if named else ():
            if (source := named.get(offset_of(entry.order))) is not None:
                entry.source = source[:300].decode(errors="replace")

    def release(self, watermark_us: int) -> list[Frame]:
        released, kept = [], []
        for held in self._held:
            if held.first_us > watermark_us:
                kept.append(held)
                continue
            ready, later = held.frame.split(watermark_us)
            released.append(ready)
            kept += [_Held(later, held.bytes_an_event)] if len(later) else []
        self._held, self.marks = kept, [mark for mark in self.marks if mark.at_us > watermark_us]
        return released

    def position(self) -> SourcePosition:
        of_marks = ((offset_of(mark.order), offset_of(mark.order) + 1) for mark in self.marks)
        runs: list[tuple[int, int]] = []
        for start, stop in sorted(chain(of_marks, *(held.runs for held in self._held))):
            runs.append((runs.pop()[0] if runs and runs[-1][1] == start else start, stop))
        return SourcePosition(self.next_offset, runs)


def _offsets_of(records: Sequence[Any]) -> Sequence[int]:
    unbroken = range(records[0].offset, records[-1].offset + 1) if records else range(0)
    return unbroken if len(unbroken) == len(records) else [record.offset for record in records]


def _arrival_us(record: Any, passed_us: int, wall_us: int) -> int:
    """On a topic that keeps its senders' times, a record came some time between the watermark and now."""
    stamp_us = int(record.timestamp) * 1000
    return min(stamp_us if record.timestamp_type == _LOG_APPEND_TIME else max(stamp_us, passed_us + 1), wall_us)


def _is_a_clock_mark(value: bytes) -> bool:
    """The wall clock has no use for one, and `publish` cannot know the clock of a house that is not open yet."""
    with suppress(Exception):  # the intake says what is wrong with it
        return b'"clock"' in value and isinstance(read_record(CONTROL, value).event, Clock)
    return False


def _refuse_the_services_own(entries: list[Entry]) -> None:
    for entry in entries:
        if isinstance(entry.event, Outage | Receipt | Postponement):
            reason = "type: on the wall clock only the service writes this; to excuse a delay, send a waiver"
            entry.event = Unreadable(getattr(entry.event, "member", ""), "", reason)


def _runs(offsets: Array) -> list[tuple[int, int]]:
    """Sorted offsets as (start, stop) ranges."""
    if not len(offsets):
        return []
    breaks = np.flatnonzero(np.diff(offsets) > 1)
    return list(zip(offsets[np.r_[0, breaks + 1]].tolist(), (offsets[np.r_[breaks, -1]] + 1).tolist(), strict=True))
