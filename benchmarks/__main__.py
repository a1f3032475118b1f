"""`make bench`, or `python -m benchmarks [GROUP ...] [--data DIR] [--seed N]`."""

import argparse
import importlib
import os
import platform
import sys
import tempfile
from pathlib import Path

sys.path.append(str(Path(__file__).parents[1] / "tests"))  # the service is driven by the tests' own harness

from benchmarks.bench import Bench

GROUPS = (
    "arrays",
    "margins",
    "pre_trade",
    "span",
    "small_day",
    "replay",
    "giant",
    "service",
    "console",
    "sequencer",
    "backtest",
    "value_at_risk",
)

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("groups", nargs="*", metavar="GROUP", help=", ".join(GROUPS))
parser.add_argument("--data", type=Path, help="keep the simulated houses here, about 6 GB, for the next run")
parser.add_argument("--seed", type=int, default=1)
options = parser.parse_args()
if unknown := set(options.groups) - set(GROUPS):
    parser.error(f"{min(unknown)} is not one of {', '.join(GROUPS)}")

print(f"{platform.system()} {platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}\n")
print("| Measure | margind | Beside | Result | Target | |\n|---|---|---|---|---|---|")
with tempfile.TemporaryDirectory() as scratch:
    bench = Bench(options.data or Path(scratch), options.seed)
    for group in options.groups or GROUPS:
        for row in importlib.import_module(f"benchmarks.{group}").run(bench):
            print(row, flush=True)
