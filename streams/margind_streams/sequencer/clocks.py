"""How far the watermark may go: by the wall clock, or by a recording's own marks."""

from collections.abc import Mapping, Sequence
from typing import Final, Protocol

from margind_core.journal.frame import Entry
from margind_core.toronto import DAY_US, MINUTE_US
from margind_schemas import Clock
from margind_streams.sequencer.inputs import Input

AHEAD_OF_THE_WALL_US: Final = 5 * MINUTE_US
_SECOND_US: Final = 1_000_000
_SILENCE_US: Final = 5 * _SECOND_US
_RESUMING_US: Final = 2 * _SECOND_US

Ends = Mapping[str, int]


class Pace(Protocol):
    def observe(self, ends: Ends, wall_us: int) -> None:
        """Each input ended at these offsets at `wall_us` or later."""

    def horizon_us(self, watermark_us: int, wall_us: int) -> int:
        """The latest stamp that is not a mistake."""

    def watermark_us(self, current_us: int, idle: bool) -> int:
        """The time through which every input has been read. `idle` means that none has had a record for a second."""


class WallClock:
    """An input that has been read to its end is complete up to the wall clock, less the lateness allowance.

    One that is behind is complete up to its last record's arrival at the broker, less the same. So a backlog is
    merged as it would have been live, and no stamp moves the clock.
    """

    def __init__(self, inputs: Sequence[Input], lateness_us: int) -> None:
        self._inputs, self._lateness_us = inputs, lateness_us
        self._complete_us = {source.name: 0 for source in inputs}
        self._observations: list[tuple[Ends, int]] = []
        self._wall_us = self._resumes_us = 0

    def observe(self, ends: Ends, wall_us: int) -> None:
        if wall_us - self._wall_us > _SILENCE_US:
            # Kafka may just have come back, and senders need a moment to deliver what they have been holding.
            self._resumes_us = wall_us + _RESUMING_US
        self._wall_us = wall_us
        self._observations = [*self._observations[-7:], (ends, wall_us)]

    def horizon_us(self, watermark_us: int, wall_us: int) -> int:
        return max(wall_us, watermark_us) + AHEAD_OF_THE_WALL_US

    def watermark_us(self, current_us: int, idle: bool) -> int:
        if self._wall_us < self._resumes_us:
            return current_us
        for source in self._inputs:
            source.marks.clear()
            read_by = [wall_us for ends, wall_us in self._observations if source.next_offset >= ends[source.name]]
            room = [source.room_at_us() + self._lateness_us] if source.is_full else []
            self._complete_us[source.name] = max(
                self._complete_us[source.name], source.arrived_us - 1000, *read_by, *room
            )
        return min(self._wall_us, *self._complete_us.values()) - self._lateness_us


class RecordedClock:
    """Only `clock` events on the control topic move the watermark, each once the offsets that it names are read."""

    def __init__(self, inputs: Sequence[Input], max_gap_days: int) -> None:
        self._inputs, self._gap_us = inputs, max_gap_days * DAY_US
        self._controls = [source for source in inputs if source.name.startswith("control:")]
        self._ends: Ends = {}
        self._ends_when_seen: dict[int, Ends] = {}

    def _marks(self) -> list[Entry]:
        return sorted(
            (mark for source in self._controls for mark in source.marks), key=lambda mark: (mark.at_us, mark.order)
        )

    def observe(self, ends: Ends, wall_us: int) -> None:
        self._ends = ends
        self._ends_when_seen = {mark.order: self._ends_when_seen.get(mark.order, ends) for mark in self._marks()}

    def _has_read(self, source: Input, mark: Entry) -> bool:
        if mark.order not in self._ends_when_seen:
            return False
        if any(own is mark for own in source.marks):
            return True
        assert isinstance(mark.event, Clock)
        seen = self._ends_when_seen[mark.order][source.name]
        named = seen if mark.event.offsets is None else mark.event.offsets.get(source.name, 0)
        return source.next_offset >= min(named, seen)  # a mark cannot vouch for what was sent after it

    def horizon_us(self, watermark_us: int, wall_us: int) -> int:
        return max([watermark_us, *(mark.at_us for mark in self._marks())]) + self._gap_us + DAY_US

    def watermark_us(self, current_us: int, idle: bool) -> int:
        watermark_us, behind, limit_us = current_us, list(self._inputs), None
        for mark in self._marks():
            behind = [source for source in self._inputs if not self._has_read(source, mark)]
            if behind:
                limit_us = mark.at_us
                break
            watermark_us = mark.at_us
        if watermark_us > current_us:
            return watermark_us
        # A stretch between two marks that does not fit in memory is taken to be in order within each partition.
        unread = [source for source in behind if source.next_offset < self._ends[source.name]]
        if unread and all(source.is_full for source in unread):
            room_us = min(source.room_at_us() for source in unread)
            return room_us if limit_us is None else min(room_us, limit_us)
        # Late and unreadable records take effect just after the watermark, and need not wait for another mark.
        waiting = any(source.holds_something_at(current_us + 1) for source in self._inputs)
        return current_us + 1 if idle and waiting and not unread and limit_us is None else current_us
