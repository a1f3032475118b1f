"""A house read back from Kafka alone, as it stands or as it stood."""

from collections.abc import AsyncIterator
from contextlib import aclosing, asynccontextmanager
from dataclasses import dataclass
from typing import Any

from margind_core.engine.regrouping import merged
from margind_core.engine.snapshot import Snapshot
from margind_core.journal.frame import Frame, clock_mark
from margind_core.toronto import micros
from margind_streams.kafka import offsets_of, reader
from margind_streams.partition.follower import Follower
from margind_streams.partition.snapshots import places_of
from margind_streams.publisher import sequencer_checkpoint
from margind_streams.settings import Kafka, Misconfigured
from margind_streams.stored import EngineCheckpoint, SequencerCheckpoint, SnapshotPlace


@dataclass(frozen=True, slots=True)
class Moment:
    """The whole house at one time, and for each partition the first journal record with anything later."""

    snapshot: Snapshot
    offsets: list[int]


async def open_house(kafka: Kafka) -> SequencerCheckpoint:
    if (checkpoint := await sequencer_checkpoint(kafka)) is None:
        raise Misconfigured(f"there is no journal under the prefix {kafka.prefix!r} on {kafka.servers}")
    return checkpoint


@asynccontextmanager
async def following(
    kafka: Kafka, number: int, partitions: int
) -> AsyncIterator[tuple[Follower, Any, EngineCheckpoint]]:
    """A follower with no engine yet, its consumer, and how far the partition's own engine has come."""
    follower = Follower(kafka, number, partitions)
    async with reader(kafka, follower.topic_partitions, fetch_max_wait_ms=10) as consumer:
        yield follower, consumer, await follower.last_checkpoint(consumer)


async def earliest_us(kafka: Kafka, house: SequencerCheckpoint) -> int | None:
    """The first time from which every partition's journal can be followed. None means the house's opening."""
    times = []
    for number in range(house.partitions):
        async with following(kafka, number, house.partitions) as (follower, consumer, checkpoint):
            start = (await offsets_of(consumer, follower.journal_partition)).start
            if start == 0 and house.began_us is None:
                continue
            places = await places_of(consumer, follower.snapshots, checkpoint.snapshot)
            if not (usable := [place for place in places if place.next_offset >= start] or places[-1:]):
                raise Misconfigured(
                    f"retention has removed the start of {kafka.topic('journal')}, and there is no snapshot"
                )
            times.append(await _time_of(follower, consumer, usable[0]))
    return max(times, default=None)


async def _time_of(follower: Follower, consumer: Any, place: SnapshotPlace) -> int:
    """The first release did not write it down."""
    if place.now_us is None:
        await follower.restore(consumer, place)
        assert follower.engine is not None
        place.now_us, follower.engine, follower.next_offset = follower.engine.view.now_us, None, 0
    return place.now_us


async def house_at(kafka: Kafka, house: SequencerCheckpoint, at_us: int) -> Moment:
    """With everything through `at_us`, which must be from `earliest_us` to the watermark."""
    snapshots, offsets, at_us = [], [], max(at_us, micros(house.house.ts))
    for number in range(house.partitions):
        async with following(kafka, number, house.partitions) as (follower, consumer, checkpoint):
            for place in reversed(await places_of(consumer, follower.snapshots, checkpoint.snapshot)):
                if await _time_of(follower, consumer, place) <= at_us:
                    await follower.restore(consumer, place)
                    break
            await follower.require_journal_from_here(consumer)
            offsets.append(await _follow_through(follower, consumer, at_us))
            assert follower.engine is not None
            follower.engine.apply(Frame([clock_mark(at_us)]))
            snapshots.append(Snapshot.from_bytes(follower.engine.snapshot()))
    return Moment(merged(snapshots), offsets)


async def _follow_through(follower: Follower, consumer: Any, at_us: int) -> int:
    async with aclosing(follower.records_before(consumer)) as stretches:
        async for records in stretches:
            for record in records:
                offset = follower.next_offset  # a record's own may be that of its last piece
                within, beyond = follower.frame_of(record).split(at_us)
                assert follower.engine is not None
                follower.engine.apply(within)
                if len(beyond):
                    return offset
    return follower.next_offset
