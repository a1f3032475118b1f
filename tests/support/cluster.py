"""Real workers, as processes, on a real Kafka and Redis on loopback."""

import asyncio
import copy
import json
import os
import re
import signal
import ssl
import subprocess
import sys
import time
import uuid
from collections import Counter, defaultdict
from dataclasses import replace
from functools import lru_cache
from pathlib import Path

import httpx
import redis
from aiokafka import TopicPartition
from aiokafka.errors import KafkaError

import margind_schemas as m
from margind.folder.day import DayFolder
from margind.playback import Playback
from margind_core.engine.snapshot import Snapshot
from margind_schemas.topics import OUTPUT_TOPICS, TOPIC_OF
from margind_streams import kafka
from margind_streams.local.process import free_port
from margind_streams.publisher import Publisher, sequencer_checkpoint
from margind_streams.settings import Kafka, Settings
from margind_streams.topics import administrator, create_topics, partition_counts

GUARANTEED = [topic for topic in OUTPUT_TOPICS if topic not in ("updates", "warnings")]
PATIENCE_S = float(os.environ.get("MARGIND_TEST_PATIENCE_S", 600))  # only so that a test which hangs ends
_PLAIN = {
    "trust_env": False,
    "verify": ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT),
}  # or each request loads every root certificate


def wait_until(condition, what, seconds=PATIENCE_S):
    """A condition that takes long to ask is asked seldom, so that the workers have the cores."""
    deadline = time.monotonic() + seconds
    while True:
        asked = time.monotonic()
        if result := condition():
            return result
        assert asked < deadline, f"gave up waiting for {what}"
        time.sleep(min(max(3 * (time.monotonic() - asked), 0.1), 1))


def in_order_by_member(events):
    """Kafka keeps the order of one member's events on one topic, and no other."""
    grouped = defaultdict(list)
    for event in events:
        grouped[TOPIC_OF[type(event)], event.member].append(m.encode(event))
    return dict(grouped)


@lru_cache(maxsize=1)
def _replayed(folder):
    day = DayFolder(folder)
    with day.sorted_events() as events:
        playback, end_us = Playback(day), day.default_end_us(events)
        return playback, end_us, list(playback.run(events, end_us))


def _program(crash, failing):
    if crash or failing:
        return (
            [Path(__file__).with_name("crashing.py"), *crash]
            if crash
            else [Path(__file__).with_name("failing.py"), failing]
        )
    return ["-m", "margind"]


class Process:
    def __init__(self, command, log, environment, port=None):
        self.log, self.port = log, port
        with log.open("wb") as output:
            self.popen = subprocess.Popen(command, stdout=output, stderr=output, env=environment, cwd=log.parent)

    def get(self, path, **options):
        return httpx.get(f"http://127.0.0.1:{self.port}{path}", **_PLAIN, **options)

    def post(self, path, **options):
        return httpx.post(f"http://127.0.0.1:{self.port}{path}", timeout=30, **_PLAIN, **options)

    def readiness(self):
        """What /readyz says of each role and of the house."""
        assert self.popen.poll() is None, self.log.read_text()
        try:
            answer = self.get("/readyz")
        except httpx.TransportError:
            return {"listening": False}
        assert (answer.status_code == 200) == all(answer.json().values())
        return answer.json()

    def is_ready(self):
        return all(self.readiness().values())

    def ready(self):
        wait_until(self.is_ready, f"{self.log.name} to be ready")
        return self

    def started(self):
        """Every role runs, though no house may be open."""
        wait_until(lambda: all((self.readiness() | {"house_open": True}).values()), f"{self.log.name} to start")
        return self

    def metric(self, name):
        lines = self.get("/metrics").text.splitlines()
        return sum(float(line.rpartition(" ")[2]) for line in lines if re.match(rf"margind_{name}[ {{]", line))

    def logged(self, message):
        lines = [
            json.loads(line)
            for line in self.log.read_text().splitlines(keepends=True)
            if line.startswith("{") and line.endswith("\n")
        ]
        return [line for line in lines if line["message"] == message]

    def signal(self, number):
        self.popen.send_signal(number)

    def kill(self):
        self.popen.kill()
        self.popen.wait()

    def stop(self):
        self.signal(signal.SIGTERM)
        return self.popen.wait(PATIENCE_S)


