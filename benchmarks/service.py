"""The service on a local Kafka and Redis: its throughput beside a bare consumer, and its latency beside a bare relay.

Everything is on loopback, and every loop is bounded.
"""

import asyncio
import json
import sys
import tempfile
import time
from contextlib import contextmanager
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import orjson
from aiokafka import TopicPartition
from msgspec.structs import replace as changed

from benchmarks.bench import Row, duration
from margind.playback import Playback
from margind_core.journal.frame import Frame
from margind_core.toronto import TORONTO, micros, micros_at
from margind_schemas import House, Instrument
from margind_streams import kafka
from margind_streams.local.broker import LocalKafka
from margind_streams.local.valkey import LocalRedis
from margind_streams.publisher import Publisher
from margind_streams.settings import Settings
from margind_streams.topics import create_topics
from support.cluster import Cluster, in_order_by_member, wait_until

LATENESS_MS = 10
_STAGES = ("apply", "update", "commit", "redis_write")
_SECONDS, _WARM_UP_S = 25, 5


@contextmanager
def cluster_on(broker, valkey):
    cluster = Cluster(broker, valkey, Path(tempfile.mkdtemp(dir=broker.folder.parent)))
    cluster.environment["MARGIND_SESSION_TIMEOUT_MS"] = "30000"
    try:
        asyncio.run(create_topics(Settings(cluster.kafka)))
        yield cluster
    finally:
        cluster.redis.flushall()
        cluster.close()


async def publish(cluster, frames):
    async with kafka.writer(cluster.kafka) as producer:
        publisher = Publisher(cluster.kafka, producer)
        for frame, mark_us in frames:
            await publisher.send(frame)
            await publisher.mark(mark_us)


async def bare_rate(cluster):
    partitions = [TopicPartition(cluster.kafka.topic(name), 0) for name in ("ticks", "trades")]
    async with kafka.reader(cluster.kafka, partitions) as consumer:
        total, count = sum((await consumer.end_offsets(partitions)).values()), 0
        for partition in partitions:
            kafka.seek(consumer, partition, 0)
        started = time.perf_counter()
        while count < total:
            for records in (await consumer.getmany(timeout_ms=100)).values():
                for record in records:
                    orjson.loads(record.value)
                count += len(records)
        return total / (time.perf_counter() - started)


def throughput(bench, cluster):
    """The engine loads the opening first. The clock then runs from a sequencer's start until 16:00 is in Redis."""
    day = bench.opening()
    end_us, opened_us = micros_at(day.house.date, day.rules.trading_ends), micros(day.house.ts)
    sequencer, _ = cluster.serve("sequencer"), cluster.serve("engine,house")
    asyncio.run(publish(cluster, [(day.opening_frame(), opened_us)]))
    wait_until(
        lambda: (
            cluster.has_stored(opened_us)
            and json.loads(cluster.redis.hget(cluster.key("partition", 0), "progress"))["steps_done"]
        ),
        "the opening",
    )
    sequencer.stop()
    with day.sorted_events() as events:
        asyncio.run(
            publish(
                cluster,
                [(frame.split(end_us)[0], min(frame.last_key()[0] - 1, end_us)) for frame in events.spill.frames()]
                + [(Frame(), end_us)],
            )
        )
        expected, count = list(Playback(day).run(events, end_us)), events.spill.count
    bare = max(asyncio.run(bare_rate(cluster)) for _ in range(2))
    sequencer = cluster.serve("sequencer")
    (line,) = wait_until(lambda: sequencer.logged("leading"), "the sequencer")
    wait_until(lambda: cluster.has_stored(end_us), "the day", 600)
    rate = count / (time.time() - datetime.fromisoformat(line["ts"]).timestamp())
    assert in_order_by_member(cluster.events()) == in_order_by_member(expected)
    return rate, bare


def opening_today(day):
    """The same house, opened now with no cycle in sight, and its expiries moved along with it."""
    now = datetime.now(TORONTO)
    times = dict.fromkeys(("morning_cycle", "afternoon_cycle", "close"), "23:59:59") | {"capital_cycle": "00:00:00"}
    house = House(
        ts=now, date=now.date(), settings=times | {"extra_business_days": [str(now.date())], "banking_holidays": []}
    )
    events = [changed(event, ts=now) for event in day.opening_frame().entries[1:] for event in [event.event]]
    shift = now.date() - day.house.date
    return [
        house,
        *(
            changed(event, expiry=event.expiry + shift) if isinstance(event, Instrument) and event.expiry else event
            for event in events
        ),
    ]


