"""One partition's engine: recover, then journal in, outputs and offset out in one transaction, and state to Redis."""

import asyncio
import logging
import time
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Final

from margind_schemas import Output
from margind_streams import metrics
from margind_streams.kafka import Message, batches, offsets_of, reader, seek, send_all, transaction, writer
from margind_streams.partition.documents import Documents
from margind_streams.partition.follower import Follower
from margind_streams.partition.keys import Keys
from margind_streams.partition.outgoing import Receipts, Updates, output_message
from margind_streams.partition.store import Store, connect
from margind_streams.settings import Settings
from margind_streams.stored import Closing, SnapshotPlace
from margind_streams.topics import partition_counts

_REDIS_CHECK_S: Final = 1.0

log = logging.getLogger(__name__)


class _Pacer:
    """Spaces a piece of work so that it takes at most a share of the time."""

    def __init__(self, share: float, least_s: float) -> None:
        self._share, self._least_s = share, least_s
        self._next_s = 0.0
        self.wanted = True

    @property
    def is_due(self) -> bool:
        return self.wanted and time.monotonic() >= self._next_s

    def done(self, started_s: float) -> None:
        took_s = time.monotonic() - started_s
        self._next_s = started_s + min(max(took_s / self._share, self._least_s), took_s + 5.0)


@dataclass(slots=True)
class _Batch:
    messages: list[Message] = field(default_factory=list)
    snapshot: list[Message] = field(default_factory=list)
    counts: Counter[str] = field(default_factory=Counter)


async def run_partition(settings: Settings, partition: int, on_ready: Callable[[], None]) -> None:
    kafka, started_s = settings.kafka, time.monotonic()
    counts, redis = await partition_counts(kafka), connect(settings)
    follower = Follower(kafka, partition, counts["journal"])
    async with (
        writer(kafka, f"engine-{partition}") as producer,
        reader(kafka, follower.topic_partitions) as consumer,
    ):
        task = _Partition(
            settings, counts, follower, producer, consumer, Store(redis, Keys(kafka.prefix, partition), follower.holds)
        )
        source = await task.recover()
        took_s = time.monotonic() - started_s
        metrics.RECOVERY.labels(partition).set(took_s)
        log.info(
            "recovered",
            extra={
                "partition": partition,
                "source": source,
                "offset": follower.next_offset,
                "seconds": round(took_s, 3),
            },
        )
        on_ready()
        try:
            await task.run()
        finally:
            task.abandon_storing()
            metrics.JOURNAL_LAG.labels(partition).set(0)
            metrics.OPEN_CALLS.labels(partition).set(0)


