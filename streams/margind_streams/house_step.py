"""The house step on Kafka: when every partition has closed a day, answer for it.

It keeps nothing. No partition can close another day before the answer is in the journal, so each one's last record
is all that it needs, and an answer sent twice is the same answer.
"""

import asyncio
import logging
from collections.abc import Callable
from datetime import date
from typing import Any

from aiokafka import TopicPartition

from margind_core.house_step.step import answer
from margind_core.journal.house_messages import ClosingFigures
from margind_core.reference.calendar import Calendar
from margind_streams.house_topic import answer_messages
from margind_streams.kafka import (
    PATIENCE_S,
    last_record,
    offsets_of,
    reader,
    seek,
    send_all,
    transaction,
    writer,
)
from margind_streams.pieces import Joiner
from margind_streams.settings import Settings
from margind_streams.stored import Closing, SequencerCheckpoint, decode
from margind_streams.topics import SEQUENCER_STATE, every_count

log = logging.getLogger(__name__)


async def run_house_step(settings: Settings, on_ready: Callable[[], None]) -> None:
    kafka = settings.kafka
    closings = [
        TopicPartition(kafka.topic("closings"), number) for number in range((await every_count(kafka))["closings"])
    ]
    checkpoints = TopicPartition(kafka.topic("sequencer"), SEQUENCER_STATE)
    async with (
        writer(kafka, "house") as producer,
        reader(kafka, closings) as consumer,
        reader(kafka, [checkpoints]) as probe,
    ):
        ends = [(await offsets_of(consumer, partition)).stop for partition in closings]
        last_records = [await last_record(consumer, partition) for partition in closings]
        for partition, end in zip(closings, ends, strict=True):
            seek(consumer, partition, end)
        on_ready()
        latest: dict[int, ClosingFigures] = {}
        records, joiners = list(filter(None, last_records)), [Joiner() for _ in closings]
        while True:
            latest |= {record.partition: decode(record, Closing).figures for record in records}
            if records and len(latest) == len(closings) and len({figures.date for figures in latest.values()}) == 1:
                calendar = await _calendar_after(probe, checkpoints, latest[0].date)
                reply = await asyncio.to_thread(answer, calendar, [latest[number] for number in sorted(latest)])
                async with transaction(producer):
                    await send_all(producer, answer_messages(kafka, reply))
                log.info("answered", extra={"date": reply.date})
            piece = await consumer.getone()
            records = joiners[piece.partition].whole([piece])


async def _calendar_after(probe: Any, checkpoints: TopicPartition, closed: date) -> Calendar:
    """With every amendment up to a close. A transaction shows on its partitions one by one, so that can take a moment."""
    async with asyncio.timeout(PATIENCE_S):
        while True:
            if (record := await last_record(probe, checkpoints)) is not None:
                checkpoint = decode(record, SequencerCheckpoint)
                if checkpoint.watermark_us >= (calendar := checkpoint.history.calendar()).close_us(closed):
                    return calendar
            await asyncio.sleep(0.05)
