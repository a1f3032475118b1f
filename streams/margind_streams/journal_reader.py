"""The journal's partitions, put together again as one sequence of frames."""

from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, aclosing
from typing import Any

from aiokafka import TopicPartition

from margind_core.journal.frame import Frame
from margind_core.journal.routing import is_for_all
from margind_streams.kafka import batches, offsets_of, reader
from margind_streams.settings import Kafka, Misconfigured


async def _frames(consumer: Any, partition: TopicPartition) -> AsyncIterator[Frame]:
    offsets = await offsets_of(consumer, partition)
    if offsets.start > 0:
        raise Misconfigured(f"retention has removed the start of {partition.topic}, so it cannot be recorded")
    async for records in batches(consumer, partition, offsets):
        for record in records:
            yield Frame.from_bytes(record.value)


async def whole_journal(kafka: Kafka, partitions: int, through_us: int) -> AsyncIterator[Frame]:
    """Everything through a watermark. Partition 0 gives what all share, and each of the others its members' events."""
    async with AsyncExitStack() as stack:
        streams = []
        for number in range(partitions):
            partition = TopicPartition(kafka.topic("journal"), number)
            consumer = await stack.enter_async_context(reader(kafka, [partition]))
            streams.append(await stack.enter_async_context(aclosing(_frames(consumer, partition))))  # type: ignore[type-var]
        ahead = [Frame() for _ in streams[1:]]
        async for frame in streams[0]:
            frame, _ = frame.split(through_us)
            if not len(frame):
                return
            parts = [frame]
            for number, stream in enumerate(streams[1:]):
                while not ahead[number].entries or ahead[number].last_key() < frame.last_key():
                    if (following := await anext(stream, None)) is None:
                        break
                    ahead[number].entries += following.entries
                part, ahead[number] = ahead[number].split(*frame.last_key())
                parts.append(Frame([entry for entry in part.entries if not is_for_all(entry.event)]))
            yield Frame.merge(parts)
