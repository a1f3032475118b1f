"""Voiding a record that has stopped an engine."""

import time
from collections.abc import Collection
from typing import Final, NamedTuple

from margind_core.journal.frame import Entry, Frame
from margind_core.journal.routing import is_for_all
from margind_core.refusal import EngineStoppedError
from margind_core.toronto import moment_of
from margind_schemas import AmendRules, House, Output
from margind_schemas.topics import TOPIC_OF
from margind_streams.house_topic import void_message
from margind_streams.kafka import send_all, writer
from margind_streams.read_back import following, open_house
from margind_streams.settings import Kafka, Misconfigured
from margind_streams.stored import Void

_BINDING: Final = ("calls", "fines", "settlements", "positions", "deliveries", "billing")


class _Trial(NamedTuple):
    """One partition, from its last snapshot: what it has published, and whether it stops beyond that."""

    published: list[Output]
    stops: EngineStoppedError | None


async def void_records(kafka: Kafka, sources: Collection[str], by: str, reason: str) -> tuple[list[Void], list[str]]:
    """It first tries the journal with and without them. It gives the voids, and any warnings."""
    partitions, now = (await open_house(kafka)).partitions, moment_of(time.time_ns() // 1000)
    found = [await _entries_from(kafka, number, partitions, sources) for number in range(partitions)]
    entries = [
        entry for source in sources for entry in _voidable(source, [one for own in found for one in own], partitions)
    ]
    voids = [Void(entry.at_us, entry.order, entry.source, entry.text(), by, reason, now) for entry in entries]
    trials = [[await _try(kafka, number, partitions, own) for own in ([], voids)] for number in range(partitions)]
    if not any(before.stops for before, _ in trials):
        raise Misconfigured(
            "the journal stops no engine, so nothing needs voiding; to put a figure right, send a correction"
        )
    changed = [event for before, after in trials for event in _differences(before.published, after.published)]
    if binding := [event.id for event in changed if TOPIC_OF[type(event)] in _BINDING]:
        raise Misconfigured(f"voiding that would change {binding[0]}, and what was published stands")
    if all(str(before.stops) == str(after.stops) for before, after in trials):
        raise Misconfigured(f"that would not help: {next(after.stops for _, after in trials if after.stops)}")
    warnings = [f"an engine will stop again: {after.stops}" for _, after in trials if after.stops][:1]
    if changed:
        warnings.append(
            f"a replay will differ from what was published in {len(changed):,} events, such as {changed[0].id}"
        )
    async with writer(kafka) as producer:
        await send_all(producer, [void_message(kafka, void) for void in voids])
    return voids, warnings


def _voidable(source: str, found: list[Entry], partitions: int) -> list[Entry]:
    """The latest record from a source, and any copy of it. `found` is what the partitions have since their last snapshots."""
    if not (own := [entry for entry in found if entry.source == source]):
        raise Misconfigured(f"the journal has no record from {source} since the last snapshot, or it is void already")
    latest = max(own, key=lambda entry: (entry.at_us, entry.order))
    if isinstance(latest.event, House | AmendRules):
        raise Misconfigured(f"{source} sets the house's rules, and cannot be voided")
    copies = [entry for entry in own if entry.event == latest.event]
    places = {(entry.at_us, entry.order): entry for entry in copies}
    if is_for_all(latest.event) and len(copies) < partitions * len(places):
        raise Misconfigured(f"{source} is part of a partition's last snapshot, so it is too late to void it")
    return list(places.values())


async def _entries_from(kafka: Kafka, number: int, partitions: int, sources: Collection[str]) -> list[Entry]:
    found: list[Entry] = []
    async with following(kafka, number, partitions) as (follower, consumer, checkpoint):
        follower.next_offset = checkpoint.snapshot.next_offset if checkpoint.snapshot else 0
        async for records in follower.records_before(consumer):
            frames = (follower.house_topic.without_voids(Frame.from_bytes(record.value)) for record in records)
            found += (entry for frame in frames for entry in frame.entries if entry.source in sources)
    return found


async def _try(kafka: Kafka, number: int, partitions: int, voids: list[Void]) -> _Trial:
    published: list[Output] = []
    async with following(kafka, number, partitions) as (follower, consumer, checkpoint):
        follower.house_topic.voids |= {(void.at_us, void.order): void for void in voids}
        if checkpoint.snapshot:
            await follower.restore(consumer, checkpoint.snapshot)
        try:
            async for records in follower.records_before(consumer, checkpoint.next_offset):
                published += follower.apply(records)
            async for records in follower.records_before(consumer):
                follower.apply(records)
        except EngineStoppedError as stopped:
            return _Trial(published, stopped)
    return _Trial(published, None)


def _differences(before: list[Output], after: list[Output]) -> list[Output]:
    old, new = ({event.id: event for event in events} for events in (before, after))
    return [event for key, event in (new | old).items() if old.get(key) != new.get(key)]
