"""An agent as one of a worker's roles. Whatever happens to it, the worker's other roles go on."""

import asyncio
import logging
import threading
from collections.abc import Callable, Coroutine
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from typing import Any, Final

from margind_streams import metrics
from margind_streams.agents.app import AgentRun
from margind_streams.agents.processor import Processor
from margind_streams.incidents import incident_of, log_error, publish_incident
from margind_streams.kafka import keep_running
from margind_streams.membership import Membership
from margind_streams.settings import Settings
from margind_streams.topics import every_count

_LONGEST_PAUSE_S: Final = 60.0
_STOPPING_S: Final = 5.0
_THREADS: Final = 256  # a name that never resolves holds one, and must not keep another from being looked up

log = logging.getLogger(__name__)


async def _on_its_own_loop(name: str, work: Callable[[], Coroutine[Any, Any, None]]) -> None:
    """Faust blocks its loop while it stops, for as long as a broker does not answer. The engines' heartbeats must go on."""
    ended: Future[None] = Future()
    ended.set_running_or_notify_cancel()
    loop = asyncio.new_event_loop()
    loop.set_default_executor(ThreadPoolExecutor(_THREADS))
    task = loop.create_task(work())

    def run() -> None:
        with asyncio.Runner(loop_factory=lambda: loop) as runner:
            asyncio.set_event_loop(runner.get_loop())
            loop.run_until_complete(asyncio.wait([task]))
            if task.cancelled():
                ended.set_exception(ConnectionError("a client was closed"))
            elif error := task.exception():
                ended.set_exception(error)
            else:
                ended.set_result(None)

    threading.Thread(target=run, name=name, daemon=True).start()
    waiting = asyncio.wrap_future(ended)
    try:
        await asyncio.shield(waiting)
    except asyncio.CancelledError:
        waiting.add_done_callback(lambda done: done.exception())
        with suppress(RuntimeError):  # its loop has closed
            loop.call_soon_threadsafe(task.cancel)
        await asyncio.wait([waiting], timeout=_STOPPING_S)
        raise


class AgentRole:
    """If it `has_a_leader`, one worker runs it and the others stand by. Otherwise each runs its own."""

    def __init__(self, name: str, settings: Settings, make: Callable[[], Processor[Any]], has_a_leader: bool) -> None:
        self.name, self._settings, self._make = name, settings, make
        self._membership = Membership(settings, f"{name}s", name, self._lead) if has_a_leader else None
        self._running: set[object] = set()

    @property
    def is_ready(self) -> bool:
        group = self._membership
        return bool(self._running) or (group is not None and group.joined and 0 not in group.partitions)

    async def run(self) -> None:
        await self._despite_errors(self._membership.run if self._membership else self._work)

    async def _lead(self, partition: int) -> None:
        await (self._despite_errors(self._work) if partition == 0 else asyncio.Event().wait())

    async def _despite_errors(self, work: Callable[[], Coroutine[Any, Any, None]]) -> None:
        """An error such as a full disk is reported once, and /readyz fails until it has passed. No record is skipped."""
        pause_s = 1.0
        while True:
            try:
                await keep_running(self.name, work, 1.0)
            except MemoryError:
                raise
            except Exception as error:
                metrics.STOPPED.labels(self.name, 0).set(1)
                if pause_s == 1.0:
                    await publish_incident(self._settings.kafka, incident_of(self.name, error, stopped=True))
                else:
                    log_error(error)
            await asyncio.sleep(pause_s)
            pause_s = min(2 * pause_s, _LONGEST_PAUSE_S)

    async def _work(self) -> None:
        attempt, loop = object(), asyncio.get_running_loop()

        def on_ready() -> None:
            self._running.add(attempt)
            metrics.STOPPED.labels(self.name, 0).set(0)
            log.info("following", extra={"role": self.name})

        async def run() -> None:
            await AgentRun(self.name, self._settings.kafka, self._make()).run(
                lambda: loop.call_soon_threadsafe(on_ready)
            )

        await every_count(self._settings.kafka)
        try:
            await _on_its_own_loop(self.name, run)
        finally:
            self._running.discard(attempt)
