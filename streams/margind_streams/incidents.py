"""Incidents of the service itself: in a snapshot, the copy in Redis, the console, or a task that has had to stop.

A replay does not have them, and a restart may repeat one.
"""

import asyncio
import logging
import time
from functools import partial

from margind_core.books.output_ids import fact_id
from margind_core.refusal import EngineStoppedError, cause_of
from margind_core.toronto import moment_of
from margind_schemas import SCHEMA_VERSION, Incident
from margind_streams import metrics
from margind_streams.house_topic import HouseTopic
from margind_streams.kafka import keep_running, reader, send_all, writer
from margind_streams.partition.outgoing import output_message
from margind_streams.settings import Kafka
from margind_streams.topics import every_count

log = logging.getLogger(__name__)


def log_error(error: Exception) -> None:
    metrics.INCIDENTS.inc()
    log.error("an incident", exc_info=error)


def incident_of(task: str, error: Exception, stopped: bool, member: str = "") -> Incident:
    log_error(error)
    at_us, step, cause, origin = time.time_ns() // 1000, task, cause_of(error), {}
    if isinstance(error, EngineStoppedError):
        at_us, step, cause, origin = error.at_us, f"{task}: {error.step}", error.cause, error.origin
    return Incident(
        schema_version=SCHEMA_VERSION,
        id=fact_id("incident", member, at_us, step),
        ts=moment_of(at_us),
        member=member,
        step=step,
        cause=cause,
        effect="stopped" if stopped else "skipped",
        **origin,
    )


async def publish_incident(kafka: Kafka, incident: Incident) -> None:
    async def publish() -> None:
        counts = await every_count(kafka)
        async with writer(kafka) as producer:
            await send_all(producer, [output_message(kafka, counts, incident)])

    await keep_running("incident", publish, 1.0)


async def stop_until_voided(kafka: Kafka, role: str, partition: int, error: Exception, voids: int) -> None:
    """Trying again would fail in the same way, until an operator has voided a record beyond the `voids` that it knew."""
    stopped = metrics.STOPPED.labels(role, partition)
    stopped.set(1)
    try:
        await publish_incident(kafka, incident_of(f"{role} {partition}", error, stopped=True))
        await keep_running(role, partial(_await_void, kafka, voids), 1.0)
    finally:
        stopped.set(0)


async def _await_void(kafka: Kafka, known: int) -> None:
    topic = HouseTopic(kafka)
    async with reader(kafka, [topic.partition]) as consumer:
        while len(topic.voids) <= known:
            await topic.read_on(consumer)
            await asyncio.sleep(0.5)
