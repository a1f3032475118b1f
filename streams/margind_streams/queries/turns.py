"""Sharing an engine between its journal and the console's questions. The journal goes first."""

import threading
import time
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Final

from margind_streams import precedence

_LEAST_GUARD_S, _LONGEST_GUARD_S = 0.05, 5.0
_OVERDUE_S: Final = 10.0  # a timer that is this late waits for something else, such as a sequencer
_REST: Final = 3
_SPELL_S, _SIDE_WORKS_REST, _LONGEST_REST_S = 0.001, 5, 0.05
_FREE_BEFORE_S, _FREE_AFTER_S = 0.1, 0.5  # when a timer should reach the engine


class _Spell(threading.local):
    """For a thread at side work: its own time, and the engine's, when it last rested."""

    since: tuple[float, float] | None = None


class Turns:
    """For threads. Whoever touches the engine holds `lock`, and a question holds it only to look or to take a copy.

    A quick look waits only for its turn. No analysis starts so near a timer that it might still be running then, or while
    the engine acts on one. Otherwise analyses run beside the journal's work for at most a quarter of its time.
    """

    def __init__(self, is_on_the_wall_clock: bool, lateness_s: float = 0.0) -> None:
        self.lock = threading.RLock()
        self._is_on_the_wall_clock, self._timer_s = is_on_the_wall_clock, float("inf")
        self._lateness_s = lateness_s
        self._worked_s, self._working_since_s = 0.0, list[float]()
        self._took_s = deque([0.0], maxlen=50)
        self._rested_s, self._is_at_a_timer = 0.0, False
        self._queue, self._spell, self.is_behind = threading.Lock(), _Spell(), True

    @contextmanager
    def turn(self) -> Iterator[None]:
        """Hold `lock`, after whoever is waiting for a turn. A plain lock would go straight back to the engine."""
        with self._queue:
            self.lock.acquire()
        try:
            yield
        finally:
            self.lock.release()

    def is_a_question_waiting(self) -> bool:
        """During the engine's turn."""
        return self._queue.locked()

    def let_questions_in(self) -> None:
        """During the engine's turn, at a point where it may be looked at."""
        if self.is_a_question_waiting():
            self.lock.release()
            with self._queue:
                self.lock.acquire()

    @contextmanager
    def side_work(self) -> Iterator[None]:
        """For long work on another thread, which calls `give_way` as it goes."""
        self._spell.since = (time.thread_time(), self._engines_time_s())
        try:
            yield
        finally:
            self._spell.since = None

    def give_way(self) -> None:
        """Side work waits for calls. Beside a live engine's work it also rests, so that it never comes in a burst."""
        if (since := self._spell.since) is None:
            return
        precedence.wait_for_calls()
        worked_s, engines_s = time.thread_time() - since[0], self._engines_time_s()
        if worked_s >= _SPELL_S and not self.is_behind:
            time.sleep(min(_SIDE_WORKS_REST * min(worked_s, engines_s - since[1]), _LONGEST_REST_S))
            self._spell.since = (time.thread_time(), engines_s)

    def expect_timer(self, at_us: int) -> None:
        """For the engine's task, once all that came before it is committed. It arrives after the lateness allowance."""
        self._timer_s = at_us / 1e6 + self._lateness_s if self._is_on_the_wall_clock else float("inf")

    def meet_timer(self) -> None:
        """The batch that is being applied reaches one."""
        self._is_at_a_timer = self._is_on_the_wall_clock and not self.is_behind
        precedence.note_timer(self, self._is_at_a_timer)

    def is_timer_at_hand(self) -> bool:
        """Whether work that started now could hold up its calls."""
        return self._is_at_a_timer or -_FREE_AFTER_S < self._timer_s - time.time() < _FREE_BEFORE_S

    @contextmanager
    def engine_at_work(self) -> Iterator[None]:
        """From applying a batch until it is committed."""
        self._working_since_s = [started_s := time.monotonic()]
        try:
            yield
        finally:
            self._worked_s, self._working_since_s = self._worked_s + time.monotonic() - started_s, []
            self._is_at_a_timer = False
            precedence.note_timer(self, False)

    def _engines_time_s(self) -> float:
        return self._worked_s + sum(time.monotonic() - since_s for since_s in self._working_since_s)

    def _is_near_a_timer(self) -> bool:
        guard_s = min(max(2 * max(self._took_s), _LEAST_GUARD_S), _LONGEST_GUARD_S)
        left_s = self._timer_s - time.time()
        return left_s < guard_s and (left_s > -_OVERDUE_S or bool(self._working_since_s))

    @contextmanager
    def analysis(self) -> Iterator[None]:
        """It blocks until the analysis may start."""
        while self._is_near_a_timer() or time.monotonic() < self._rested_s:
            time.sleep(0.01)
        started_s, engines_s = time.thread_time(), self._engines_time_s()
        try:
            yield
        finally:
            self._took_s.append(took_s := time.thread_time() - started_s)
            shared_s = min(took_s, self._engines_time_s() - engines_s)
            self._rested_s = max(self._rested_s, time.monotonic()) + _REST * shared_s
