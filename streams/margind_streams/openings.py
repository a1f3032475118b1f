"""What has already been sent to open a house. Positions and holdings add, so a second opening must not bring others."""

import time
from contextlib import suppress

from aiokafka import TopicPartition

from margind_core.journal.frame import Frame, digest_of
from margind_core.journal.records import CONTROL, read_record
from margind_core.refusal import Refusal
from margind_schemas import Holding, House, Positions
from margind_streams.kafka import batches, offsets_of, reader
from margind_streams.sequencer.opening import arrival_us, house_in, is_past
from margind_streams.settings import Kafka


class SentOpening:
    """On the control topic's first partition, where `publish` writes. `house` is None if it has no opening."""

    def __init__(self) -> None:
        self.house: House | None = None
        self._was_past = False
        self._books: set[tuple[str, str, int]] = set()

    @classmethod
    async def on(cls, kafka: Kafka) -> "SentOpening":
        sent, partition = cls(), TopicPartition(kafka.topic("control"), 0)
        async with reader(kafka, [partition], fetch_max_wait_ms=10) as consumer:
            async for records in batches(consumer, partition, await offsets_of(consumer, partition)):
                for record in records:
                    value = record.value or b""
                    if b'"house"' in value and (house := house_in(record)):
                        sent._take(house, arrival_us(record))
                    elif sent.house and (b'"positions"' in value or b'"holding"' in value):
                        sent._books |= _books_in([read_record(CONTROL, value).event], sent.house)
        return sent

    def _take(self, house: House, at_us: int) -> None:
        """The sequencer passes over an opening that came too late, once one comes that is in time."""
        with suppress(Refusal):
            past = is_past(house, at_us)
            if self.house is None or (self._was_past and not past):
                self.house, self._was_past, self._books = house, past, set()

    def is_part_of(self, house: House, opening: Frame) -> bool:
        """Whether sending this one would add nothing twice."""
        self._take(house, time.time_ns() // 1000)
        return self._books <= _books_in([entry.event for entry in opening.entries], house)


def _books_in(events: list[object], house: House) -> set[tuple[str, str, int]]:
    own = (event for event in events if isinstance(event, Positions | Holding) and event.ts == house.ts)
    return {(event.member, event.id, digest_of(event)) for event in own}
