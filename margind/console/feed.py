"""Where a console's figures come from: the live service, or a replay."""

from datetime import datetime
from typing import Literal, Protocol

from msgspec import Struct

from margind.console.board import Board
from margind.console.questions import Question
from margind_core.house_step.preview import Entered
from margind_streams.history.reader import HistoryReader
from margind_streams.queries.protocol import Answer


class FeedStatus(Struct):
    """Where the console's figures come from. `speed`, `playing`, `start` and `end` are a replay's."""

    source: Literal["wall", "recorded", "replay"]
    connected: bool
    lag_records: int = 0
    lag_seconds: float = 0.0
    playing: bool | None = None
    speed: float | None = None
    start: datetime | None = None
    end: datetime | None = None


class Feed(Protocol):
    """All but `submit` may block."""

    @property
    def history(self) -> HistoryReader: ...

    def status(self) -> FeedStatus: ...

    def boards(self) -> dict[int, Board]:
        """By partition. There are none until a house is open."""

    def await_history(self) -> None:
        """Give the history a moment to take in the events that the boards already show."""

    def ask(self, partition: int, question: Question) -> Answer: ...

    def stamp_us(self) -> int:
        """The time to put on an action."""

    async def submit(self, event: Entered) -> None: ...
