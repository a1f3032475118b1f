"""A worker process. Faust is its shell: it starts and stops the services, and brings all down if one crashes.

The sequencer and the engines use aiokafka directly, because a Faust agent handles a thirtieth of its records a second.
The roles on the output topics are agents, each in an app of its own.
"""

import asyncio
import gc
import logging
import signal
from collections.abc import Awaitable, Callable, Mapping
from concurrent.futures import ThreadPoolExecutor

import faust

from margind_streams.precedence import set_switch_interval

log = logging.getLogger(__name__)
_FAUST_LOG = logging.getLogger("faust")

Services = Mapping[str, Callable[[], Awaitable[object]]]


class _ServicesOnly(faust.App.BootStrategy):  # type: ignore[misc]
    enable_kafka = False
    enable_web = False  # Faust's own page would listen on every interface


class _App(faust.App):  # type: ignore[misc]
    BootStrategy = _ServicesOnly
    producer_only = True
    logger = _FAUST_LOG

    async def on_first_start(self) -> None:
        """Faust would make a folder for tables on disk."""


def _service_class(name: str, run: Callable[[], Awaitable[object]], on_failure: Callable[[Exception], None]) -> type:
    class Part(faust.Service):  # type: ignore[misc]
        label = shortlabel = name
        logger = _FAUST_LOG

        async def on_start(self) -> None:
            self._task = asyncio.create_task(self._run())

        async def _run(self) -> None:
            try:
                await run()
            except Exception as error:
                on_failure(error)

        async def on_stop(self) -> None:
            self._task.cancel()
            await asyncio.wait([self._task], timeout=15)

    return Part


async def run_worker(name: str, services: Services) -> None:
    """Run until SIGTERM or SIGINT, or until a service fails, whose error is then raised."""
    loop = asyncio.get_running_loop()
    # Engines and Redis run on threads, several for each partition, and the loop needs the interpreter for only moments.
    loop.set_default_executor(ThreadPoolExecutor(256))
    set_switch_interval()
    gc.set_threshold(20_000, 20, 200)  # young objects in small lots, since a collection stops every thread
    ended: asyncio.Future[Exception | None] = loop.create_future()

    def end(error: Exception | None = None) -> None:
        if not ended.done():
            ended.set_result(error)

    app = _App(name, store="memory://", web_enabled=False, loop=loop)
    for label, run in services.items():
        app.service(_service_class(label, run, end))
    for number in (signal.SIGTERM, signal.SIGINT):
        loop.add_signal_handler(number, end)
    await app.start()
    log.info("started", extra={"services": " ".join(services)})
    error = await ended
    await app.stop()
    log.info("stopped")
    if error is not None:
        raise error
