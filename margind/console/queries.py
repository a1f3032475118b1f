"""What the API can ask of the house. Each method blocks, and sees only what its caller may."""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from datetime import datetime
from decimal import localcontext
from itertools import chain
from typing import Generic, TypeVar
from weakref import WeakKeyDictionary

from fastapi import HTTPException
from msgspec import Struct
from msgspec.structs import replace

from margind.console.access import Caller
from margind.console.house_view import HouseView, house_view
from margind.console.watch import Feed, Watch
from margind.member_reports.catalogue import REPORTS
from margind.member_reports.sheets import Sheet, sheet_of
from margind_core.fork import fork
from margind_core.journal.records import tag_of
from margind_core.money import EXACT
from margind_core.state import ClearingState, HeldMember
from margind_core.stress.defaults import StressTest, stress_test
from margind_core.stress.losses import StressLoss, stress_losses
from margind_core.toronto import moment_of
from margind_core.views.why import Why, why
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
    def __init__(self, watch: Watch, feed: Feed) -> None:
        self.watch, self.feed = watch, feed
        self._house: tuple[int, HouseView] = (-1, HouseView(feed.status()))
        self._house_fresh_until_s = 0.0
        self._stressed: WeakKeyDictionary[ClearingState, list[StressLoss]] = WeakKeyDictionary()

    def house(self, caller: Caller) -> HouseView:
        """It is worked out once for all callers, and takes at most a quarter of the time."""
        with self.watch.lock, localcontext(EXACT):
            started_s = time.monotonic()
            if self._house[0] != self.watch.version and started_s >= self._house_fresh_until_s:
                self._house = (self.watch.version, house_view(self.watch, self.feed.status()))
                took_s = time.monotonic() - started_s
                self._house_fresh_until_s = started_s + 4 * took_s if took_s > 0.02 else 0.0
            view = replace(self._house[1], feed=self.feed.status())
            if caller.role != "member":
                return view
            return replace(
                view, members=[row for row in view.members if caller.sees(row.member)],
                rejections=self.watch.rejected[caller.member or ""],
                obligations=[row for row in view.obligations if caller.sees(row.member)],
            )  # fmt: skip

    @contextmanager
    def member(self, caller: Caller, name: str) -> Iterator[tuple[ClearingState, HeldMember]]:
        """Another member's name is refused alike whether or not it exists."""
        if not caller.sees(name):
            raise HTTPException(403, "this token is for another member")
        with self.watch.lock, localcontext(EXACT):
            if (state := self.watch.state_of(name)) is None:
                raise HTTPException(404, f"{name!r} is not a member")
            yield state, state.members[name]

    def on_fork(self, caller: Caller, name: str, experiment: Callable[[ClearingState], _Item]) -> _Item:
        """The house goes on while the experiment runs."""
        with self.member(caller, name) as (state, _):
            twin = fork(state)
        with localcontext(EXACT):
            return experiment(twin)

    def why(self, caller: Caller, name: str) -> Why:
        with self.member(caller, name):
            then = self.watch.notes(name).at_last_cycle
        if then is None:
            raise HTTPException(404, "the member has not been through a cycle yet")
        return self.on_fork(caller, name, lambda twin: why(then, twin, name))

    def stress(self, caller: Caller) -> StressView:
        """Each member as it stood at its last cycle. A cycle's test is run once, when first asked for."""
        with self.watch.lock:
            cycles = {
                name: notes.at_last_cycle
                for name, notes in self.watch.members.items()
                if notes.at_last_cycle and caller.sees(name)
            }
        with localcontext(EXACT):
            for then in set(cycles.values()).difference(self._stressed):
                self._stressed[then] = stress_losses(then, then.rules.stress_scenarios)
        losses = [loss for name, then in cycles.items() for loss in self._stressed[then] if loss.member == name]
        test = stress_test(losses, {name: then.catalog.members[name] for name, then in cycles.items()})
        at = max((moment_of(then.now_us) for then in cycles.values()), default=None)
        return StressView(test.members, test.groups, test.worst if caller.role != "member" else [], at)

    def report(self, caller: Caller, name: str, code: str) -> Sheet:
        with self.member(caller, name):
            if code not in REPORTS:
                raise HTTPException(404, f"{code[:20]!r} is no report")
            if (day := self.watch.archive.day_of(name)) is None:
                raise HTTPException(404, "reports are of the last close, and the console has not seen one yet")
            return sheet_of(code, day)

    def events(
        self, caller: Caller, member: str | None, types: Sequence[str], after: int = 0
    ) -> list[tuple[int, Output | Action]]:
        """Newest first."""
        if member is not None and not caller.sees(member):
            raise HTTPException(403, "this token is for another member")
        with self.watch.lock:
            kept = [
                pair
                for pair in chain(self.watch.events, self.watch.post_trade, self.watch.rejections, self.watch.alerts)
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
        with self.watch.lock:
            names = [name for engine in list(self.watch.engines.values())[:1] for name in engine.state.catalog.listings]
        return [name for name in names if name.casefold().startswith(search.casefold())]
