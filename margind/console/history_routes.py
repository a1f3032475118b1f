"""The routes that read the history, and the stream of what is added to it."""

import asyncio
from collections import Counter
from collections.abc import AsyncIterator
from datetime import date, datetime
from typing import Annotated, Any, Final

import msgspec
from fastapi import Query, Response
from fastapi.responses import StreamingResponse
from starlette.types import Receive, Scope, Send

from margind.console.access import Caller
from margind.console.house_view import HouseView
from margind.console.paging import Page, page
from margind.console.past import Curve, Past, PastDay, Story
from margind.console.queries import Queries
from margind.console.routes import HEADERS, Limit, Offset, Routes, as_json
from margind.console.statements import CycleView, Statements, StatementView
from margind_schemas import OperatorEvent, OutputEvent
from margind_schemas.outputs import Cycle

MAX_STREAMS: Final = 16  # for each token
_STREAM_STEP_S: Final = 0.25


class EventPage(Page[OutputEvent | OperatorEvent]):
    """Outputs and operators' actions."""


class _Stream(StreamingResponse):
    """It is counted in the same step in which the limit is checked, so the limit holds however many open at once."""

    def __init__(self, messages: AsyncIterator[bytes], streams: Counter[Caller], caller: Caller) -> None:
        super().__init__(messages, headers=HEADERS, media_type="text/event-stream")
        self._streams, self._caller = streams, caller

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if self._streams[self._caller] >= MAX_STREAMS:
            await as_json({"detail": f"the limit is {MAX_STREAMS} streams for each token"}, 429)(scope, receive, send)
            return
        self._streams[self._caller] += 1
        try:
            await super().__call__(scope, receive, send)
        finally:
            self._streams[self._caller] -= 1


def add_history_routes(route: Routes, queries: Queries, admitted: Any) -> None:
    past, statements, streams = Past(queries), Statements(queries.feed), Counter[Caller]()

    @route("/events", EventPage)
    def events(
        caller: Caller = admitted,
        member: str | None = None,
        type: Annotated[list[str] | None, Query()] = None,
        day: date | None = None,
        cycle: Cycle | None = None,
        offset: Offset = 0,
        limit: Limit = 100,
    ) -> Response:
        """Outputs and operators' actions, newest first. Accounts' statements come only if `type` names them."""
        return as_json(past.events(caller, member, day, cycle, type or (), offset, limit))

    @route("/days", Page[PastDay])
    def days(caller: Caller = admitted, member: str | None = None, offset: Offset = 0, limit: Limit = 100) -> Response:
        """The days and cycles that the history has, newest first."""
        return as_json(page(past.days(caller, member), offset, limit))

    @route("/call", Story)
    def call(id: str, caller: Caller = admitted) -> Response:
        """A call or a settlement instruction, with its statement and what became of it."""
        return as_json(past.story(caller, id))

    @route("/cycle", CycleView)
    def cycle_view(day: date, cycle: Cycle, at: datetime | None = None, caller: Caller = admitted) -> Response:
        """Every member's statement and call at a cycle. `at` picks among a day's unscheduled ones; by default the last."""
        return as_json(statements.of_the_house(caller, day, cycle, at))

    @route("/statement", StatementView)
    def statement(
        member: str,
        day: date,
        cycle: Cycle,
        at: datetime | None = None,
        account: str | None = None,
        caller: Caller = admitted,
        offset: Offset = 0,
        limit: Limit = 100,
    ) -> Response:
        """A member's statement at a cycle, with its accounts; or with one `account`, and that one's commodities."""
        return as_json(statements.of_a_member(caller, member, day, cycle, at, account, offset, limit))

    @route("/curve", Curve)
    def curve(member: str, day: date | None = None, caller: Caller = admitted) -> Response:
        """Requirement against collateral through today, or through an earlier day."""
        return as_json(past.curve(caller, member, day))

    async def messages(caller: Caller) -> AsyncIterator[bytes]:
        last, quiet_s = b"", 0.0
        _, sequence = await asyncio.to_thread(queries.feed.history.extent)
        while True:
            view = msgspec.json.encode(await asyncio.to_thread(queries.house, caller))
            news, sequence = await asyncio.to_thread(past.news_after, caller, sequence)
            for stored in news:
                yield f"event: {stored.type}\ndata: {stored.body}\n\n".encode()
            if view != last or quiet_s >= 1.0:
                last, quiet_s = view, 0.0
                yield b"event: house\ndata: %s\n\n" % view
            await asyncio.sleep(_STREAM_STEP_S)
            quiet_s += _STREAM_STEP_S

    @route("/stream", HouseView)
    async def stream(caller: Caller = admitted) -> Response:
        """Server-sent events: `house` whenever it changes and at least once a second, and each new event under its type."""
        return _Stream(messages(caller), streams, caller)
