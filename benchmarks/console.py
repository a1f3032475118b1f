"""The console beside an engine, on the house-sized book: their memory, and what analyses do to a call's delay."""

import asyncio
import itertools
import statistics
import threading
import time
from datetime import datetime, timedelta
from pathlib import Path

import httpx
from aiokafka import TopicPartition

from benchmarks.bench import Row, duration
from benchmarks.servers import cluster_on, local_servers, opening_today, publish
from margind_core.journal.frame import Frame
from margind_core.toronto import TORONTO, micros
from margind_schemas import UnscheduledCycle
from margind_streams import kafka
from support.cluster import wait_until

_OPENING_S, _BETWEEN_S = 75, 35


def peak_bytes(process):
    status = Path(f"/proc/{process.popen.pid}/status").read_text()
    return 1024 * int(status.partition("VmHWM:")[2].split()[0])


def ask_without_pause(console, stop, took):
    """As a desk would with every view of every member open."""
    members = [row["member"] for row in console.get("/api/v1/members").json()["items"]]
    with httpx.Client(base_url=f"http://127.0.0.1:{console.port}/api/v1", trust_env=False, timeout=60) as api:
        for member in itertools.cycle(members):
            shock = {"member": member, "shocks": [{"target": "equity", "price": -0.05}]}
            views = [
                f"/{route}?member={member}" for route in ("why", "cures", "call-moves", "accounts", "curve", "events")
            ]
            for path in ("/what-if", *views, "/stress", "/house"):
                if stop.is_set():
                    return
                started = time.perf_counter()
                answer = api.post(path, json=shock) if path == "/what-if" else api.get(path)
                assert answer.status_code in (200, 429), answer.text
                if answer.status_code == 429:
                    time.sleep(0.2)
                    continue
                took.setdefault(path.partition("?")[0], []).append(time.perf_counter() - started)


def has_statements(console, count):
    return console.get("/api/v1/events?type=account_statement&limit=1", timeout=60).json().get("total") == count


async def delay_of(cluster, cycle):
    """From a cycle's time until a consumer has its first record, which comes when all are committed."""
    partition = TopicPartition(cluster.kafka.topic("statements"), 0)
    async with kafka.reader(cluster.kafka, [partition]) as consumer, asyncio.timeout(120):
        kafka.seek(consumer, partition, (await kafka.offsets_of(consumer, partition)).stop)
        assert time.time() < cycle.timestamp(), "this machine needs more time to open the house"
        await consumer.getone()
        return time.time() - cycle.timestamp()


def measure(bench, cluster):
    cluster.environment["MARGIND_CLOCK"] = "wall"
    day = bench.opening()
    _, engine, console = (cluster.serve(role).started() for role in ("sequencer", "engine", "console"))
    first = datetime.now(TORONTO).replace(microsecond=0) + timedelta(seconds=_OPENING_S)
    cycles = {"morning_cycle": first, "afternoon_cycle": first + timedelta(seconds=_BETWEEN_S)}
    asyncio.run(publish(cluster, [(Frame.of(opening_today(day, **cycles)), micros(datetime.now(TORONTO)))]))
    cluster.send("control", UnscheduledCycle(ts=datetime.now(TORONTO), id="so that neither cycle is the first"))
    wait_until(lambda: has_statements(console, 10_000), "the opening")
    quiet = asyncio.run(delay_of(cluster, first))
    stop, took = threading.Event(), {}
    desks = [threading.Thread(target=ask_without_pause, args=(console, stop, took)) for _ in range(4)]
    for desk in desks:
        desk.start()
    try:
        asked = asyncio.run(delay_of(cluster, cycles["afternoon_cycle"]))
        wait_until(lambda: has_statements(console, 30_000), "the history")
    finally:
        stop.set()
        for desk in desks:
            desk.join()
    ours, theirs = peak_bytes(console), peak_bytes(engine)
    share = ours / theirs
    yield Row(
        "The console's peak memory",
        f"{ours >> 20} MB",
        f"an engine {theirs >> 20} MB",
        f"{share:.2f} of it",
        "under a third",
        share < 1 / 3,
    )
    yield Row(
        "A cycle's delay under analyses",
        duration(asked),
        f"without {duration(quiet)}",
        f"{asked / quiet:.2f} times",
        "no longer",
    )
    yield Row(
        "Answers to four callers",
        ", ".join(f"{path} {duration(statistics.median(own))}" for path, own in took.items()),
        "",
        "",
        "",
    )


def run(bench):
    with local_servers(bench) as servers, cluster_on(*servers) as cluster:
        yield from measure(bench, cluster)
