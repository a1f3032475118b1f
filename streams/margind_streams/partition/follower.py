"""An engine that follows one partition of the journal, and can start from a snapshot."""

import asyncio
from collections.abc import AsyncGenerator
from contextlib import aclosing
from typing import Any

from aiokafka import TopicPartition

from margind_core.engine.loop import Engine
from margind_core.journal.frame import Frame, clock_mark
from margind_core.rulebooks.revisions import as_stored
from margind_schemas import House, Output
from margind_streams.house_topic import HouseTopic
from margind_streams.kafka import batches, first_record, last_record, offsets_of, partition_of
from margind_streams.partition.snapshots import read_snapshot
from margind_streams.sequencer.framing import identity_of, quiet_before_us
from margind_streams.settings import Kafka, Misconfigured
from margind_streams.stored import EngineCheckpoint, SequencerCheckpoint, SnapshotPlace, decode
from margind_streams.topics import SEQUENCER_STATE, partitions_changed


class Follower:
    """`engine` is None until the journal's first record, which opens the house."""

    def __init__(self, kafka: Kafka, partition: int, partitions: int) -> None:
        self.partitions, self.house_topic = partitions, HouseTopic(kafka)
        self.journal_partition, self.checkpoints, self.snapshots = (
            TopicPartition(kafka.topic(name), partition) for name in ("journal", "checkpoints", "snapshots")
        )
        self._sequencer = TopicPartition(kafka.topic("sequencer"), SEQUENCER_STATE)
        self.engine: Engine | None = None
        self.journal = ""
        self.next_offset = 0

    @property
    def topic_partitions(self) -> list[TopicPartition]:
        return [self.journal_partition, self.checkpoints, self.snapshots, self._sequencer, self.house_topic.partition]

    def holds(self, member: str) -> bool:
        return partition_of(member, self.partitions) == int(self.journal_partition.partition)

    async def last_checkpoint(self, consumer: Any) -> EngineCheckpoint:
        """It also reads which records have been voided."""
        await self.house_topic.read_on(consumer)
        record = await last_record(consumer, self.checkpoints)
        checkpoint = (
            EngineCheckpoint("", self.partitions, 0, None) if record is None else decode(record, EngineCheckpoint)
        )
        if checkpoint.partitions != self.partitions:
            raise partitions_changed(self.journal_partition.topic, self.partitions, checkpoint.partitions)
        self.journal = checkpoint.journal
        return checkpoint

    async def restore(self, consumer: Any, place: SnapshotPlace) -> None:
        snapshot = await read_snapshot(consumer, self.snapshots, place)
        self.engine, self.next_offset = await asyncio.to_thread(Engine.restore, snapshot, self.holds), place.next_offset

    async def require_journal_from_here(self, consumer: Any) -> bool:
        """Retention may have removed clock marks and transactions' markers, but no event. Say whether it has removed any."""
        start = (await offsets_of(consumer, self.journal_partition)).start
        if self.next_offset >= start:
            return False
        for pause_s in (0.0, 1.0):  # a transaction shows on its partitions one by one
            await asyncio.sleep(pause_s)
            quiet_us = await self._quiet_before_the_start_us(consumer)
            if self.engine is not None and quiet_us is not None and quiet_us <= self.engine.view.now_us:
                self.next_offset = start
                return True
        topic, partition = self.journal_partition
        raise Misconfigured(f"{topic}[{partition}] no longer has offset {self.next_offset}; its retention is too short")

    async def _quiet_before_the_start_us(self, consumer: Any) -> int | None:
        checkpoint = await last_record(consumer, self._sequencer)
        if (record := await first_record(consumer, self.journal_partition)) is not None:
            return quiet_before_us(record)
        return decode(checkpoint, SequencerCheckpoint).quiet_since_us if checkpoint else None

    async def records_before(self, consumer: Any, offset: int | None = None) -> AsyncGenerator[list[Any], None]:
        """From `next_offset` on; by default, to the end of what is committed."""
        stop = (await offsets_of(consumer, self.journal_partition)).stop if offset is None else offset
        async with aclosing(batches(consumer, self.journal_partition, range(self.next_offset, stop))) as stretches:
            async for records in stretches:
                yield records

    def apply(self, records: list[Any]) -> list[Output]:
        outputs: list[Output] = []
        for record in records:
            frame = self.frame_of(record)
            assert self.engine is not None
            outputs += self.engine.apply(frame)
        return outputs

    def frame_of(self, record: Any) -> Frame:
        """Read the next record, which the caller must then apply to `engine`."""
        journal, partitions = identity_of(record)
        if partitions != self.partitions:
            raise partitions_changed(record.topic, self.partitions, partitions)
        if self.journal not in ("", journal):
            raise Misconfigured(
                f"{record.topic} holds a second journal; were some of margind's topics deleted, but not all?"
            )
        frame = Frame.from_bytes(record.value)
        if self.engine is None:
            house = frame.entries[0].event
            assert isinstance(house, House), "a journal starts with its house"
            self.engine, self.journal = Engine(as_stored(house), self.holds), journal
        self.next_offset = record.offset + 1
        return self.house_topic.without_voids(frame)

    async def catch_up(self, consumer: Any, checkpoint: EngineCheckpoint) -> None:
        """Come to a checkpoint, with outputs muted, since they have been published."""
        has_gap = await self.require_journal_from_here(consumer)
        async for records in self.records_before(consumer, checkpoint.next_offset):
            await asyncio.to_thread(self.apply, records)
        if self.engine is not None:
            if has_gap and (checkpoint.now_us or 0) > self.engine.view.now_us:
                await asyncio.to_thread(self.engine.apply, Frame([clock_mark(checkpoint.now_us or 0)]))
            self.engine.take_closing_figures()
