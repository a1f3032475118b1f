"""What an agent does with its records."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from contextlib import AsyncExitStack
from typing import Any, ClassVar, Generic, NamedTuple, TypeVar

import msgspec

from margind_schemas import Output, decode_output

Item = TypeVar("Item")
Offsets = dict[tuple[str, int], int]


class Place(NamedTuple):
    """Where a record is on Kafka. Its stamp tells it from one at the same offset of a topic that was made anew."""

    topic: str
    partition: int
    offset: int
    stamp_ms: int

    @property
    def source(self) -> str:
        return f"{self.topic}[{self.partition}]@{self.offset}"


def known_output(value: bytes) -> Output | None:
    """None for a type that only a later release has."""
    try:
        return decode_output(value)
    except msgspec.ValidationError as error:
        if str(error).startswith("Invalid value") and str(error).endswith("`$.type`"):
            return None
        raise


class Processor(ABC, Generic[Item]):
    """It keeps its own offsets, together with what it has done. After any failure a new one is made, and goes on from them.

    It reads all partitions of its `topics`.
    """

    topics: ClassVar[Sequence[str]]

    @abstractmethod
    async def open(self, app: Any, stack: AsyncExitStack) -> None:
        """Before the Faust app starts."""

    @abstractmethod
    def next_offsets(self) -> Offsets:
        """By a topic's full name and partition. One that is left out is read from its start. Tables have been recovered."""

    @abstractmethod
    def read(self, place: Place, value: bytes) -> Item:
        """A record for which this keeps raising goes to the dead-letter topic."""

    @abstractmethod
    async def keep(self, batch: Sequence[tuple[Place, Item | None]]) -> None:
        """Act on what was read, and store the offsets. A dead letter's item is None."""

    async def run(self) -> None:
        """Any work of its own, beside the stream."""
