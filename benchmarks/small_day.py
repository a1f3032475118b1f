"""A day of ten ticks and trades, as a whole process, beside one that only imports numba."""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.bench import RUNS, Target, compared

_ROOT = Path(__file__).parents[1]


def seconds_of(*arguments, **environment):
    started = time.perf_counter()
    subprocess.run([sys.executable, *arguments], env=os.environ | environment, stdout=subprocess.DEVNULL, check=True)
    return time.perf_counter() - started


def run(bench):
    packages = (_ROOT / name for name in ("margind", "core", "schemas", "streams"))
    seconds_of("-m", "compileall", "-q", *packages)  # as pip does when it installs them
    replay, runs = ("-m", "margind", "replay", _ROOT / "examples/first-day", "--out", bench.folder / "out"), []
    for _ in range(RUNS):
        trios = []
        for _ in range(5):
            with tempfile.TemporaryDirectory() as empty:
                first, again = (seconds_of(*replay, NUMBA_CACHE_DIR=empty) for _ in range(2))
            trios.append((again, first, seconds_of("-c", "import numba")))
        runs.append(map(statistics.median, zip(*trios, strict=True)))
    again, first, peer = zip(*runs, strict=True)
    yield compared("A ten-line day, whole process", again, "`import numba`", peer, Target(most=2.5))
    yield compared("A ten-line day, with no kernel compiled yet", first, "`import numba`", peer, Target(most=15))
