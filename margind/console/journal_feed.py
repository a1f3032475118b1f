"""Feeds the console from Kafka. It runs its own engines on the journal, so it needs nothing of the workers."""

import asyncio
import time
from functools import partial
from typing import Any

from margind.console.replica import FeedStatus, Replica
from margind_core.engine.warm_up import warm_up
from margind_schemas import Action, encode
from margind_streams.incidents import stop_until_voided
from margind_streams.kafka import Message, StartAgain, keep_running, offsets_of, reader, seek, send_all, writer
from margind_streams.partition.follower import Follower
from margind_streams.pieces import Joiner
from margind_streams.pulse import Pulse
from margind_streams.settings import Misconfigured, Settings
from margind_streams.topics import every_count

_SILENCE_S = 5.0


class JournalFeed:
    """The `console` role. After a restart its curves and events begin at the last close."""

    name = "console"

    def __init__(self, settings: Settings, replica: Replica, pulse: Pulse) -> None:
        self._settings, self._replica, self._pulse = settings, replica, pulse
        self._followers: list[Follower] = []
        self._answered_s: dict[int, float] = {}
        self._lag: dict[int, int] = {}

    @property
    def is_ready(self) -> bool:
        fresh = sum(time.monotonic() - at_s < _SILENCE_S for at_s in self._answered_s.values())
        return 0 < fresh == len(self._followers)

    def status(self) -> FeedStatus:
        on_wall = self._settings.clock == "wall" and self._replica.views
        behind_s = max(time.time() - self._replica.now_us() / 1e6, 0.0) if on_wall else 0.0
        is_resting = (
            time.time() < self._pulse.next_mark_us / 1e6 + 2 and self._replica.now_us() >= self._pulse.watermark_us
        )
        behind_s = 0.0 if is_resting and behind_s > 2 else behind_s
        return FeedStatus(self._settings.clock, self.is_ready, sum(self._lag.values()), round(behind_s, 1))

    def stamp_us(self) -> int:
        return time.time_ns() // 1000 if self._settings.clock == "wall" else self._replica.now_us()

    async def submit(self, action: Action) -> None:
        kafka = self._settings.kafka
        async with asyncio.timeout(15), writer(kafka) as producer:
            await send_all(producer, [Message(kafka.topic("control"), encode(action), None, 0)])

    async def run(self) -> None:
        """An error here stops the console alone. It starts again when a record is voided."""
        await asyncio.to_thread(warm_up)
        while True:
            await keep_running(self.name, self._find_partitions, 1.0)
            try:
                await self._follow_all()
            except (Misconfigured, MemoryError):
                raise
            except Exception as error:
                self._answered_s.clear()
                voids = min(len(follower.house_topic.voids) for follower in self._followers)
                await stop_until_voided(self._settings.kafka, self.name, 0, error, voids)
            self._replica.reset()

    async def _follow_all(self) -> None:
        """Until a record is voided."""
        follows = (keep_running(self.name, partial(self._follow, n), 1.0) for n in range(len(self._followers)))
        tasks = list(map(asyncio.create_task, follows))
        try:
            ended, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
            for task in ended:
                task.result()
        finally:
            for task in tasks:
                task.cancel()
            await asyncio.wait(tasks)

    async def _find_partitions(self) -> None:
        count = (await every_count(self._settings.kafka))["journal"]
        self._followers = [Follower(self._settings.kafka, number, count) for number in range(count)]

    async def _follow(self, number: int) -> None:
        follower = self._followers[number]
        journal = follower.journal_partition
        async with (
            reader(self._settings.kafka, follower.topic_partitions) as consumer,
            reader(self._settings.kafka, [follower.house_topic.partition], fetch_max_wait_ms=10) as watcher,
        ):
            if follower.engine is None and (place := (await follower.last_checkpoint(consumer)).snapshot):
                await follower.restore(consumer, place)
                await asyncio.to_thread(self._take, number, [])
            await self._await_the_journal(follower, consumer)
            seek(consumer, journal, follower.next_offset)
            joiner = Joiner()
            while not await follower.house_topic.read_on(watcher):
                if records := joiner.whole((await consumer.getmany(journal, timeout_ms=500)).get(journal, ())):
                    await asyncio.to_thread(self._take, number, records)
                end = (
                    (consumer.last_stable_offset(journal) or 0)
                    if records
                    else (await offsets_of(consumer, journal)).stop
                )
                self._lag[number], self._answered_s[number] = (
                    max(end - await consumer.position(journal), 0),
                    time.monotonic(),
                )

    async def _await_the_journal(self, follower: Follower, consumer: Any) -> None:
        """If it has expired since the last snapshot, the engine that recovers from Redis writes another."""
        try:
            await follower.require_journal_from_here(consumer)
        except Misconfigured as error:
            follower.engine = None
            self._replica.views.pop(follower.journal_partition.partition, None)
            raise StartAgain(str(error)) from None

    def _take(self, number: int, records: list[Any]) -> None:
        follower = self._followers[number]
        frames = [follower.frame_of(record) for record in records]
        assert follower.engine is not None
        if number not in self._replica.views:
            self._replica.attach(number, follower.engine)
        for frame in frames:
            self._replica.feed(number, frame, follower.engine.apply)
        follower.engine.take_closing_figures()
