"""The parts of the service that a worker can run."""

import asyncio
import logging
from collections.abc import Awaitable, Callable
from functools import partial
from typing import Final, Protocol

from margind_core.engine.warm_up import import_slow_libraries, warm_up
from margind_streams.house_step import run_house_step
from margind_streams.house_topic import HouseTopic
from margind_streams.incidents import stop_until_voided
from margind_streams.kafka import keep_running
from margind_streams.membership import Membership
from margind_streams.partition.task import run_partition
from margind_streams.pulse import Pulse
from margind_streams.queries.protocol import NewAnswering
from margind_streams.sequencer.task import run_sequencer
from margind_streams.settings import Misconfigured, Settings
from margind_streams.topics import every_count

Task = Callable[[Settings, int, Callable[[], None], Pulse], Awaitable[None]]

ROLES: Final = ("sequencer", "engine", "house")

log = logging.getLogger(__name__)


class Role(Protocol):
    @property
    def name(self) -> str: ...

    async def run(self) -> None: ...

    @property
    def is_ready(self) -> bool: ...


async def _stand_by(on_ready: Callable[[], None]) -> None:
    on_ready()
    await asyncio.Event().wait()


async def _sequence(settings: Settings, partition: int, on_ready: Callable[[], None], pulse: Pulse) -> None:
    """Whoever the group gives partition 0 leads."""
    await (run_sequencer(settings, on_ready, pulse) if partition == 0 else _stand_by(on_ready))


async def _margin(
    new_answering: NewAnswering, settings: Settings, partition: int, on_ready: Callable[[], None], _pulse: Pulse
) -> None:
    await run_partition(settings, partition, on_ready, new_answering)


async def _answer(settings: Settings, partition: int, on_ready: Callable[[], None], _pulse: Pulse) -> None:
    await (run_house_step(settings, on_ready) if partition == 0 else _stand_by(on_ready))


class GroupRole:
    """One worker's part in a role. It is ready once it has joined the group and recovered what it was given."""

    def __init__(self, name: str, settings: Settings, pulse: Pulse, new_answering: NewAnswering) -> None:
        self.name, self._settings, self._pulse = name, settings, pulse
        # The topic whose partitions a role's workers share, and what a worker does with one.
        work: dict[str, tuple[str, Task]] = {
            "sequencer": ("sequencer", _sequence),
            "engine": ("journal", partial(_margin, new_answering)),
            "house": ("house", _answer),
        }
        topic, self._task = work[name]
        self._membership = Membership(settings, f"{name}s", topic, self._keep_working)
        self._recovered: dict[int, object] = {}
        self._voids_known: dict[int, int] = {}

    @property
    def is_ready(self) -> bool:
        return self._membership.joined and self._recovered.keys() >= set(self._membership.partitions)

    async def run(self) -> None:
        if self.name != "house":
            await asyncio.to_thread(warm_up)
        if self.name == "engine" and self._settings.clock == "wall":
            await asyncio.to_thread(import_slow_libraries)
        await keep_running(self.name, self._join, 1.0)

    async def _join(self) -> None:
        await every_count(self._settings.kafka)
        await self._membership.run()

    async def _keep_working(self, partition: int) -> None:
        """An error that could not be isolated stops this task alone, and the worker's others go on."""
        # A fenced worker waits out two heartbeats, by which time it knows whether the partition is still its own.
        pause_s = self._settings.session_timeout_ms / 3000
        try:
            while True:
                try:
                    await keep_running(self.name, partial(self._work, partition), pause_s)
                except (Misconfigured, MemoryError):
                    raise
                except Exception as error:
                    voids = self._voids_known.get(partition, 0)
                    await stop_until_voided(self._settings.kafka, self.name, partition, error, voids)
        finally:
            if (self.name, partition) == ("sequencer", 0):
                self._pulse.note(is_held_up=False)  # it no longer leads

    async def _work(self, partition: int) -> None:
        attempt = object()
        try:
            self._voids_known[partition] = len((await HouseTopic.as_it_stands(self._settings.kafka)).voids)
            await self._task(
                self._settings, partition, lambda: self._recovered.update({partition: attempt}), self._pulse
            )
        finally:
            if self._recovered.get(partition) is attempt:
                del self._recovered[partition]
