"""Moving a stopped house to another prefix, or onto more partitions, in one transaction.

Its state goes as snapshots, so nothing is replayed and no call is repeated.
"""

import asyncio
import dataclasses
import time
import uuid
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Final

from aiokafka import TopicPartition
from aiokafka.admin import NewPartitions
from msgspec.structs import replace

from margind_core.engine.regrouping import merged, share_of
from margind_core.engine.snapshot import Snapshot
from margind_core.house_step.step import answer
from margind_core.journal.house_messages import ClosingFigures
from margind_schemas.topics import INPUT_TOPICS
from margind_streams.doctor.access import GROUPS
from margind_streams.house_topic import answer_messages
from margind_streams.kafka import (
    PATIENCE_S,
    Message,
    last_record,
    offsets_of,
    partition_of,
    read_all,
    reader,
    send_all,
    transaction,
    writer,
)
from margind_streams.openings import SentOpening
from margind_streams.partition.outgoing import output_message
from margind_streams.partition.snapshots import new_place, packed, places_of, write_snapshot
from margind_streams.publisher import sequencer_checkpoint
from margind_streams.read_back import following, open_house
from margind_streams.sequencer.inputs import SOURCE_HEADER
from margind_streams.sequencer.sources import inputs_lost
from margind_streams.sequencer.task import checkpoint_message
from margind_streams.settings import Kafka, Misconfigured, Settings
from margind_streams.stored import Closing, EngineCheckpoint, SequencerCheckpoint, SnapshotPlace, SourcePosition, decode
from margind_streams.topics import (
    BY_PARTITION,
    SEQUENCER_NAMES,
    administrator,
    counts_of,
    create_topics,
    partition_counts,
)

_GROUP_EMPTIES_S: Final = 15.0  # a killed worker stays in its group until its session ends


@dataclass(slots=True)
class _Gathered:
    """The old house at the end of its journal. `owed` are outputs that its engines had yet to commit, with their checkpoints."""

    snapshots: list[Snapshot] = field(default_factory=list)
    figures: list[ClosingFigures] = field(default_factory=list)
    owed: list[Message] = field(default_factory=list)
    places: list[list[SnapshotPlace]] = field(default_factory=list)


async def move_house(old: Kafka, new: Settings, despite_lost_inputs: bool = False) -> int:
    """It says how many input records it forwarded. Run again, it forwards what has come to the old prefix since."""
    if (await open_house(old)).moved_to is None:
        await _require_stopped(old)
        await _require_stopped(new.kafka)
    async with writer(old, "sequencer") as producer:
        house = await open_house(old)
        in_place = new.kafka.prefix == old.prefix
        if house.moved_to not in (None, new.kafka.prefix):
            raise Misconfigured(f"the house of {old.prefix!r} has moved already, to {house.moved_to!r}")
        forwarded = await _unjournalled(old, None if in_place else new.kafka, house, despite_lost_inputs)
        if house.moved_to is not None:
            async with transaction(producer):
                await send_all(producer, [*forwarded, checkpoint_message(old, house)])
            return len(forwarded)
        partitions = new.partitions or house.partitions
        gathered = await _gather(old, house)
        await (_grow(old, partitions) if in_place else _create(dataclasses.replace(new, partitions=partitions)))
        moved = replace(house, journal=uuid.uuid4().hex, partitions=partitions, began_us=house.watermark_us)
        if in_place:
            messages = [checkpoint_message(old, moved)]
        else:
            left, moved = replace(house, moved_to=new.kafka.prefix), replace(moved, sources={})
            messages = [
                *await _names(old, new.kafka),
                *forwarded,
                checkpoint_message(old, left),
                checkpoint_message(new.kafka, moved),
            ]
        if gathered.figures:
            messages += answer_messages(new.kafka, answer(house.history.calendar(), gathered.figures))
        await _commit(producer, new.kafka, moved, gathered, messages, in_place)
    return len(forwarded)


async def _require_stopped(kafka: Kafka) -> None:
    async with administrator(kafka) as admin:
        deadline_s = time.monotonic() + _GROUP_EMPTIES_S
        while True:
            responses = [one for group in GROUPS for one in await admin.describe_consumer_groups([kafka.topic(group)])]
            if not any(group[5] for response in responses for group in response.groups):
                return
            if time.monotonic() > deadline_s:
                raise Misconfigured(f"workers are running on the prefix {kafka.prefix!r}; stop them all first")
            await asyncio.sleep(0.5)


async def _gather(kafka: Kafka, house: SequencerCheckpoint) -> _Gathered:
    gathered, counts = _Gathered(), await partition_counts(kafka)
    for number in range(house.partitions):
        async with writer(kafka, f"engine-{number}"):
            pass  # this settles a transaction that a killed engine left open
        closings = TopicPartition(kafka.topic("closings"), number)
        async with (
            following(kafka, number, house.partitions) as (follower, consumer, checkpoint),
            reader(kafka, [closings]) as other,
        ):
            gathered.places.append(await places_of(consumer, follower.snapshots, checkpoint.snapshot))
            if checkpoint.snapshot:
                await follower.restore(consumer, checkpoint.snapshot)
            await follower.catch_up(consumer, checkpoint)
            async for records in follower.records_before(consumer):
                gathered.owed += (output_message(kafka, counts, event) for event in follower.apply(records))
            assert follower.engine is not None
            done = replace(checkpoint, journal=follower.journal, next_offset=follower.next_offset)
            gathered.owed.append(Message(follower.checkpoints.topic, done.to_bytes(), b"checkpoint", number))
            stored = [decode(record, Closing).figures] if (record := await last_record(other, closings)) else []
            figures = [*stored, *follower.engine.take_closing_figures()][-1:]
            gathered.figures += (one for one in figures if one.date == house.unanswered_day)
            gathered.snapshots.append(Snapshot.from_bytes(follower.engine.snapshot()))
    return gathered


