"""Feeds the console from a day folder, with pause, speed and jump."""

import asyncio
import time
from datetime import datetime
from pathlib import Path
from typing import Annotated, Final

import msgspec
from msgspec import Meta, Struct

from margind.console.answers import Answers
from margind.console.board import Board, board_of
from margind.console.feed import FeedStatus
from margind.console.questions import Question
from margind.folder.day import DayFolder, SortedEvents
from margind.playback import Playback
from margind_core.engine.loop import Engine
from margind_core.engine.observer import Observer
from margind_core.house_step.local import LocalHouse
from margind_core.house_step.preview import SPANS_MEMBERS, Entered
from margind_core.journal.frame import Entry, Frame, clock_mark
from margind_core.toronto import HOUR_US, micros, micros_at, moment_of
from margind_core.views.engine import left_to_its_incident
from margind_schemas import Output, encode
from margind_streams.history.reader import HistoryReader
from margind_streams.history.rows import Row, event_row, observation_rows
from margind_streams.history.writer import HistoryWriter
from margind_streams.incidents import log_error
from margind_streams.queries.protocol import Answer
from margind_streams.queries.turns import Turns

_STEP_S: Final = 0.1
_SECOND_US: Final = 1_000_000


class Controls(Struct, forbid_unknown_fields=True):
    """What to change in a replay. A jump may go back as well as forward."""

    playing: bool | None = None
    speed: Annotated[float, Meta(gt=0, le=100_000)] | None = None
    jump: datetime | None = None


class Player:
    """What is entered joins the day's events, and happens again at the same moment after a jump back."""

    name = "replay"
    is_ready = True

    def __init__(
        self, day: DayFolder, events: SortedEvents, end_us: int, history: Path, speed: float, playing: bool
    ) -> None:
        self._day, self._events, self._end_us = day, events, end_us
        self._store, self.history = HistoryWriter(history), HistoryReader(history)
        self._turns = Turns(is_on_the_wall_clock=False)
        self._board: Board | None = None
        self._board_stands_until_s, self._has_moved = 0.0, True
        self._observer: Observer
        self._speed, self._playing = speed, playing
        self._actions: list[Entry] = []
        self._turn = asyncio.Lock()
        self._opening = Playback(day).engine.snapshot()
        self._start_us = min(max(micros_at(day.house.date, day.rules.pledging_opens), micros(day.house.ts)), end_us)
        self._rewind()
        self._advance(self._start_us)

    def status(self) -> FeedStatus:
        return FeedStatus(
            "replay", True, 0, 0.0, self._playing, self._speed, moment_of(self._start_us), moment_of(self._end_us)
        )

    def boards(self) -> dict[int, Board]:
        """While it plays, a board that is slow to make takes at most a quarter of the time."""
        with self._turns.lock:
            view, started_s = self._house.engines[0].view, time.monotonic()
            if self._board is None or (
                self._has_moved and not (self._playing and started_s < self._board_stands_until_s)
            ):
                self._keep(list(self._observer.look(view.standings(left_to_its_incident))))
                self._board, self._has_moved = board_of(view, self._observer.warnings.levels), False
                self._board_stands_until_s = started_s + 4 * (time.monotonic() - started_s)
            return {0: self._board}

    def await_history(self) -> None:
        self.boards()

    def ask(self, partition: int, question: Question) -> Answer:
        return self._answers.answer(msgspec.msgpack.encode(question))

    def stamp_us(self) -> int:
        return self._now_us + 1

    async def submit(self, event: Entered) -> None:
        async with self._turn:
            self._actions.append(Entry(self._now_us + 1, -(10**9) + len(self._actions), event, False, "console"))
            # The house step decides a default's steps at the next whole second, which a paused replay would never reach.
            wait_us = _SECOND_US if isinstance(event, SPANS_MEMBERS) else 0
            await asyncio.to_thread(self._advance, self._now_us + 1 + wait_us)

    async def control(self, controls: Controls) -> None:
        async with self._turn:
            self._speed = controls.speed or self._speed
            self._playing = self._playing if controls.playing is None else controls.playing
            if controls.jump is not None:
                target_us = min(max(micros(controls.jump), self._start_us), self._end_us)
                if target_us < self._now_us:
                    await asyncio.to_thread(self._rewind)
                await asyncio.to_thread(self._advance, target_us)

    async def run(self) -> None:
        while True:
            started_s = time.monotonic()
            await asyncio.sleep(_STEP_S)
            async with self._turn:
                self._playing = self._playing and self._now_us < self._end_us
                if self._playing:
                    step_us = round(min(time.monotonic() - started_s, 1.0) * self._speed * 1e6)
                    await asyncio.to_thread(
                        self._advance, min(max(self._now_us + step_us, self._morning_us()), self._end_us)
                    )

    def _morning_us(self) -> int:
        """The night is skipped, to an hour before the settlement is due."""
        return micros_at(self._house.engines[0].view.today, self._day.rules.settlement_due) - HOUR_US

    def _rewind(self) -> None:
        engine = Engine.restore(self._opening)
        with self._turns.lock:
            self._house, self._frames, self._ahead = LocalHouse([engine]), self._events.spill.frames(), Frame()
            self._now_us, self._has_moved = micros(self._day.house.ts) - 1, True
            self._observer, self._answers = Observer(engine, log_error), Answers(self._turns, None, log_error)
            self._answers.follow(engine, self._observer.warnings, is_from_the_opening=True)
            self._store.clear()

    def _apply(self, frame: Frame) -> list[Output]:
        self._answers.note(outputs := self._house.apply(frame))
        return outputs

    def _keep(self, outputs: list[Output]) -> None:
        rows: list[Row] = [row for observation in self._observer.take() for row in observation_rows(observation)]
        self._store.add([*rows, *(event_row(encode(event)) for event in outputs)])

    def _advance(self, target_us: int) -> None:
        while self._now_us < target_us:
            # Only what is before the last stamp read is sure to be whole.
            while not len(self._ahead) or self._ahead.last_key()[0] <= self._now_us + 1:
                if (following := next(self._frames, None)) is None:
                    reach_us = target_us
                    break
                self._ahead = Frame.merge([self._ahead, following])
            else:
                reach_us = min(target_us, self._ahead.last_key()[0] - 1)
            part, self._ahead = self._ahead.split(reach_us)
            actions = [entry for entry in self._actions if self._now_us < entry.at_us <= reach_us]
            with self._turns.lock:
                self._keep(
                    self._observer.feed(Frame.merge([part, Frame([*actions, clock_mark(reach_us)])]), self._apply)
                )
                self._now_us, self._has_moved = reach_us, True
