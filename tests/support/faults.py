"""A house of several workers playing a long day, and the things that can go wrong with it."""

import random
from dataclasses import replace
from datetime import date

from margind.folder.day import DayFolder
from margind.simulator.simulation import Plan, simulate
from margind.simulator.sizes import SIZES
from margind_core.toronto import micros
from support.cluster import wait_until


def simulated_week(folder):
    """Six days around a banking holiday."""
    simulate(folder, Plan(replace(SIZES["small"], events=40_000), 3, date(2022, 11, 8), days=6, move=-0.05))
    return folder


class Trial:
    def __init__(self, cluster, folder, seed):
        print(f"seed {seed}")
        self.cluster, self.folder, self.rng = cluster, folder, random.Random(seed)
        day = DayFolder(folder)
        with day.sorted_events() as events:
            self.start_us, self.end_us = micros(day.house.ts), day.default_end_us(events)

    def serve(self, roles, **options):
        return self.cluster.serve(roles, "--partitions", 4, **options)

    def play(self, seconds=10):
        """Six days of trading hours take about this long."""
        self.publisher = self.cluster.margind("publish", self.folder, "--speed", 6 * 7.5 * 3600 / seconds)

    def reach(self, low, high):
        """Wait until the journal is a seeded part of the way through, and make sure that some is left."""
        target_us = self.start_us + self.rng.uniform(low, high) * (self.end_us - self.start_us)
        wait_until(lambda: self.cluster.watermark_us() >= target_us, "the moment of the fault")
        assert self.cluster.watermark_us() < self.end_us

    def finish(self):
        assert self.publisher.popen.wait(600) == 0, self.publisher.log.read_text()
        self.cluster.assert_same_as_replay(self.folder)
