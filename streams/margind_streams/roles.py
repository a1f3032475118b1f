"""The parts of the service that a worker can run."""

import asyncio
import logging
from collections.abc import Awaitable, Callable
from functools import partial
from typing import Final, Protocol

from margind_core.engine.warm_up import warm_up
from margind_streams.house_step import run_house_step
from margind_streams.kafka import keep_running
from margind_streams.membership import Membership
from margind_streams.partition.task import run_partition
from margind_streams.sequencer.task import run_sequencer
from margind_streams.settings import Settings
from margind_streams.topics import create_topics

Task = Callable[[Settings, int, Callable[[], None]], Awaitable[None]]

log = logging.getLogger(__name__)


class Role(Protocol):
    @property
    def name(self) -> str: ...

    async def run(self) -> None: ...

    @property
    def is_ready(self) -> bool: ...


def _only_on_partition_zero(task: Callable[[Settings, Callable[[], None]], Awaitable[None]]) -> Task:
    """Whoever the group gives partition 0 leads. Everyone else stands by."""

    async def lead(settings: Settings, partition: int, on_ready: Callable[[], None]) -> None:
        if partition == 0:
            await task(settings, on_ready)
        else:
            on_ready()
            await asyncio.Event().wait()

    return lead


# The topic whose partitions a role's workers share, and what a worker does with one.
_WORK: Final[dict[str, tuple[str, Task]]] = {
    "sequencer": ("sequencer", _only_on_partition_zero(run_sequencer)),
    "engine": ("journal", run_partition),
    "house": ("house", _only_on_partition_zero(run_house_step)),
}
ROLES: Final = tuple(_WORK)


class GroupRole:
    """One worker's part in a role. It is ready once it has joined the group and recovered what it was given."""

    def __init__(self, name: str, settings: Settings) -> None:
        self.name, self._settings = name, settings
        topic, self._task = _WORK[name]
        self._membership = Membership(settings, f"{name}s", topic, self._keep_working)
        self._recovered: dict[int, object] = {}

    @property
    def is_ready(self) -> bool:
        return self._membership.joined and self._recovered.keys() >= set(self._membership.partitions)

    async def run(self) -> None:
        if self.name != "house":
            await asyncio.to_thread(warm_up)
        await keep_running(self.name, self._join, 1.0)

    async def _join(self) -> None:
        await create_topics(self._settings)
        await self._membership.run()

    async def _keep_working(self, partition: int) -> None:
        # A fenced worker waits out two heartbeats, by which time it knows whether the partition is still its own.
        await keep_running(self.name, partial(self._work, partition), self._settings.session_timeout_ms / 3000)

    async def _work(self, partition: int) -> None:
        attempt = object()
        try:
            await self._task(self._settings, partition, lambda: self._recovered.update({partition: attempt}))
        finally:
            if self._recovered.get(partition) is attempt:
                del self._recovered[partition]
