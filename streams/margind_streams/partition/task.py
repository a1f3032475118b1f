"""One partition's engine: recover, then journal in, outputs and offset out in one transaction, and state to Redis."""

import asyncio
import logging
import time
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Final

from margind_core.engine.loop import Engine
from margind_core.engine.observer import Observer
from margind_core.journal.frame import Frame
from margind_schemas import Incident, Output
from margind_streams import metrics, precedence
from margind_streams.incidents import log_error
from margind_streams.kafka import (
    Message,
    StartAgain,
    latest,
    offsets_of,
    reader,
    seek,
    send_all,
    send_in_batches,
    transaction,
    writer,
)
from margind_streams.partition.follower import Follower
from margind_streams.partition.keys import Keys
from margind_streams.partition.mishaps import Mishaps
from margind_streams.partition.outgoing import Receipts, Updates, observation_message, output_message
from margind_streams.partition.pacing import Pacer
from margind_streams.partition.snapshots import new_place, packed, places_of, write_snapshot
from margind_streams.partition.store import Store, connect
from margind_streams.partition.storing import Storing
from margind_streams.pieces import Joiner, in_pieces
from margind_streams.queries.protocol import NewAnswering
from margind_streams.queries.recalling import Recaller
from margind_streams.queries.turns import Turns
from margind_streams.queries.worker_side import WorkerSide
from margind_streams.settings import Settings
from margind_streams.stored import Closing, Replied, SnapshotPlace
from margind_streams.topics import every_count

_CHECK_S: Final = 1.0
_BATCH_BYTES: Final = 4 << 20  # of a backlog, in one transaction
_UPDATING_LIVE: Final = 1 / 2  # of the time
_UPDATING_BEHIND: Final = 1 / 16  # totals that are old already must not slow a backlog
_BEHIND_S: Final = 2.0
_ANSWERING: Final = "the console"
_POSITIONS_A_MINUTE: Final = 25_000  # for a backlog; otherwise the updates give a sample each minute at no cost


log = logging.getLogger(__name__)


@dataclass(slots=True)
class _Batch:
    messages: list[Message] = field(default_factory=list)
    snapshot: bytes | None = None
    board: bytes | None = None
    is_of_a_close: bool = False
    counts: Counter[str] = field(default_factory=Counter)


async def run_partition(
    settings: Settings, partition: int, on_ready: Callable[[], None], new_answering: NewAnswering
) -> None:
    kafka, started_s = settings.kafka, time.monotonic()
    counts, turns = await every_count(kafka), Turns(settings.clock == "wall", settings.lateness_ms / 1000)
    redis = connect(settings, give_way=turns.give_way)
    follower = Follower(kafka, partition, counts["journal"])
    async with (
        writer(kafka, f"engine-{partition}") as producer,
        reader(kafka, follower.topic_partitions, max_partition_fetch_bytes=_BATCH_BYTES) as consumer,
        reader(kafka, [follower.house_topic.partition], fetch_max_wait_ms=10) as watcher,
    ):
        store = Store(redis, Keys(kafka.prefix, partition), follower.holds, turns.give_way)
        task = _Partition(settings, counts, follower, producer, consumer, store, turns, new_answering)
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
        answering = asyncio.create_task(task.answer_consoles())
        try:
            await task.run(watcher)
        finally:
            answering.cancel()
            task.storing.abandon()
            precedence.note_backlog(task, False)
            metrics.JOURNAL_LAG.labels(partition).set(0)
            metrics.OPEN_CALLS.labels(partition).set(0)


