"""The house step on Kafka: when every partition has closed a day, answer for it.

It keeps nothing. No partition can close another day before the answer is in the journal, so each one's last record
is all that it needs, and an answer sent twice is the same answer.
"""

import logging
from collections.abc import Callable

from aiokafka import TopicPartition

from margind_core.house_step.step import answer
from margind_core.journal.house_messages import ClosingFigures
from margind_core.reference.calendar import Calendar
from margind_core.reference.catalog import rules_of
from margind_streams.kafka import (
    Message,
    StartAgain,
    last_record,
    offsets_of,
    reader,
    seek,
    send_all,
    transaction,
    writer,
)
from margind_streams.settings import Settings
from margind_streams.stored import Answer, Closing, SequencerCheckpoint, decode
from margind_streams.topics import SEQUENCER_STATE, partition_counts

log = logging.getLogger(__name__)


async def run_house_step(settings: Settings, on_ready: Callable[[], None]) -> None:
    kafka = settings.kafka
    closings = [
        TopicPartition(kafka.topic("closings"), number) for number in range((await partition_counts(kafka))["closings"])
    ]
    checkpoints = TopicPartition(kafka.topic("sequencer"), SEQUENCER_STATE)
    async with (
        writer(kafka, "house") as producer,
        reader(kafka, closings) as consumer,
        reader(kafka, [checkpoints]) as probe,
    ):
        last_records = [await last_record(consumer, partition) for partition in closings]
        for partition, record in zip(closings, last_records, strict=True):
            seek(consumer, partition, record.offset if record else (await offsets_of(consumer, partition)).start)
        on_ready()
        latest: dict[int, ClosingFigures] = {}
        while True:
            record = await consumer.getone()
            latest[record.partition] = decode(record, Closing).figures
            if len(latest) < len(closings) or len({figures.date for figures in latest.values()}) > 1:
                continue
            if (checkpoint := await last_record(probe, checkpoints)) is None:
                raise StartAgain("the sequencer's checkpoint is not visible yet")
            calendar = Calendar(rules_of(decode(checkpoint, SequencerCheckpoint).house))
            reply = Answer(answer(calendar, [latest[number] for number in sorted(latest)]))
            async with transaction(producer):
                await send_all(producer, [Message(kafka.topic("house"), reply.to_bytes(), b"answer", 0)])
            log.info("answered", extra={"date": reply.answer.date})
