"""Sending frames to the input topics."""

import asyncio
from collections import defaultdict
from typing import Any

import orjson
from aiokafka import TopicPartition

from margind_core.journal.frame import Entry, Frame, Unreadable
from margind_core.journal.records import STREAMS, record_of
from margind_core.toronto import moment_of
from margind_schemas import Clock, encode
from margind_schemas.topics import TOPIC_OF
from margind_streams.kafka import PATIENCE_S, Message, last_record, reader, send_in_batches
from margind_streams.sequencer.inputs import SOURCE_HEADER
from margind_streams.settings import Kafka
from margind_streams.stored import SequencerCheckpoint, decode
from margind_streams.topics import SEQUENCER_STATE, partition_counts

Record = tuple[bytes, bytes | None, list[tuple[str, bytes]]]


async def sequencer_checkpoint(kafka: Kafka) -> SequencerCheckpoint | None:
    """Where the journal stands, if there is one."""
    if "sequencer" not in await partition_counts(kafka):
        return None
    partition = TopicPartition(kafka.topic("sequencer"), SEQUENCER_STATE)
    async with reader(kafka, [partition]) as consumer:
        record = await last_record(consumer, partition)
    return None if record is None else decode(record, SequencerCheckpoint)


def topic_of(entry: Entry) -> str:
    """A record that could not be read goes back to the stream that it came from."""
    return STREAMS[entry.order >> 60].name if isinstance(entry.event, Unreadable) else TOPIC_OF[type(entry.event)]


def tick_lines(frame: Frame) -> list[bytes]:
    names = frame.names
    return [
        orjson.dumps({"type": "tick", "ts": moment_of(stamp_us), "instrument": names[name], "price": price})
        for stamp_us, name, price in frame.ticks[["stamp_us", "name", "price"]].tolist()
    ]


def in_order(frame: Frame, rows: list[Any], entries: list[tuple[Entry, Any]]) -> list[Any]:
    """What was made of a frame's tick rows and of some of its entries, merged in the frame's order."""
    merged, done = [], 0
    for entry, made in entries:
        before = frame.ticks_through(entry.at_us, entry.order)
        merged += [*rows[done:before], made]
        done = before
    return merged + rows[done:]


class Publisher:
    """Everything goes to partition 0 of its topic, so that events with equal stamps keep their order."""

    def __init__(self, kafka: Kafka, producer: Any) -> None:
        self._kafka, self._producer = kafka, producer
        self._next_offsets: dict[str, int] = {}

    async def send(self, frame: Frame) -> None:
        by_topic: dict[str, list[tuple[Entry, Record]]] = defaultdict(list)
        for entry in frame.entries:
            if not isinstance(entry.event, Clock):
                member = getattr(entry.event, "member", None)
                headers = [(SOURCE_HEADER, entry.source.encode())] if entry.source else []
                by_topic[topic_of(entry)].append(
                    (entry, (record_of(entry), member.encode() if member else None, headers))
                )
        ticks = in_order(frame, [(line, None, []) for line in tick_lines(frame)], by_topic.pop("ticks", []))
        others = (self._send(topic, [record for _, record in pairs]) for topic, pairs in by_topic.items())
        await asyncio.gather(self._send("ticks", ticks), *others)

    async def mark(self, at_us: int) -> None:
        """Say that everything through `at_us` has been sent, and where it ends on each topic."""
        await self._send("control", [(encode(Clock(ts=moment_of(at_us), offsets=dict(self._next_offsets))), None, [])])

    async def _send(self, topic: str, records: list[Record]) -> None:
        name = self._kafka.topic(topic)
        messages = (Message(name, value, key, 0, headers) for value, key, headers in records)
        async with asyncio.timeout(4 * PATIENCE_S):
            for last in (await send_in_batches(self._producer, messages)).values():
                self._next_offsets[f"{topic}:0"] = last + 1
