"""What the benchmarks share: simulated houses, timing, and a row of results."""

import math
import os
import statistics
import time
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

from margind.folder.day import DayFolder
from margind.playback import Playback
from margind.simulator.simulation import Plan, simulate
from margind.simulator.sizes import SIZES

RUNS = 3
LARGE = SIZES["large"]
GIANT = replace(
    LARGE, accounts=1_000_000, positions=10_000_000, events=15_000_000, commodities_per_account=5, events_a_trade=3
)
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


@dataclass(frozen=True)
class Target:
    """For a ratio. It is met only if every run meets it."""

    least: float = 0.0
    most: float = math.inf

    def __str__(self):
        return f"at least {self.least:g}" if self.least else f"at most {self.most:g}"


def spread(figures, show):
    """The median, and the range over the runs."""
    return f"{show(statistics.median(figures))} ({show(min(figures))} to {show(max(figures))})"


def compared(measure, ours, peer, theirs, target=None, faster=False, show=duration):
    """Each of our runs is set against the peer's run that was made beside it."""
    ratios = [other / own if faster else own / other for own, other in zip(ours, theirs, strict=True)]
    result = spread(ratios, lambda ratio: f"{ratio:,.0f}" if ratio >= 30 else f"{ratio:.{1 + (ratio < 2)}f}")
    return Row(
        measure,
        show(statistics.median(ours)),
        f"{peer} {show(statistics.median(theirs))}",
        f"{result} times faster" if faster else f"{result} times that",
        str(target or ""),
        target and target.least <= min(ratios) and max(ratios) <= target.most,
    )


@contextmanager
def on_one_core():
    """For this thread and those that it starts."""
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(cores)})
    try:
        yield
    finally:
        os.sched_setaffinity(0, cores)
