"""A stretch of the journal as records: shared events to every partition, a member's own to its partition."""

from collections.abc import Iterator
from typing import Any, Final

from margind_core.journal.frame import Entry, Frame
from margind_core.journal.routing import concerned_member, is_for_all
from margind_schemas import Trade
from margind_streams.kafka import Message, partition_of
from margind_streams.pieces import PIECE_BYTES, in_pieces

_QUIET_SINCE: Final = "quiet-since"
_EVENTS_IN_A_RECORD: Final = 16_384


def journal_messages(topic: str, journal: str, partitions: int, frame: Frame, quiet_since_us: int) -> list[Message]:
    """Each record's key names its journal and the partition count that placed its members.

    A partition's first says since when there have been only clock marks, so that a reader can tell whether a gap lost anything.
    """
    shares: list[list[Entry]] = [[] for _ in range(partitions)]
    for entry in frame.entries if partitions > 1 else ():
        event = entry.event
        if type(event) is Trade:
            shares[partition_of(event.member, partitions)].append(entry)
        elif is_for_all(event):
            for share in shares:
                share.append(entry)
        else:
            shares[partition_of(concerned_member(event), partitions)].append(entry)
    key = f"{journal}/{partitions}".encode()
    messages = (
        Message(topic, value, key, partition, () if number else [(_QUIET_SINCE, b"%d" % quiet_since_us)])
        for partition, entries in enumerate(shares if partitions > 1 else [frame.entries])
        for number, value in enumerate(_encoded(Frame(entries, frame.ticks, frame.names)))
    )
    return [piece for message in messages for piece in in_pieces(message)]


def identity_of(record: Any) -> tuple[str, int]:
    """The journal that a record belongs to, and that journal's partitions."""
    journal, partitions = record.key.decode().split("/")
    return journal, int(partitions)


def quiet_before_us(record: Any) -> int | None:
    """Since when the journal had only clock marks before this record, if it says."""
    return next((int(value) for name, value in record.headers if name == _QUIET_SINCE), None)


def _encoded(frame: Frame) -> Iterator[bytes]:
    if len(frame) <= _EVENTS_IN_A_RECORD and (len(data := frame.to_bytes()) <= PIECE_BYTES or len(frame) <= 2):
        yield data
        return
    if len(frame.entries) > max(len(frame.ticks) // 8, 1):
        middle = frame.entries[len(frame.entries) // 2 - 1]
        halves = frame.split(middle.at_us, middle.order)
    else:
        halves = frame.split(*frame.ticks[["at_us", "order"]][len(frame.ticks) // 2 - 1].item())
    for half in halves:
        yield from _encoded(half)
