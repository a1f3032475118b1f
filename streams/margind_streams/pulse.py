"""Whether a house is open and its watermark moves. A worker whose roles all run is still of no use without both."""

import asyncio
import time
from typing import Final

from aiokafka import TopicPartition

from margind_streams import metrics
from margind_streams.kafka import keep_running, last_record, reader
from margind_streams.settings import Settings
from margind_streams.stored import SequencerCheckpoint, decode
from margind_streams.topics import SEQUENCER_STATE, every_count

STALL_S: Final = 15.0


def is_behind(checkpoint: SequencerCheckpoint, settings: Settings) -> bool:
    """Whether the journal should have followed the wall clock by now."""
    due_s = max(checkpoint.watermark_us, checkpoint.next_mark_us) / 1e6 + settings.lateness_ms / 1000
    return checkpoint.clock == "wall" and time.time() - due_s > STALL_S


class Pulse:
    """Any worker can see the sequencer's checkpoint fall behind the wall clock. Only the leader knows of a recording's."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._checkpoint: SequencerCheckpoint | None = None
        self._held_up_since_s: float | None = None
        metrics.HOUSE_OPEN.set_function(lambda: self.house_is_open)
        metrics.STALLED.set_function(lambda: self.is_stalled)

    @property
    def house_is_open(self) -> bool:
        return self._checkpoint is not None

    @property
    def watermark_us(self) -> int:
        return self._checkpoint.watermark_us if self._checkpoint else 0

    @property
    def next_mark_us(self) -> int:
        """In a silent night, when the clock is next marked."""
        return self._checkpoint.next_mark_us if self._checkpoint else 0

    @property
    def is_stalled(self) -> bool:
        if self._held_up_since_s is not None and time.monotonic() - self._held_up_since_s > STALL_S:
            return True
        return self._checkpoint is not None and is_behind(self._checkpoint, self._settings)

    def note(self, is_held_up: bool) -> None:
        """For this worker's sequencer, while it leads."""
        if not is_held_up:
            self._held_up_since_s = None
        elif self._held_up_since_s is None:
            self._held_up_since_s = time.monotonic()

    async def run(self) -> None:
        await keep_running("pulse", self._follow, 1.0)

    async def _follow(self) -> None:
        kafka = self._settings.kafka
        await every_count(kafka)
        partition = TopicPartition(kafka.topic("sequencer"), SEQUENCER_STATE)
        async with reader(kafka, [partition], fetch_max_wait_ms=10) as consumer:
            while True:
                if (record := await last_record(consumer, partition)) is not None:
                    self._checkpoint = decode(record, SequencerCheckpoint)
                await asyncio.sleep(1.0 if self._checkpoint else 0.1)
