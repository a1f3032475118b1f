"""Kafka clients as margind uses them: reading committed, writing in transactions, and never waiting for ever."""

import asyncio
import logging
import time
import traceback
from collections import defaultdict
from collections.abc import AsyncGenerator, AsyncIterator, Awaitable, Callable, Iterable, Sequence
from contextlib import aclosing, asynccontextmanager, suppress
from functools import lru_cache
from typing import Any, Final, NamedTuple

from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, TopicPartition, errors
from aiokafka.errors import KafkaError
from aiokafka.partitioner import murmur2
from redis.exceptions import AuthenticationError, NoPermissionError, RedisError

from margind_streams import metrics
from margind_streams.pieces import Joiner
from margind_streams.settings import Kafka, Misconfigured

MAX_MESSAGE_BYTES: Final = 16 << 20
PATIENCE_S: Final = 30.0  # for a request or a transaction; after it a task starts afresh
_ONE_FETCH_MS: Final = 25
_CLOSING_S: Final = 3.0

CREDENTIALS_REFUSED: Final = (
    errors.AuthenticationFailedError,
    errors.UnsupportedSaslMechanismError,
    errors.SaslAuthenticationFailed,
)
ACCESS_DENIED: Final = (
    errors.TopicAuthorizationFailedError,
    errors.GroupAuthorizationFailedError,
    errors.TransactionalIdAuthorizationFailed,
    errors.ClusterAuthorizationFailedError,
    NoPermissionError,
)

log = logging.getLogger(__name__)


class StartAgain(Exception):
    """A task can no longer trust what it holds in memory."""


class Message(NamedTuple):
    """A record to send. With no `partition`, its key chooses one."""

    topic: str
    value: bytes | None
    key: bytes | None = None
    partition: int | None = None
    headers: Sequence[tuple[str, bytes]] = ()


@lru_cache(maxsize=4096)
def partition_of(member: str, partitions: int) -> int:
    """Where Kafka's own partitioner puts this key."""
    return int(murmur2(member.encode()) & 0x7FFFFFFF) % partitions


@asynccontextmanager
async def started(client: Any) -> AsyncIterator[Any]:
    """Start a client, and close it afterwards even if its broker has gone."""
    try:
        async with asyncio.timeout(PATIENCE_S):
            await client.start()
        yield client
    finally:
        closing = asyncio.ensure_future(client.stop() if hasattr(client, "stop") else client.close())
        await asyncio.wait([closing], timeout=_CLOSING_S)
        if not closing.done() or closing.cancelled() or closing.exception():
            closing.cancel()
            with suppress(Exception):
                await (getattr(client, "client", None) or client._client).close()


def reader(kafka: Kafka, partitions: Iterable[TopicPartition] = (), **options: Any) -> Any:
    """A consumer of the given partitions, outside any group. A position that retention has removed is an error."""
    defaults = {
        "fetch_max_wait_ms": 100,
        "auto_offset_reset": "none",
        "request_timeout_ms": 20_000,
        "retry_backoff_ms": 50,
        "isolation_level": "read_committed",
    }
    consumer = AIOKafkaConsumer(**kafka.client_options, **(defaults | options), enable_auto_commit=False)
    return _assigned(consumer, list(partitions))


@asynccontextmanager
async def _assigned(consumer: Any, partitions: list[TopicPartition]) -> AsyncIterator[Any]:
    async with started(consumer):
        if partitions:
            consumer.assign(partitions)
            consumer.pause(*partitions)  # until `seek` has given each a position
        yield consumer


def seek(consumer: Any, partition: TopicPartition, offset: int) -> None:
    consumer.seek(partition, offset)
    consumer.resume(partition)


def writer(kafka: Kafka, transactional_id: str | None = None) -> Any:
    """A producer. Starting a transactional one fences its predecessor and settles that one's open transaction."""
    producer = AIOKafkaProducer(
        **kafka.client_options,
        transactional_id=transactional_id and kafka.topic(transactional_id),
        enable_idempotence=True,
        max_request_size=MAX_MESSAGE_BYTES,
        max_batch_size=512 << 10,
        request_timeout_ms=20_000,
        retry_backoff_ms=50,
    )
    return started(producer)


async def send_all(producer: Any, messages: Iterable[Message]) -> list[Any]:
    """Send, wait until the broker has each, and say where they went."""
    sent = [
        await producer.send(topic, value, key=key, partition=partition, headers=list(headers))
        for topic, value, key, partition, headers in messages
    ]
    return list(await asyncio.gather(*sent))


