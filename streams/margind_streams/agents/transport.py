"""Faust's Kafka transport, changed so that an agent reads what is committed, from its own offsets, and misses nothing."""

import asyncio
import logging
from collections import defaultdict, deque
from collections.abc import Callable, Mapping
from typing import Any

from aiokafka import AIOKafkaConsumer, TopicPartition
from aiokafka.coordinator.assignors.roundrobin import RoundRobinPartitionAssignor
from faust.transport.drivers import aiokafka as driver
from mode.threads import WorkerThread

from margind_streams.agents.processor import Offsets
from margind_streams.kafka import StartAgain, last_record, reader
from margind_streams.settings import Kafka

_FAUST_LOG = logging.getLogger("faust")
_SESSION_MS = 45_000  # nobody waits for it to end, since no one else is in the group


class Fetched:
    """The offsets that the broker has handed over and the agent has yet to see.

    Faust drops fetched records when it pauses, seeks or rebalances. This is how such a gap is noticed.
    """

    def __init__(self) -> None:
        self._offsets: defaultdict[tuple[str, int], deque[int]] = defaultdict(deque)

    def __len__(self) -> int:
        return sum(map(len, list(self._offsets.values())))

    def add(self, key: tuple[str, int], records: list[Any]) -> None:
        self._offsets[key].extend(record.offset for record in records)

    def is_new(self, key: tuple[str, int], offset: int, wanted: int) -> bool:
        """Whether a record is at or past the `wanted` offset. If so, it must be the first such that was fetched."""
        waiting = self._offsets[key]
        while waiting and waiting[0] < wanted:
            waiting.popleft()
        if offset >= wanted and (not waiting or waiting.popleft() != offset):
            raise StartAgain(f"Faust passed over a record before {key[0]}[{key[1]}]@{offset}")
        return offset >= wanted


class _Daemon(WorkerThread):  # type: ignore[misc]
    """One that is stuck on a broker that has gone must not keep the process alive."""

    def start(self) -> None:
        self.daemon = True
        super().start()


class _Thread(driver.AIOKafkaConsumerThread):  # type: ignore[misc]
    logger, Worker = _FAUST_LOG, _Daemon

    def _create_worker_consumer(self, transport: "Transport") -> Any:
        """Faust's own reads aborted records too, unless it runs transactions, and waits 1.5 s in each fetch."""
        has_tables = bool(self.app.tables.changelog_topics)
        self._assignor = self.app.assignor if has_tables else RoundRobinPartitionAssignor
        return AIOKafkaConsumer(
            **transport.kafka.client_options,
            group_id=self.app.conf.id,
            partition_assignment_strategy=[self._assignor],
            enable_auto_commit=False,
            auto_offset_reset="earliest",
            isolation_level="read_committed",
            fetch_max_wait_ms=250,
            max_poll_records=2000,
            session_timeout_ms=_SESSION_MS,
            request_timeout_ms=20_000,
            retry_backoff_ms=50,
            metadata_max_age_ms=30_000,
        )

    def _sources(self) -> list[Any]:
        return [
            one for one in self._ensure_consumer().assignment() if one.topic not in self.app.tables.changelog_topics
        ]

    async def seek_to_committed(self) -> Mapping[Any, int]:
        """Faust seeks to the group's offsets whenever it resumes, so this is the one place where another seek holds."""
        found: Mapping[Any, int] = await self.call_thread(self._seek_to, self.transport.next_offsets())
        return found

    async def _seek_to(self, offsets: Offsets) -> dict[Any, int]:
        consumer, sources = self._ensure_consumer(), self._sources()
        starts = await consumer.beginning_offsets(sources)
        positions = {one: max(offsets.get(one, 0), starts[one]) for one in sources}
        for one, position in positions.items():
            if offsets.get(one, position) < position:
                self.transport.on_expired(one, offsets[one])
            consumer.seek(one, position)
        return positions

    async def _highwaters(self, partitions: list[Any]) -> dict[Any, int]:
        """Faust recovers a table until it sees the record before this. A transaction's marker, as `doctor` leaves, never comes."""
        wanted = [TopicPartition(*one) for one in partitions]
        async with reader(self.transport.kafka, wanted, fetch_max_wait_ms=10) as consumer:
            return {one: record.offset + 1 if (record := await last_record(consumer, one)) else 0 for one in wanted}

    async def getmany(self, active_partitions: Any, timeout: float) -> Any:
        """After recovering a table, Faust would fetch from the other topics before it has sought."""
        if self.app.rebalancing:
            active_partitions = {one for one in active_partitions if one.topic in self.app.tables.changelog_topics}
        if not active_partitions:
            await asyncio.sleep(0.02)
            return {}
        batches = await super().getmany(active_partitions, 0.05 if self.app.rebalancing else timeout)
        for one, records in batches.items():
            if one.topic not in self.app.tables.changelog_topics:
                self.transport.fetched.add(one, records)
        return batches

    async def unfetched(self) -> int:
        """It asks the broker, and so fails if that has gone."""
        consumer = self._ensure_consumer()
        ends = await consumer.end_offsets(self._sources())
        return sum([max(end - await consumer.position(one), 0) for one, end in ends.items()])


class _Consumer(driver.Consumer):  # type: ignore[misc]
    logger = _FAUST_LOG

    def _new_consumer_thread(self) -> _Thread:
        return _Thread(self, loop=self.loop, beacon=self.beacon)

    def verify_event_path(self, now: float, tp: Any) -> None:
        """Faust would log an error for each topic that is quiet."""

    async def lag(self) -> int:
        return int(await self._thread.call_thread(self._thread.unfetched)) + len(self.transport.fetched)


class _Producer(driver.Producer):  # type: ignore[misc]
    logger = _FAUST_LOG

    def _settings_auth(self) -> Mapping[str, Any]:
        return dict(self.transport.kafka.client_options)

    def _settings_extra(self) -> Mapping[str, Any]:
        return {"acks": "all", "enable_idempotence": True}


class Transport(driver.Transport):  # type: ignore[misc]
    Consumer, Producer = _Consumer, _Producer

    def __init__(
        self,
        app: Any,
        kafka: Kafka,
        next_offsets: Callable[[], Offsets],
        on_expired: Callable[[tuple[str, int], int], None],
    ) -> None:
        super().__init__(app.conf.broker, app)
        self.kafka, self.next_offsets, self.on_expired, self.fetched = kafka, next_offsets, on_expired, Fetched()
