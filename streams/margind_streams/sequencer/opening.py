"""A new journal begins with the first usable `house` event on the control topic."""

import logging
import time
import uuid
from typing import Any

from aiokafka import TopicPartition
from msgspec.structs import replace

from margind_core.journal.records import CONTROL, read_record
from margind_core.reference.calendar import Calendar
from margind_core.reference.catalog import rules_of
from margind_core.refusal import Refusal
from margind_core.rulebooks.revisions import as_opened
from margind_core.toronto import micros, moment_of
from margind_schemas import House
from margind_streams.kafka import offsets_of, reader, seek
from margind_streams.settings import Settings
from margind_streams.stored import SequencerCheckpoint

log = logging.getLogger(__name__)


async def await_house(settings: Settings, counts: dict[str, int]) -> SequencerCheckpoint:
    """Whatever else has been sent stays on its topic, and is read once the house is open."""
    partitions = [TopicPartition(settings.kafka.topic("control"), number) for number in range(counts["control"])]
    log.info("waiting for a house event", extra={"topic": partitions[0].topic})
    async with reader(settings.kafka, partitions) as consumer:
        for partition in partitions:
            seek(consumer, partition, (await offsets_of(consumer, partition)).start)
        while (house := _house_in(await consumer.getone(), settings)) is None:
            pass
    log.info("the house is open", extra={"date": house.date, "rulebook": house.rulebook})
    return SequencerCheckpoint(
        uuid.uuid4().hex, as_opened(house), settings.clock, counts["journal"], micros(house.ts) - 1, house.date, {}
    )


def _house_in(record: Any, settings: Settings) -> House | None:
    house = read_record(CONTROL, record.value or b"").event if b"house" in (record.value or b"").lower() else None
    if not isinstance(house, House):
        if house is not None and hasattr(house, "reason"):
            log.error("a record is unreadable", extra={"offset": record.offset, "cause": house.reason})
        return None
    try:
        calendar = Calendar(rules_of(house))
        if settings.clock == "recorded":
            return house
        now_us = time.time_ns() // 1000
        if calendar.close_us(house.date) < min(record.timestamp * 1000, now_us):
            raise Refusal(
                "date", f"the close of {house.date} is past; to play a recorded day, serve with --clock recorded"
            )
        arrived = moment_of(min(record.timestamp * 1000, now_us))
        return replace(house, ts=min(house.ts, arrived), live_since=arrived)
    except Refusal as refusal:
        log.error("a house event is refused", extra={"offset": record.offset, "cause": str(refusal)})
        return None