async def _unjournalled(old: Kafka, new: Kafka | None, house: SequencerCheckpoint, despite_lost: bool) -> list[Message]:
    """What the journal lacks, for a `new` prefix. It moves the positions of `house` past that, and past what has expired."""
    counts, messages = await partition_counts(old), list[Message]()
    partitions = {
        (name, number): TopicPartition(old.topic(name), number)
        for name in INPUT_TOPICS
        for number in range(counts[name])
    }
    async with reader(old, partitions.values(), fetch_max_wait_ms=10) as consumer:
        for (name, number), partition in partitions.items():
            offsets, key = await offsets_of(consumer, partition), f"{name}:{number}"
            position = house.sources.get(key, SourcePosition(offsets.start))
            if position.first_offset < offsets.start or position.next_offset > offsets.stop:
                if not despite_lost:
                    raise inputs_lost(partition, position.first_offset)
                position = house.sources[key] = _what_is_left(position, offsets)
            if new is not None:
                records = await read_all(consumer, partition, range(position.first_offset, offsets.stop))
                messages += (
                    _forwarded(new.topic(name), record) for record in records if position.awaits(record.offset)
                )
                house.sources[key] = SourcePosition(offsets.stop)
    return messages


def _what_is_left(position: SourcePosition, offsets: range) -> SourcePosition:
    """A topic that ends before the position has been made anew, and so none of it has been read."""
    if position.next_offset > offsets.stop or position.next_offset < offsets.start:
        return SourcePosition(offsets.start)
    held = [(max(start, offsets.start), stop) for start, stop in position.held if stop > offsets.start]
    return SourcePosition(position.next_offset, held)


def _forwarded(topic: str, record: Any) -> Message:
    source = dict(record.headers).get(SOURCE_HEADER) or f"{record.topic}[{record.partition}]@{record.offset}".encode()
    return Message(topic, record.value or b"", record.key, 0, [(SOURCE_HEADER, source)])


async def _names(old: Kafka, new: Kafka) -> list[Message]:
    partition = TopicPartition(old.topic("sequencer"), SEQUENCER_NAMES)
    async with reader(old, [partition]) as consumer:
        records = await read_all(consumer, partition, await offsets_of(consumer, partition))
    return [Message(new.topic("sequencer"), record.value, record.key, SEQUENCER_NAMES) for record in records]


async def _create(settings: Settings) -> None:
    if await sequencer_checkpoint(settings.kafka) is not None:
        raise Misconfigured(f"the prefix {settings.kafka.prefix!r} has a house of its own")
    await create_topics(settings)
    if (await SentOpening.on(settings.kafka)).house is not None:
        raise Misconfigured(f"the prefix {settings.kafka.prefix!r} has been sent an opening of its own")


async def _grow(kafka: Kafka, partitions: int) -> None:
    """If the move then fails, the service refuses to start until it is run again."""
    async with administrator(kafka) as admin, asyncio.timeout(PATIENCE_S):
        counts = await counts_of(admin, kafka)
        if partitions < (most := max(counts[name] for name in BY_PARTITION)):
            raise Misconfigured(
                f"Kafka cannot take partitions from a topic that has {most}; give --to a new prefix as well"
            )
        if smaller := {
            kafka.topic(name): NewPartitions(partitions) for name in BY_PARTITION if counts[name] < partitions
        }:
            await admin.create_partitions(smaller)
        while any(counts[name] < partitions for name in BY_PARTITION):
            await asyncio.sleep(0.05)
            counts = await counts_of(admin, kafka)


def _holds(partition: int, partitions: int, member: str) -> bool:
    return partition_of(member, partitions) == partition


async def _commit(
    producer: Any,
    kafka: Kafka,
    house: SequencerCheckpoint,
    gathered: _Gathered,
    messages: list[Message],
    in_place: bool,
) -> None:
    whole, numbers = merged(gathered.snapshots), range(house.partitions)
    shares = [packed(share_of(whole, partial(_holds, number, house.partitions)).to_bytes()) for number in numbers]
    journals = [TopicPartition(kafka.topic("journal"), number) for number in numbers]
    async with reader(kafka, journals) as consumer:
        ends = [(await offsets_of(consumer, partition)).stop for partition in journals]
    await producer.client.force_metadata_update()
    async with transaction(producer):
        await send_all(producer, gathered.owed)
        for number, share, end in zip(numbers, shares, ends, strict=True):
            place = new_place(end, whole.progress.now_us, is_kept=True)
            dropped = gathered.places[number] if in_place and number < len(gathered.places) else []
            await write_snapshot(producer, TopicPartition(kafka.topic("snapshots"), number), share, place, [], dropped)
            checkpoint = EngineCheckpoint(house.journal, house.partitions, end, place, place.now_us)
            await send_all(
                producer, [Message(kafka.topic("checkpoints"), checkpoint.to_bytes(), b"checkpoint", number)]
            )
        await send_all(producer, messages)
