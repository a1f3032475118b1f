"""Creating the topics, and refusing ones that do not fit."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager
from typing import Any, Final, NamedTuple

from aiokafka.admin import AIOKafkaAdminClient, NewTopic
from aiokafka.conn import collect_hosts, create_conn
from aiokafka.errors import (
    InvalidConfigurationError,
    KafkaConnectionError,
    KafkaError,
    PolicyViolationError,
    TopicAlreadyExistsError,
    for_code,
)

from margind_schemas.topics import INPUT_TOPICS, OUTPUT_TOPICS
from margind_streams.kafka import CREDENTIALS_REFUSED, MAX_MESSAGE_BYTES, PATIENCE_S, StartAgain, started
from margind_streams.settings import Kafka, Misconfigured, Settings

DEFAULT_PARTITIONS: Final = 1
BY_PARTITION: Final = (
    "journal",
    "checkpoints",
    "snapshots",
    "closings",
    "replies",
)  # each has one partition for each engine
AGENTS_TOPICS: Final = ("colr003", "secl005", "fix", "dead-letters")
SEQUENCER_STATE, SEQUENCER_NAMES = range(2)  # the partitions of the `sequencer` topic

_DAY_MS: Final = 86_400_000
_COMPACTED: Final = {"cleanup.policy": "compact"}


class Form(NamedTuple):
    """What a topic must be."""

    partitions: int
    config: dict[str, str]

    @property
    def is_compacted(self) -> bool:
        return self.config["cleanup.policy"] == "compact"


def layout(settings: Settings, partitions: int) -> dict[str, Form]:
    """A topic takes the broker's setting for whatever it does not name, and a limit on size would delete what is unread."""
    kept_ms = settings.retention_days * _DAY_MS if settings.retention_days else -1
    kept = {"cleanup.policy": "delete", "retention.ms": str(kept_ms), "retention.bytes": "-1"}
    # The broker's time of arrival, which no sender can falsify, dates a payment and paces the sequencer through a backlog.
    arriving = kept | {"message.timestamp.type": "LogAppendTime"}
    return {
        **dict.fromkeys([*INPUT_TOPICS, "receipts"], Form(1, arriving)),
        **dict.fromkeys([*OUTPUT_TOPICS, "journal", "observations"], Form(partitions, kept)),
        **dict.fromkeys(AGENTS_TOPICS, Form(1, kept)),
        **dict.fromkeys(["checkpoints", "snapshots", "closings", "replies", "updates"], Form(partitions, _COMPACTED)),
        **dict.fromkeys(["house", "gateway", "notifier"], Form(1, _COMPACTED)),
        "sequencer": Form(2, _COMPACTED),
    }


@asynccontextmanager
async def administrator(kafka: Kafka) -> AsyncIterator[Any]:
    async with AsyncExitStack() as stack:
        try:
            admin = await stack.enter_async_context(
                started(AIOKafkaAdminClient(**kafka.client_options, request_timeout_ms=20_000))
            )
        except KafkaConnectionError:
            await _raise_if_refused(kafka)
            raise
        yield admin


async def _raise_if_refused(kafka: Kafka) -> None:
    """aiokafka reports a wrong password as a broker that cannot be reached."""
    options = {name: value for name, value in kafka.client_options.items() if name != "bootstrap_servers"}
    for host, port, _ in collect_hosts(kafka.servers) if kafka.username else ():
        try:
            (await create_conn(host, port, request_timeout_ms=5000, **options)).close()
        except CREDENTIALS_REFUSED as error:
            raise Misconfigured(f"Kafka refused the credentials: {error}") from None
        except (KafkaError, OSError):
            continue


async def described(admin: Any, kafka: Kafka, names: list[str] | None = None) -> dict[str, list[dict[str, Any]]]:
    """The partitions of each of margind's topics that exists, with their leaders and replicas."""
    prefix = kafka.topic("")
    topics = await admin.describe_topics(names and list(map(kafka.topic, names)))
    return {
        topic["topic"].removeprefix(prefix): topic["partitions"]
        for topic in topics
        if topic["topic"].startswith(prefix) and topic["partitions"]
    }


