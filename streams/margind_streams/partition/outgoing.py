"""Outputs as Kafka records, with CloudEvents headers; and the events that only the service makes."""

import time
from collections.abc import Callable

import msgspec

from margind_core.books.output_ids import fact_id
from margind_core.engine.loop import Engine
from margind_core.engine.observer import Observer
from margind_core.margin.requirement import Standing
from margind_core.toronto import moment_of
from margind_core.views.observations import Observation
from margind_schemas import SCHEMA_VERSION, MarginUpdate, Output, Receipt, encode
from margind_schemas.topics import TOPIC_OF
from margind_streams.kafka import Message, partition_of
from margind_streams.settings import Kafka


def output_message(kafka: Kafka, counts: dict[str, int], event: Output) -> Message:
    headers = (
        ("ce_specversion", b"1.0"),
        ("ce_id", event.id.encode()),
        ("ce_source", f"/{kafka.prefix}".encode()),
        ("ce_type", f"margind.{event.type}".encode()),
        ("ce_time", event.ts.isoformat().encode()),
        ("content-type", b"application/json"),
    )
    topic = TOPIC_OF[type(event)]
    return Message(
        kafka.topic(topic), encode(event), event.member.encode(), partition_of(event.member, counts[topic]), headers
    )


def observation_message(kafka: Kafka, counts: dict[str, int], engine: int, observation: Observation) -> Message:
    """One engine's stay in order."""
    return Message(kafka.topic("observations"), msgspec.json.encode(observation), None, engine % counts["observations"])


class Updates:
    """A `margin_update` for each member whose totals have moved since its last one, and any warning that they raise."""

    def __init__(self) -> None:
        self._sent: dict[str, Standing] = {}

    def take(self, engine: Engine, observer: Observer, on_error: Callable[[str, Exception], None]) -> list[Output]:
        now_us, standings = engine.view.now_us, engine.view.standings(on_error)
        moved = {name: standing for name, standing in standings.items() if self._sent.get(name) != standing}
        self._sent |= moved
        updates = [
            MarginUpdate(
                schema_version=SCHEMA_VERSION,
                id=fact_id("update", name, now_us),
                ts=moment_of(now_us),
                member=name,
                **standing.in_dollars(),
            )
            for name, standing in moved.items()
        ]
        return [*updates, *observer.look(standings)]


class Receipts:
    """Tells the journal that calls and instructions are published.

    It is asked only when every output so far is committed. After a restart it may repeat a receipt with a later time,
    which can only be to the member's advantage.
    """

    def __init__(self, kafka: Kafka) -> None:
        self._topic = kafka.topic("receipts")
        self._sent: set[str] = set()

    def take(self, engine: Engine) -> list[Message]:
        unconfirmed = {own: member.name for member in engine.view.members() for own in member.awaiting_receipt()}
        now = moment_of(time.time_ns() // 1000)
        receipts = [
            Receipt(ts=now, member=name, obligation_id=own)
            for own, name in unconfirmed.items()
            if own not in self._sent
        ]
        self._sent = set(unconfirmed)
        return [Message(self._topic, encode(receipt), None, 0) for receipt in receipts]
