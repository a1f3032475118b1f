"""A local Kafka and Redis, and the simulated house on them."""

import asyncio
import tempfile
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path

from msgspec.structs import replace

from margind_core.toronto import TORONTO
from margind_schemas import House, Instrument
from margind_streams import kafka
from margind_streams.local.broker import LocalKafka
from margind_streams.local.valkey import LocalRedis
from margind_streams.publisher import Publisher
from margind_streams.settings import Settings
from margind_streams.topics import create_topics
from support.cluster import Cluster


@contextmanager
def local_servers(bench):
    with (
        tempfile.TemporaryDirectory(dir=bench.folder) as name,
        LocalKafka(Path(name, "kafka")) as broker,
        LocalRedis(Path(name, "redis")) as valkey,
    ):
        yield broker, valkey


@contextmanager
def cluster_on(broker, valkey):
    cluster = Cluster(broker, valkey, Path(tempfile.mkdtemp(dir=broker.folder.parent)))
    cluster.environment["MARGIND_SESSION_TIMEOUT_MS"] = "30000"
    try:
        asyncio.run(create_topics(Settings(cluster.kafka)))
        yield cluster
    finally:
        cluster.close()
        cluster.redis.flushall()


async def publish(cluster, frames):
    async with kafka.writer(cluster.kafka) as producer:
        publisher = Publisher(cluster.kafka, producer)
        for frame, mark_us in frames:
            await publisher.send(frame)
            await publisher.mark(mark_us)


def opening_today(day, **cycles):
    """The same house, opened now with no cycle in sight but those given, and its expiries moved along with it."""
    now = datetime.now(TORONTO)
    times = dict.fromkeys(("morning_cycle", "afternoon_cycle", "close"), "23:59:59") | {"capital_cycle": "00:00:00"}
    times |= {name: f"{at:%H:%M:%S}" for name, at in cycles.items()}
    house = House(
        ts=now, date=now.date(), settings=times | {"extra_business_days": [str(now.date())], "banking_holidays": []}
    )
    events, shift = (
        [replace(entry.event, ts=now) for entry in day.opening_frame().entries[1:]],
        now.date() - day.house.date,
    )
    return [
        house,
        *(
            replace(event, expiry=event.expiry + shift) if isinstance(event, Instrument) and event.expiry else event
            for event in events
        ),
    ]