class Cluster:
    """One house, under a prefix of its own."""

    def __init__(self, broker, valkey, folder):
        self.broker, self.valkey, self.folder = broker, valkey, folder
        self.kafka = Kafka(broker.servers, f"t{uuid.uuid4().hex[:8]}")
        self.redis = redis.Redis.from_url(valkey.url, decode_responses=True)
        self.processes, self._journals = [], {}
        self.environment = os.environ | {
            "MARGIND_KAFKA": broker.servers,
            "MARGIND_PREFIX": self.kafka.prefix,
            "MARGIND_REDIS": valkey.url,
            "MARGIND_CLOCK": "recorded",
            "MARGIND_SESSION_TIMEOUT_MS": "6000",
            "XDG_STATE_HOME": str(folder / "state"),
        }

    def spawn(self, name, *command, port=None, **environment):
        log = self.folder / f"{len(self.processes)}-{name}.log"
        self.processes.append(Process(list(map(str, command)), log, self.environment | environment, port))
        return self.processes[-1]

    def margind(self, *arguments, failing=None, **options):
        return self.spawn(arguments[0], sys.executable, *_program(None, failing), *arguments, **options)

    def serve(self, roles="sequencer,engine,house", *arguments, crash=None, failing=None, **environment):
        port = free_port()
        command = [sys.executable, *_program(crash, failing), "serve", "--role", roles, "--port", port, *arguments]
        return self.spawn(roles, *command, port=port, **environment)

    def under(self, prefix):
        """The same servers and workers' list, for a house under another prefix."""
        other = copy.copy(self)
        other.kafka, other.environment = (
            replace(self.kafka, prefix=prefix),
            self.environment | {"MARGIND_PREFIX": prefix},
        )
        return other

    def administer(self, act):
        async def go():
            async with administrator(self.kafka) as admin:
                return await act(admin)

        return asyncio.run(go())

    def run(self, *arguments, status=0, **environment):
        process = self.margind(*arguments, **environment)
        assert process.popen.wait(PATIENCE_S) == status, process.log.read_text()
        return process.log.read_text()

    def close(self):
        for process in self.processes:
            process.kill()
        self.redis.close()

    def send(self, topic, *values, partition=0):
        async def send():
            async with kafka.writer(self.kafka) as producer:
                encoded = (m.encode(value) if isinstance(value, m.Input) else value for value in values)
                return await kafka.send_all(
                    producer, [kafka.Message(self.kafka.topic(topic), value, b"key", partition) for value in encoded]
                )

        return [sent.offset for sent in asyncio.run(send())]

    def publish(self, frame, until_us):
        async def publish():
            await create_topics(Settings(self.kafka), only_inputs=True)
            async with kafka.writer(self.kafka) as producer:
                publisher = Publisher(self.kafka, producer)
                await publisher.send(frame)
                await publisher.mark(until_us)

        asyncio.run(publish())

    def _on_partitions(self, topics, read):
        async def gather():
            counts = await partition_counts(self.kafka)
            partitions = [
                TopicPartition(self.kafka.topic(topic), n) for topic in topics for n in range(counts.get(topic, 0))
            ]
            async with kafka.reader(self.kafka, partitions, fetch_max_wait_ms=5) as consumer:
                return [await read(consumer, partition) for partition in partitions]

        return asyncio.run(gather())

    def records(self, *topics):
        """What a read-committed consumer gets."""

        async def read(consumer, partition):
            return await kafka.read_all(consumer, partition, await kafka.offsets_of(consumer, partition))

        return [record for records in self._on_partitions(topics, read) for record in records]

    def largest_record(self):
        """The bytes of the longest value on any topic, as the broker has it."""

        async def read(consumer, partition):
            offsets, largest = await kafka.offsets_of(consumer, partition), 0
            kafka.seek(consumer, partition, offsets.start)
            while await consumer.position(partition) < offsets.stop:
                records = (await consumer.getmany(partition, timeout_ms=10)).get(partition, ())
                largest = max([largest, *(len(record.value or b"") for record in records)])
            consumer.pause(partition)
            return largest

        return max(self._on_partitions(list(asyncio.run(partition_counts(self.kafka))), read))

    def events(self, *topics):
        return [m.decode_output(record.value) for record in self.records(*(topics or GUARANTEED))]

    def watermark_us(self):
        try:
            checkpoint = asyncio.run(sequencer_checkpoint(self.kafka))
        except (KafkaError, OSError):
            return 0
        return checkpoint.watermark_us if checkpoint else 0

    def key(self, *parts):
        return ":".join([self.kafka.prefix, "v1", *map(str, parts)])

    def has_stored(self, through_us):
        """Whether every partition's state in Redis has reached a time. Redis is written last, so Kafka has too."""
        try:
            partitions = self._journals.get(self.kafka.prefix) or asyncio.run(partition_counts(self.kafka)).get(
                "journal", 0
            )
            self._journals[self.kafka.prefix] = partitions
            states = [self.redis.hmget(self.key("partition", n), "progress", "offset") for n in range(partitions)]
        except (KafkaError, OSError, redis.RedisError):
            return False
        return partitions and all(
            offset and json.loads(progress)["now_us"] >= through_us for progress, offset in states
        )

    def assert_same_as_replay(self, folder):
        """Every event exactly once and in order, and every position and total in Redis."""
        playback, end_us, expected = _replayed(folder)
        wait_until(lambda: self.has_stored(end_us), "the last close")
        # The broker confirms a commit before it has marked it on every partition.
        published = wait_until(lambda: len(found := self.events()) >= len(expected) and found, "every event")
        assert Counter(event.id for event in published) == Counter(event.id for event in expected)
        assert in_order_by_member(published) == in_order_by_member(expected)
        for name, standing in playback.engine.standings().items():
            assert json.loads(self.redis.hget(self.key("member", name), "margin")) == {
                k: str(v) for k, v in standing.in_dollars().items()
            }
        for saved in Snapshot.from_bytes(playback.engine.snapshot()).accounts:
            stored = self.redis.hgetall(self.key("member", saved.account.member, "account", saved.account.account))
            positions = {
                field[9:]: tuple(json.loads(value).values())
                for field, value in stored.items()
                if field.startswith("position:")
            }
            assert positions == saved.positions
        return published
