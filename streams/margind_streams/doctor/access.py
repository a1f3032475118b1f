"""What this user may do, and whether the brokers' clock agrees with this machine's. Nothing that a consumer sees is written."""

import asyncio
import time
import uuid
from collections.abc import Collection
from contextlib import suppress
from typing import Any, Final

from aiokafka import TopicPartition
from aiokafka.errors import (
    GroupAuthorizationFailedError,
    GroupCoordinatorNotAvailableError,
    TopicAuthorizationFailedError,
    TransactionalIdAuthorizationFailed,
)

from margind_schemas.topics import INPUT_TOPICS
from margind_streams.doctor.findings import Finding
from margind_streams.kafka import PATIENCE_S, offsets_of, reader, seek, writer
from margind_streams.settings import Kafka, Settings
from margind_streams.topics import AGENTS_TOPICS

GROUPS: Final = ("sequencers", "engines", "houses", "gateways", "notifiers")
_NOTICEABLE_S: Final = 1.0


async def check_access(admin: Any, settings: Settings, topics: Collection[str]) -> list[Finding]:
    """`topics` are those that exist."""
    kafka = settings.kafka
    findings = [
        *await _groups(admin, kafka),
        *await _reading(kafka, [name for name in topics if name not in ("updates", *AGENTS_TOPICS)]),
    ]
    try:
        findings += await _writing(kafka, [name for name in topics if name not in INPUT_TOPICS])
        clock = [await _clock(settings)] if "receipts" in topics and not findings else []
    except TransactionalIdAuthorizationFailed:
        remedy = f"allow Write on the transactional ids that start with {kafka.topic('')}"
        return [*findings, Finding("warning", "transactions", "writing and the clock could not be tried", remedy)]
    return [*(findings or [Finding("ok", "permissions", "this user may read, write and join the groups")]), *clock]


async def _groups(admin: Any, kafka: Kafka) -> list[Finding]:
    try:
        for group in GROUPS:
            with suppress(GroupCoordinatorNotAvailableError):  # a new cluster's answer, once access is granted
                await admin.find_coordinator(kafka.topic(group))
    except GroupAuthorizationFailedError:
        return [
            Finding(
                "error",
                "groups",
                "this user may not join them",
                f"allow Read on the groups that start with {kafka.topic('')}",
            )
        ]
    return []


async def _reading(kafka: Kafka, names: list[str]) -> list[Finding]:
    """A fetch at a partition's end brings nothing but its high-water mark, or a refusal."""
    findings, waiting = [], {TopicPartition(kafka.topic(name), 0) for name in names}
    async with reader(kafka, waiting, fetch_max_wait_ms=10) as consumer, asyncio.timeout(PATIENCE_S):
        for partition in waiting:
            seek(consumer, partition, (await offsets_of(consumer, partition)).stop)
        while waiting := {partition for partition in waiting if consumer.highwater(partition) is None}:
            try:
                await consumer.getmany(timeout_ms=10)
            except TopicAuthorizationFailedError as error:
                for partition in [partition for partition in waiting if partition.topic in error.args]:
                    findings.append(Finding("error", partition.topic, "this user may not read it", "allow Read on it"))
                    consumer.pause(partition)
                    waiting.remove(partition)
    return findings


def _prober(kafka: Kafka) -> Any:
    return writer(kafka, f"doctor-{uuid.uuid4().hex[:8]}")


async def _writing(kafka: Kafka, names: list[str]) -> list[Finding]:
    """Adding a partition to a transaction takes the right to write to it, and sends no record."""
    async with _prober(kafka) as producer, asyncio.timeout(PATIENCE_S):
        await producer.begin_transaction()
        for name in names:
            producer._txn_manager.maybe_add_partition_to_txn(TopicPartition(kafka.topic(name), 0))
        try:
            await producer.commit_transaction()
        except TopicAuthorizationFailedError as error:
            topics = sorted(error.args[0]) if isinstance(error.args[0], set | list) else [str(error.args[0])]
            return [Finding("error", topic, "this user may not write to it", "allow Write on it") for topic in topics]
    return []


async def _clock(settings: Settings) -> Finding:
    """The broker stamps a record that is then aborted."""
    async with _prober(settings.kafka) as producer, asyncio.timeout(PATIENCE_S):
        await producer.begin_transaction()
        sent_s = time.time()
        record = await producer.send_and_wait(settings.kafka.topic("receipts"), b"", partition=0)
        answered_s = time.time()
        await producer.abort_transaction()
    if record.timestamp_type != 1:
        return Finding(
            "warning",
            "clock",
            "cannot be compared with the brokers'",
            "set message.timestamp.type=LogAppendTime on receipts",
        )
    stamp_s = record.timestamp / 1000
    ahead_s = max(stamp_s - answered_s, 0.0) + min(stamp_s - sent_s, 0.0)
    if abs(ahead_s) <= _NOTICEABLE_S or settings.clock != "wall":
        return Finding(
            "ok", "clock", f"the broker's is within {max(abs(ahead_s), answered_s - sent_s):.2f} s of this machine's"
        )
    text = f"the broker's is {abs(ahead_s):.1f} s {'ahead of' if ahead_s > 0 else 'behind'} this machine's, and it dates payments"
    return Finding("unsafe", "clock", text, "run NTP on the brokers and the workers")