class _Partition:
    def __init__(
        self, settings: Settings, counts: dict[str, int], follower: Follower, producer: Any, consumer: Any, store: Store
    ) -> None:
        self._kafka, self._counts, self._follower = settings.kafka, counts, follower
        self._producer, self._consumer, self._store = producer, consumer, store
        self._documents: Documents | None = None
        self._writing: asyncio.Task[None] | None = None
        self._updates, self._receipts = Updates(), Receipts(settings.kafka)
        self._updating, self._storing = _Pacer(3 / 4, 0.0), _Pacer(1 / 8, 0.1)
        self._number = follower.journal_partition.partition

    async def recover(self) -> str:
        """Take the state from Redis, or else from the last snapshot, and replay the gap with outputs muted."""
        follower, consumer = self._follower, self._consumer
        await asyncio.to_thread(self._store.claim)
        self._checkpoint = checkpoint = await follower.last_checkpoint(consumer)
        loaded = await asyncio.to_thread(self._store.load, checkpoint.journal, checkpoint.next_offset)
        if loaded and loaded.next_offset >= (checkpoint.snapshot.next_offset if checkpoint.snapshot else 0):
            source, (follower.engine, follower.next_offset) = "redis", loaded
            self._documents = await asyncio.to_thread(Documents, loaded.engine, self._store.keys, everything=False)
        else:
            source = "snapshot" if checkpoint.snapshot else "journal"
            await asyncio.to_thread(self._store.clear)
            if checkpoint.snapshot:
                await asyncio.to_thread(
                    follower.restore, await follower.read_snapshot(consumer, checkpoint.snapshot), checkpoint.snapshot
                )
        await follower.require_journal_from_here(consumer)
        async for records in batches(
            consumer, follower.journal_partition, range(follower.next_offset, checkpoint.next_offset)
        ):
            await asyncio.to_thread(self._replay_muted, records)
        await self._start_storing()
        await self._finish_storing()
        return source

    def _replay_muted(self, records: list[Any]) -> None:
        for record in records:
            self._follower.apply(record)
        if self._follower.engine is not None:
            self._follower.engine.take_closing_figures()

    async def run(self) -> None:
        journal, checked_s = self._follower.journal_partition, time.monotonic()
        seek(self._consumer, journal, self._follower.next_offset)
        while True:
            waiting = self._follower.engine is not None and (self._updating.wanted or self._storing.wanted)
            records = (await self._consumer.getmany(journal, timeout_ms=10 if waiting else 200)).get(journal, [])
            self._updating.wanted |= bool(records)
            self._storing.wanted |= bool(records)
            if records or (self._updating.is_due and self._follower.engine is not None):
                await self._commit(await asyncio.to_thread(self._process, records), records)
            if self._writing is not None:
                if self._writing.done():
                    await self._finish_storing()
            elif self._storing.is_due:
                await self._start_storing()
            elif time.monotonic() > checked_s + _REDIS_CHECK_S and not records:
                await asyncio.to_thread(self._store.check)
                await offsets_of(self._consumer, journal)  # an idle fetch would not say that the broker has gone
                checked_s = time.monotonic()
            end = self._consumer.last_stable_offset(journal) or 0
            metrics.JOURNAL_LAG.labels(self._number).set(max(end - await self._consumer.position(journal), 0))

    def _process(self, records: list[Any]) -> _Batch:
        """Runs off the event loop, whose heartbeats must go on."""
        follower, batch = self._follower, _Batch()
        with metrics.APPLYING.time():
            outputs: list[Output] = [event for record in records for event in follower.apply(record)]
        engine = follower.engine
        assert engine is not None
        if self._updating.is_due:
            started_s = time.monotonic()
            with metrics.UPDATING.time():
                outputs += self._updates.take(engine)
            self._updating.done(started_s)
            self._updating.wanted = False
        batch.messages += (output_message(self._kafka, self._counts, event) for event in outputs)
        batch.counts.update(event.type for event in outputs)
        for figures in engine.take_closing_figures():
            batch.messages.append(
                Message(self._kafka.topic("closings"), Closing(figures).to_bytes(), b"figures", self._number)
            )
            batch.snapshot = follower.snapshot_messages()
        return batch

    async def _commit(self, batch: _Batch, records: list[Any]) -> None:
        follower, checkpoint, producer = self._follower, self._checkpoint, self._producer
        assert follower.engine is not None
        if records or batch.messages:
            checkpoint.journal, checkpoint.next_offset = follower.journal, follower.next_offset
            started_s = time.monotonic()
            async with transaction(producer):
                if batch.snapshot:
                    pieces = await send_all(producer, batch.snapshot)
                    checkpoint.snapshot = SnapshotPlace(pieces[0].offset, pieces[-1].offset, follower.next_offset)
                own = Message(follower.checkpoints.topic, checkpoint.to_bytes(), b"checkpoint", self._number)
                await send_all(producer, [*batch.messages, own])
            metrics.COMMITTING.observe(time.monotonic() - started_s)
        if receipts := self._receipts.take(follower.engine):
            async with transaction(producer):
                await send_all(producer, receipts)
        for record in records:
            metrics.LATENCY.observe(time.time() - record.timestamp / 1000)
        for kind, count in batch.counts.items():
            metrics.OUTPUT_EVENTS.labels(kind).inc(count)
        metrics.REJECTIONS.inc(batch.counts["rejection"])
        metrics.OPEN_CALLS.labels(self._number).set(sum(member.open_calls for member in follower.engine.view.members()))

    async def _start_storing(self) -> None:
        """Called between batches, when the engine is exactly at a committed offset. The write goes on beside the next ones."""
        follower, started_s, self._storing.wanted = self._follower, time.monotonic(), False
        if follower.engine is None:
            return
        if self._documents is None:
            self._documents = await asyncio.to_thread(Documents, follower.engine, self._store.keys, everything=True)
        writes, journal, offset = await asyncio.to_thread(self._documents.take), follower.journal, follower.next_offset

        def write() -> None:
            self._store.write(writes(), journal, offset)
            self._storing.done(started_s)
            metrics.REDIS_WRITE.observe(time.monotonic() - started_s)

        self._writing = asyncio.create_task(asyncio.to_thread(write))

    async def _finish_storing(self) -> None:
        writing, self._writing = self._writing, None
        if writing is not None:
            await writing

    def abandon_storing(self) -> None:
        """A write that is under way lands whole or not at all, and only while its epoch holds."""
        if self._writing is not None and not self._writing.cancel():
            self._writing.exception()
