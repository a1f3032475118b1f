"""`margind replay` as a whole process: its time beside a bare JSON loop, and its memory."""

import os
import statistics
import subprocess
import sys
import threading
import time
from contextlib import suppress
from dataclasses import replace

import psutil

from benchmarks.bench import LARGE, TENTH, Row, duration

_BARE_LOOP = """
import sys, pathlib, orjson
def main(loads=orjson.loads):
    for path in pathlib.Path(sys.argv[1]).glob("*.jsonl"):
        with path.open("rb") as lines:
            for line in lines:
                loads(line)
main()
"""


# A process starts with its parent's peak, and the benchmarks' own is large. So a small process starts it, and reports.
_LAUNCHER = """
import os, sys
_, status, usage = os.wait4(os.spawnv(os.P_NOWAIT, sys.executable, [sys.executable, *sys.argv[1:]]), 0)
print(usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024))
sys.exit(status != 0)
"""


def measured(*command):
    """Seconds, and the peak of the memory of a process and its children together, shared pages counted once."""
    started, peak = time.perf_counter(), 0
    launcher = psutil.Popen([sys.executable, "-S", "-c", _LAUNCHER, *map(str, command)], stdout=subprocess.PIPE)

    def watch():
        nonlocal peak
        while launcher.returncode is None:
            with suppress(psutil.NoSuchProcess):
                for process in launcher.children():
                    if readers := process.children():
                        peak = max(peak, process.memory_info().rss + sum(one.memory_full_info().uss for one in readers))
            time.sleep(0.25)

    threading.Thread(target=watch, daemon=True).start()
    output, _ = launcher.communicate()
    assert launcher.returncode == 0
    return time.perf_counter() - started, max(peak, int(output.split()[-1]))


def with_ticks_ten_times(bench):
    """The large day with its tick file under ten names, which also makes the reader merge ten files."""
    folder = bench.folder / f"{bench.seed}-ten-times-the-ticks"
    if not folder.exists():
        folder.mkdir()
        for path in bench.day().iterdir():
            os.link(path, folder / path.name)
        for copy in range(9):
            os.link(folder / "ticks.jsonl", folder / f"ticks-{copy}.jsonl")
    return folder


def run(bench):
    def replay(size):
        return measured("-m", "margind", "replay", bench.day(size), "--out", bench.folder / "out")

    def median(pairs):
        return [statistics.median(column) for column in zip(*pairs, strict=True)]

    runs = [(*replay(LARGE), measured("-c", _BARE_LOOP, bench.day())[0]) for _ in range(3)]
    seconds, memory, bare = median(runs)
    yield Row(
        "`margind replay` of the large day, report included",
        duration(seconds),
        f"orjson.loads {duration(bare)}",
        f"{seconds / bare:.1f} times its time",
        "at most 5",
        seconds / bare <= 5,
    )
    yield Row("Its peak memory", f"{memory / 1e6:,.0f} MB", "", "", "under 1,500 MB", memory < 1.5e9)

    more = measured("-m", "margind", "replay", with_ticks_ten_times(bench), "--out", bench.folder / "out")[1]
    yield Row(
        "Peak memory with ten times the ticks",
        f"{more / 1e6:,.0f} MB",
        "",
        f"{more / memory - 1:+.1%}",
        "under +10%",
        more / memory < 1.1,
    )
    less_seconds, less_memory = median([replay(replace(TENTH, events=LARGE.events // 10)) for _ in range(3)])
    result = f"{seconds / less_seconds:.1f} times the time, {memory / less_memory:.1f} the memory"
    met = max(seconds / less_seconds, memory / less_memory) <= 12
    yield Row(
        "Ten times the positions, and the events",
        "as above",
        f"a tenth: {duration(less_seconds)}, {less_memory / 1e6:,.0f} MB",
        result,
        "at most 12",
        met,
    )
