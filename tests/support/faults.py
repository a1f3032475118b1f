"""A house of several workers playing a long day, and the things that can go wrong with it."""

import asyncio
import random
import re
from dataclasses import replace
from datetime import date

from margind.folder.day import DayFolder
from margind.simulator.simulation import Plan, simulate
from margind.simulator.sizes import SIZES
from margind_core.journal.frame import Frame
from margind_streams import kafka
from margind_streams.publisher import Publisher
from margind_streams.settings import Settings
from margind_streams.topics import create_topics
from support.cluster import wait_until

STEPS = 30


def simulated_week(folder, events=40_000):
    """Six days around a banking holiday."""
    simulate(folder, Plan(replace(SIZES["small"], events=events), 3, date(2022, 11, 8), days=6, move=-0.05))
    return folder


def bunched(folder):
    """Ticks and trades moved back to the quarter hour. A worker margins its book in every minute that has an event."""
    for path in (folder / "ticks.jsonl", folder / "trades.jsonl"):
        stamps = r'("ts":"[^T]*T\d\d):(\d\d):[\d.]+'
        path.write_text(re.sub(stamps, lambda found: f"{found[1]}:{int(found[2]) // 15 * 15:02}:00", path.read_text()))
    return folder


class Trial:
    """The test sends the folder's events itself, a step at a time, so a slow machine cannot make it miss its moment."""

    def __init__(self, cluster, folder, seed, steps=STEPS):
        print(f"seed {seed}")
        self.cluster, self.folder, self.rng = cluster, folder, random.Random(seed)
        day = DayFolder(folder)
        with day.sorted_events() as events:
            self._unsent, self.end_us = Frame.merge(list(events.spill.frames())), day.default_end_us(events)
        self._opening, self.steps_done, self.sent_us = day.opening_frame(), 0, 0
        stamps = sorted([*self._unsent.ticks["at_us"].tolist(), *(entry.at_us for entry in self._unsent.entries)])
        self._ends_us = [*sorted({stamps[len(stamps) * step // steps] for step in range(1, steps)}), self.end_us]

    def serve(self, roles, **options):
        return self.cluster.serve(roles, "--partitions", 4, **options)

    @property
    def steps_left(self):
        return len(self._ends_us) - self.steps_done

    def send(self, steps=1):
        """It does not wait for the workers, so a fault that follows at once finds them busy."""

        async def send():
            await create_topics(Settings(self.cluster.kafka), only_inputs=True)
            async with kafka.writer(self.cluster.kafka) as producer:
                publisher = Publisher(self.cluster.kafka, producer)
                if not self.steps_done:
                    await publisher.send(self._opening)
                for end_us in self._ends_us[self.steps_done : self.steps_done + steps]:
                    part, unsent = self._unsent.split(end_us)
                    await publisher.send(part)
                    await publisher.mark(end_us)
                    self._unsent, self.steps_done, self.sent_us = unsent, self.steps_done + 1, end_us

        asyncio.run(send())

    def has_caught_up(self):
        return self.cluster.has_stored(self.sent_us)

    def reach(self, low, high):
        """Have the workers finish a seeded share of the steps, and then hand them one more."""
        self.send(max(round(self.rng.uniform(low, high) * STEPS) - self.steps_done, 1))
        wait_until(self.has_caught_up, "the moment of the fault")
        self.send()
        assert self.steps_left

    def finish(self):
        self.send(self.steps_left)
        self.cluster.assert_same_as_replay(self.folder)
