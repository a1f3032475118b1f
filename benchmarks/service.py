"""`margind serve` with every default role, on a local Kafka and Redis: its throughput, and then its delays at half of that.

Everything is on loopback, and every loop is bounded.
"""

import asyncio
import json
import statistics
import time

import orjson
from aiokafka import AIOKafkaProducer, TopicPartition

from benchmarks import delays
from benchmarks.bench import RUNS, Target, compared
from benchmarks.servers import cluster_on, local_servers, publish
from margind.playback import Playback
from margind_core.journal.frame import Frame
from margind_core.toronto import micros, micros_at
from margind_streams import kafka
from margind_streams.publisher import Publisher
from support.cluster import in_order_by_member, wait_until


async def bare_rate(cluster):
    partitions = [TopicPartition(cluster.kafka.topic(name), 0) for name in ("ticks", "trades")]
    async with kafka.reader(cluster.kafka, partitions) as consumer:
        ends, count = await consumer.end_offsets(partitions), 0
        for partition in partitions:
            kafka.seek(consumer, partition, 0)
        started = time.perf_counter()
        while any([await consumer.position(partition) < ends[partition] for partition in partitions]):
            for records in (await consumer.getmany(timeout_ms=100)).values():
                for record in records:
                    orjson.loads(record.value)
                count += len(records)
        return count / (time.perf_counter() - started)


async def publish_at_once(cluster, frames):
    """In one transaction, so that a worker that is already running finds the whole day waiting."""
    options = {"transactional_id": "day", "transaction_timeout_ms": 900_000, "max_batch_size": 512 << 10}
    async with AIOKafkaProducer(**cluster.kafka.client_options, **options) as producer, producer.transaction():
        publisher = Publisher(cluster.kafka, producer)
        for frame, mark_us in frames:
            await publisher.send(frame)
            await publisher.mark(mark_us)


def has_read_all(worker):
    """Whether the gateway and the history have had every record of theirs."""
    lines = worker.get("/metrics").text.splitlines()
    figures = {name: float(value) for name, _, value in (line.rpartition(" ") for line in lines if line[0] != "#")}
    issued = {
        name.split('"')[1]: count for name, count in figures.items() if name.startswith("margind_output_events_total")
    }
    wanted = {
        "gateway": sum(issued.get(kind, 0) for kind in ("account_statement", "margin_statement", "margin_call")),
        "history": sum(issued.values()) - issued.get("margin_update", 0),
    }
    return all(figures.get(f'margind_agent_records_total{{role="{role}"}}', 0) >= wanted[role] for role in wanted)


def throughput(bench, cluster):
    """The opening is loaded first. The clock runs from the day's commit until Redis, the history and the gateway have 16:00."""
    day = bench.opening()
    end_us, opened_us = micros_at(day.house.date, day.rules.trading_ends), micros(day.house.ts)
    worker = cluster.serve("all")
    asyncio.run(publish(cluster, [(day.opening_frame(), opened_us)]))
    wait_until(
        lambda: (
            cluster.has_stored(opened_us)
            and json.loads(cluster.redis.hget(cluster.key("partition", 0), "progress"))["steps_done"]
        ),
        "the opening",
    )
    with day.sorted_events() as events:
        frames = ((frame.split(end_us)[0], min(frame.last_key()[0] - 1, end_us)) for frame in events.spill.frames())
        asyncio.run(publish_at_once(cluster, [*frames, (Frame(), end_us)]))
        started = time.perf_counter()
        wait_until(lambda: cluster.has_stored(end_us) and has_read_all(worker), "the day")
        rate = events.spill.count / (time.perf_counter() - started)
        assert worker.stop() == 0
        bare = max(asyncio.run(bare_rate(cluster)) for _ in range(2))
        assert in_order_by_member(cluster.events()) == in_order_by_member(Playback(day).run(events, end_us))
    return rate, bare


def run(bench):
    with local_servers(bench) as servers:
        runs = []
        for _ in range(RUNS):
            with cluster_on(*servers) as cluster:
                runs.append(throughput(bench, cluster))
        rates, bare = zip(*runs, strict=True)
        measure = "The service with every default role, events a second"
        yield compared(measure, rates, "a bare consumer", bare, Target(least=0.5), show="{:,.0f}".format)
        yield from delays.rows(bench, servers, round(statistics.median(rates) / 2))
