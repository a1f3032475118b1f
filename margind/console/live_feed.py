"""The `console` role. It runs no engine: it reads Redis and the history, and asks the worker that holds a member."""

import asyncio
import time
from functools import lru_cache
from typing import Final

import msgspec
from redis.exceptions import RedisError

from margind.console.answers import refused
from margind.console.board import Board
from margind.console.feed import FeedStatus
from margind.console.questions import Question
from margind_core.house_step.preview import Entered
from margind_schemas import encode
from margind_schemas.topics import TOPIC_OF
from margind_streams.history.agent import History
from margind_streams.history.reader import HistoryReader
from margind_streams.kafka import Message, send_all, writer
from margind_streams.pulse import Pulse
from margind_streams.queries.console_side import ConsoleSide, Heard
from margind_streams.queries.protocol import Answer
from margind_streams.settings import Settings

_HISTORY_S: Final = 5.0
_RETRY_S: Final = 1.0
_board_in: Final = lru_cache(maxsize=128)(msgspec.json.Decoder(Board | None).decode)


class LiveFeed:
    """While Redis or a worker is out of reach it goes on showing what it last heard, and says so."""

    name = "console"

    def __init__(self, settings: Settings, history: HistoryReader, pulse: Pulse) -> None:
        self._settings, self.history, self._pulse = settings, history, pulse
        self._workers, self._heard = ConsoleSide(settings), list[Heard]()
        self._topics = set(map(settings.kafka.topic, History.topics))
        self._history_is_behind = False
        self.is_ready = False

    async def run(self) -> None:
        while True:
            await asyncio.to_thread(self._listen)
            await asyncio.sleep(_RETRY_S)

    def _listen(self) -> None:
        try:
            heard = self._workers.hear()
        except (RedisError, OSError):
            self.is_ready = False
            return
        before = dict(enumerate(self._heard))
        self._heard = [
            one if one.posted or number not in before else before[number]._replace(lag_records=None)
            for number, one in enumerate(heard)
        ]
        self.is_ready = True

    def boards(self) -> dict[int, Board]:
        if self.is_ready:
            self._listen()
        return self._last_boards()

    def _last_boards(self) -> dict[int, Board]:
        found = {number: _board_in(bytes(one.posted.board)) for number, one in enumerate(self._heard) if one.posted}
        return {number: board for number, board in found.items() if board is not None}

    def _now_us(self) -> int:
        return min((board.now_us for board in self._last_boards().values()), default=0)

    def status(self) -> FeedStatus:
        now_us, lags = self._now_us(), [one.lag_records for one in self._heard]
        behind_s = max(time.time() - now_us / 1e6, 0.0) if self._settings.clock == "wall" and now_us else 0.0
        is_resting = time.time() < self._pulse.next_mark_us / 1e6 + 2 and now_us >= self._pulse.watermark_us
        behind_s = 0.0 if is_resting and behind_s > 2 else behind_s
        is_connected = self.is_ready and None not in lags
        return FeedStatus(self._settings.clock, is_connected, sum(lag or 0 for lag in lags), round(behind_s, 1))

    def await_history(self) -> None:
        """One that is far behind, as while it is rebuilt, is not waited for again until it has caught up."""
        self.boards()
        published = (pair for one in self._heard if one.posted for pair in one.posted.published.items())
        wanted = [
            ((topic, n), offset) for topic, own in published if topic in self._topics for n, offset in own.items()
        ]
        until_s = time.monotonic() + _HISTORY_S * (not self._history_is_behind)
        while True:
            offsets = self.history.offsets()
            is_behind = any(offsets.get(key, -1) < offset for key, offset in wanted)
            if not is_behind or time.monotonic() >= until_s:
                self._history_is_behind = is_behind
                return
            time.sleep(0.02)

    def ask(self, partition: int, question: Question) -> Answer:
        try:
            answer = (
                self._workers.ask(partition, question.lane, msgspec.msgpack.encode(question)) if self.is_ready else None
            )
        except (RedisError, OSError):
            return refused(503, "Redis is out of reach")
        return answer or refused(503, f"the engine of partition {partition} does not answer")

    def stamp_us(self) -> int:
        return time.time_ns() // 1000 if self._settings.clock == "wall" else self._now_us()

    async def submit(self, event: Entered) -> None:
        kafka = self._settings.kafka
        async with asyncio.timeout(15), writer(kafka) as producer:
            await send_all(producer, [Message(kafka.topic(TOPIC_OF[type(event)]), encode(event), None, 0)])
