"""An engine that follows one partition of the journal, and can start from the last close's snapshot."""

import zlib
from typing import Any, Final

from aiokafka import TopicPartition

from margind_core.engine.loop import Engine
from margind_core.journal.frame import Frame
from margind_core.rulebooks.revisions import as_stored
from margind_schemas import House, Output
from margind_streams.kafka import Message, last_record, offsets_of, partition_of, read_all
from margind_streams.sequencer.framing import identity_of
from margind_streams.settings import Kafka, Misconfigured
from margind_streams.stored import EngineCheckpoint, SnapshotPlace, decode
from margind_streams.topics import partitions_changed

_PIECE_BYTES: Final = 512 << 10


class Follower:
    """`engine` is None until the journal's first record, which opens the house."""

    def __init__(self, kafka: Kafka, partition: int, partitions: int) -> None:
        self.partitions = partitions
        self.journal_partition, self.checkpoints, self.snapshots = (
            TopicPartition(kafka.topic(name), partition) for name in ("journal", "checkpoints", "snapshots")
        )
        self.engine: Engine | None = None
        self.journal = ""
        self.next_offset = 0

    @property
    def topic_partitions(self) -> list[TopicPartition]:
        return [self.journal_partition, self.checkpoints, self.snapshots]

    def holds(self, member: str) -> bool:
        return partition_of(member, self.partitions) == int(self.journal_partition.partition)

    async def last_checkpoint(self, consumer: Any) -> EngineCheckpoint:
        record = await last_record(consumer, self.checkpoints)
        checkpoint = (
            EngineCheckpoint("", self.partitions, 0, None) if record is None else decode(record, EngineCheckpoint)
        )
        if checkpoint.partitions != self.partitions:
            raise partitions_changed(self.journal_partition.topic, self.partitions, checkpoint.partitions)
        self.journal = checkpoint.journal
        return checkpoint

    async def read_snapshot(self, consumer: Any, place: SnapshotPlace) -> bytes:
        pieces = await read_all(consumer, self.snapshots, range(place.first_offset, place.last_offset + 1))
        return b"".join(piece.value for piece in pieces)

    def restore(self, packed: bytes, place: SnapshotPlace) -> None:
        self.engine, self.next_offset = Engine.restore(zlib.decompress(packed), self.holds), place.next_offset

    def snapshot_messages(self) -> list[Message]:
        """Pieces are keyed by their number, so that compaction keeps about one snapshot."""
        assert self.engine is not None
        packed, (topic, partition) = zlib.compress(self.engine.snapshot(), 1), self.snapshots
        starts = range(0, len(packed), _PIECE_BYTES)
        return [
            Message(topic, packed[start : start + _PIECE_BYTES], b"%d" % n, partition) for n, start in enumerate(starts)
        ]

    async def require_journal_from_here(self, consumer: Any) -> None:
        if self.next_offset < (await offsets_of(consumer, self.journal_partition)).start:
            topic, partition = self.journal_partition
            raise Misconfigured(
                f"{topic}[{partition}] no longer has offset {self.next_offset}; its retention is too short"
            )

    def apply(self, record: Any) -> list[Output]:
        frame = self.frame_of(record)
        assert self.engine is not None
        return self.engine.apply(frame)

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
        return frame
