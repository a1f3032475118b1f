"""The leading sequencer: reads the inputs, and commits each stretch of the journal with its own checkpoint."""

import asyncio
import logging
import time
from collections.abc import Callable
from contextlib import AsyncExitStack
from typing import Any, Final

from aiokafka import TopicPartition

from margind_core.house_step.step import entry_of
from margind_core.journal.frame import Entry, Frame, clock_mark
from margind_core.journal.intake import Intake
from margind_core.journal.records import CONTROL, STREAMS
from margind_core.reference.calendar import Calendar
from margind_core.reference.catalog import rules_of
from margind_core.toronto import micros, moment_of
from margind_schemas import Outage
from margind_streams import metrics
from margind_streams.kafka import (
    PATIENCE_S,
    Message,
    last_record,
    offsets_of,
    read_all,
    reader,
    seek,
    send_all,
    transaction,
    writer,
)
from margind_streams.sequencer.clocks import Pace, RecordedClock, WallClock
from margind_streams.sequencer.framing import journal_messages
from margind_streams.sequencer.inputs import Input
from margind_streams.sequencer.opening import await_house
from margind_streams.settings import Misconfigured, Settings
from margind_streams.stored import Answer, ListedNames, SequencerCheckpoint, SourcePosition, decode
from margind_streams.topics import SEQUENCER_NAMES, SEQUENCER_STATE, partition_counts, partitions_changed

_SECOND_US: Final = 1_000_000
_NAMES_IN_A_RECORD: Final = 5000
_HOUSE_ORDER, _OUTAGE_ORDER = -3, -2  # before the house step's answer, and so before any input of their instant

log = logging.getLogger(__name__)


def _wall_us() -> int:
    return time.time_ns() // 1000


async def run_sequencer(settings: Settings, on_ready: Callable[[], None]) -> None:
    kafka = settings.kafka
    own = [TopicPartition(kafka.topic("sequencer"), number) for number in (SEQUENCER_STATE, SEQUENCER_NAMES)]
    async with AsyncExitStack() as stack:
        producer = await stack.enter_async_context(writer(kafka, "sequencer"))
        probe = await stack.enter_async_context(
            reader(kafka, [*own, TopicPartition(kafka.topic("house"), 0)], fetch_max_wait_ms=10)
        )
        counts, saved = await partition_counts(kafka), await last_record(probe, own[0])
        if saved is None:
            on_ready()
        checkpoint = await await_house(settings, counts) if saved is None else decode(saved, SequencerCheckpoint)
        if checkpoint.partitions != counts["journal"]:
            raise partitions_changed(kafka.topic("journal"), counts["journal"], checkpoint.partitions)
        if checkpoint.clock != settings.clock:
            raise Misconfigured(
                f"this journal runs with --clock {checkpoint.clock}; another clock needs a new --prefix"
            )
        sequencer = _Sequencer(settings, checkpoint, producer, probe)
        for record in await read_all(probe, own[1], await offsets_of(probe, own[1])):
            sequencer.remember(decode(record, ListedNames))
        if saved is None:
            await sequencer.commit(Frame([Entry(micros(checkpoint.house.ts), _HOUSE_ORDER, checkpoint.house)]))
        inputs = await sequencer.find_inputs(counts)
        consumer = await stack.enter_async_context(reader(kafka, inputs))
        log.info("leading", extra={"watermark": moment_of(checkpoint.watermark_us)})
        on_ready()
        await sequencer.run(consumer)


