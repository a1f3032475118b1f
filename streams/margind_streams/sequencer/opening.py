"""A new journal begins with the first usable `house` event on the control topic."""

import logging
import time
import uuid
from typing import Any

from aiokafka import TopicPartition
from msgspec.structs import replace

from margind_core.journal.frame import Unreadable
from margind_core.journal.records import CONTROL, read_record
from margind_core.reference.calendar import Calendar
from margind_core.reference.catalog import rules_of
from margind_core.refusal import Refusal
from margind_core.rulebooks.revisions import as_opened
from margind_core.toronto import micros, moment_of
from margind_schemas import House
from margind_streams.kafka import offsets_of, reader, seek
from margind_streams.settings import Settings
from margind_streams.stored import SequencerCheckpoint, SourcePosition

log = logging.getLogger(__name__)


async def await_house(settings: Settings, counts: dict[str, int]) -> SequencerCheckpoint:
    """Whatever else has been sent is read once the house is open, but for what follows a refused opening on its partition."""
    partitions = [TopicPartition(settings.kafka.topic("control"), number) for number in range(counts["control"])]
    log.info("waiting for a house event", extra={"topic": partitions[0].topic})
    async with reader(settings.kafka, partitions) as consumer:
        starts, refused_from = [(await offsets_of(consumer, one)).start for one in partitions], dict[int, int]()
        for partition, start in zip(partitions, starts, strict=True):
            seek(consumer, partition, start)
        while True:
            record = await consumer.getone()
            if (house := house_in(record)) is None:
                continue
            try:
                house = _as_opening(house, record, settings)
                break
            except Refusal as refusal:
                log.error("a house event is refused", extra={"offset": record.offset, "cause": str(refusal)})
                refused_from.setdefault(record.partition, record.offset)
    log.info("the house is open", extra={"date": house.date, "rulebook": house.rulebook})
    sources = {}
    if (first := refused_from.get(record.partition)) is not None:
        log.warning("a refused opening is passed over", extra={"from_offset": first, "to_offset": record.offset})
        earlier = [(starts[record.partition], first)] if starts[record.partition] < first else []
        sources[f"control:{record.partition}"] = SourcePosition(record.offset, earlier)
    return SequencerCheckpoint(
        uuid.uuid4().hex, as_opened(house), settings.clock, counts["journal"], micros(house.ts) - 1, house.date, sources
    )


def house_in(record: Any) -> House | None:
    event = read_record(CONTROL, record.value).event if b"house" in (record.value or b"").lower() else None
    if isinstance(event, Unreadable):
        log.error("a record is unreadable", extra={"offset": record.offset, "cause": event.reason})
    return event if isinstance(event, House) else None


def arrival_us(record: Any) -> int:
    return min(int(record.timestamp) * 1000, time.time_ns() // 1000)


def is_past(house: House, at_us: int) -> bool:
    """Whether it comes too late to open on the wall clock."""
    return Calendar(rules_of(house)).close_us(house.date) < at_us


def _as_opening(house: House, record: Any, settings: Settings) -> House:
    if is_past(house, arrived_us := arrival_us(record)) and settings.clock == "wall":
        raise Refusal("date", f"the close of {house.date} is past; to play a recorded day, serve with --clock recorded")
    arrived = moment_of(arrived_us)
    return replace(house, ts=min(house.ts, arrived), live_since=arrived) if settings.clock == "wall" else house
