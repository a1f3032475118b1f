"""What an agent could not do anything with."""

import hashlib
import logging
import time

from margind_core.toronto import moment_of
from margind_schemas import SCHEMA_VERSION, DeadLetter, encode
from margind_streams import metrics
from margind_streams.kafka import Message, send_all, writer
from margind_streams.settings import Kafka

_LONGEST_RECORD = 150_000  # escaped as JSON it still fits in a record; `source` says where the whole is

log = logging.getLogger(__name__)


async def send_dead_letter(
    kafka: Kafka, role: str, source: str, record: bytes, cause: str, member: str = "", destination: str | None = None
) -> None:
    letter = DeadLetter(
        schema_version=SCHEMA_VERSION,
        id=f"dead_letter/{role}/{hashlib.sha256(f'{source} {destination} '.encode() + record).hexdigest()[:24]}",
        ts=moment_of(time.time_ns() // 1000),
        member=member,
        role=role,
        cause=cause,
        source=source,
        record=record[:_LONGEST_RECORD].decode(errors="backslashreplace"),
        destination=destination,
    )
    async with writer(kafka) as producer:
        await send_all(producer, [Message(kafka.topic("dead-letters"), encode(letter), member.encode())])
    metrics.DEAD_LETTERS.labels(role).inc()
    log.error("a dead letter", extra={"role": role, "source": source, "cause": cause, "destination": destination})
