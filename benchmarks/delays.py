"""The service's delays under a steady feed on the wall clock, beside a bare relay's and an empty route's."""

import asyncio
import http.client
import itertools
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import orjson
from aiokafka import TopicPartition

from benchmarks.bench import RUNS, Target, compared
from benchmarks.servers import cluster_on, opening_today, publish
from margind_core.journal.frame import Frame
from margind_core.toronto import TORONTO, micros
from margind_schemas import Holding, Positions
from margind_streams import kafka
from support.cluster import wait_until

LATENESS_MS = 10
_OPENING_S = 60
# Seconds into the feed. Each delay has its own stretch, and the ticks' is not shared with a cycle.
_TICKS, _CHECKS, _CYCLE_S, _FEED_S = (4, 20), (20, 30), 31, 36
_CHECKS_A_SECOND = 50
_STAGES = ("apply", "update", "commit", "redis_write")
_PEERS = Path(__file__).with_name("peers.py")


def start_feed(cluster, day, start, rate, seconds):
    return cluster.spawn("feeder", sys.executable, _PEERS, "feed", day, start, rate, seconds)


async def arrivals(cluster, topic, is_enough):
    """For each poll of a topic: the stamp of its last event, when it was read, and how many records it had."""
    partition, seen = TopicPartition(cluster.kafka.topic(topic), 0), []
    async with kafka.reader(cluster.kafka, [partition]) as consumer, asyncio.timeout(300):
        kafka.seek(consumer, partition, (await kafka.offsets_of(consumer, partition)).stop)
        while not (seen and is_enough(seen)):
            for records in (await consumer.getmany(timeout_ms=100)).values():
                stamp = orjson.loads(records[-1].value.rpartition(b"\n")[2])["ts"]
                seen.append((datetime.fromisoformat(stamp).timestamp(), time.time(), len(records)))
    return np.array(seen).T


def tick_delay(cluster, topic, start):
    """The p99, for ticks due every millisecond of the schedule, of the wait until a record on `topic` covers them."""
    covered, received, _ = asyncio.run(arrivals(cluster, topic, lambda seen: seen[-1][0] >= start + _TICKS[1]))
    due = start + np.arange(*_TICKS, 0.001)
    delays = received[np.searchsorted(np.maximum.accumulate(covered), due)] - due
    print(f"{topic}: p50, p90 and p99 of", np.percentile(delays, [50, 90, 99]).round(3), "s", file=sys.stderr)
    return np.percentile(delays, 99)


def check_delays(worker, holders, until):
    """The p99 of a pre-trade check, and of an empty route. They take turns on one connection."""
    connection, took = http.client.HTTPConnection("127.0.0.1", worker.port, timeout=60), {"POST": [], "GET": []}
    for held in itertools.cycle(holders):
        order = {"account": held.account, "instrument": held.instruments[0], "side": "buy", "quantity": 1}
        basket = orjson.dumps({"member": held.member, "orders": [order]})
        for method, path, body in (("POST", "/api/v1/pre-trade", basket), ("GET", "/healthz", None)):
            time.sleep(0.5 / _CHECKS_A_SECOND)
            started = time.perf_counter()
            connection.request(method, path, body, {"Content-Type": "application/json"})
            text = (answer := connection.getresponse()).read()
            took[method].append(time.perf_counter() - started)
            assert answer.status == 200, text
        if time.time() > until:
            break
    connection.close()
    return np.percentile(took["POST"], 99), np.percentile(took["GET"], 99)


def stage_totals(worker):
    return np.array([worker.metric(f"{stage}_seconds_sum") for stage in _STAGES])


def service_delays(bench, cluster, rate):
    """Nobody has pledged anything, so the cycle calls every member."""
    cluster.environment |= {"MARGIND_CLOCK": "wall", "MARGIND_LATENESS_MS": str(LATENESS_MS)}
    day, worker = bench.opening(), cluster.serve("all").started()
    cycle = datetime.now(TORONTO).replace(microsecond=0) + timedelta(seconds=_OPENING_S + _CYCLE_S)
    opening = [event for event in opening_today(day, morning_cycle=cycle) if not isinstance(event, Holding)]
    start, members = cycle.timestamp() - _CYCLE_S, len(day.opening.catalog.members)
    asyncio.run(publish(cluster, [(Frame.of(opening), micros(datetime.now(TORONTO)))]))
    feeder, opened_us = start_feed(cluster, bench.day(), start, rate, _FEED_S), micros(datetime.now(TORONTO))
    wait_until(lambda: cluster.has_stored(opened_us), "the opening")
    assert time.time() < start, "this machine needs more time to open the house"
    holders = [event for event in opening if isinstance(event, Positions)][::97]
    before, ticks = stage_totals(worker), tick_delay(cluster, "updates", start)
    for stage, seconds in zip(_STAGES, stage_totals(worker) - before, strict=True):
        print(f"engine, {stage}: {seconds:.1f} s in all", file=sys.stderr)
    with ThreadPoolExecutor(1) as other:
        calls = other.submit(
            asyncio.run, arrivals(cluster, "calls", lambda seen: sum(one[2] for one in seen) >= members)
        )
        checks = check_delays(worker, holders, start + _CHECKS[1])
    assert feeder.popen.wait(120) == 0, feeder.log.read_text()
    assert not cluster.records("rejections")
    return ticks, calls.result()[1][-1] - cycle.timestamp(), *checks


def relay_delay(bench, cluster, rate):
    start = time.time() + 8
    for hop in (("ticks,trades", "journal"), ("journal", "notices")):
        cluster.spawn("relay", sys.executable, _PEERS, "relay", *hop, _FEED_S + 40)
    start_feed(cluster, bench.day(), start, rate, _TICKS[1] + 1)
    return tick_delay(cluster, "notices", start)


def rows(bench, servers, rate):
    runs = []
    for _ in range(RUNS):
        with cluster_on(*servers) as cluster:
            ours = service_delays(bench, cluster, rate)
        with cluster_on(*servers) as cluster:
            runs.append((*ours, relay_delay(bench, cluster, rate)))
    ticks, calls, checks, empty, relay = zip(*runs, strict=True)
    measure = f"Tick to `margin_update`, p99, at {rate:,} events a second"
    yield compared(measure, ticks, "a two-hop relay", relay, Target(most=3))
    yield compared(
        "From a cycle's time to its last call, under that load", calls, "the relay's p99", relay, Target(most=5)
    )
    yield compared("A pre-trade check over HTTP, p99, under that load", checks, "`/healthz`", empty, Target(most=3))
