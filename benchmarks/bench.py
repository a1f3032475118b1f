"""What the benchmarks share: simulated houses, timing, and a row of results."""

import statistics
import time
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

from margind.folder.day import DayFolder
from margind.playback import Playback
from margind.simulator.simulation import Plan, simulate
from margind.simulator.sizes import SIZES

LARGE = SIZES["large"]
TENTH = replace(LARGE, accounts=1_000, positions=100_000)


@dataclass
class Row:
    measure: str
    ours: str
    peer: str
    result: str
    target: str
    met: bool | None = None

    def __str__(self):
        verdict = {True: "met", False: "**missed**", None: ""}[self.met]
        return f"| {self.measure} | {self.ours} | {self.peer} | {self.result} | {self.target} | {verdict} |"


@dataclass(frozen=True)
class Bench:
    folder: Path
    seed: int

    def day(self, size=LARGE):
        path = self.folder / f"{self.seed}-{size.positions}-{size.events}"
        if not (path / ".whole").exists():
            simulate(path, Plan(size, self.seed))
            (path / ".whole").touch()
        return path

    @cache  # noqa: B019 (there is one Bench)
    def opening(self, size=LARGE):
        return DayFolder(self.day(size)).require_usable()

    def engine(self, size=LARGE):
        engine = Playback(self.opening(size)).engine
        engine.standings()
        return engine


def times_of(run, prepare=lambda: None, repeats=15):
    """Seconds for each of several runs. `prepare` is not timed."""
    seconds = []
    for _ in range(repeats):
        prepare()
        started = time.perf_counter()
        run()
        seconds.append(time.perf_counter() - started)
    return seconds


def median_time(run, prepare=lambda: None, repeats=15):
    return statistics.median(times_of(run, prepare, repeats))


def duration(seconds):
    for scale, unit in ((1, "s"), (1e-3, "ms"), (1e-6, "µs")):
        if seconds >= scale:
            return f"{seconds / scale:.3g} {unit}"
    return f"{seconds / 1e-9:.3g} ns"
