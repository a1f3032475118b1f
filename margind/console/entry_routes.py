"""The routes that change something, and those that lead up to it and follow it."""

import asyncio
from typing import Any

from aiokafka.errors import KafkaError
from fastapi import HTTPException, Request, Response

from margind.console.access import Caller
from margind.console.entries import Entries, Fate
from margind.console.feed import FeedStatus
from margind.console.forms import ACTIONS, FORMS, REQUESTS, Form, body_type, may_enter
from margind.console.player import Controls, Player
from margind.console.queries import Queries
from margind.console.routes import Routes, as_json, body_of
from margind_core.house_step.preview import Effect, Entered
from margind_schemas import CollateralEvent, OperatorEvent, RequestEvent

ActionRequest, MemberRequest = body_type("ActionRequest", ACTIONS), body_type("MemberRequest", REQUESTS)


def add_entry_routes(route: Routes, queries: Queries, admitted: Any, heavy: Any, operator: Any) -> None:
    entries = Entries(queries)

    async def checked(request: Request, caller: Caller, kinds: dict[str, Any]) -> Entered:
        return await asyncio.to_thread(entries.checked, caller, await body_of(request, dict[str, Any]), kinds)

    async def send(event: Entered) -> Response:
        entries.note_sent(event)
        try:
            await queries.feed.submit(event)
        except (KafkaError, OSError):
            raise HTTPException(503, f"Kafka did not confirm it; try again with the id {event.id!r}") from None
        return as_json(event, 202)

    @route("/forms", list[Form])
    def forms(caller: Caller = admitted) -> Response:
        """The actions and requests that this token may enter, each with its fields."""
        return as_json([form for form in FORMS if may_enter(caller, form.type)])

    @route("/actions", OperatorEvent, takes=ActionRequest, status=202)
    async def act(request: Request, caller: Caller = operator) -> Response:
        """Journal an operator's action. The service adds who and when. With an `id`, a second try cannot act twice."""
        return await send(await checked(request, caller, ACTIONS))

    @route("/actions/preview", Effect, takes=ActionRequest)
    async def preview_action(request: Request, caller: Caller = operator) -> Response:
        """What the action would do now. Nothing changes."""
        return as_json(await asyncio.to_thread(entries.effect, caller, await checked(request, caller, ACTIONS)))

    @route("/requests", CollateralEvent | RequestEvent, takes=MemberRequest, status=202)
    async def enter(request: Request, caller: Caller = heavy) -> Response:
        """Enter a member's pledge, exercise notice or transfer. With an `id`, a second try cannot act twice."""
        return await send(await checked(request, caller, REQUESTS))

    @route("/requests/preview", Effect, takes=MemberRequest)
    async def preview_request(request: Request, caller: Caller = heavy) -> Response:
        """What the request would do now. Nothing changes."""
        return as_json(await asyncio.to_thread(entries.effect, caller, await checked(request, caller, REQUESTS)))

    @route("/outcome", Fate)
    def outcome(id: str, member: str | None = None, caller: Caller = admitted) -> Response:
        """What became of an action or a request that was sent through this console."""
        return as_json(entries.fate(caller, member, id))

    @route("/playback", FeedStatus, takes=Controls)
    async def playback(request: Request, _caller: Caller = operator) -> Response:
        """Pause, speed or jump. Only `margind replay --serve` has these."""
        if not isinstance(queries.feed, Player):
            raise HTTPException(409, "only a replay can be paused or moved")
        await queries.feed.control(await body_of(request, Controls))
        return as_json(queries.feed.status())
