"""The console's own copy of the house, with what it remembers of the day."""

import threading
from collections import Counter, deque
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import Final, Literal, Protocol

from msgspec import Struct

from margind.member_reports.archive import Archive
from margind_core.engine.loop import Engine
from margind_core.journal.frame import Frame, clock_mark
from margind_core.money import cents
from margind_core.toronto import MINUTE_US, micros
from margind_core.views.engine import EngineView, left_to_its_incident
from margind_core.views.observations import Point
from margind_core.views.warnings import Warnings
from margind_schemas import (
    AccountStatement,
    Action,
    DeliveryEvent,
    MarginStatement,
    OperatorEvent,
    Output,
    PositionEvent,
    PriceAlert,
    Rejection,
)

_EVENTS_KEPT: Final = 20_000
_REJECTIONS_KEPT: Final = 500
_POINTS_KEPT: Final = 3000
_POSITIONS_A_MINUTE: Final = 200_000  # a larger partition's curve is sampled less often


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
    """What keeps a `Replica` up to date, and takes operators' actions into the journal."""

    def status(self) -> FeedStatus: ...

    def stamp_us(self) -> int:
        """The time to put on an action."""

    async def submit(self, action: Action) -> None: ...


@dataclass(slots=True)
class MemberNotes:
    points: deque[Point] = field(default_factory=lambda: deque(maxlen=_POINTS_KEPT))
    at_last_cycle: EngineView | None = None


class Replica:
    """Hold `lock` to touch anything here. `version` changes whenever a figure may have."""

    def __init__(self) -> None:
        self.lock = threading.RLock()
        self.version = self.sequence = 0
        self.reset()

    def reset(self) -> None:
        with self.lock:
            self.views: dict[int, EngineView] = {}
            self.members: dict[str, MemberNotes] = {}
            self.events: deque[tuple[int, Output | Action]] = deque(maxlen=_EVENTS_KEPT)
            self.rejections: deque[tuple[int, Output | Action]] = deque(maxlen=_REJECTIONS_KEPT)
            self.alerts: deque[tuple[int, Output | Action]] = deque(maxlen=_REJECTIONS_KEPT)
            # Kept apart, so that an expiry does not push calls out.
            self.post_trade: deque[tuple[int, Output | Action]] = deque(maxlen=_EVENTS_KEPT)
            self.archive = Archive()
            self.rejected: Counter[str] = Counter()
            self.warnings = Warnings()
            self._sampled_us: dict[int, int] = {}
            self.version += 1

    def attach(self, partition: int, engine: Engine) -> None:
        with self.lock:
            view = engine.view
            self.views[partition], self._sampled_us[partition] = view, view.now_us
            engine.on_cycle(lambda names: self._note_cycle(view, names))
            engine.on_night(lambda: self.archive.note_night(view))
            self._note_cycle(view, view.member_names)
            self.version += 1

    def view_of(self, member: str) -> EngineView | None:
        return next((view for view in self.views.values() if member in view.member_names), None)

    def notes(self, member: str) -> MemberNotes:
        return self.members.get(member) or self.members.setdefault(member, MemberNotes())

    def now_us(self) -> int:
        return min((view.now_us for view in self.views.values()), default=0)

    def feed(self, partition: int, frame: Frame, apply: Callable[[Frame], Iterable[Output]]) -> None:
        """Apply a frame, stopping to sample the curves at the end of each minute in which something happened."""
        view = self.views[partition]
        while len(frame):
            step_us = MINUTE_US * (1 + view.position_count // _POSITIONS_A_MINUTE)
            waiting_us = view.now_us if view.now_us > self._sampled_us[partition] else frame.first_key()[0]
            sample_us = -(-waiting_us // step_us) * step_us
            sampling = sample_us < frame.last_key()[0]
            part, frame = frame.split(sample_us) if sampling else (frame, Frame())
            with self.lock:
                self._note_actions(view, part)
                self._note(
                    apply(Frame([*part.entries, clock_mark(sample_us)], part.ticks, part.names) if sampling else part)
                )
                if sampling:
                    self._sample(partition, sample_us)
                self.version += 1

    def _sample(self, partition: int, at_us: int) -> None:
        view, self._sampled_us[partition] = self.views[partition], at_us
        standings = view.standings(left_to_its_incident)
        for name, standing in standings.items():
            self.notes(name).points.append(Point(at_us, standing.requirement, standing.collateral))
        self._note(self.warnings.take(view, standings))

    def check_warnings(self) -> None:
        for view in self.views.values():
            self._note(self.warnings.take(view, view.standings(left_to_its_incident)))

    def _note_cycle(self, view: EngineView, names: Sequence[str]) -> None:
        if not names:
            return
        self.archive.note_cycle(copy := view.copy())
        for name in names:
            self.notes(name).at_last_cycle = copy

    def _note_actions(self, view: EngineView, frame: Frame) -> None:
        for entry in frame.entries:
            if isinstance(entry.event, OperatorEvent) and view.holds(getattr(entry.event, "member", None) or ""):
                self._keep(self.events, entry.event)

    def _note(self, outputs: Iterable[Output]) -> None:
        for event in outputs:
            if event.member in self.members:
                self.archive.note(event)
            if isinstance(event, PositionEvent | DeliveryEvent):
                self._keep(self.post_trade, event)
            elif isinstance(event, PriceAlert):
                self._keep(self.alerts, event)
            elif isinstance(event, Rejection):
                self.rejected[event.member if event.member in self.members else ""] += 1
                self._keep(self.rejections, event)
            elif not isinstance(event, AccountStatement):
                self._keep(self.events, event)
                if isinstance(event, MarginStatement):
                    self.notes(event.member).points.append(
                        Point(micros(event.ts), cents(event.requirement), cents(event.collateral))
                    )

    def _keep(self, kept: deque[tuple[int, Output | Action]], event: Output | Action) -> None:
        self.sequence += 1
        kept.append((self.sequence, event))
