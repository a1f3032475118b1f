"""What an operator's action or a member's request would do, tried on a copy before it is sent."""

from collections.abc import Callable
from datetime import timedelta
from typing import Final

from msgspec import Struct
from msgspec.structs import replace

from margind_core.books.seen_ids import IdMemory
from margind_core.engine.loop import Engine
from margind_core.engine.regrouping import share_of
from margind_core.engine.snapshot import Snapshot, take_snapshot
from margind_core.fork import fork
from margind_core.house_step.local import LocalHouse
from margind_core.toronto import moment_of
from margind_core.views.engine import left_to_its_incident
from margind_core.views.totals import Totals
from margind_core.views.values import Debt
from margind_schemas import (
    AccountStatement,
    AllocateLoss,
    Clock,
    CloseOut,
    CollateralEvent,
    HouseStatement,
    MarginStatement,
    OperatorEvent,
    OutputEvent,
    PortAccount,
    RequestEvent,
)

Entered = OperatorEvent | CollateralEvent | RequestEvent
_UNTIL_THE_INQUIRY: Final = timedelta(seconds=1)
SPANS_MEMBERS: Final = (PortAccount, CloseOut, AllocateLoss)


class Figures(Struct):
    totals: Totals
    owes: Debt


class Change(Struct):
    member: str
    before: Figures
    after: Figures


class Effect(Struct):
    """The events that would come at once, but for statements, which are counted; and the members whose figures would change.

    It `is_partial` if the rest is for the house step to decide, with engines that this one cannot speak for.
    """

    events: list[OutputEvent]
    statements: int
    changes: list[Change]
    is_partial: bool


def sole_member_of(event: Entered) -> str | None:
    return None if isinstance(event, SPANS_MEMBERS) else getattr(event, "member", None)


class Preview:
    """Make it on the thread that feeds the engine. An action can change anything, so it is tried on an engine restored from bytes."""

    def __init__(self, engine: Engine, event: Entered) -> None:
        state, only = engine.state, sole_member_of(event)
        self._twin, self._steps_done = fork(state, only=only), engine.steps_done
        self._twin.ids, self._twin.trades = IdMemory(state.today, True), state.trades.of_today()
        self._holds: Callable[[str], bool] = state.members.holds if only is None else only.__eq__
        self._event = replace(event, ts=moment_of(state.clock.now_us + 1))

    def effect(self) -> Effect:
        snapshot = Snapshot.from_bytes(take_snapshot(self._twin, self._steps_done).to_bytes())
        engine = Engine.restore(share_of(snapshot, self._holds), self._holds)
        before, is_a_step = _figures(engine), isinstance(self._event, SPANS_MEMBERS)
        is_whole = set(engine.view.member_names) == set(engine.view.member_details())
        if is_a_step and is_whole:
            outputs = LocalHouse([engine]).apply([self._event, Clock(ts=self._event.ts + _UNTIL_THE_INQUIRY)])
        else:
            outputs = engine.apply([self._event])
        after = _figures(engine)
        return Effect(
            [one for one in outputs if not isinstance(one, AccountStatement | MarginStatement | HouseStatement)],  # type: ignore[misc]
            sum(isinstance(one, MarginStatement) for one in outputs),
            [Change(name, before[name], own) for name, own in after.items() if before.get(name, own) != own],
            is_a_step and not is_whole,
        )


def _figures(engine: Engine) -> dict[str, Figures]:
    members = map(engine.view.member, engine.view.standings(left_to_its_incident))
    return {member.name: Figures(member.totals(), member.debt()) for member in members}
