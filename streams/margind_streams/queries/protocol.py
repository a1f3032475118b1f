"""What passes through Redis between a worker and a console."""

from collections.abc import Callable
from typing import Final, Literal, Protocol

from msgspec import Raw, Struct

from margind_core.engine.loop import Engine
from margind_core.views.warnings import Warnings
from margind_schemas import Output
from margind_streams.queries.turns import Turns
from margind_streams.stored import Stored

Lane = Literal["looks", "analyses"]  # each is served in turn, so that a look never queues behind an analysis

ALIVE_S: Final = 5
PATIENCE_S: Final = 25


class Posted(Stored):
    """A partition's `board`, null until a house is open, with the last offset that it had written on each topic's partitions."""

    partitions: int
    board: Raw
    published: dict[str, dict[int, int]]


class Ticket(Stored):
    name: str
    question: bytes


class Answer(Struct):
    """As HTTP would have it."""

    status: int
    body: bytes
    media_type: str = "application/json"


class Listener(Protocol):
    """Something that learns from an engine as it goes."""

    def attach(self, engine: Engine) -> None: ...

    def note(self, outputs: list[Output]) -> None: ...


class Recall(Protocol):
    def __call__(self, closes: int, listener: Listener) -> bool:
        """Run the journal again for a listener, from so many closes before this worker took over until it did.

        It says whether that is done. If not, it goes on, and is asked for again with the same listener.
        """


class Answering(Protocol):
    """The console's side in a worker. The engine's task holds the lock for all but `answer`."""

    def follow(self, engine: Engine, warnings: Warnings, is_from_the_opening: bool) -> None: ...

    def note(self, outputs: list[Output]) -> None: ...

    def board(self) -> bytes: ...

    def answer(self, question: bytes) -> Answer: ...


NewAnswering = Callable[[Turns, Recall, Callable[[Exception], None]], Answering]

# By a partition's key in Redis. A console in the same process takes its looks directly.
IN_THIS_PROCESS: Final[dict[str, Answering]] = {}
