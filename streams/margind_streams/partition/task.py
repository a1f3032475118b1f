"""One partition's engine: recover, then journal in, outputs and offset out in one transaction, and state to Redis."""

import asyncio
import logging
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, Final

from margind_core.engine.loop import Engine
from margind_schemas import Incident
from margind_streams import metrics
from margind_streams.incidents import incident_of, log_error
from margind_streams.kafka import (
    Message,
    StartAgain,
    is_from_a_client,
    offsets_of,
    reader,
    seek,
    send_all,
    transaction,
    writer,
)
from margind_streams.partition.documents import Documents, Writes
from margind_streams.partition.follower import Follower
from margind_streams.partition.keys import Keys
from margind_streams.partition.outgoing import Receipts, Updates, output_message
from margind_streams.partition.pacing import Pacer
from margind_streams.partition.snapshots import new_place, packed, places_of, write_snapshot
from margind_streams.partition.store import Store, connect
from margind_streams.pieces import Joiner, in_pieces
from margind_streams.settings import Settings
from margind_streams.stored import Closing, Replied, SnapshotPlace
from margind_streams.topics import every_count

_CHECK_S: Final = 1.0
_STORING: Final = "the copy in Redis"

log = logging.getLogger(__name__)


@dataclass(slots=True)
class _Batch:
    messages: list[Message] = field(default_factory=list)
    snapshot: bytes | None = None
    is_of_a_close: bool = False
    counts: Counter[str] = field(default_factory=Counter)


