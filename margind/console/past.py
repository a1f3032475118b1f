"""What the API can ask of the history. Each method blocks, and sees only what its caller may."""

from collections.abc import Sequence
from datetime import date, datetime, time, timedelta
from decimal import Decimal
from itertools import groupby
from typing import Final, get_args

from fastapi import HTTPException
from msgspec import Raw, Struct, json

from margind.console.access import Caller
from margind.console.paging import Page, page_at
from margind.console.queries import Queries, require_sight
from margind_core.journal.records import tag_of
from margind_core.money import dollars
from margind_core.toronto import micros_at, moment_of
from margind_core.views.observations import Point
from margind_schemas import MarginCall, MarginStatement, OperatorEvent, OutputEvent, SettlementInstruction
from margind_schemas.outputs import Cycle
from margind_streams.history.reader import Selection, Stored

_TYPES: Final = [tag_of(kind) for kind in get_args(OutputEvent | OperatorEvent)]
_NEWS: Final = [name for name in _TYPES if name != "account_statement"]


class Curve(Struct):
    """Requirement and collateral through one day, as (time, requirement, collateral), and the times of its cycles."""

    start: datetime
    end: datetime
    cycles: list[datetime]
    points: list[tuple[datetime, Decimal, Decimal]]


class CycleRun(Struct):
    cycle: Cycle
    at: datetime


class PastDay(Struct):
    """A day that the history has, and its cycles that gave statements or calls."""

    day: date
    cycles: list[CycleRun]


class Story(Struct):
    """A call or an instruction, the statement that it rests on if it has one, and what followed from it, oldest first."""

    obligation: MarginCall | SettlementInstruction
    statement: MarginStatement | None
    sequels: list[OutputEvent | OperatorEvent]


def _selection(caller: Caller, member: str | None, **terms: object) -> Selection:
    """Operators' names and reasons are not for members."""
    require_sight(caller, member)
    member = caller.member if caller.role == "member" else member
    return Selection(member=member, with_actions=caller.role != "member", **terms)  # type: ignore[arg-type]


def _in_dollars(points: Sequence[Point]) -> list[tuple[datetime, Decimal, Decimal]]:
    return [(moment_of(at_us), dollars(required), dollars(held)) for at_us, required, held in points]


class Past:
    def __init__(self, queries: Queries) -> None:
        self._queries, self._feed, self._history = queries, queries.feed, queries.feed.history

    def events(
        self,
        caller: Caller,
        member: str | None,
        day: date | None,
        cycle: str | None,
        types: Sequence[str],
        offset: int,
        limit: int,
    ) -> Page[Raw]:
        """Accounts' statements are many, and come only if they are named."""
        selection = _selection(caller, member, day=day, cycle=cycle, types=types or _NEWS)
        self._feed.await_history()
        found, total = self._history.newest(selection, offset, limit)
        return page_at([Raw(stored.body) for stored in found], offset, total)

    def news_after(self, caller: Caller, sequence: int) -> tuple[list[Stored], int]:
        return self._history.added_after(sequence, _selection(caller, None, types=_NEWS))

    def days(self, caller: Caller, member: str | None) -> list[PastDay]:
        """Newest first."""
        member = _selection(caller, member).member
        self._feed.await_history()
        by_day = groupby(self._history.occasions(member), lambda occasion: occasion.day)
        return [
            PastDay(date.fromisoformat(day), [CycleRun(one.cycle, moment_of(one.at_us)) for one in own])  # type: ignore[arg-type]
            for day, own in by_day
        ][::-1]

    def story(self, caller: Caller, obligation_id: str) -> Story:
        """Another member's is not found, so that its id tells nothing."""
        self._feed.await_history()
        stored = self._history.story_of(obligation_id)
        events = [json.decode(one.body, type=OutputEvent | OperatorEvent) for one in stored]
        own = next((one for one in events if isinstance(one, MarginCall | SettlementInstruction)), None)
        if own is None or not caller.sees(own.member):
            raise HTTPException(404, "the history has no call or instruction with that id")
        statement = next((one for one in events if isinstance(one, MarginStatement)), None)
        is_seen = (one for one in events if caller.role != "member" or not isinstance(one, OperatorEvent))
        return Story(own, statement, [one for one in is_seen if one is not own and one is not statement])

    def curve(self, caller: Caller, member: str, day: date | None) -> Curve:
        """By default, of the calendar day that the clock is in, which ends with the present."""
        require_sight(caller, member)
        self._feed.await_history()
        if day is not None:
            return self._earlier_curve(member, day)
        _, board = self._queries.holder_of(caller, member)
        hours, now = board.hours, moment_of(board.now_us)
        points = _in_dollars(self._history.points(member, hours.start_us, board.now_us, carried_in=True))
        points += [(now, row.requirement, row.collateral) for row in board.members if row.member == member]
        return Curve(moment_of(hours.start_us), moment_of(hours.end_us), list(map(moment_of, hours.cycles_us)), points)

    def _earlier_curve(self, member: str, day: date) -> Curve:
        if not date(1970, 1, 2) < day < date.max - timedelta(1):
            raise HTTPException(422, "day: is out of range")
        start_us, end_us = micros_at(day, time()), micros_at(day + timedelta(1), time()) - 1
        if not (points := _in_dollars(self._history.points(member, start_us, end_us))):
            raise HTTPException(404, f"the history has no curve of {member!r} on {day}")
        runs = (
            one for one in self._history.occasions(member) if start_us <= one.at_us <= end_us and one.cycle != "09:30"
        )
        return Curve(points[0][0], points[-1][0], [moment_of(one.at_us) for one in runs], points)
