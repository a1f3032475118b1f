"""A house of a million accounts, replayed, beside the house day."""

from benchmarks.bench import GIANT, LARGE, RUNS, Row, Target, compared, spread
from benchmarks.replay import megabytes, replayed


def trades_in(size):
    return 2 * (size.events // size.events_a_trade)


def run(bench):
    runs = [(replayed(bench, bench.day())[0], *replayed(bench, bench.day(GIANT))) for _ in range(RUNS)]
    house, giant, memory = zip(*runs, strict=True)
    yield compared(
        f"{GIANT.accounts:,} accounts, {GIANT.positions:,} positions and {trades_in(GIANT):,} trades replayed, a trade",
        [seconds / trades_in(GIANT) for seconds in giant],
        "the house day",
        [seconds / trades_in(LARGE) for seconds in house],
        Target(most=1.5),
    )
    yield Row("The peak memory of that", spread(memory, megabytes), "", "", "under 12,000 MB", max(memory) < 12e9)
