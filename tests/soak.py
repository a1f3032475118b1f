"""Random faults on three brokers, one after another, on loopback: `python tests/soak.py [FAULTS [SEED]]`. It stops by itself.

Each round plays a simulated week through two workers, and must end with exactly the events of its replay.
"""

import shutil
import signal
import statistics
import sys
import tempfile
import time
from collections import defaultdict
from pathlib import Path

from margind_streams.kafka import is_from_a_client
from margind_streams.local.valkey import LocalRedis
from margind_streams.topics import described
from support.brokers import Brokers
from support.cluster import Cluster, wait_until
from support.faults import Trial, simulated_week

ROLES = "sequencer,engine,house"
WEIGHTS = {
    "Worker killed": 14,
    "Worker stopped": 6,
    "Worker paused for 5 s": 6,
    "Journal's leader killed": 6,
    "Journal's leader stopped": 4,
    "One broker paused for 35 s": 2,
    "All brokers paused for 35 s": 2,
    "Connections cut": 24,
    "Redis killed": 10,
    "Redis wiped": 12,
    "Redis restored from an older dump": 14,
}


class Round:
    def __init__(self, trial, dump):
        self.trial, self.cluster, self.rng, self._dump = trial, trial.cluster, trial.rng, dump
        self.workers = [trial.serve(ROLES), trial.serve(ROLES)]

    def inject(self, fault):
        brokers, valkey, which = self.cluster.broker, self.cluster.valkey, self.rng.randrange(2)
        match fault:
            case "Worker killed" | "Worker stopped":
                self.workers[which].kill() if "killed" in fault else self.workers[which].stop()
                self.workers[which] = self.trial.serve(ROLES)
            case "Worker paused for 5 s":
                pause([self.workers[which].signal], 5)
            case "Journal's leader killed" | "Journal's leader stopped":
                self._change_leader(kill="killed" in fault)
            case "One broker paused for 35 s":
                pause([brokers.nodes[self._leader() - 1].send_signal], 35)
            case "All brokers paused for 35 s":
                pause([node.send_signal for node in brokers.nodes], 35)
            case "Connections cut":
                for proxy in self.rng.sample(brokers.proxies, self.rng.randint(1, 3)):
                    proxy.cut()
            case "Redis wiped":
                self.cluster.redis.flushall()
            case _:
                valkey.kill()
                if "dump" in fault:
                    self._restore_dump()
                valkey.start()
                assert "dump" not in fault or "RDB" in valkey.log.read_text()

    def _partitions(self):
        return retried(lambda: self.cluster.administer(lambda admin: described(admin, self.cluster.kafka)))

    def _leader(self):
        return wait_until(lambda: max(self._partitions()["journal"][0]["leader"], 0), "a leader")

    def _change_leader(self, kill):
        node = self.cluster.broker.nodes[(leader := self._leader()) - 1]
        node.kill() if kill else node.stop()
        wait_until(lambda: self._leader() != leader, "another leader")
        node.start()

    def save_dump(self):
        retried(self.cluster.redis.save)
        shutil.copy(self.cluster.valkey.folder / "dump.rdb", self._dump)

    def _restore_dump(self):
        shutil.rmtree(self.cluster.valkey.folder)
        self.cluster.valkey.folder.mkdir()
        shutil.copy(self._dump, self.cluster.valkey.folder / "appendonly.aof")  # with a log on, that is where it looks

    def await_replicas(self):
        """One fault at a time: a second broker must not go while the first is catching up."""
        wait_until(
            lambda: all(len(part["isr"]) == 3 for parts in self._partitions().values() for part in parts),
            "the replicas",
        )


def pause(signallers, seconds):
    for number, wait_s in ((signal.SIGSTOP, seconds), (signal.SIGCONT, 0)):
        for send in signallers:
            send(number)
        time.sleep(wait_s)


def retried(action):
    """The soak's own clients meet its faults too."""
    for _ in range(100):
        try:
            return action()
        except Exception as error:
            if not is_from_a_client(error):
                raise
            time.sleep(0.2)
    return action()


def play_round(trial, dump, wanted, seconds):
    played = Round(trial, dump)
    for worker in played.workers:
        worker.started()
    trial.send()
    wait_until(trial.has_caught_up, "the opening")
    played.save_dump()
    while sum(map(len, seconds.values())) < wanted and trial.steps_left > 2:
        retried(trial.send)
        time.sleep(trial.rng.uniform(0, 0.3))
        (fault,), started_s = trial.rng.choices(list(WEIGHTS), WEIGHTS.values()), time.monotonic()
        print(f"{sum(map(len, seconds.values())) + 1}: {fault}", file=sys.stderr, flush=True)
        played.inject(fault)
        retried(trial.send)
        wait_until(trial.has_caught_up, f"recovery from: {fault}")
        seconds[fault].append(time.monotonic() - started_s)
        if "leader" in fault or "broker" in fault:
            played.await_replicas()
        if trial.rng.random() < 0.2:
            played.save_dump()
    trial.finish()
    assert [worker.ready().metric("incidents_total") for worker in played.workers] == [0, 0]


def main(wanted=300, seed=1):
    seconds = defaultdict(list)
    with (
        tempfile.TemporaryDirectory() as name,
        Brokers(Path(name), 3, 3) as brokers,
        LocalRedis(Path(name, "redis")) as valkey,
    ):
        week = simulated_week(Path(name, "week"))
        for number in range(wanted):
            if sum(map(len, seconds.values())) >= wanted:
                break
            cluster = Cluster(brokers, valkey, Path(tempfile.mkdtemp(dir=name)))
            try:
                play_round(
                    Trial(cluster, week, seed * 1000 + number, steps=200), Path(name, "older.rdb"), wanted, seconds
                )
            except BaseException:
                print(
                    *(f"--- {one.log.name}\n{one.log.read_text()[-4000:]}" for one in cluster.processes[-4:]), sep="\n"
                )
                raise
            finally:
                cluster.close()
            print(
                f"round {number + 1}: the same events as the replay, {sum(map(len, seconds.values()))} faults so far",
                flush=True,
            )
    print("| Fault | Times | Median recovery | Longest |\n|---|---|---|---|")
    for fault, times in ((fault, seconds[fault]) for fault in WEIGHTS if seconds[fault]):
        print(f"| {fault} | {len(times)} | {statistics.median(times):.1f} s | {max(times):.1f} s |")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
