"""A house as a release left it: its Kafka records, its Redis keys, and what that release went on to publish.

`PYTHONPATH=tests python -m support.stored_house PYTHON FILE` stores one, where PYTHON runs that release. Its day is simulated.
"""

import asyncio
import gzip
import json
import subprocess
import sys
import tempfile
from contextlib import nullcontext
from datetime import date
from itertools import groupby
from pathlib import Path

import msgspec
import redis
from aiokafka import TopicPartition
from aiokafka.admin import NewTopic

from margind_core.toronto import micros
from margind_schemas.topics import INPUT_TOPICS
from margind_streams import kafka
from margind_streams.local.broker import LocalKafka
from margind_streams.local.valkey import LocalRedis
from margind_streams.topics import described
from support.cluster import Cluster, wait_until
from support.folders import EXAMPLE, copy_of
from support.sandbox import at

LEFT_AT = at("10:45", date(2022, 6, 28))


def two_days(folder):
    """On the second only the front month ticks, which the first release did not have the back month follow."""
    copy_of(EXAMPLE, folder)
    (folder / "ticks-2.csv").write_text(
        "ts,instrument,price\n2022-06-28T10:15,SXFU22,1140\n2022-06-28T13:00,SXFU22,1130\n"
    )
    paid = {"type": "payment", "ts": "2022-06-28T07:00", "id": "p", "member": "NORTH", "amount": 126_300}
    cover = {
        "type": "deposit",
        "ts": "2022-06-28T11:40",
        "id": "d2",
        "member": "NORTH",
        "asset": "CAD",
        "quantity": 900_000,
    }
    (folder / "collateral-2.jsonl").write_text("\n".join(map(json.dumps, [paid, cover])))
    return folder


def store(python, path):
    with (
        tempfile.TemporaryDirectory() as name,
        LocalKafka(Path(name, "kafka")) as broker,
        LocalRedis(Path(name, "redis")) as valkey,
    ):
        cluster, day = Cluster(broker, valkey, Path(name)), two_days(Path(name, "day"))
        worker = cluster.spawn("serve", python, "-m", "margind", "serve", "--port", 0, "--partitions", 2)
        for command in (["publish", day, "--until", LEFT_AT.isoformat()], ["replay", day, "--out", Path(name, "out")]):
            subprocess.run([python, "-m", "margind", *command], env=cluster.environment, check=True)
        wait_until(lambda: cluster.has_stored(micros(LEFT_AT)), "the call")
        worker.stop()
        counts = {
            name: len(parts)
            for name, parts in cluster.administer(lambda admin: described(admin, cluster.kafka)).items()
        }
        records = {
            name: [(one.partition, one.offset, one.key, one.value, one.headers) for one in cluster.records(name)]
            for name in counts
        }
        raw = redis.Redis.from_url(valkey.url)
        hashes = {key.decode().removeprefix(cluster.kafka.prefix): raw.hgetall(key) for key in raw.scan_iter()}
        events = Path(name, "out/events.jsonl").read_bytes().splitlines()
        Path(path).write_bytes(gzip.compress(msgspec.msgpack.encode([counts, records, hashes, events]), mtime=0))


def load(cluster, path, with_redis):
    """Every record gets its old offset, with transactions' markers between. It gives what the release went on to publish."""
    counts, records, hashes, events = msgspec.msgpack.decode(gzip.decompress(path.read_bytes()))
    compacted = ("checkpoints", "snapshots", "closings", "updates", "house", "sequencer")
    topics = [
        NewTopic(
            cluster.kafka.topic(name),
            count,
            1,
            topic_configs={"cleanup.policy": "compact"} if name in compacted else {"retention.ms": "-1"},
        )
        for name, count in counts.items()
    ]
    cluster.administer(lambda admin: admin.create_topics(topics))

    async def fill(name, number, rows):
        partition, offset, is_input = TopicPartition(cluster.kafka.topic(name), number), 0, name in INPUT_TOPICS
        async with kafka.writer(cluster.kafka, None if is_input else f"fill-{name}-{number}") as producer:
            for _, run in groupby(enumerate(rows), lambda pair: pair[1][1] - pair[0]):
                run = [row for _, row in run]
                messages = [
                    kafka.Message(partition.topic, value, key, number, list(map(tuple, headers)))
                    for _, _, key, value, headers in run
                ]
                async with nullcontext() if is_input else kafka.transaction(producer):
                    offset = (await kafka.send_all(producer, messages))[0].offset
                assert offset == run[0][1]

    async def fill_all():
        parts = (
            (name, number, [row for row in rows if row[0] == number])
            for name, rows in records.items()
            for number in range(counts[name])
        )
        await asyncio.gather(*(fill(*part) for part in parts if part[2]))

    asyncio.run(fill_all())
    for key, fields in hashes.items() if with_redis else ():
        cluster.redis.hset(cluster.kafka.prefix + key, mapping=fields)
    return list(map(json.loads, events))


if __name__ == "__main__":
    store(*sys.argv[1:])
