"""Random faults, one after another, on loopback: `python tests/soak.py [FAULTS [SEED]]`. It stops by itself.

Each round plays a simulated week through two workers, and must end with exactly the events of its replay.
"""

import signal
import statistics
import sys
import tempfile
import time
from collections import defaultdict
from pathlib import Path

from margind_streams.local.broker import LocalKafka
from margind_streams.local.valkey import LocalRedis
from support.cluster import Cluster, wait_until
from support.faults import Trial, simulated_week

ROLES = "sequencer,engine,house"


def inject(fault, trial, workers):
    cluster, which = trial.cluster, trial.rng.randrange(len(workers))
    match fault:
        case "worker killed" | "worker stopped":
            workers[which].kill() if fault == "worker killed" else workers[which].stop()
            workers[which] = trial.serve(ROLES)
        case "worker paused 5 s":
            workers[which].signal(signal.SIGSTOP)
            time.sleep(5)
            workers[which].signal(signal.SIGCONT)
        case "broker killed" | "Redis killed":
            server = cluster.broker if fault == "broker killed" else cluster.valkey
            server.kill()
            server.start()
        case "Redis wiped":
            cluster.redis.flushall()


def play_round(trial, wanted, seconds):
    faults = ["worker killed"] * 3 + [
        "worker stopped",
        "worker paused 5 s",
        "broker killed",
        "Redis killed",
        "Redis wiped",
    ]
    workers = [trial.serve(ROLES), trial.serve(ROLES)]
    while sum(map(len, seconds.values())) < wanted and trial.steps_left > 2:
        for worker in workers:
            worker.started()
        trial.send()
        time.sleep(trial.rng.uniform(0, 0.3))
        fault, started_s = trial.rng.choice(faults), time.monotonic()
        inject(fault, trial, workers)
        trial.send()
        wait_until(trial.has_caught_up, f"recovery from: {fault}", 180)
        seconds[fault].append(time.monotonic() - started_s)
    trial.finish()


def main(wanted=100, seed=1):
    seconds = defaultdict(list)
    with (
        tempfile.TemporaryDirectory() as name,
        LocalKafka(Path(name, "kafka")) as broker,
        LocalRedis(Path(name, "redis")) as valkey,
    ):
        week = simulated_week(Path(name, "week"))
        for number in range(wanted):
            if sum(map(len, seconds.values())) >= wanted:
                break
            cluster = Cluster(broker, valkey, Path(tempfile.mkdtemp(dir=name)))
            try:
                play_round(Trial(cluster, week, seed * 1000 + number), wanted, seconds)
            except BaseException:
                print(
                    *(f"--- {process.log.name}\n{process.log.read_text()[-2500:]}" for process in cluster.processes),
                    sep="\n",
                )
                raise
            finally:
                cluster.close()
            print(
                f"round {number + 1}: the same events as the replay, {sum(map(len, seconds.values()))} faults so far",
                flush=True,
            )
    print("| Fault | Times | Median recovery | Longest |\n|---|---|---|---|")
    for fault, times in sorted(seconds.items()):
        print(f"| {fault} | {len(times)} | {statistics.median(times):.1f} s | {max(times):.1f} s |")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
