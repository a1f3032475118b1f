"""A partition's snapshots on their topic: one from each close for as long as the journal goes back, and the latest."""

import uuid
import zlib
from typing import Any, Final

from aiokafka import TopicPartition

from margind_streams.kafka import Message, last_record, read_all, send_all
from margind_streams.stored import SnapshotIndex, SnapshotPlace, decode

_PIECE_BYTES: Final = 512 << 10
_INDEX: Final = b"index"


def packed(snapshot: bytes) -> bytes:
    return zlib.compress(snapshot, 1)


async def read_snapshot(consumer: Any, partition: TopicPartition, place: SnapshotPlace) -> bytes:
    pieces = await read_all(consumer, partition, range(place.first_offset, place.last_offset + 1))
    return zlib.decompress(b"".join(piece.value for piece in pieces))


async def places_of(consumer: Any, partition: TopicPartition, latest: SnapshotPlace | None) -> list[SnapshotPlace]:
    """Oldest first. The first release kept no index, and only its `latest`."""
    record = await last_record(consumer, partition)
    return decode(record, SnapshotIndex).places if record and record.key == _INDEX else [latest] if latest else []


async def write_snapshot(
    producer: Any,
    partition: TopicPartition,
    data: bytes,
    place: SnapshotPlace,
    kept: list[SnapshotPlace],
    dropped: list[SnapshotPlace],
) -> None:
    """In the caller's transaction. It fills in the offsets of `place`, and lets compaction remove those `dropped`."""

    def message(key: str, value: bytes | None) -> Message:
        return Message(partition.topic, value, key.encode(), partition.partition)

    starts = enumerate(range(0, len(data), _PIECE_BYTES))
    sent = await send_all(producer, [message(f"{place.name}{n}", data[at : at + _PIECE_BYTES]) for n, at in starts])
    place.first_offset, place.last_offset = sent[0].offset, sent[-1].offset
    old_keys = (f"{old.name}{n}" for old in dropped for n in range(old.last_offset - old.first_offset + 1))
    index = message(_INDEX.decode(), SnapshotIndex([*kept, place]).to_bytes())
    await send_all(producer, [*(message(key, None) for key in old_keys), index])


def new_place(next_offset: int, now_us: int, is_kept: bool) -> SnapshotPlace:
    return SnapshotPlace(0, 0, next_offset, f"{uuid.uuid4().hex[:12]}/", now_us, is_kept)
