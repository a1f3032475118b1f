"""Feeds an engine, and stops on the way to note its members' curves, their warnings, what they owe, and operators' actions."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Final

from margind_core.engine.loop import Engine
from margind_core.journal.frame import Frame, clock_mark
from margind_core.journal.routing import concerned_member
from margind_core.margin.requirement import Standing
from margind_core.toronto import MINUTE_US, moment_of
from margind_core.views.engine import EngineView, left_to_its_incident
from margind_core.views.observations import Acted, Observation, Owed, Passed, Sample
from margind_core.views.values import OpenObligation
from margind_core.views.warnings import Warnings
from margind_schemas import MarginWarning, OperatorEvent, Output, Trade

_POSITIONS_A_MINUTE: Final = 200_000
_SECOND_US: Final = 1_000_000


def actions_in(frame: Frame, view: EngineView) -> Iterator[Acted]:
    """Each is one engine's to note: its member's, or else the house's."""
    for entry in frame.entries:
        event = entry.event
        if type(event) is not Trade and isinstance(event, OperatorEvent) and view.holds(concerned_member(event)):
            yield Acted(at_us=entry.at_us, action=event)


def sample_of(standings: Mapping[str, Standing], at_us: int) -> Sample:
    return Sample(at_us=at_us, members={name: (own.requirement, own.collateral) for name, own in standings.items()})


class Observer:
    """A sample is a full margin run, so a book of over `positions_a_minute` is stopped for one less often than each minute.

    No event depends on a sample, so one that fails is passed to `on_error` and left out.
    """

    def __init__(
        self, engine: Engine, on_error: Callable[[Exception], None], positions_a_minute: int = _POSITIONS_A_MINUTE
    ) -> None:
        self.warnings, self._on_error = Warnings(), on_error
        self._engine, self._view, self._positions_a_minute = engine, engine.view, positions_a_minute
        self._sampled_us, self._step_us = engine.view.now_us, MINUTE_US
        self._owed: dict[str, tuple[OpenObligation, ...]] = {}
        self._passed_us = 0
        self._noted: list[Observation] = []

    def take(self) -> list[Observation]:
        noted, self._noted = self._noted, []
        return noted

    def feed(self, frame: Frame, apply: Callable[[Frame], Iterable[Output]]) -> list[Output]:
        """What `apply` gives, with the warnings among it.

        It stops after each timer, and at the end of each minute in which something happened.
        """
        view, outputs = self._view, list[Output]()
        while len(frame):
            first_us = frame.first_key()[0]
            waiting_us = view.now_us if view.now_us > self._sampled_us else min(first_us, self._engine.next_timer_us)
            sample_us = _rounded_up(max(waiting_us, self._sampled_us + 1), self._step_us)
            stop_us = max(min(sample_us, _rounded_up(first_us, MINUTE_US), self._engine.next_timer_us), view.now_us)
            if stop_us < frame.last_key()[0]:
                part, frame = frame.split(stop_us)
                part = Frame([*part.entries, clock_mark(stop_us)], part.ticks, part.names)
            else:
                part, frame = frame, Frame()
            self._noted += actions_in(part, view)
            outputs += apply(part)
            self._note_what_is_owed()
            self._note_the_time()
            if len(frame) and stop_us >= sample_us:
                try:
                    outputs += self.look(view.standings(left_to_its_incident))
                except Exception as error:
                    self._sampled_us = view.now_us
                    self._on_error(error)
        return outputs

    def catch_up(self, is_wanted: Callable[[], bool], lend: Callable[[], None]) -> None:
        """Do most of the work of the next totals. Whenever the engine `is_wanted`, `lend` may ask it anything, but send it nothing."""
        for _ in self._engine.state.book.refresh_with_stops(is_wanted):
            lend()

    def look(self, standings: Mapping[str, Standing]) -> list[MarginWarning]:
        """For totals that have just been worked out. The first in each minute are kept as a sample."""
        now_us = self._view.now_us
        if now_us // MINUTE_US > self._sampled_us // MINUTE_US:
            self._noted.append(sample_of(standings, now_us))
            self._sampled_us = now_us
            self._step_us = MINUTE_US * (1 + self._view.position_count // self._positions_a_minute)
        return self.warnings.take(self._view, standings)

    def _note_what_is_owed(self) -> None:
        """At first every member's is noted, since it is not known what an earlier observer noted."""
        for name, obligations in self._view.obligations(left_to_its_incident).items():
            if self._owed.get(name) != obligations:
                self._owed[name] = obligations
                self._noted.append(Owed(at_us=self._view.now_us, member=name, obligations=obligations))

    def _note_the_time(self) -> None:
        now_us = self._view.now_us
        if self._view.house.live_since is not None and now_us // _SECOND_US > self._passed_us // _SECOND_US:
            self._passed_us, now = now_us, moment_of(now_us)
            if members := tuple(
                name for name, own in self._owed.items() if any(one.ladder[-1].until > now for one in own)
            ):
                self._noted.append(Passed(at_us=now_us, members=members))


def _rounded_up(at_us: int, step_us: int) -> int:
    return -(-at_us // step_us) * step_us
