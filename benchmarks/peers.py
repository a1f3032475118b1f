"""Two small programs for the latency benchmark. Each stops by itself."""

import asyncio
import os
import sys
import time
from datetime import UTC, datetime
from itertools import islice
from pathlib import Path

from aiokafka import TopicPartition

from margind_streams import kafka
from margind_streams.settings import Kafka

CLUSTER = Kafka(os.environ["MARGIND_KAFKA"], os.environ["MARGIND_PREFIX"])
_STEP_S = 0.005


async def feed(day, start, rate, seconds):
    """The day's ticks and trades, nine to one, each stamped with the time at which it is due, however late it is sent."""
    start, rate, seconds, streams = float(start), int(rate), int(seconds), {}
    for topic, share in (("ticks", 0.9), ("trades", 0.1)):
        with Path(day, f"{topic}.jsonl").open("rb") as lines:
            streams[topic] = (
                share * rate,
                [line[line.index(b'",', 24) : -1] for line in islice(lines, round(share * rate * seconds))],
            )
    async with kafka.writer(CLUSTER) as producer:
        for step in range(round(seconds / _STEP_S)):
            due = start + step * _STEP_S
            await asyncio.sleep(due - time.time())
            head = b'{"ts":"' + datetime.fromtimestamp(due, UTC).isoformat().encode()
            for topic, (own_rate, tails) in streams.items():
                for tail in tails[round(step * _STEP_S * own_rate) : round((step + 1) * _STEP_S * own_rate)]:
                    # Straight into the open batch: `send` costs too much a record to keep this schedule.
                    pending.setdefault(topic, []).append(head + tail)
                await flush(producer, topic)
        for topic in streams:
            while pending.get(topic):
                await asyncio.sleep(_STEP_S)
                await flush(producer, topic)
        await producer.flush()


pending, in_flight = {}, {}


async def flush(producer, topic):
    """Send what is pending as one batch, unless the last is still on its way."""
    if pending.get(topic) and (topic not in in_flight or in_flight[topic].done()):
        batch = producer.create_batch()
        for value in pending[topic]:
            if batch.append(timestamp=None, key=None, value=value) is None:
                break
        del pending[topic][: batch.record_count()]
        in_flight[topic] = await producer.send_batch(batch, CLUSTER.topic(topic), partition=0)


async def relay(sources, target, seconds):
    """Each poll goes on as one record in one transaction, as a frame of the journal does. Nothing is decoded."""
    partitions, deadline = (
        [TopicPartition(CLUSTER.topic(name), 0) for name in sources.split(",")],
        time.time() + int(seconds),
    )
    async with kafka.reader(CLUSTER, partitions) as consumer, kafka.writer(CLUSTER, f"relay-{target}") as producer:
        for partition in partitions:
            kafka.seek(consumer, partition, 0)
        while time.time() < deadline:
            if fetched := await consumer.getmany(timeout_ms=100):
                value = b"\n".join(
                    record.value for partition in partitions[::-1] for record in fetched.get(partition, ())
                )
                async with kafka.transaction(producer):
                    await kafka.send_all(producer, [kafka.Message(CLUSTER.topic(target), value, None, 0)])


if __name__ == "__main__":
    asyncio.run({"feed": feed, "relay": relay}[sys.argv[1]](*sys.argv[2:]))
