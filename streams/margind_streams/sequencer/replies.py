"""The engines' replies to the inquiry that is under way."""

import time
from typing import Any, Final

from aiokafka import TopicPartition

from margind_core.journal.inquiries import Inquiry, Reply
from margind_core.toronto import micros
from margind_streams.kafka import offsets_of, seek
from margind_streams.pieces import Joiner
from margind_streams.stored import Replied, decode

_PATIENCE_S: Final = 3.0


def _place_of(inquiry: Inquiry) -> tuple[int, str, bool]:
    return micros(inquiry.ts), inquiry.occasion, inquiry.follows_up


class Replies:
    """It reads only what is written after `start`, so a sequencer that takes over must ask again."""

    def __init__(self, consumer: Any, partitions: list[TopicPartition]) -> None:
        self._consumer, self._partitions = consumer, partitions
        self._joiners = {partition: Joiner() for partition in partitions}
        self._latest: dict[int, Reply] = {}
        self._asked_s = time.monotonic()

    async def start(self) -> None:
        for partition in self._partitions:
            seek(self._consumer, partition, (await offsets_of(self._consumer, partition)).stop)

    def note_asked(self) -> None:
        self._asked_s = time.monotonic()

    @property
    def are_late(self) -> bool:
        return time.monotonic() > self._asked_s + _PATIENCE_S

    async def to(self, inquiry: Inquiry) -> list[Reply] | None:
        """One from each partition, once all have come."""
        for partition, records in (await self._consumer.getmany(timeout_ms=20)).items():
            for record in self._joiners[partition].whole(records):
                self._latest[partition.partition] = decode(record, Replied).reply
        found = [reply for _, reply in sorted(self._latest.items()) if _place_of(reply.inquiry) == _place_of(inquiry)]
        return found if len(found) == len(self._partitions) else None
