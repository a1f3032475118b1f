"""An Expiry Friday of the house-sized book, on Kafka with four partitions: `python tests/house_expiry.py`. It stops by itself.

It must give exactly the replay's events, with the books level and no record over 1 MiB.
"""

import tempfile
import time
from collections import Counter
from contextlib import closing
from dataclasses import replace
from datetime import date, datetime
from pathlib import Path

import margind
from margind.simulator.simulation import Plan, simulate
from margind.simulator.sizes import SIZES
from margind_core.toronto import micros
from margind_streams.local.broker import LocalKafka
from margind_streams.local.valkey import LocalRedis
from support.cluster import Cluster, wait_until

UNTIL = "2022-09-17T00:30"


def run(cluster, day):
    simulate(day, Plan(replace(SIZES["large"], events=200_000), 1, date(2022, 9, 15), days=2))
    expected = Counter(event.id for event in margind.replay(day, until=datetime.fromisoformat(UNTIL)))
    started_s = time.monotonic()
    cluster.serve("sequencer,engine,house", "--partitions", 4).started()
    cluster.margind("publish", day, "--until", UNTIL)
    wait_until(lambda: cluster.has_stored(micros(datetime.fromisoformat(UNTIL))), "Saturday", seconds=900)
    print(f"Thursday and Friday took {time.monotonic() - started_s:.0f} s")
    published = cluster.events()
    counts = Counter((event.type, getattr(event, "cause", "")) for event in published)
    for cause in ("exercise", "assignment", "expiry"):
        print(f"{cause}: {counts['position_change', cause]:,} positions")
    print(f"The largest record has {(largest := cluster.largest_record()):,} bytes")
    assert Counter(event.id for event in published) == expected
    assert not {"reconciliation_break", "incident"} & {kind for kind, _ in counts}
    assert counts["position_change", "assignment"] > 0
    assert largest <= 1 << 20


def main():
    with (
        tempfile.TemporaryDirectory() as name,
        LocalKafka(Path(name, "kafka")) as broker,
        LocalRedis(Path(name, "redis")) as valkey,
        closing(Cluster(broker, valkey, Path(name))) as cluster,
    ):
        run(cluster, Path(name, "day"))


if __name__ == "__main__":
    main()
