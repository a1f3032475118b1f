"""The `history` role: the output topics, into one file."""

import asyncio
import logging
from collections.abc import Sequence
from contextlib import AsyncExitStack, aclosing, closing
from pathlib import Path
from typing import Any

from aiokafka import TopicPartition

from margind_schemas.topics import OUTPUT_TOPICS
from margind_streams.agents.processor import Offsets, Place, Processor
from margind_streams.history.file import place_beside
from margind_streams.history.rows import Row, event_row, observation_rows
from margind_streams.history.writer import HistoryWriter
from margind_streams.kafka import batches, offsets_of, reader
from margind_streams.settings import Kafka
from margind_streams.stored import decode_observation
from margind_streams.topics import every_count

log = logging.getLogger(__name__)


class History(Processor[list[Row]]):
    topics = (*(name for name in OUTPUT_TOPICS if name != "updates"), "observations")

    def __init__(self, kafka: Kafka, path: Path, kept_days: int) -> None:
        self._kafka, self._path, self._kept_days = kafka, path, kept_days

    async def open(self, app: Any, stack: AsyncExitStack) -> None:
        self._writer = stack.enter_context(closing(HistoryWriter(self._path, self._kept_days)))
        if not await self._is_of_these_topics():
            copy = place_beside(self._path, "until")
            self._writer.clear(copy_to=copy)
            log.warning("the history was of other topics, and starts anew", extra={"kept_as": copy})

    async def _is_of_these_topics(self) -> bool:
        """Whether the last record that it has from each partition is still there, or has expired. A replay's is of no topics."""
        if self._writer.is_of_a_replay():
            return False
        kafka, counts = self._kafka, await every_count(self._kafka)
        sizes = {kafka.topic(name): counts[name] for name in self.topics}
        places = {TopicPartition(*key): place for key, place in self._writer.places().items() if key[0] in sizes}
        if any(place.partition >= sizes[place.topic] for place in places.values()):
            return False
        async with reader(kafka, places, fetch_max_wait_ms=10, max_partition_fetch_bytes=1) as consumer:
            for partition, place in places.items():
                offsets = await offsets_of(consumer, partition)
                if place.offset >= offsets.start:
                    wanted = range(place.offset, min(place.offset + 1, offsets.stop))
                    async with aclosing(batches(consumer, partition, wanted)) as found:
                        if [record.timestamp async for records in found for record in records] != [place.stamp_ms]:
                            return False
        return True

    def next_offsets(self) -> Offsets:
        return {key: place.offset + 1 for key, place in self._writer.places().items()}

    def read(self, place: Place, value: bytes) -> list[Row]:
        is_observation = place.topic == self._kafka.topic("observations")
        return observation_rows(decode_observation(value)) if is_observation else [event_row(value)]

    async def keep(self, batch: Sequence[tuple[Place, list[Row] | None]]) -> None:
        self._writer.add_records((place, rows or ()) for place, rows in batch)
        await asyncio.sleep(0)
