"""Delivering notices until they arrive. Each member has a queue of its own for each destination, and no queue waits for another."""

import asyncio
import logging
import random
import time
from collections.abc import Awaitable, Callable
from dataclasses import dataclass, field
from typing import Final

from msgspec import Raw

from margind_core.refusal import cause_of
from margind_streams import metrics
from margind_streams.notifier.channels import Channels, Undelivered
from margind_streams.notifier.routing import Channel, Destination, Subject
from margind_streams.stored import Stored

_FIRST_PAUSE_S: Final = 1.0
_LONGEST_PAUSE_S: Final = 60.0
_LONG_QUEUE: Final = 1000

log = logging.getLogger(__name__)


class Notice(Stored):
    """An event that one destination has yet to take. `destination` is the digest of its address."""

    event_id: str
    member: str
    subject: Subject
    at_us: int
    source: str
    channel: Channel
    destination: str
    body: Raw

    @property
    def key(self) -> bytes:
        return f"notice/{self.destination}/{self.event_id}".encode()

    @property
    def can_wait(self) -> bool:
        return self.subject in ("warnings", "alerts")


@dataclass(slots=True)
class _Waiting:
    notice: Notice
    destination: Destination
    tries: int = 0
    first_s: float | None = None
    next_s: float = 0.0


@dataclass(slots=True)
class _Queue:
    waiting: dict[bytes, _Waiting] = field(default_factory=dict)
    has_more: asyncio.Event = field(default_factory=asyncio.Event)


class Courier:
    """`on_end` is told of each notice that has arrived, with no cause, or that has been given up, with the last one."""

    def __init__(
        self, channels: Channels, give_up_s: float, on_end: Callable[[Notice, Destination, str | None], Awaitable[None]]
    ) -> None:
        self._channels, self._give_up_s, self._on_end = channels, give_up_s, on_end
        self._queues: dict[tuple[str, str], _Queue] = {}
        self._unserved: asyncio.Queue[_Queue] = asyncio.Queue()
        metrics.NOTICES_WAITING.set_function(lambda: sum(len(one.waiting) for one in list(self._queues.values())))

    def add(self, notice: Notice, destination: Destination) -> None:
        if (queue := self._queues.get(key := (notice.destination, notice.member))) is None:
            queue = self._queues[key] = _Queue()
            self._unserved.put_nowait(queue)
        queue.waiting.setdefault(notice.key, _Waiting(notice, destination))
        queue.has_more.set()

    async def run(self) -> None:
        try:
            async with asyncio.TaskGroup() as tasks:
                while True:
                    tasks.create_task(self._serve(await self._unserved.get()))
        except ExceptionGroup as errors:
            raise errors.exceptions[0] from None
        finally:
            self._queues.clear()

    async def _serve(self, queue: _Queue) -> None:
        """Calls go before warnings, and then the oldest. The first in that order is tried before any other, but holds up none."""
        while True:
            queue.has_more.clear()
            now_s = time.monotonic()
            if due := [one for one in queue.waiting.values() if one.next_s <= now_s]:
                first, ready = (min(some, key=_rank) for some in (queue.waiting.values(), due))
                if not await self._try(queue, first) and ready is not first:
                    await self._try(queue, ready)
                continue
            pause_s = min((one.next_s - now_s for one in queue.waiting.values()), default=None)
            try:
                await asyncio.wait_for(queue.has_more.wait(), pause_s)
            except TimeoutError:
                continue

    async def _try(self, queue: _Queue, waiting: _Waiting) -> bool:
        """Say whether it has left the queue."""
        notice, destination, cause = waiting.notice, waiting.destination, None
        waiting.first_s, waiting.tries = waiting.first_s or time.monotonic(), waiting.tries + 1
        try:
            await self._channels.deliver(destination, notice.event_id, bytes(notice.body))
            metrics.NOTICES.labels(destination.channel, "delivered").inc()
        except Exception as error:
            cause = str(error) if isinstance(error, Undelivered) else cause_of(error)
            metrics.NOTICES.labels(destination.channel, "failed").inc()
            if waiting.tries == 1:
                log.warning(
                    "a notice failed", extra={"event": notice.event_id, "to": destination.label, "cause": cause}
                )
            is_hopeless = (
                (isinstance(error, Undelivered) and error.is_final)
                or time.monotonic() - waiting.first_s >= self._give_up_s
                or (notice.can_wait and len(queue.waiting) > _LONG_QUEUE)
            )
            if not is_hopeless:
                pause_s = min(_FIRST_PAUSE_S * 2 ** min(waiting.tries - 1, 16), _LONGEST_PAUSE_S)
                waiting.next_s = time.monotonic() + pause_s * random.uniform(0.75, 1)
                return False
        del queue.waiting[notice.key]
        await self._on_end(notice, destination, cause and f"{cause}, at try {waiting.tries}")
        if cause is None and waiting.tries > 1:  # the endpoint is back
            for other in queue.waiting.values():
                other.next_s = 0.0
        return True


def _rank(waiting: _Waiting) -> tuple[bool, int]:
    return waiting.notice.can_wait, waiting.notice.at_us
