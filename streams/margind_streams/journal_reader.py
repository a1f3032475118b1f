"""The journal's partitions, put together again as one sequence of frames."""

from collections.abc import AsyncGenerator, AsyncIterator, Sequence
from contextlib import AsyncExitStack, aclosing
from typing import Any

from aiokafka import TopicPartition

from margind_core.journal.frame import LAST_ORDER, Frame
from margind_core.journal.routing import is_for_all
from margind_streams.house_topic import HouseTopic
from margind_streams.kafka import batches, offsets_of, reader
from margind_streams.settings import Kafka


async def _frames(consumer: Any, partition: TopicPartition, start: int, after_us: int) -> AsyncGenerator[Frame, None]:
    async for records in batches(consumer, partition, range(start, (await offsets_of(consumer, partition)).stop)):
        for record in records:
            if len(frame := Frame.from_bytes(record.value).split(after_us)[1]):
                yield frame


async def journal_between(
    kafka: Kafka, starts: Sequence[int], after_us: int, through_us: int, house_topic: HouseTopic
) -> AsyncIterator[Frame]:
    """From an offset in each partition. Partition 0 gives what all share, and each of the others its members' events."""
    async with AsyncExitStack() as stack:
        streams = []
        for number, start in enumerate(starts):
            partition = TopicPartition(kafka.topic("journal"), number)
            consumer = await stack.enter_async_context(reader(kafka, [partition]))
            streams.append(await stack.enter_async_context(aclosing(_frames(consumer, partition, start, after_us))))
        ahead = [Frame() for _ in streams[1:]]
        async for frame in streams[0]:
            frame, beyond = frame.split(through_us)
            last_key = (through_us, LAST_ORDER) if len(beyond) else frame.last_key()
            parts = [frame]
            for number, stream in enumerate(streams[1:]):
                while not ahead[number].entries or ahead[number].last_key() < last_key:
                    if (following := await anext(stream, None)) is None:
                        break
                    ahead[number].entries += following.entries
                part, ahead[number] = ahead[number].split(*last_key)
                parts.append(Frame([entry for entry in part.entries if not is_for_all(entry.event)]))
            yield house_topic.without_voids(Frame.merge(parts))
            if len(beyond):
                return
