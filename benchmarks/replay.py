"""`margind replay` as a whole process: its time beside a bare JSON loop, and its memory."""

import os
import subprocess
import sys
import threading
import time
from contextlib import suppress

import psutil

from benchmarks.bench import RUNS, Row, Target, compared, spread
from margind_core.engine.warm_up import warm_up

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


def replayed(bench, day):
    return measured("-m", "margind", "replay", day, "--out", bench.folder / "out")


def megabytes(count):
    return f"{count / 1e6:,.0f} MB"


def run(bench):
    warm_up()
    runs = [(*replayed(bench, bench.day()), measured("-c", _BARE_LOOP, bench.day())[0]) for _ in range(RUNS)]
    seconds, memory, bare = zip(*runs, strict=True)
    measure = "`margind replay` of the house day, with its report and history"
    yield compared(measure, seconds, "an `orjson.loads` loop", bare, Target(most=3))
    yield Row("The peak memory of that", spread(memory, megabytes), "", "", "under 1,500 MB", max(memory) < 1.5e9)
    more = [replayed(bench, with_ticks_ten_times(bench))[1] for _ in range(RUNS)]
    yield compared(
        "Its peak memory with ten times the ticks", more, "the house day", memory, Target(most=1.1), show=megabytes
    )