async def counts_of(admin: Any, kafka: Kafka, names: list[str] | None = None) -> dict[str, int]:
    return {name: len(partitions) for name, partitions in (await described(admin, kafka, names)).items()}


async def partition_counts(kafka: Kafka) -> dict[str, int]:
    """Of those that exist."""
    async with administrator(kafka) as admin:
        return await counts_of(admin, kafka)


async def every_count(kafka: Kafka) -> dict[str, int]:
    """For a task that needs them all. A broker that has just come back may not know of every topic yet."""
    counts = await partition_counts(kafka)
    if missing := layout(Settings(kafka), 1).keys() - counts.keys():
        raise StartAgain(f"the broker does not know of {kafka.topic(min(missing))}")
    return counts


async def create_topics(settings: Settings, only_inputs: bool = False) -> dict[str, int]:
    """Create the topics that are missing, and give every topic's partitions."""
    kafka = settings.kafka
    async with administrator(kafka) as admin, asyncio.timeout(PATIENCE_S):
        counts = await counts_of(admin, kafka)
        partitions = settings.partitions or counts.get("journal", DEFAULT_PARTITIONS)
        forms = {
            name: form for name, form in layout(settings, partitions).items() if name in INPUT_TOPICS or not only_inputs
        }
        if not only_inputs:
            _require_partitions(kafka, counts, partitions)
        missing = {name: form for name, form in forms.items() if name not in counts}
        if missing:
            await _create(admin, settings, missing)
        while missing:
            await asyncio.sleep(0.05)
            found = await described(admin, kafka)
            led = {name for name, parts in found.items() if all(part["leader"] >= 0 for part in parts)}
            missing = {name: form for name, form in missing.items() if name not in led}
            counts = {name: len(parts) for name, parts in found.items()}
        if not only_inputs:
            _require_partitions(kafka, counts, partitions)
        return counts


async def _create(admin: Any, settings: Settings, forms: dict[str, Form]) -> None:
    """A hosted Kafka may refuse the settings that are only preferred, so a second try leaves those out."""
    kafka, replicas = settings.kafka, settings.replicas or min(len((await admin.describe_cluster())["brokers"]), 3)
    preferred = {"max.message.bytes": str(MAX_MESSAGE_BYTES), "min.insync.replicas": str(max(replicas - 1, 1))}
    compacted_soon = {"segment.ms": str(_DAY_MS // 24)}
    for is_first_try in (True, False):
        topics = [
            NewTopic(
                kafka.topic(name),
                form.partitions,
                replicas,
                topic_configs=form.config
                | (preferred | (compacted_soon if form.is_compacted else {}) if is_first_try else {}),
            )
            for name, form in forms.items()
        ]
        failures = [
            (topic, for_code(code), cause)
            for topic, code, *cause in (await admin.create_topics(topics)).topic_errors
            if code and for_code(code) is not TopicAlreadyExistsError
        ]
        if not failures:
            return
        topic, error, cause = failures[0]
        if error.retriable:
            raise error(topic)
        if not (is_first_try and error in (InvalidConfigurationError, PolicyViolationError)):
            reason = f"{error.__name__} {cause[0] or '' if cause else ''}"
            raise Misconfigured(f"the topic {topic} cannot be created: {reason}; `margind doctor` lists what to create")


def _require_partitions(kafka: Kafka, counts: dict[str, int], partitions: int) -> None:
    for name in BY_PARTITION:
        if counts.get(name, partitions) != partitions:
            raise partitions_changed(kafka.topic(name), counts[name], partitions)


def partitions_changed(topic: str, found: int, expected: int) -> Misconfigured:
    return Misconfigured(
        f"{topic} has {found} partitions, not {expected}. Members are placed by that count: "
        "use the old one, or stop the service and change it with `margind move --partitions`"
    )
