"""The records of margind's internal topics. Each has a version."""

from datetime import date
from typing import Any, Final, TypeVar

import msgspec
from msgspec import Struct

from margind_core.journal.house_messages import ClosingFigures, HouseAnswer
from margind_core.rulebooks.revisions import as_stored
from margind_schemas import House
from margind_streams.settings import Misconfigured

VERSION: Final = 1


class Stored(Struct, kw_only=True):
    version: int = VERSION

    def to_bytes(self) -> bytes:
        return msgspec.json.encode(self)


class SourcePosition(Struct):
    """How far an input partition has been read, and which offsets before that are not in the journal yet."""

    next_offset: int
    held: list[tuple[int, int]] = []


class SequencerCheckpoint(Stored):
    """Committed with each stretch of the journal. `journal` tells this journal from any other."""

    journal: str
    house: House
    clock: str
    partitions: int
    watermark_us: int
    unanswered_day: date
    sources: dict[str, SourcePosition]

    def __post_init__(self) -> None:
        self.house = as_stored(self.house)


class ListedNames(Stored):
    """Instruments that the sequencer has seen listed, with the time of each listing."""

    names: dict[str, int]


class SnapshotPlace(Struct):
    """Where a snapshot's pieces are on their topic, and the journal offset that it stands before."""

    first_offset: int
    last_offset: int
    next_offset: int


class EngineCheckpoint(Stored):
    """Committed with the outputs of every journal record before `next_offset`."""

    journal: str
    partitions: int
    next_offset: int
    snapshot: SnapshotPlace | None


class Closing(Stored):
    figures: ClosingFigures


class Answer(Stored):
    answer: HouseAnswer


_Stored = TypeVar("_Stored", bound=Stored)


def decode(record: Any, kind: type[_Stored]) -> _Stored:
    if (version := msgspec.json.decode(record.value, type=Stored).version) != VERSION:
        raise Misconfigured(f"{record.topic} holds version {version}; this margind reads version {VERSION}")
    return msgspec.json.decode(record.value, type=kind)