class _Sequencer:
    def __init__(self, settings: Settings, checkpoint: SequencerCheckpoint, producer: Any, probe: Any) -> None:
        self._settings, self._kafka, self._state, self._producer, self._probe = (
            settings,
            settings.kafka,
            checkpoint,
            producer,
            probe,
        )
        self._rules = rules_of(checkpoint.house)
        self._calendar = Calendar(self._rules)
        self._intake, self._names_stored = Intake(), 0
        self._inputs: dict[TopicPartition, Input] = {}
        self._outage_until_us = self._last_record_us = 0

    def remember(self, listed: ListedNames) -> None:
        for name, listed_us in listed.names.items():
            self._intake.expect([name], listed_us)
        self._names_stored = len(self._intake.names)

    async def find_inputs(self, counts: dict[str, int]) -> list[TopicPartition]:
        for name, stream in [*((stream.name, stream) for stream in STREAMS), ("receipts", CONTROL)]:
            for number in range(counts[name]):
                partition, key = TopicPartition(self._kafka.topic(name), number), f"{name}:{number}"
                offsets = await offsets_of(self._probe, partition)
                position = self._state.sources.get(key, SourcePosition(offsets.start))
                source = self._inputs[partition] = Input(key, partition.topic, stream, len(self._inputs), position)
                if source.next_offset < offsets.start or position.next_offset > offsets.stop:
                    raise Misconfigured(
                        f"{partition.topic}[{number}] no longer has offset {source.next_offset}, so inputs would be lost"
                    )
        return list(self._inputs)

    async def run(self, consumer: Any) -> None:
        inputs = list(self._inputs.values())
        on_wall = self._settings.clock == "wall"
        pace: Pace = (
            WallClock(inputs, 1000 * self._settings.lateness_ms)
            if on_wall
            else RecordedClock(inputs, self._rules.max_gap_days)
        )
        for partition, source in self._inputs.items():
            seek(consumer, partition, source.next_offset)
        while True:
            await self._read(consumer, pace)
            wall_us = _wall_us()
            async with asyncio.timeout(PATIENCE_S):
                ends = await self._probe.end_offsets(list(self._inputs))
            pace.observe({source.name: ends[partition] for partition, source in self._inputs.items()}, wall_us)
            metrics.INPUT_LAG.set(
                sum(max(ends[partition] - source.next_offset, 0) for partition, source in self._inputs.items())
            )
            if all(source.has_caught_up_with_itself for source in inputs):
                await self._advance(
                    pace.watermark_us(self._state.watermark_us, wall_us - self._last_record_us > _SECOND_US)
                )
            metrics.BUFFERED_EVENTS.set(sum(map(len, inputs)))

    async def _read(self, consumer: Any, pace: Pace) -> None:
        for partition, source in self._inputs.items():
            (consumer.pause if source.is_full else consumer.resume)(partition)
        waiting = any(len(source) or source.marks for source in self._inputs.values())
        fetched = await consumer.getmany(timeout_ms=10 if waiting else 100)
        self._intake.passed_us = self._state.watermark_us
        for partition, source in self._inputs.items():  # control first: its listings and marks bear on the others
            if records := fetched.get(partition):
                self._intake.horizon_us = pace.horizon_us(self._state.watermark_us, _wall_us())
                frame = source.take(records, self._intake)
                self._last_record_us = _wall_us()
                metrics.INPUT_EVENTS.labels(source.source.stream.name).inc(len(records))
                late_ticks = int((frame.ticks["stamp_us"] < frame.ticks["at_us"]).sum())
                metrics.LATE_EVENTS.inc(late_ticks + sum(entry.late for entry in frame.entries))
            source.next_offset = await consumer.position(partition)

    async def _advance(self, watermark_us: int) -> None:
        """Journal everything through `watermark_us`, but stop before a new business day until the house step has answered."""
        state, extras = self._state, []
        day_starts_us = self._calendar.next_day_starts_us(state.unanswered_day)
        if watermark_us >= day_starts_us == state.watermark_us + 1:
            record = await last_record(self._probe, TopicPartition(self._kafka.topic("house"), 0))
            if record is None or (answer := decode(record, Answer).answer).date != state.unanswered_day:
                return
            extras.append(entry_of(answer))
            state.unanswered_day = self._calendar.next_business_day(state.unanswered_day)
        watermark_us = min(watermark_us, self._calendar.next_day_starts_us(state.unanswered_day) - 1)
        if watermark_us <= state.watermark_us:
            return
        if self._settings.clock == "wall":
            quiet = not extras and not any(source.holds_something_at(watermark_us) for source in self._inputs.values())
            if (
                quiet
                and watermark_us // _SECOND_US == state.watermark_us // _SECOND_US
                and watermark_us + 1 != day_starts_us
            ):
                return  # a silent market is marked once a second
            extras += self._outage_notice()
        frames = [frame for source in self._inputs.values() for frame in source.release(watermark_us)]
        state.watermark_us = watermark_us
        state.sources = {source.name: source.position() for source in self._inputs.values()}
        await self.commit(Frame.merge([*frames, Frame([*extras, clock_mark(watermark_us)])]))
        metrics.WATERMARK.set(watermark_us / _SECOND_US)

    def _outage_notice(self) -> list[Entry]:
        """When the journal is behind the wall clock, calls in it must run from now and not from their cycles."""
        wall_us, at_us = _wall_us(), self._state.watermark_us + 1
        live_since = self._state.house.live_since
        known_us = max(
            at_us + 1000 * self._settings.lateness_ms, self._outage_until_us, micros(live_since) if live_since else 0
        )
        if wall_us - known_us <= self._rules.publication_grace_seconds * _SECOND_US:
            return []
        self._outage_until_us = (wall_us // _SECOND_US + 1) * _SECOND_US
        return [Entry(at_us, _OUTAGE_ORDER, Outage(ts=moment_of(at_us), until=moment_of(self._outage_until_us)))]

    async def commit(self, frame: Frame) -> None:
        topic, state, intake = self._kafka.topic("sequencer"), self._state, self._intake
        messages = journal_messages(self._kafka.topic("journal"), state.journal, state.partitions, frame)
        for start in range(self._names_stored, len(intake.names), _NAMES_IN_A_RECORD):
            part = slice(start, start + _NAMES_IN_A_RECORD)
            listed = ListedNames(dict(zip(intake.names[part], intake.listed_us[part], strict=True)))
            messages.append(Message(topic, listed.to_bytes(), b"%d" % start, SEQUENCER_NAMES))
        self._names_stored = len(intake.names)
        async with transaction(self._producer):
            await send_all(
                self._producer, [*messages, Message(topic, state.to_bytes(), b"checkpoint", SEQUENCER_STATE)]
            )
