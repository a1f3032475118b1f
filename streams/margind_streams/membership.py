"""Sharing a topic's partitions among workers, through Kafka's consumer group.

The group only says who should work. Who may commit is settled by transactional ids, so a worker that wrongly
believes a partition is its own can do no harm, and a rebalance need not interrupt the partitions that stay.
"""

import asyncio
import time
from collections.abc import Callable, Coroutine, Iterable
from typing import Any

from aiokafka import AIOKafkaConsumer, ConsumerRebalanceListener, TopicPartition

from margind_streams.kafka import started
from margind_streams.settings import Settings

Work = Callable[[int], Coroutine[Any, Any, None]]
_STARTED = time.time_ns()


def cancel_until_done(task: asyncio.Task[None], patience_s: float = 5.0) -> None:
    """In Python 3.11, `asyncio.wait_for` loses a cancellation that comes together with its result, and the task works on."""
    if task.cancel():
        task.get_loop().call_later(patience_s, cancel_until_done, task, patience_s)


class Membership(ConsumerRebalanceListener):  # type: ignore[misc]
    """Runs `work` for each partition that this worker is given."""

    def __init__(self, settings: Settings, group: str, topic: str, work: Work) -> None:
        self._settings, self._group, self._topic, self._work = settings, group, topic, work
        self._tasks: dict[int, asyncio.Task[None]] = {}
        self._leaving: set[asyncio.Task[None]] = set()
        self._consumer: Any = None
        self.joined = False

    @property
    def partitions(self) -> list[int]:
        return sorted(self._tasks)

    async def run(self) -> None:
        kafka, timeout_ms = self._settings.kafka, self._settings.session_timeout_ms
        # The assignor goes by the order of ids, so with this one the oldest sequencer stays the leader.
        self._consumer = AIOKafkaConsumer(
            **kafka.client_options,
            group_id=kafka.topic(self._group),
            client_id=f"margind-{_STARTED}",
            enable_auto_commit=False,
            session_timeout_ms=timeout_ms,
            heartbeat_interval_ms=timeout_ms // 6,
            rebalance_timeout_ms=timeout_ms,
            request_timeout_ms=timeout_ms + 20_000,
        )
        try:
            async with started(self._consumer):
                self._consumer.subscribe([kafka.topic(self._topic)], listener=self)
                try:
                    while True:
                        await self._consumer.getmany(timeout_ms=200)  # nothing comes, but it shows that we are alive
                        for task in self._tasks.values():
                            if task.done():
                                task.result()
                finally:
                    await self._stop_work()
        finally:
            self.joined = False

    async def _stop_work(self) -> None:
        self._keep_only(set())
        await asyncio.gather(*self._leaving, return_exceptions=True)

    def _keep_only(self, partitions: set[int]) -> None:
        for partition in self._tasks.keys() - partitions:
            task = self._tasks.pop(partition)
            cancel_until_done(task)
            self._leaving.add(task)
            task.add_done_callback(self._leaving.discard)

    def on_partitions_revoked(self, revoked: Iterable[TopicPartition]) -> None:
        """Work goes on until the new assignment is known."""

    def on_partitions_assigned(self, assigned: Iterable[TopicPartition]) -> None:
        self._consumer.pause(*assigned)
        partitions = {partition.partition for partition in assigned}
        self._keep_only(partitions)
        for partition in partitions - self._tasks.keys():
            self._tasks[partition] = asyncio.create_task(self._work(partition))
        self.joined = True
