"""Creating the topics, and refusing ones that do not fit."""

import asyncio
from typing import Any, Final

from aiokafka.admin import AIOKafkaAdminClient, NewTopic
from aiokafka.errors import TopicAlreadyExistsError, for_code

from margind_schemas.topics import INPUT_TOPICS, OUTPUT_TOPICS
from margind_streams.kafka import MAX_MESSAGE_BYTES, PATIENCE_S, started
from margind_streams.settings import Kafka, Misconfigured, Settings

DEFAULT_PARTITIONS: Final = 1
BY_PARTITION: Final = ("journal", "checkpoints", "snapshots", "closings")  # each has one partition for each engine
SEQUENCER_STATE, SEQUENCER_NAMES = range(2)  # the partitions of the `sequencer` topic

_DAY_MS: Final = 86_400_000
_COMPACTED: Final = {"cleanup.policy": "compact", "segment.ms": str(_DAY_MS // 24)}


def _layout(settings: Settings, partitions: int) -> dict[str, tuple[int, dict[str, str]]]:
    """Each topic's partitions and configuration."""
    kept = {"retention.ms": str(settings.retention_days * _DAY_MS if settings.retention_days else -1)}
    # The broker's time of arrival, which no sender can falsify, paces the sequencer through a backlog.
    arriving = kept | {"message.timestamp.type": "LogAppendTime"}
    return {
        **dict.fromkeys([*INPUT_TOPICS, "receipts"], (1, arriving)),
        **dict.fromkeys([*OUTPUT_TOPICS, "journal"], (partitions, kept)),
        **dict.fromkeys(["checkpoints", "snapshots", "closings"], (partitions, _COMPACTED)),
        "updates": (partitions, _COMPACTED),
        "house": (1, _COMPACTED),
        "sequencer": (2, _COMPACTED),
    }


def _admin(kafka: Kafka) -> Any:
    return started(AIOKafkaAdminClient(**kafka.client_options, request_timeout_ms=20_000))


async def _counts(admin: Any, kafka: Kafka) -> dict[str, int]:
    prefix = kafka.topic("")
    return {
        topic["topic"].removeprefix(prefix): len(topic["partitions"])
        for topic in await admin.describe_topics()
        if topic["topic"].startswith(prefix)
        and topic["partitions"]
        and all(part["leader"] >= 0 for part in topic["partitions"])
    }


async def partition_counts(kafka: Kafka) -> dict[str, int]:
    """The partitions of each of margind's topics that exists."""
    async with _admin(kafka) as admin:
        return await _counts(admin, kafka)


async def create_topics(settings: Settings, only_inputs: bool = False) -> dict[str, int]:
    """Create the topics that are missing, and give every topic's partitions."""
    kafka = settings.kafka
    async with _admin(kafka) as admin, asyncio.timeout(PATIENCE_S):
        counts = await _counts(admin, kafka)
        partitions = settings.partitions or counts.get("journal", DEFAULT_PARTITIONS)
        layout = {
            name: form
            for name, form in _layout(settings, partitions).items()
            if name in INPUT_TOPICS or not only_inputs
        }
        _require_partitions(kafka, counts, partitions)
        replicas = settings.replicas or min(len((await admin.describe_cluster())["brokers"]), 3)
        shared = {"max.message.bytes": str(MAX_MESSAGE_BYTES), "min.insync.replicas": str(max(replicas - 1, 1))}
        missing = [
            NewTopic(kafka.topic(name), count, replicas, topic_configs=shared | config)
            for name, (count, config) in layout.items()
            if name not in counts
        ]
        for topic, code, *cause in (await admin.create_topics(missing)).topic_errors if missing else ():
            if code and for_code(code) is not TopicAlreadyExistsError:
                raise Misconfigured(
                    f"the topic {topic} cannot be created: {for_code(code).__name__} {cause[0] or '' if cause else ''}"
                )
        while layout.keys() - counts.keys():
            await asyncio.sleep(0.05)
            counts = await _counts(admin, kafka)
        _require_partitions(kafka, counts, partitions if not only_inputs else counts.get("journal", partitions))
        return counts


def _require_partitions(kafka: Kafka, counts: dict[str, int], partitions: int) -> None:
    for name in BY_PARTITION:
        if counts.get(name, partitions) != partitions:
            raise partitions_changed(kafka.topic(name), counts[name], partitions)


def partitions_changed(topic: str, found: int, expected: int) -> Misconfigured:
    return Misconfigured(
        f"{topic} has {found} partitions, not {expected}. Members are placed by that count, so it cannot change: "
        "use the old count, or `margind record` the journal and publish it under a new --prefix"
    )
