"""A day folder onto the input topics."""

import asyncio
import time
from collections.abc import Callable
from typing import Final

from margind.folder.day import DayFolder, SortedEvents
from margind.service.daily import TableChanges
from margind_core.journal.frame import Frame
from margind_core.toronto import DAY_US, HOUR_US, micros
from margind_streams.kafka import writer
from margind_streams.openings import SentOpening
from margind_streams.publisher import Publisher, sequencer_checkpoint
from margind_streams.read_back import house_at
from margind_streams.sequencer.task import require_not_moved
from margind_streams.settings import Kafka, Misconfigured, Settings
from margind_streams.topics import create_topics

_STEP_S: Final = 0.1  # between clock marks, at a set speed
_LONGEST_SILENCE_US: Final = HOUR_US  # a longer one, like a night, is skipped


async def publish_day(
    kafka: Kafka,
    day: DayFolder,
    events: SortedEvents,
    end_us: int,
    speed: float | None,
    events_only: bool = False,
    on_events: Callable[[int], None] = lambda _count: None,
    once: bool = False,
) -> list[str]:
    """Reference data first, then the events in order, with clock marks that carry a recorded clock to `end_us`.

    With `events_only`, an open house is sent only what the tables change. With `once`, a day that the journal has already
    played through is not sent again. It gives any warnings.
    """
    await create_topics(Settings(kafka), only_inputs=True)
    checkpoint = await sequencer_checkpoint(kafka)
    if checkpoint is not None:
        require_not_moved(kafka, checkpoint)
    if day.snapshot and not events_only:
        raise Misconfigured("this recording starts from a snapshot, so it can be replayed but cannot open a house")
    if checkpoint is not None and checkpoint.house.date != day.house.date and not events_only:
        raise _already_open(f"the house on these topics opened on {checkpoint.house.date}")
    if once and checkpoint is not None and checkpoint.watermark_us >= end_us:
        return []
    opening, warnings = Frame(), []
    if not events_only:
        opening, sent = day.opening_frame(), await SentOpening.on(kafka)
        if (checkpoint is not None and sent.house is None) or not sent.is_part_of(day.house, opening):
            raise _already_open("these topics have had another opening")
    elif checkpoint is None:
        warnings = [f"no house is open under the prefix {kafka.prefix!r}, so nothing in the tables was sent"]
    elif not day.snapshot:
        changes = TableChanges(day, (await house_at(kafka, checkpoint, checkpoint.watermark_us)).snapshot)
        opening, warnings = Frame.of(changes.events), changes.warnings
    async with writer(kafka) as producer:
        publisher = Publisher(kafka, producer)
        await publisher.send(opening)
        player = _Player(publisher, micros(day.house.ts) - 1, speed)
        frames = events.spill.frames()
        while (frame := await asyncio.to_thread(next, frames, None)) is not None:
            within, beyond = frame.split(end_us)
            await player.play(within)
            on_events(len(within))
            if len(beyond):
                break
        await player.run_to(end_us)
    return warnings


def _already_open(fact: str) -> Misconfigured:
    return Misconfigured(
        f"{fact}, and this folder's positions would be added to its own; use --events-only to continue it, or another --prefix"
    )


class _Player:
    """Marks the clock just before what is still to be sent, since more may come with that very stamp."""

    def __init__(self, publisher: Publisher, marked_us: int, speed: float | None) -> None:
        self._publisher, self._marked_us, self._speed = publisher, marked_us, speed
        self._due_s = time.monotonic()

    async def play(self, frame: Frame) -> None:
        while len(frame):
            await self.run_to(frame.first_key()[0] - 1)
            part, frame = frame.split(self._marked_us + self._step_us())
            await self._publisher.send(part)

    def _step_us(self) -> int:
        return DAY_US if self._speed is None else min(max(round(self._speed * _STEP_S * 1e6), 1), DAY_US)

    async def run_to(self, at_us: int) -> None:
        skipping = self._speed is None or at_us - self._marked_us > _LONGEST_SILENCE_US + self._step_us()
        while self._marked_us < at_us:
            step_us = min(at_us - self._marked_us, DAY_US if skipping else 2 * self._step_us())
            if self._speed is not None and not skipping:
                self._due_s = max(self._due_s, time.monotonic() - 1.0) + step_us / 1e6 / self._speed
                await asyncio.sleep(self._due_s - time.monotonic())
            self._marked_us += step_us
            await self._publisher.mark(self._marked_us)
