"""The routes that read the history, and the stream of what is added to it."""

import asyncio
from collections import Counter
from collections.abc import AsyncIterator
from datetime import date
from typing import Annotated, Any, Final

import msgspec
from fastapi import HTTPException, Query, Response
from fastapi.responses import StreamingResponse

from margind.console.access import Caller
from margind.console.house_view import HouseView
from margind.console.paging import Page, page
from margind.console.past import Curve, Past, PastDay, Story
from margind.console.queries import Queries
from margind.console.routes import HEADERS, Limit, Offset, Routes, as_json
from margind_schemas import OperatorEvent, OutputEvent
from margind_schemas.outputs import Cycle

MAX_STREAMS: Final = 16  # for each token
_STREAM_STEP_S: Final = 0.25


class EventPage(Page[OutputEvent | OperatorEvent]):
    """Outputs and operators' actions."""


def add_history_routes(route: Routes, queries: Queries, admitted: Any) -> None:
    past, streams = Past(queries), Counter[Caller]()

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

    @route("/curve", Curve)
    def curve(member: str, day: date | None = None, caller: Caller = admitted) -> Response:
        """Requirement against collateral through today, or through an earlier day."""
        return as_json(past.curve(caller, member, day))

    async def messages(caller: Caller) -> AsyncIterator[bytes]:
        last, quiet_s = b"", 0.0
        streams[caller] += 1
        try:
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
        finally:
            streams[caller] -= 1

    @route("/stream", HouseView)
    async def stream(caller: Caller = admitted) -> Response:
        """Server-sent events: `house` whenever it changes and at least once a second, and each new event under its type."""
        if streams[caller] >= MAX_STREAMS:
            raise HTTPException(429, f"the limit is {MAX_STREAMS} streams for each token")
        return StreamingResponse(messages(caller), headers=HEADERS, media_type="text/event-stream")