def latencies(cluster, topic, rate, day):
    """For ticks due every millisecond of the schedule, the wait until a record on `topic` says that it covers them."""
    start = time.time() + 6
    feeder = cluster.spawn(
        "feeder", sys.executable, Path(__file__).with_name("peers.py"), "feed", day, start, rate, _SECONDS
    )

    async def watch():
        partition, seen = TopicPartition(cluster.kafka.topic(topic), 0), []
        async with kafka.reader(cluster.kafka, [partition]) as consumer:
            kafka.seek(consumer, partition, (await kafka.offsets_of(consumer, partition)).stop)
            while time.time() < start + _SECONDS + 60 and not (seen and seen[-1][0] >= start + _SECONDS - 1):
                for records in (await consumer.getmany(timeout_ms=100)).values():
                    last = records[-1].value
                    seen.append(
                        (
                            datetime.fromisoformat(orjson.loads(last[last.rfind(b"\n") + 1 :])["ts"]).timestamp(),
                            time.time(),
                        )
                    )
        return np.array(seen).T

    covered, received = asyncio.run(watch())
    assert feeder.popen.wait(120) == 0, feeder.log.read_text()
    due = np.arange(start + _WARM_UP_S, start + _SECONDS - 1, 0.001)
    return np.percentile(
        np.append(received, np.inf)[np.searchsorted(np.maximum.accumulate(covered), due)] - due, [50, 99]
    )


def stage_totals(worker):
    figures = dict(line.split() for line in worker.get("/metrics").text.splitlines() if line.startswith("margind_"))
    return np.array(
        [[float(figures[f"margind_{stage}_seconds_{part}"]) for part in ("sum", "count")] for stage in _STAGES]
    )


def service_latency(bench, cluster, rate):
    cluster.environment |= {"MARGIND_CLOCK": "wall", "MARGIND_LATENESS_MS": str(LATENESS_MS)}
    sequencer, engine = cluster.serve("sequencer"), cluster.serve("engine")
    sequencer.started(), engine.started()
    asyncio.run(publish(cluster, [(Frame.of(opening_today(bench.opening())), micros(datetime.now(TORONTO)))]))
    for _ in range(2):
        soon_us = micros(datetime.now(TORONTO) + timedelta(seconds=3))
        wait_until(lambda soon_us=soon_us: cluster.has_stored(soon_us), "the opening")
    before = stage_totals(engine)
    result = latencies(cluster, "updates", rate, bench.day())
    for stage, (seconds, count) in zip(_STAGES, stage_totals(engine) - before, strict=True):
        print(f"engine, {stage}: {seconds:.1f} s in all, {duration(seconds / count)} each", file=sys.stderr)
    assert not cluster.records("rejections")
    return result


def relay_latency(bench, cluster, rate):
    for hop in (("ticks,trades", "journal"), ("journal", "notices")):
        cluster.spawn("relay", sys.executable, Path(__file__).with_name("peers.py"), "relay", *hop, _SECONDS + 40)
    return latencies(cluster, "notices", rate, bench.day())


def run(bench):
    with (
        tempfile.TemporaryDirectory(dir=bench.folder) as name,
        LocalKafka(Path(name, "kafka")) as broker,
        LocalRedis(Path(name, "redis")) as valkey,
    ):
        with cluster_on(broker, valkey) as cluster:
            rate, bare = throughput(bench, cluster)
        yield Row(
            "The service, events a second",
            f"{rate:,.0f}",
            f"bare consumer {bare:,.0f}",
            f"{rate / bare:.2f} of its rate",
            "at least 0.25",
            rate / bare >= 0.25,
        )
        figures = []
        for measure in (service_latency, relay_latency):
            with cluster_on(broker, valkey) as cluster:
                figures.append(measure(bench, cluster, round(rate / 2)))
        ours, relay = (f"p50 {duration(p50)}, p99 {duration(p99)}" for p50, p99 in figures)
        ratio = figures[0][1] / figures[1][1]
        yield Row(
            f"Tick to `margin_update` at {rate / 2:,.0f} events a second",
            ours,
            f"relay {relay}",
            f"{ratio:.1f} times its p99",
            "at most 3",
            ratio <= 3,
        )