async def run_partition(settings: Settings, partition: int, on_ready: Callable[[], None]) -> None:
    kafka, started_s = settings.kafka, time.monotonic()
    counts, redis = await every_count(kafka), connect(settings)
    follower = Follower(kafka, partition, counts["journal"])
    async with (
        writer(kafka, f"engine-{partition}") as producer,
        reader(kafka, follower.topic_partitions) as consumer,
        reader(kafka, [follower.house_topic.partition], fetch_max_wait_ms=10) as watcher,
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
            await task.run(watcher)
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
        self._updating, self._storing = Pacer(3 / 4, 0.0), Pacer(1 / 8, 0.1)
        self._number = follower.journal_partition.partition
        self._places: list[SnapshotPlace] = []
        self._wants_snapshot = False
        self._incidents: list[Incident] = []
        self._failing: set[tuple[str, str]] = set()  # what has been reported since the last close, by step and member

    @property
    def _state_name(self) -> str:
        """What Redis's state was made from. One from before a record was voided is of no use."""
        voids = len(self._follower.house_topic.voids)
        return self._follower.journal + (f"-{voids}" if voids else "")

    async def recover(self) -> str:
        """Take the state from Redis, or else from the last snapshot, and replay the gap with outputs muted."""
        follower, consumer = self._follower, self._consumer
        await asyncio.to_thread(self._store.claim)
        self._checkpoint = checkpoint = await follower.last_checkpoint(consumer)
        self._places = await places_of(consumer, follower.snapshots, checkpoint.snapshot)
        snapshot_offset = checkpoint.snapshot.next_offset if checkpoint.snapshot else 0
        loaded = await asyncio.to_thread(self._store.load, self._state_name, checkpoint.next_offset)
        if loaded and loaded.next_offset >= snapshot_offset:
            source, (follower.engine, follower.next_offset) = "redis", loaded
            self._documents = await asyncio.to_thread(self._documents_of, loaded.engine, everything=False)
        else:
            source = "snapshot" if checkpoint.snapshot else "journal"
            await asyncio.to_thread(self._store.clear)
            if checkpoint.snapshot:
                await follower.restore(consumer, checkpoint.snapshot)
        await follower.catch_up(consumer, checkpoint)
        self._wants_snapshot = snapshot_offset < (await offsets_of(consumer, follower.journal_partition)).start
        await self._commit(_Batch(), [], always=follower.next_offset > checkpoint.next_offset)
        await self._start_storing()
        await self._finish_storing()
        return source

    async def run(self, watcher: Any) -> None:
        follower, journal, checked_s = self._follower, self._follower.journal_partition, time.monotonic()
        seek(self._consumer, journal, follower.next_offset)
        joiner = Joiner()
        while True:
            waiting = follower.engine is not None and (self._updating.wanted or self._storing.wanted)
            fetched = await self._consumer.getmany(journal, timeout_ms=10 if waiting else 200)
            records = joiner.whole(fetched.get(journal, ()))
            self._updating.wanted |= bool(records)
            self._storing.wanted |= bool(records)
            if records or ((self._updating.is_due or self._incidents) and follower.engine is not None):
                await self._commit(await asyncio.to_thread(self._process, records), records)
            if self._writing is not None:
                if self._writing.done():
                    await self._finish_storing()
            elif self._storing.is_due:
                await self._start_storing()
            if time.monotonic() > checked_s + _CHECK_S:
                if await follower.house_topic.read_on(watcher):
                    raise StartAgain("a record has been voided")
                if self._writing is None and not records:
                    await asyncio.to_thread(self._store.check)
                    await offsets_of(self._consumer, journal)  # an idle fetch would not say that the broker has gone
                checked_s = time.monotonic()
            end = self._consumer.last_stable_offset(journal) or 0
            metrics.JOURNAL_LAG.labels(self._number).set(max(end - await self._consumer.position(journal), 0))

    def _report(self, step: str, error: Exception, member: str = "") -> None:
        """Once between two closes."""
        if (step, member) not in self._failing:
            self._failing.add((step, member))
            self._incidents.append(incident_of(f"engine {self._number}: {step}", error, stopped=False, member=member))

    def _report_totals(self, member: str, error: Exception) -> None:
        self._report("totals", error, member)

    @contextmanager
    def _skipped_on_error(self, step: str) -> Iterator[None]:
        """For work that no call depends on."""
        try:
            yield
        except Exception as error:
            if isinstance(error, MemoryError) or is_from_a_client(error):
                raise
            self._report(step, error)

    def _process(self, records: list[Any]) -> _Batch:
        """Runs off the event loop, whose heartbeats must go on."""
        follower, batch = self._follower, _Batch()
        if follower.engine is not None:
            follower.engine.on_error(log_error)
        with metrics.APPLYING.time():
            outputs = follower.apply(records)
        engine = follower.engine
        assert engine is not None
        # A later release may not fail where this one did, and must not then act, muted, on what was undone.
        self._wants_snapshot |= any(type(event) is Incident for event in outputs)
        if self._updating.is_due:
            started_s = time.monotonic()
            with metrics.UPDATING.time(), self._skipped_on_error("updates"):
                outputs += self._updates.take(engine, self._report_totals)
            self._updating.done(started_s)
            self._updating.wanted = False
        if (reply := engine.take_reply()) is not None:
            batch.messages += in_pieces(
                Message(self._kafka.topic("replies"), Replied(reply).to_bytes(), b"reply", self._number)
            )
        for figures in engine.take_closing_figures():
            closing = Message(self._kafka.topic("closings"), Closing(figures).to_bytes(), b"figures", self._number)
            batch.messages += in_pieces(closing)
            batch.is_of_a_close, self._failing = True, set()
        if batch.is_of_a_close or self._wants_snapshot:
            self._wants_snapshot = False
            with self._skipped_on_error("snapshot"):
                batch.snapshot = packed(engine.snapshot())
        while self._incidents:
            outputs.append(self._incidents.pop(0))
        batch.messages += (output_message(self._kafka, self._counts, event) for event in outputs)
        batch.counts.update(event.type for event in outputs)
        return batch

    async def _commit(self, batch: _Batch, records: list[Any], always: bool = False) -> None:
        follower, checkpoint, producer = self._follower, self._checkpoint, self._producer
        if (engine := follower.engine) is None:
            return
        if records or batch.messages or batch.snapshot or always:
            checkpoint.journal, checkpoint.next_offset = follower.journal, follower.next_offset
            checkpoint.now_us, checkpoint.next_timer_us = engine.view.now_us, engine.next_timer_us
            started_s = time.monotonic()
            async with transaction(producer):
                if batch.snapshot:
                    await self._send_snapshot(
                        batch.snapshot, new_place(follower.next_offset, engine.view.now_us, batch.is_of_a_close)
                    )
                own = Message(follower.checkpoints.topic, checkpoint.to_bytes(), b"checkpoint", self._number)
                await send_all(producer, [*batch.messages, own])
            metrics.COMMITTING.observe(time.monotonic() - started_s)
        if receipts := self._receipts.take(engine):
            async with transaction(producer):
                await send_all(producer, receipts)
        for record in records:
            metrics.LATENCY.observe(time.time() - record.timestamp / 1000)
        for kind, count in batch.counts.items():
            metrics.OUTPUT_EVENTS.labels(kind).inc(count)
        metrics.REJECTIONS.inc(batch.counts["rejection"])
        metrics.OPEN_CALLS.labels(self._number).set(sum(member.open_calls for member in engine.view.members()))

    async def _send_snapshot(self, data: bytes, place: SnapshotPlace) -> None:
        start = (await offsets_of(self._consumer, self._follower.journal_partition)).start
        kept = [old for old in self._places if old.is_kept and old.next_offset >= start]
        dropped = [old for old in self._places if old not in kept]
        await write_snapshot(self._producer, self._follower.snapshots, data, place, kept, dropped)
        self._places, self._checkpoint.snapshot = [*kept, place], place

    def _documents_of(self, engine: Engine, everything: bool) -> Documents:
        return Documents(engine, self._store.keys, everything, self._report_totals)

    async def _start_storing(self) -> None:
        """Called between batches, when the engine is exactly at a committed offset. The write goes on beside the next ones.

        After an unexpected error Redis keeps its last whole state, and all is written anew after the next close.
        """
        engine, started_s, self._storing.wanted = self._follower.engine, time.monotonic(), False
        if engine is None or (_STORING, "") in self._failing:
            return
        name, offset = self._state_name, self._follower.next_offset

        def write(writes: Callable[[], Writes]) -> None:
            documents, self._documents = self._documents, None  # they are of no use unless this write lands
            with self._skipped_on_error(_STORING):
                self._store.write(writes(), name, offset)
                self._documents = documents
            self._storing.done(started_s)
            metrics.REDIS_WRITE.observe(time.monotonic() - started_s)

        with self._skipped_on_error(_STORING):
            documents, self._documents = self._documents, None
            documents = documents or await asyncio.to_thread(self._documents_of, engine, everything=True)
            writes = await asyncio.to_thread(documents.take)
            self._documents, self._writing = documents, asyncio.create_task(asyncio.to_thread(write, writes))

    async def _finish_storing(self) -> None:
        writing, self._writing = self._writing, None
        if writing is not None:
            await writing

    def abandon_storing(self) -> None:
        """A write that is under way lands whole or not at all, and only while its epoch holds."""
        if self._writing is not None and not self._writing.cancel():
            self._writing.exception()