async def send_in_batches(producer: Any, messages: Iterable[Message]) -> dict[TopicPartition, int]:
    """Like `send_all`, without a future for each message, if they name their partitions. It says where each one's last went."""
    shares: dict[tuple[str, Any], list[Message]] = defaultdict(list)
    for message in messages:
        shares[message.topic, message.partition].append(message)

    async def send(topic: str, partition: int, own: list[Message]) -> int:
        now_ms, batch, sent = time.time_ns() // 1_000_000, producer.create_batch(), []
        for _, value, key, _, headers in own:
            while batch.append(timestamp=now_ms, key=key, value=value, headers=list(headers)) is None:
                sent.append(await producer.send_batch(batch, topic, partition=partition))
                batch = producer.create_batch()
        sent.append(await producer.send_batch(batch, topic, partition=partition))
        return int((await asyncio.gather(*sent))[-1].offset + batch.record_count() - 1)

    lasts = await asyncio.gather(*(send(*place, own) for place, own in shares.items()))
    return {TopicPartition(*place): last for place, last in zip(shares, lasts, strict=True)}


@asynccontextmanager
async def transaction(producer: Any) -> AsyncIterator[None]:
    """After any failure the producer is thrown away, and its successor aborts what it left open."""
    async with asyncio.timeout(2 * PATIENCE_S):
        await producer.begin_transaction()
        yield
        await producer.commit_transaction()


async def latest(consumer: Any, *partitions: TopicPartition, timeout_ms: int) -> dict[TopicPartition, list[Any]]:
    """`getmany` for a reader that must not fall behind.

    aiokafka fetches once ahead and then stops, so what it holds after a spell of work is as old as that spell.
    """
    held: dict[TopicPartition, list[Any]] = await consumer.getmany(*partitions)
    newer = await consumer.getmany(*partitions, timeout_ms=min(timeout_ms, _ONE_FETCH_MS) if held else timeout_ms)
    return {partition: held.get(partition, []) + newer.get(partition, []) for partition in held | newer}


async def offsets_of(consumer: Any, partition: TopicPartition) -> range:
    """From the first offset that is kept to the end of what is committed."""
    async with asyncio.timeout(PATIENCE_S):
        return range(
            (await consumer.beginning_offsets([partition]))[partition],
            (await consumer.end_offsets([partition]))[partition],
        )


async def batches(consumer: Any, partition: TopicPartition, offsets: range) -> AsyncGenerator[list[Any], None]:
    """The committed messages of a range, each whole. The consumer's other partitions must be paused."""
    seek(consumer, partition, offsets.start)
    joiner = Joiner()
    try:
        while (position := await consumer.position(partition)) < offsets.stop:
            async with asyncio.timeout(PATIENCE_S):
                records: list[Any] = []
                while not records and await consumer.position(partition) == position:
                    records = (await consumer.getmany(partition, timeout_ms=10)).get(partition, [])
            yield joiner.whole(record for record in records if record.offset < offsets.stop)
    finally:
        consumer.pause(partition)


async def read_all(consumer: Any, partition: TopicPartition, offsets: range) -> list[Any]:
    return [record async for records in batches(consumer, partition, offsets) for record in records]


async def first_record(consumer: Any, partition: TopicPartition) -> Any | None:
    async with aclosing(batches(consumer, partition, await offsets_of(consumer, partition))) as stretches:
        async for records in stretches:
            if records:
                return records[0]
    return None


async def last_record(consumer: Any, partition: TopicPartition) -> Any | None:
    """The last committed record, found by reading ever longer stretches before the end."""
    offsets, length = await offsets_of(consumer, partition), 8
    while True:
        records = await read_all(consumer, partition, offsets[-length:])
        if records or length >= len(offsets):
            return records[-1] if records else None
        length *= 8


def is_from_a_client(error: BaseException) -> bool:
    """Whether Kafka or Redis failed. When a broker goes, aiokafka also raises plain errors, such as its own assertions."""
    frames = [frame for frame, _ in traceback.walk_tb(error.__traceback__)]
    in_aiokafka = bool(frames) and frames[-1].f_globals.get("__name__", "").startswith("aiokafka.")
    return in_aiokafka or isinstance(error, KafkaError | RedisError | OSError | StartAgain)


async def keep_running(role: str, task: Callable[[], Awaitable[None]], pause_s: float) -> None:
    """Run a task again whenever Kafka or Redis fails it. Any other error is raised."""
    running = asyncio.current_task()
    assert running is not None
    while True:
        try:
            await task()
            return
        except (*CREDENTIALS_REFUSED, AuthenticationError) as error:
            raise Misconfigured(f"the credentials were refused: {error}") from None
        except ACCESS_DENIED as error:
            raise Misconfigured(f"access was denied: {error}; `margind doctor` says what is needed") from None
        except (Exception, asyncio.CancelledError) as error:
            # A client that is being closed cancels its own futures, and that reaches whoever waits for them.
            if running.cancelling() or not (isinstance(error, asyncio.CancelledError) or is_from_a_client(error)):
                raise
            metrics.RESTARTS.labels(role).inc()
            log.warning("starting again", extra={"role": role, "cause": f"{type(error).__name__}: {error}"})
        await asyncio.sleep(pause_s)
