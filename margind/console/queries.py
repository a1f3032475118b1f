"""What the API can ask of the house. Each method blocks, and sees only what its caller may."""

import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import datetime
from itertools import chain
from typing import Generic, TypeVar
from weakref import WeakKeyDictionary

from fastapi import HTTPException
from msgspec import Struct
from msgspec.structs import replace

from margind.console.access import Caller
from margind.console.house_view import HouseView, house_view
from margind.console.replica import Feed, Replica
from margind.member_reports.catalogue import REPORTS
from margind.member_reports.sheets import Sheet, sheet_of
from margind_core.journal.records import tag_of
from margind_core.stress.losses import StressLoss
from margind_core.stress.worst_cases import StressTest, stress_test
from margind_core.toronto import moment_of
from margind_core.views.engine import EngineView, Trial
from margind_core.views.member import MemberView
from margind_core.views.why import Why
from margind_schemas import Action, Output

_Item = TypeVar("_Item")


class Page(Struct, Generic[_Item]):
    """`next_offset` is null on the last page."""

    items: list[_Item]
    total: int
    next_offset: int | None


class StressView(StressTest):
    """`at` is the time of the latest cycle, and null before the house opens."""

    at: datetime | None


def page(items: Sequence[_Item], offset: int, limit: int) -> Page[_Item]:
    return Page(
        list(items[offset : offset + limit]), len(items), offset + limit if offset + limit < len(items) else None
    )


def may_see(caller: Caller, event: Output | Action) -> bool:
    """Operators' names and reasons are not for members."""
    return caller.sees(event.member) if isinstance(event, Output) else caller.role != "member"


class Queries:
    def __init__(self, replica: Replica, feed: Feed) -> None:
        self.replica, self.feed = replica, feed
        self._house: tuple[int, HouseView] = (-1, HouseView(feed.status()))
        self._house_fresh_until_s = 0.0
        self._stressed: WeakKeyDictionary[EngineView, tuple[StressLoss, ...]] = WeakKeyDictionary()

    def house(self, caller: Caller) -> HouseView:
        """It is worked out once for all callers, and takes at most a quarter of the time."""
        with self.replica.lock:
            started_s = time.monotonic()
            if self._house[0] != self.replica.version and started_s >= self._house_fresh_until_s:
                self._house = (self.replica.version, house_view(self.replica, self.feed.status()))
                took_s = time.monotonic() - started_s
                self._house_fresh_until_s = started_s + 4 * took_s if took_s > 0.02 else 0.0
            view = replace(self._house[1], feed=self.feed.status())
            if caller.role != "member":
                return view
            return replace(
                view,
                members=[row for row in view.members if caller.sees(row.member)],
                obligations=[row for row in view.obligations if caller.sees(row.member)],
                rejections=self.replica.rejected[caller.member or ""],
            )

    @contextmanager
    def engine_of(self, caller: Caller, name: str) -> Iterator[EngineView]:
        """The one that holds a member. Another member's name is refused alike whether or not it exists."""
        if not caller.sees(name):
            raise HTTPException(403, "this token is for another member")
        with self.replica.lock:
            if (view := self.replica.view_of(name)) is None:
                raise HTTPException(404, f"{name!r} is not a member")
            yield view

    @contextmanager
    def member(self, caller: Caller, name: str) -> Iterator[MemberView]:
        with self.engine_of(caller, name) as view:
            yield view.member(name)

    def trial(self, caller: Caller, name: str) -> Trial:
        """The house goes on while a question is put to it."""
        with self.engine_of(caller, name) as view:
            return view.trial()

    def why(self, caller: Caller, name: str) -> Why:
        with self.engine_of(caller, name) as view:
            if (then := self.replica.notes(name).at_last_cycle) is None:
                raise HTTPException(404, "the member has not been through a cycle yet")
            trial = view.trial()
        return trial.why(name, then)

    def stress(self, caller: Caller) -> StressView:
        """Each member as it stood at its last cycle. A cycle's test is run once, when first asked for."""
        with self.replica.lock:
            cycles = {
                name: notes.at_last_cycle
                for name, notes in self.replica.members.items()
                if notes.at_last_cycle and caller.sees(name)
            }
        for then in set(cycles.values()).difference(self._stressed):
            self._stressed[then] = then.stress_losses(then.rules.stress_scenarios)
        losses = [loss for name, then in cycles.items() for loss in self._stressed[then] if loss.member == name]
        test = stress_test(losses, {name: then.member(name).details for name, then in cycles.items()})
        at = max((moment_of(then.now_us) for then in cycles.values()), default=None)
        return StressView(test.members, test.groups, test.worst if caller.role != "member" else [], at)

    def report(self, caller: Caller, name: str, code: str) -> Sheet:
        with self.member(caller, name):
            if code not in REPORTS:
                raise HTTPException(404, f"{code[:20]!r} is no report")
            if (day := self.replica.archive.day_of(name)) is None:
                raise HTTPException(404, "reports are of the last close, and the console has not seen one yet")
            return sheet_of(code, day)

    def events(
        self, caller: Caller, member: str | None, types: Sequence[str], after: int = 0
    ) -> list[tuple[int, Output | Action]]:
        """Newest first."""
        if member is not None and not caller.sees(member):
            raise HTTPException(403, "this token is for another member")
        with self.replica.lock:
            kept = [
                pair
                for pair in chain(
                    self.replica.events, self.replica.post_trade, self.replica.rejections, self.replica.alerts
                )
                if pair[0] > after
            ]
        wanted = (
            (number, event)
            for number, event in kept
            if may_see(caller, event)
            and member in (None, getattr(event, "member", None))
            and (not types or tag_of(type(event)) in types)
        )
        return sorted(wanted, key=lambda pair: -pair[0])

    def instruments(self, search: str) -> list[str]:
        """Names that start with `search`, in any letter case."""
        with self.replica.lock:
            names = [name for view in list(self.replica.views.values())[:1] for name in view.instrument_names]
        return [name for name in names if name.casefold().startswith(search.casefold())]
