"""The records of margind's internal topics. Each has a version."""

from datetime import date, datetime
from typing import Any, Final, TypeVar

import msgspec
from msgspec import Struct, field

from margind_core.house_step.agenda import Due
from margind_core.journal.house_messages import ClosingFigures, HouseAnswer
from margind_core.journal.inquiries import Reply
from margind_core.reference.amendments import RuleHistory
from margind_core.rulebooks.revisions import as_stored
from margind_core.views.observations import OBSERVATIONS_VERSION, Observation
from margind_schemas import AmendRules, House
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

    @property
    def first_offset(self) -> int:
        """Of what is not in the journal."""
        return self.held[0][0] if self.held else self.next_offset

    def awaits(self, offset: int) -> bool:
        return offset >= self.next_offset or any(start <= offset < stop for start, stop in self.held)


class SequencerCheckpoint(Stored):
    """Committed with each stretch of the journal. `journal` tells this journal from any other."""

    journal: str
    house: House
    clock: str
    partitions: int
    watermark_us: int
    unanswered_day: date
    sources: dict[str, SourcePosition]
    amendments: tuple[AmendRules, ...] = ()
    eventful_us: int | None = None  # the end of the last stretch that had more than a clock mark
    next_mark_us: int = 0  # in a silent night, when the next is due
    began_us: int | None = None  # if the journal starts from a moved house's snapshots
    moved_to: str | None = None
    due: Due = field(default_factory=Due)

    def __post_init__(self) -> None:
        self.house = as_stored(self.house)

    @property
    def history(self) -> RuleHistory:
        return RuleHistory(self.house, self.amendments)

    @property
    def quiet_since_us(self) -> int:
        """The journal has only clock marks after this. The first release did not say."""
        return self.watermark_us if self.eventful_us is None else self.eventful_us


class ListedNames(Stored):
    """Instruments that the sequencer has seen listed, with the time of each listing."""

    names: dict[str, int]


class SnapshotPlace(Struct):
    """Where a snapshot's pieces are on their topic, and the journal offset that it stands before.

    Each piece's key is `name` and its number. One that `is_kept` stays for as long as the journal after it.
    """

    first_offset: int
    last_offset: int
    next_offset: int
    name: str = ""
    now_us: int | None = None
    is_kept: bool = True


class SnapshotIndex(Stored):
    """A partition's snapshots, oldest first. It is the last record of their topic."""

    places: list[SnapshotPlace]


class EngineCheckpoint(Stored):
    """Committed with the outputs of every journal record before `next_offset`. Nothing is due before `next_timer_us`."""

    journal: str
    partitions: int
    next_offset: int
    snapshot: SnapshotPlace | None
    now_us: int | None = None
    next_timer_us: int = 0
    warning_levels: dict[str, float] = {}  # those that have been published


class Void(Stored):
    """An operator's order to read the journal as if one record were not in it."""

    at_us: int
    order: int
    source: str
    input: str
    by: str
    reason: str
    ts: datetime


class Closing(Stored):
    figures: ClosingFigures


class Replied(Stored):
    reply: Reply


class Answer(Stored):
    answer: HouseAnswer


class GatewayCheckpoint(Stored):
    """Committed with the messages of every record before `next_offsets`, which go by a topic's name and partition.

    Statements are read again from `statements_from`, for the accounts of a member whose own statement had yet to come.
    """

    next_offsets: dict[str, dict[int, int]] = {}
    statements_from: dict[int, int] = {}
    fix_count: int = 0


_observations: Final = msgspec.json.Decoder(Observation)
_Stored = TypeVar("_Stored", bound=Stored)


def decoded(source: str, value: bytes, kind: type[_Stored]) -> _Stored:
    if (version := msgspec.json.decode(value, type=Stored).version) != VERSION:
        raise Misconfigured(f"{source} holds version {version}; this margind reads version {VERSION}")
    return msgspec.json.decode(value, type=kind)


def decode(record: Any, kind: type[_Stored]) -> _Stored:
    return decoded(record.topic, record.value, kind)


def decode_observation(value: bytes) -> Observation:
    observation: Observation = _observations.decode(value)
    if observation.version != OBSERVATIONS_VERSION:
        raise ValueError(
            f"an observation is of version {observation.version}; this margind reads {OBSERVATIONS_VERSION}"
        )
    return observation