class _Partition:
    def __init__(
        self,
        settings: Settings,
        counts: dict[str, int],
        follower: Follower,
        producer: Any,
        consumer: Any,
        store: Store,
        turns: Turns,
        new_answering: NewAnswering,
    ) -> None:
        self._kafka, self._counts, self._follower = settings.kafka, counts, follower
        self._producer, self._consumer, self._store = producer, consumer, store
        self._number, self._lateness_s = follower.journal_partition.partition, settings.lateness_ms / 1000
        self._mishaps, self._turns = Mishaps(self._number), turns
        self.storing = Storing(store, self._turns, self._mishaps)
        self._updates, self._receipts = Updates(), Receipts(settings.kafka)
        self._updating, self._posting = Pacer(_UPDATING_LIVE, 0.0), Pacer(1 / 16, 0.1)
        self._places: list[SnapshotPlace] = []
        self._wants_snapshot = False
        self._recaller = Recaller(settings.kafka, self._number, follower.partitions, self._turns)
        self._answering = new_answering(self._turns, self._recaller, partial(self._mishaps.report, _ANSWERING))
        self._consoles = WorkerSide(settings, self._number, follower.partitions, self._answering)
        self._observer: Observer | None = None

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
            await asyncio.to_thread(self.storing.go_on_from, loaded.engine)
        else:
            source = "snapshot" if checkpoint.snapshot else "journal"
            await asyncio.to_thread(self._store.clear)
            if checkpoint.snapshot:
                await follower.restore(consumer, checkpoint.snapshot)
        await follower.catch_up(consumer, checkpoint)
        self._wants_snapshot = snapshot_offset < (await offsets_of(consumer, follower.journal_partition)).start
        await self._commit(_Batch(), [], always=follower.next_offset > checkpoint.next_offset)
        await self.storing.start(follower.engine, self._state_name, follower.next_offset)
        await self.storing.finish()
        self._recaller.taken_over_at = follower.next_offset
        if follower.engine is not None:
            self._observe(follower.engine, is_from_the_opening=False)
            with self._mishaps.skipping(_ANSWERING):
                self._consoles.post(await asyncio.to_thread(self._answering.board))
        await self._consoles.write()
        return source

    def _observe(self, engine: Engine, is_from_the_opening: bool) -> Observer:
        engine.on_error(log_error)
        self._observer = Observer(engine, partial(self._mishaps.report, "samples"), _POSITIONS_A_MINUTE)
        self._observer.warnings.levels = self._checkpoint.warning_levels  # so each commit has them as they then are
        self._answering.follow(engine, self._observer.warnings, is_from_the_opening)
        return self._observer

    async def answer_consoles(self) -> None:
        try:
            await self._consoles.run()
        except Exception as error:
            self._mishaps.report(_ANSWERING, error)
        finally:
            self._recaller.cancel()

    async def run(self, watcher: Any) -> None:
        follower, journal, checked_s = self._follower, self._follower.journal_partition, time.monotonic()
        seek(self._consumer, journal, follower.next_offset)
        joiner = Joiner()
        while True:
            pacers = (self._updating, self.storing.pacer, self._posting)
            waiting = follower.engine is not None and any(pacer.wanted for pacer in pacers)
            fetch = self._consumer.getmany if self._turns.is_behind else partial(latest, self._consumer)
            fetched = await fetch(journal, timeout_ms=10 if waiting else 200)
            records = joiner.whole(fetched.get(journal, ()))
            for pacer in pacers:
                pacer.wanted |= bool(records)
            precedence.note_backlog(self, bool(records) and self._turns.is_behind)
            is_due = self._mishaps.incidents or self._may_update or self._may_follow_update(self._posting)
            if records or (is_due and follower.engine is not None):
                with self._turns.engine_at_work():
                    await self._commit(await asyncio.to_thread(self._process, records), records)
            if self.storing.is_writing:
                await self.storing.finish(only_if_done=True)
            elif self._may_follow_update(self.storing.pacer):
                await self.storing.start(follower.engine, self._state_name, follower.next_offset)
            if time.monotonic() > checked_s + _CHECK_S:
                if await follower.house_topic.read_on(watcher):
                    raise StartAgain("a record has been voided")
                if not self.storing.is_writing and not records:
                    await asyncio.to_thread(self._store.check)
                    await offsets_of(self._consumer, journal)  # an idle fetch would not say that the broker has gone
                checked_s = time.monotonic()
            end = self._consumer.last_stable_offset(journal) or 0
            self._consoles.lag_records = max(end - await self._consumer.position(journal), 0)
            metrics.JOURNAL_LAG.labels(self._number).set(self._consoles.lag_records)

    @property
    def _may_update(self) -> bool:
        return self._updating.is_due and not self._turns.is_timer_at_hand()

    def _may_follow_update(self, work: Pacer) -> bool:
        """For work that needs fresh totals, and costs little only once an update has left them so."""
        return work.is_due and not self._updating.wanted and not self._turns.is_timer_at_hand()

    def _process(self, records: list[Any]) -> _Batch:
        """Runs off the event loop, whose heartbeats must go on. Questions get their turn between its steps."""
        outputs: list[Output] = []
        with metrics.APPLYING.time():
            for record in records:
                frame = self._follower.frame_of(record)
                with self._turns.turn():
                    assert self._follower.engine is not None
                    observer = self._observer or self._observe(self._follower.engine, is_from_the_opening=True)
                    if len(frame) and frame.last_key()[0] >= self._follower.engine.next_timer_us:
                        self._turns.meet_timer()
                    outputs += observer.feed(frame, self._apply)
        with self._turns.turn():
            batch = self._batch_after(outputs)
        while self._mishaps.incidents:
            outputs.append(self._mishaps.incidents.pop(0))
        batch.messages += (output_message(self._kafka, self._counts, event) for event in outputs)
        batch.counts.update(event.type for event in outputs)
        return batch

    def _batch_after(self, outputs: list[Output]) -> _Batch:
        """All but the outputs, to which it adds any updates."""
        engine, batch = self._follower.engine, _Batch()
        assert engine is not None
        assert self._observer is not None
        # A later release may not fail where this one did, and must not then act, muted, on what was undone.
        self._wants_snapshot |= any(type(event) is Incident for event in outputs)
        if self._may_update:
            started_s = time.monotonic()
            with metrics.UPDATING.time(), self._mishaps.skipping("updates"):
                self._observer.catch_up(self._turns.is_a_question_waiting, self._turns.let_questions_in)
                self._turns.let_questions_in()
                outputs += self._updates.take(engine, self._observer, self._mishaps.report_totals)
            is_behind = time.time() - engine.view.now_us / 1e6 > self._lateness_s + _BEHIND_S
            self._updating.share, self._turns.is_behind = _UPDATING_BEHIND if is_behind else _UPDATING_LIVE, is_behind
            self._updating.done(started_s)
            self._updating.wanted = False
        if self._may_follow_update(self._posting):
            self._turns.let_questions_in()
            started_s, self._posting.wanted = time.monotonic(), False
            with self._mishaps.skipping(_ANSWERING):
                batch.board = self._answering.board()
            self._posting.done(started_s)
        if (reply := engine.take_reply()) is not None:
            batch.messages += in_pieces(
                Message(self._kafka.topic("replies"), Replied(reply).to_bytes(), b"reply", self._number)
            )
        for figures in engine.take_closing_figures():
            closing = Message(self._kafka.topic("closings"), Closing(figures).to_bytes(), b"figures", self._number)
            batch.messages += in_pieces(closing)
            batch.is_of_a_close = True
            self._mishaps.forget()
        if batch.is_of_a_close or self._wants_snapshot:
            self._wants_snapshot = False
            with self._mishaps.skipping("snapshot"):
                batch.snapshot = packed(engine.snapshot())
        batch.messages += (
            observation_message(self._kafka, self._counts, self._number, one) for one in self._observer.take()
        )
        return batch

    def _apply(self, frame: Frame) -> list[Output]:
        assert self._follower.engine is not None
        outputs = self._follower.engine.apply(frame)
        with self._mishaps.skipping(_ANSWERING):
            self._answering.note(outputs)
        return outputs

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
                lasts = await send_in_batches(producer, [*batch.messages, own])
            metrics.COMMITTING.observe(time.monotonic() - started_s)
            self._consoles.note_published(lasts)
        self._turns.expect_timer(engine.next_timer_us)
        if batch.board is not None:
            self._consoles.post(batch.board)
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
