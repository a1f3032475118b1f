"""The `notifier` role. A notice is in the table before its record's offset is, and leaves only once it has arrived."""

import asyncio
import logging
import time
from collections.abc import Iterator, Sequence
from contextlib import AsyncExitStack
from typing import Any, Final, cast

from msgspec import Raw
from msgspec.structs import replace

from margind_core.toronto import DAY_US, micros, minutes_us
from margind_core.views.observations import Observation, Owed, Passed, Sample
from margind_core.views.values import OpenObligation
from margind_schemas import MarginCall, Output, encode
from margind_streams import metrics
from margind_streams.agents.dead_letters import send_dead_letter
from margind_streams.agents.processor import Offsets, Place, Processor, known_output
from margind_streams.notifier.channels import Channels
from margind_streams.notifier.courier import Courier, Notice
from margind_streams.notifier.reminders import reminders_between
from margind_streams.notifier.routing import Destination, Routing, Subject
from margind_streams.notifier.table import OpenTable
from margind_streams.settings import Settings
from margind_streams.stored import Stored, decode_observation

_POSITION: Final = b"position"

log = logging.getLogger(__name__)


class _Position(Stored):
    """Events that were published before `since_ms` are not sent, so a new notifier does not announce a house's whole past."""

    since_ms: int
    next_offsets: dict[str, dict[int, int]] = {}  # noqa: RUF012 (msgspec copies it)


class _Open(Stored):
    """What a member owes. It has been reminded of all that was due `through_us`."""

    member: str
    obligations: tuple[OpenObligation, ...]
    through_us: int


class Notifier(Processor[Output | Observation | None]):
    topics = ("calls", "fines", "warnings", "alerts", "settlements", "observations")

    def __init__(self, settings: Settings, routing: Routing) -> None:
        self._kafka, self._routing, self._is_on_the_wall_clock = settings.kafka, routing, settings.clock == "wall"
        self._names = {settings.kafka.topic(name): name for name in self.topics}
        self._turn = asyncio.Lock()

    async def open(self, app: Any, stack: AsyncExitStack) -> None:
        self._table = OpenTable(app, self._kafka)
        channels = Channels(await stack.enter_async_context(Channels.new_session()), self._routing.mail_server)
        self._courier = Courier(channels, 60 * self._routing.give_up_minutes, self._end)

    def next_offsets(self) -> Offsets:
        new = _Position(since_ms=(_now_us() - DAY_US) // 1000)
        self._position = next(self._table.rows(_POSITION, _Position), new)
        self._open = {row.member: row for row in self._table.rows(b"open/", _Open)}
        self._left_over = list(self._table.rows(b"notice/", Notice))
        done = self._position.next_offsets
        return {(self._kafka.topic(name), number): at for name, own in done.items() for number, at in own.items()}

    def read(self, place: Place, value: bytes) -> Output | Observation | None:
        return decode_observation(value) if self._names[place.topic] == "observations" else known_output(value)

    async def keep(self, batch: Sequence[tuple[Place, Output | Observation | None]]) -> None:
        async with self._turn:
            before, notices = dict(self._open), list[Notice]()
            for place, item in batch:
                found = list(self._notices_of(place, item))
                notices += found if place.stamp_ms >= self._position.since_ms else ()
                self._position.next_offsets.setdefault(self._names[place.topic], {})[place.partition] = place.offset + 1
            await self._store(notices, before)
            await self._table.change({_POSITION: self._position})

    def _notices_of(self, place: Place, item: Output | Observation | None) -> Iterator[Notice]:
        if isinstance(item, Sample | Passed):
            for member in self._open.keys() & item.members:
                yield from self._remind(member, item.at_us, place.source)
        elif isinstance(item, Owed):
            yield from self._remind(item.member, item.at_us - 1, place.source)
            earlier = self._open.pop(item.member, None)
            if item.obligations:
                through_us = max(earlier.through_us if earlier else 0, item.at_us - 1)
                self._open[item.member] = _Open(item.member, item.obligations, through_us)
        elif isinstance(item, Output):
            if isinstance(item, MarginCall) and not self._routing.has_its_own_route(item.member):
                metrics.UNROUTED_CALLS.inc()
                log.warning("a member that is called has no route", extra={"member": item.member})
            yield from self._addressed(item, cast(Subject, self._names[place.topic]), place.source)

    def _remind(self, member: str, through_us: int, source: str) -> Iterator[Notice]:
        """By the engine's clock, which is in step with the ladders. A rung that the wall clock has passed gets none."""
        if (row := self._open.get(member)) is None:
            return
        lead_us = minutes_us(self._routing.remind_minutes)
        for reminder in reminders_between(row.obligations, row.through_us, through_us, lead_us):
            self._open[member] = replace(row, through_us=through_us)
            if not self._is_on_the_wall_clock or _now_us() < micros(reminder.until):
                yield from self._addressed(reminder, "reminders", source)

    def _addressed(self, event: Output, subject: Subject, source: str) -> Iterator[Notice]:
        for digest, destination in self._routing.destinations(event.member, subject).items():
            yield Notice(
                event.id,
                event.member,
                subject,
                micros(event.ts),
                source,
                destination.channel,
                digest,
                Raw(encode(event)),
            )

    async def _store(self, notices: list[Notice], before: dict[str, _Open]) -> None:
        await self._table.change({notice.key: notice for notice in notices})
        changed = (name for name in before.keys() | self._open.keys() if before.get(name) is not self._open.get(name))
        await self._table.change({f"open/{name}".encode(): self._open.get(name) for name in changed})
        for notice in notices:
            self._courier.add(notice, self._routing.destinations(notice.member, notice.subject)[notice.destination])

    async def run(self) -> None:
        delivering = asyncio.create_task(self._courier.run())
        try:
            await self._resume()
            await delivering
        finally:
            delivering.cancel()

    async def _resume(self) -> None:
        """A notice whose address has left the file goes to whichever the file now gives for that channel."""
        for notice in self._left_over:
            destinations = self._routing.destinations(notice.member, notice.subject)
            if notice.destination in destinations:
                self._courier.add(notice, destinations[notice.destination])
                continue
            others = [
                replace(notice, destination=digest)
                for digest, one in destinations.items()
                if one.channel == notice.channel
            ]
            async with self._turn:
                await self._store(others, dict(self._open))
            if not others:
                await self._give_up(notice, f"{notice.channel}#{notice.destination[:6]}", "its route has been removed")
            await self._table.change({notice.key: None})
        self._left_over = []

    async def _end(self, notice: Notice, destination: Destination, cause: str | None) -> None:
        if cause is not None:
            await self._give_up(notice, destination.label, cause)
        await self._table.change({notice.key: None})

    async def _give_up(self, notice: Notice, label: str, cause: str) -> None:
        await send_dead_letter(self._kafka, "notifier", notice.source, bytes(notice.body), cause, notice.member, label)


def _now_us() -> int:
    return time.time_ns() // 1000
