"""The leading sequencer: reads the inputs, and commits each stretch of the journal with its own checkpoint."""

import asyncio
import logging
import math
import time
from collections.abc import Callable
from contextlib import AsyncExitStack
from typing import Any, Final

from aiokafka import TopicPartition

from margind_core.house_step.agenda import Agenda, entry_for
from margind_core.house_step.deciding import decide
from margind_core.house_step.step import entry_of
from margind_core.journal.frame import Entry, Frame, clock_mark
from margind_core.journal.inquiries import Inquiry
from margind_core.journal.intake import Intake
from margind_core.toronto import micros, moment_of
from margind_schemas import AmendRules, Postponement
from margind_streams import metrics
from margind_streams.house_topic import HouseTopic
from margind_streams.kafka import (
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
from margind_streams.precedence import after_calls
from margind_streams.pulse import STALL_S, Pulse
from margind_streams.sequencer.bulk import BulkReader
from margind_streams.sequencer.clocks import Pace, RecordedClock, WallClock
from margind_streams.sequencer.framing import journal_messages
from margind_streams.sequencer.live import SECOND_US, Nights, Outages
from margind_streams.sequencer.opening import await_house
from margind_streams.sequencer.replies import Replies
from margind_streams.sequencer.sources import Sources
from margind_streams.settings import Kafka, Misconfigured, Settings
from margind_streams.stored import ListedNames, SequencerCheckpoint, decode
from margind_streams.topics import SEQUENCER_NAMES, SEQUENCER_STATE, administrator, every_count, partitions_changed

_NAMES_IN_A_RECORD: Final = 5000
_LEAST_STRETCH_S: Final = 0.025  # between live transactions, each of which costs the broker and every engine some time
_HOUSE_ORDER: Final = -3  # before anything else of its instant

log = logging.getLogger(__name__)


def _wall_us() -> int:
    return time.time_ns() // 1000


def checkpoint_message(kafka: Kafka, checkpoint: SequencerCheckpoint) -> Message:
    return Message(kafka.topic("sequencer"), checkpoint.to_bytes(), b"checkpoint", SEQUENCER_STATE)


def require_not_moved(kafka: Kafka, checkpoint: SequencerCheckpoint) -> None:
    if checkpoint.moved_to is not None:
        raise Misconfigured(f"the house of {kafka.prefix!r} has moved; use --prefix {checkpoint.moved_to}")


async def run_sequencer(settings: Settings, on_ready: Callable[[], None], pulse: Pulse) -> None:
    kafka, house_topic = settings.kafka, HouseTopic(settings.kafka)
    counts = await every_count(kafka)
    own = [TopicPartition(kafka.topic("sequencer"), number) for number in (SEQUENCER_STATE, SEQUENCER_NAMES)]
    engines = [TopicPartition(kafka.topic("checkpoints"), number) for number in range(counts["checkpoints"])]
    async with AsyncExitStack() as stack:
        enter = stack.enter_async_context
        producer = await enter(writer(kafka, "sequencer"))
        probe = await enter(reader(kafka, [*own, *engines, house_topic.partition], fetch_max_wait_ms=10))
        if (saved := await last_record(probe, own[0])) is None:
            on_ready()
        checkpoint = await await_house(settings, counts) if saved is None else decode(saved, SequencerCheckpoint)
        _require_fit(settings, counts, checkpoint)
        prober = await enter(reader(kafka, isolation_level="read_uncommitted"))
        sources = Sources(kafka, counts, await enter(administrator(kafka)), prober)
        replying = [TopicPartition(kafka.topic("replies"), number) for number in range(counts["journal"])]
        replies = Replies(await enter(reader(kafka, replying)), replying)
        await replies.start()
        sequencer = _Sequencer(settings, checkpoint, sources, producer, probe, Nights(probe, engines), replies)
        for record in await read_all(probe, own[1], await offsets_of(probe, own[1])):
            sequencer.remember(decode(record, ListedNames))
        if saved is None:
            await sequencer.commit(Frame([Entry(micros(checkpoint.house.ts), _HOUSE_ORDER, checkpoint.house)]), True)
        elif checkpoint.due.asked is not None:
            await sequencer.commit(Frame([entry_for(checkpoint.due.asked)]), True)
        await sources.find(checkpoint.sources)
        consumer = await enter(reader(kafka, sources.inputs))
        log.info("leading", extra={"watermark": moment_of(checkpoint.watermark_us)})
        on_ready()
        await sequencer.run(consumer, pulse)


def _require_fit(settings: Settings, counts: dict[str, int], checkpoint: SequencerCheckpoint) -> None:
    require_not_moved(settings.kafka, checkpoint)
    if checkpoint.partitions != counts["journal"]:
        raise partitions_changed(settings.kafka.topic("journal"), counts["journal"], checkpoint.partitions)
    if checkpoint.clock != settings.clock:
        raise Misconfigured(f"this journal runs with --clock {checkpoint.clock}; another clock needs a new --prefix")


class _Sequencer:
    def __init__(
        self,
        settings: Settings,
        state: SequencerCheckpoint,
        sources: Sources,
        producer: Any,
        probe: Any,
        nights: Nights,
        replies: Replies,
    ) -> None:
        self._settings, self._kafka, self._state = settings, settings.kafka, state
        self._on_wall, self._agenda = settings.clock == "wall", Agenda(state.unanswered_day, state.due)
        self._sources, self._inputs, self._producer, self._probe = sources, sources.inputs, producer, probe
        self._nights, self._outages = nights, Outages(1000 * settings.lateness_ms)
        self._house_topic, self._replies = HouseTopic(self._kafka), replies
        self._history = state.history
        self._calendar = self._history.calendar()
        self._intake, self._names_stored = Intake(), 0
        self._last_record_us = self._next_mark_us = 0
        self._committed_s = -math.inf
        self._may_warn_s = time.monotonic() + STALL_S  # a house opens behind the wall clock
        state.eventful_us = state.quiet_since_us

    def remember(self, listed: ListedNames) -> None:
        for name, listed_us in listed.names.items():
            self._intake.expect([name], listed_us)
        self._names_stored = len(self._intake.names)

    async def run(self, consumer: Any, pulse: Pulse) -> None:
        inputs, state = list(self._inputs.values()), self._state
        pace: Pace = (
            WallClock(inputs, 1000 * self._settings.lateness_ms)
            if self._on_wall
            else RecordedClock(inputs, self._calendar.rules_on(state.unanswered_day).max_gap_days)
        )
        bulk = BulkReader(consumer, self._on_wall)
        for partition, source in self._inputs.items():
            seek(consumer, partition, source.next_offset)
        while True:
            await asyncio.sleep(self._committed_s + _LEAST_STRETCH_S - time.monotonic() if self._on_wall else 0)
            # A wait as long as the grace would count as an outage.
            await after_calls(self._calendar.rules_on(state.unanswered_day).publication_grace_seconds / 4)
            before = (
                state.watermark_us,
                [source.next_offset for source in inputs],
                sum(len(one.marks) for one in inputs),
            )
            try:
                await self._read(consumer, bulk, pace)
                wall_us = _wall_us()
                has_new_marks = not self._on_wall and sum(len(source.marks) for source in inputs) > before[2]
                await self._sources.require_same_partitions(at_once=has_new_marks)
                pace.observe(ends := await self._sources.ends(consumer), wall_us)
                if state.due.asked is not None:
                    await self._hear_replies(state.due.asked)
                elif all(source.has_caught_up_with_itself for source in inputs):
                    await self._advance(
                        pace.watermark_us(state.watermark_us, wall_us - self._last_record_us > SECOND_US)
                    )
            except Exception:
                pulse.note(is_held_up=True)
                raise
            metrics.BUFFERED_EVENTS.set(sum(map(len, inputs)))
            self._report(pulse, ends, has_moved=state.watermark_us > before[0], offsets_before=before[1])

    def _report(self, pulse: Pulse, ends: dict[str, int], has_moved: bool, offsets_before: list[int]) -> None:
        """It is held up if a mark waits, or an input cannot be read to its end, and the watermark has not moved."""
        inputs = list(self._inputs.values())
        stuck = [
            source.name
            for source, before in zip(inputs, offsets_before, strict=True)
            if before == source.next_offset < ends[source.name] and not source.is_full
        ]
        is_held_up = not has_moved and bool(stuck or any(source.marks for source in inputs))
        pulse.note(is_held_up)
        if pulse.is_stalled and time.monotonic() > self._may_warn_s:
            self._may_warn_s = time.monotonic() + 4 * STALL_S
            log.warning(
                "the watermark is stalled", extra={"waits_for": " ".join(stuck) or "the house step, or a backlog"}
            )

    async def _read(self, consumer: Any, bulk: BulkReader, pace: Pace) -> None:
        for partition, source in self._inputs.items():
            (consumer.pause if source.is_full else consumer.resume)(partition)
        waiting = any(len(source) or source.marks for source in self._inputs.values())
        fetched = await bulk.take(timeout_ms=0 if self._state.due.asked else 10 if waiting else 100)
        intake, rules = self._intake, self._calendar.rules_on(self._state.unanswered_day)
        intake.passed_us, intake.grace_us = self._state.watermark_us, round(rules.publication_grace_seconds * SECOND_US)
        for partition, source in self._inputs.items():  # control first: its listings and marks bear on the others
            if records := fetched.get(partition):
                intake.horizon_us = pace.horizon_us(self._state.watermark_us, _wall_us())
                frame = source.take(records, intake, _wall_us() if self._on_wall else None)
                self._last_record_us = _wall_us()
                metrics.INPUT_EVENTS.labels(source.source.stream.name).inc(len(records))
                late_ticks = int((frame.ticks["stamp_us"] < frame.ticks["at_us"]).sum())
                metrics.LATE_EVENTS.inc(late_ticks + sum(entry.late for entry in frame.entries))
            source.next_offset = await consumer.position(partition)

    async def _advance(self, watermark_us: int) -> None:
        """Journal everything through `watermark_us`, but halt wherever the house step has something to say."""
        state, agenda, extras = self._state, self._agenda, []
        if watermark_us >= self._calendar.night_us(agenda.day) == state.watermark_us + 1:
            await self._house_topic.read_on(self._probe)
            if (answer := self._house_topic.answer) is None or answer.date != agenda.day:
                return
            extras.append(entry_of(answer))
            agenda.note_answer(self._calendar)
            state.unanswered_day = agenda.day
        watermark_us = min(watermark_us, agenda.halt_us(self._calendar, state.watermark_us))
        for entries in (own for source in self._inputs.values() for own in source.entries()):
            agenda.look_ahead(self._calendar, entries, watermark_us)
        watermark_us = min(watermark_us, limit_us := agenda.halt_us(self._calendar, state.watermark_us))
        if watermark_us <= state.watermark_us:
            return
        is_eventful = bool(extras) or any(source.holds_something_at(watermark_us) for source in self._inputs.values())
        if self._on_wall:
            notice = self._outages.notice(state, self._calendar, watermark_us, _wall_us())
            extras, is_eventful = extras + notice, is_eventful or bool(notice)
            if not is_eventful and watermark_us < min(self._next_mark_us, limit_us):
                self._outages.rested_until_us = watermark_us
                metrics.WATERMARK.set(watermark_us / SECOND_US)
                return
        frames = self._release(watermark_us)
        state.watermark_us = watermark_us
        end = self._end_of_the_instant()
        is_eventful |= state.due.asked is not None
        state.sources = {source.name: source.position() for source in self._inputs.values()}
        if self._on_wall:
            in_a_second_us = (watermark_us // SECOND_US + 1) * SECOND_US
            state.next_mark_us = (
                in_a_second_us if is_eventful else await self._nights.next_mark_us(state, self._calendar)
            )
            self._next_mark_us = state.next_mark_us
        self._committed_s = time.monotonic()
        await self.commit(Frame.merge([*frames, Frame([*extras, end])]), is_eventful)
        metrics.WATERMARK.set(watermark_us / SECOND_US)

    def _end_of_the_instant(self) -> Entry:
        """The watermark's clock mark waits for every inquiry that is due there."""
        inquiry = self._agenda.next_inquiry(self._calendar, self._state.watermark_us)
        return clock_mark(self._state.watermark_us) if inquiry is None else entry_for(inquiry)

    async def _hear_replies(self, inquiry: Inquiry) -> None:
        """On the wall clock, matching does not wait for an engine that is down, or it would hold up the others' calls."""
        if (replies := await self._replies.to(inquiry)) is not None:
            outcome = await asyncio.to_thread(decide, self._calendar, replies)
            self._agenda.hear(replies, outcome)
            entries = [entry_for(outcome)]
        elif self._on_wall and inquiry.occasion == "matching" and self._replies.are_late:
            log.warning("matching is postponed, since an engine has not replied")
            self._agenda.postpone(self._calendar, self._state.watermark_us)
            entries = [entry_for(Postponement(ts=inquiry.ts))]
        else:
            return
        await self.commit(Frame(entries if self._state.due.asked else [*entries, self._end_of_the_instant()]), True)

    def _release(self, watermark_us: int) -> list[Frame]:
        released = {source: source.release(watermark_us) for source in self._inputs.values()}
        controls = [
            frame for source, frames in released.items() if source.source.stream.name == "control" for frame in frames
        ]
        for entry in Frame.merge(controls).entries:
            if isinstance(entry.event, AmendRules):
                self._history = self._history.as_journalled(entry.event, entry.at_us)
                self._state.amendments, self._calendar = self._history.amendments, self._history.calendar()
            elif isinstance(entry.event, Postponement) and entry.at_us == self._state.due.matching_us:
                self._agenda.postpone(self._calendar, entry.at_us)
        return [frame for frames in released.values() for frame in frames]

    async def commit(self, frame: Frame, is_eventful: bool) -> None:
        topic, state, intake = self._kafka.topic("sequencer"), self._state, self._intake
        messages = journal_messages(
            self._kafka.topic("journal"), state.journal, state.partitions, frame, state.quiet_since_us
        )
        state.eventful_us = state.watermark_us if is_eventful else state.quiet_since_us
        for start in range(self._names_stored, len(intake.names), _NAMES_IN_A_RECORD):
            part = slice(start, start + _NAMES_IN_A_RECORD)
            listed = ListedNames(dict(zip(intake.names[part], intake.listed_us[part], strict=True)))
            messages.append(Message(topic, listed.to_bytes(), b"%d" % start, SEQUENCER_NAMES))
        self._names_stored = len(intake.names)
        async with transaction(self._producer):
            await send_all(self._producer, [*messages, checkpoint_message(self._kafka, state)])
        self._replies.note_asked()
