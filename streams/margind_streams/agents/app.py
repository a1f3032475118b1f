"""One Faust app, with one agent that hands its records to a processor."""

import asyncio
import logging
import time
import uuid
from collections.abc import Callable
from contextlib import AsyncExitStack
from typing import Any, Final

import faust
import mode

from margind_core.refusal import cause_of
from margind_streams import metrics
from margind_streams.agents.dead_letters import send_dead_letter
from margind_streams.agents.processor import Offsets, Place, Processor
from margind_streams.agents.transport import Transport
from margind_streams.incidents import incident_of, publish_incident
from margind_streams.kafka import PATIENCE_S, StartAgain
from margind_streams.settings import Kafka

_BATCH: Final = 500
_TRIES: Final = 3
_STOPPING_S: Final = 3.0
_CHECK_S: Final = 1.0

log = logging.getLogger(__name__)


class _App(faust.App):  # type: ignore[misc]
    logger = logging.getLogger("faust")

    async def on_first_start(self) -> None:
        """Faust would make a folder for tables on disk."""


class AgentRun:
    """Its consumer group is its own, and commits nothing. So a start waits for no other member, and any rebalance ends it."""

    def __init__(self, role: str, kafka: Kafka, processor: Processor[Any]) -> None:
        self._role, self._kafka, self._processor = role, kafka, processor
        self._app = app = _App(
            kafka.topic(f"{role}-{uuid.uuid4().hex[:12]}"),
            store="memory://",
            web_enabled=False,  # its page would listen on every interface
            topic_allow_declare=False,
            topic_disable_leader=True,
            table_standby_replicas=0,
            stream_wait_empty=False,
            producer_request_timeout=20.0,
            value_serializer="raw",
            loop=asyncio.get_running_loop(),
        )
        self._transport = Transport(app, kafka, self._next_offsets, self._note_expired)
        app.transport = app.producer_transport = self._transport
        self._wanted: Offsets | None = None
        self._ended: asyncio.Future[None] = asyncio.get_running_loop().create_future()
        self._is_recovered = asyncio.Event()
        self._seen, self._rebalances, self._has_reported = 0, 0, False
        channel = app.topic(*map(kafka.topic, processor.topics), acks=False, allow_empty=True)
        app.agent(channel, name=role, supervisor_strategy=mode.CrashingSupervisor)(self._agent())
        app.on_rebalance_complete.connect(self._on_recovered, weak=False)

    def _agent(self) -> Callable[[Any], Any]:
        async def agent(stream: Any) -> None:
            """It raises nothing, since Faust would start it again at the next record."""
            try:
                await self._follow(stream)
            except Exception as error:
                self._end(error)
                await asyncio.Event().wait()

        return agent

    def _end(self, error: BaseException) -> None:
        if not self._ended.done():
            self._ended.set_exception(error)

    def _end_if_failed(self, task: asyncio.Task[None]) -> None:
        if task.cancelled():
            self._end(StartAgain("a client was closed"))
        elif error := task.exception():
            self._end(error)

    async def _on_recovered(self, _app: Any, **_: Any) -> None:
        if self._wanted is None:
            self._wanted, self._rebalances = self._processor.next_offsets(), self._app.rebalancing_count
            self._is_recovered.set()

    def _next_offsets(self) -> Offsets:
        return dict(self._wanted or {})

    def _note_expired(self, key: tuple[str, int], offset: int) -> None:
        log.error("records expired before they were read", extra={"role": self._role, "topic": key[0], "from": offset})

    async def _follow(self, stream: Any) -> None:
        batch: list[tuple[Place, bytes]] = []
        async for event in stream.events():
            message, wanted = event.message, self._wanted
            if wanted is None or self._app.rebalancing_count > self._rebalances:
                raise StartAgain("the agent's partitions were assigned anew")
            key, self._seen = (message.topic, message.partition), self._seen + 1
            if self._transport.fetched.is_new(key, message.offset, wanted.get(key, 0)):
                wanted[key] = message.offset + 1
                batch.append((Place(*key, message.offset, round(message.timestamp * 1000)), message.value or b""))
            if batch and (len(batch) >= _BATCH or stream.channel.queue.empty()):
                await self._processor.keep([(place, await self._read(place, value)) for place, value in batch])
                metrics.AGENT_RECORDS.labels(self._role).inc(len(batch))
                batch = []

    async def _read(self, place: Place, value: bytes) -> Any:
        """One incident is enough for a run, since an incident is a record too."""
        for tried in range(1, _TRIES + 1):
            try:
                return self._processor.read(place, value)
            except MemoryError:
                raise
            except Exception as error:
                if tried == _TRIES:
                    await send_dead_letter(self._kafka, self._role, place.source, value, cause_of(error))
                    if not self._has_reported:
                        self._has_reported = True
                        await publish_incident(self._kafka, incident_of(f"{self._role}: {place.source}", error, False))
        return None

    async def run(self, on_ready: Callable[[], object]) -> None:
        """Until something fails."""
        async with AsyncExitStack() as stack:
            await self._processor.open(self._app, stack)
            stack.push_async_callback(self._stop)
            tasks = [asyncio.create_task(work) for work in (self._start(on_ready), self._watch())]
            for task in tasks:
                task.add_done_callback(self._end_if_failed)
                stack.callback(task.cancel)
            await self._ended

    async def _start(self, on_ready: Callable[[], object]) -> None:
        async with asyncio.timeout(10 * PATIENCE_S):
            await self._app.start()
            await self._is_recovered.wait()
        on_ready()
        await self._processor.run()

    async def _watch(self) -> None:
        """Faust marks a crash, and raises nothing."""
        seen, moved_s = -1, time.monotonic()
        while True:
            await asyncio.sleep(_CHECK_S)
            if self._app.crashed or self._app.should_stop:
                raise StartAgain(f"Faust stopped: {self._app.crash_reason!r}")
            if not self._is_recovered.is_set():
                continue
            if self._app.rebalancing_count > self._rebalances:
                raise StartAgain("the agent's partitions were assigned anew")
            async with asyncio.timeout(PATIENCE_S):
                metrics.AGENT_LAG.labels(self._role).set(lag := await self._app.consumer.lag())
            if not lag or seen != self._seen:
                seen, moved_s = self._seen, time.monotonic()
            elif time.monotonic() > moved_s + 2 * PATIENCE_S:
                raise StartAgain(f"{lag} records are not reaching the agent")

    async def _stop(self) -> None:
        self._ended.cancel()
        await asyncio.wait([asyncio.create_task(self._app.stop())], timeout=_STOPPING_S)
