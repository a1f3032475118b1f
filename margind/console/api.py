"""The JSON API under /api/v1, its OpenAPI document, and the page."""

import asyncio
import io
import uuid
from collections import Counter
from collections.abc import AsyncIterator, Callable
from decimal import Decimal
from importlib.metadata import version
from pathlib import Path
from typing import Annotated, Any, Final, Literal

import msgspec
from aiokafka.errors import KafkaError
from fastapi import Depends, FastAPI, HTTPException, Query, Request, Response
from fastapi.responses import JSONResponse, StreamingResponse
from fastapi.staticfiles import StaticFiles

from margind.console import member_view
from margind.console.access import HEAVY, Caller, Gate, json_body
from margind.console.house_view import HouseView, MemberRow
from margind.console.player import Controls, Player
from margind.console.queries import Page, Queries, StressView, page
from margind.console.replica import FeedStatus
from margind.member_reports.catalogue import REPORTS
from margind.member_reports.sheets import Sheet, render_sheets, write_sheets
from margind_core.journal.records import convert, tag_of
from margind_core.margin.collateral import require_amount
from margind_core.refusal import Refusal
from margind_core.toronto import moment_of
from margind_core.views.call_moves import CallMove
from margind_core.views.values import CommodityView
from margind_core.views.what_if import Outcome, WhatIf
from margind_core.views.why import Why
from margind_schemas import OperatorEvent, OutputEvent
from margind_schemas.base import Name, Note

MAX_STREAMS: Final = 16  # for each token
_STREAM_STEP_S: Final = 0.25
_HEADERS: Final = {
    "Content-Security-Policy": "default-src 'self'; frame-ancestors 'none'; base-uri 'none'; form-action 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}

Offset = Annotated[int, Query(ge=0)]
Limit = Annotated[int, Query(ge=1, le=500)]


class ActionRequest(msgspec.Struct, forbid_unknown_fields=True):
    """The service adds who and when. With an `id`, a second try cannot act twice."""

    type: Literal[
        "unscheduled_cycle", "advance_call", "waiver", "declare_non_conforming", "reinstate", "price_override"
    ]
    reason: Annotated[str, msgspec.Meta(pattern=r"\S", max_length=1000)]
    member: Name | None = None
    amount: Decimal | None = None
    obligation_id: Note | None = None
    id: Name | None = None
    instrument: Name | None = None
    price: float | None = None
    pin: bool | None = None
    remove: bool | None = None


class EventPage(Page[OutputEvent | OperatorEvent]):
    """Outputs and operators' actions."""


def _json(document: object, status: int = 200) -> Response:
    return Response(msgspec.json.encode(document), status, _HEADERS, "application/json")


async def _body(request: Request, kind: Any) -> Any:
    try:
        return msgspec.json.decode(await json_body(request), type=kind, strict=False)
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError) as error:
        raise HTTPException(422, str(error)) from None


class _Routes:
    """Declares routes, and keeps the types that they take and give for the OpenAPI document."""

    def __init__(self, app: FastAPI) -> None:
        self._app = app
        self._schemas: list[tuple[Any, dict[str, Any]]] = []

    def _content(self, kind: Any) -> dict[str, Any]:
        self._schemas.append((kind, {}))
        return {"content": {"application/json": {"schema": self._schemas[-1][1]}}}

    def __call__(
        self, path: str, gives: Any, takes: Any = None, status: int = 200
    ) -> Callable[[Callable[..., Any]], Any]:
        extra: dict[str, Any] = {"responses": {str(status): self._content(gives)}, "security": [{"bearer": []}]}
        extra |= {"requestBody": {"required": True, **self._content(takes)}} if takes else {}
        return self._app.api_route(
            f"/api/v1{path}", methods=["POST" if takes else "GET"], status_code=status, openapi_extra=extra
        )

    def finish(self) -> None:
        schemas, parts = msgspec.json.schema_components(
            [kind for kind, _ in self._schemas], ref_template="#/components/schemas/{name}"
        )
        for (_, place), schema in zip(self._schemas, schemas, strict=True):
            place |= schema
        document = self._app.openapi()
        self._app.openapi = lambda: document  # type: ignore[method-assign]  # or a route added later would rebuild it
        components = document.setdefault("components", {})
        components.setdefault("schemas", {}).update(parts)
        components["securitySchemes"] = {"bearer": {"type": "http", "scheme": "bearer"}}


def console_app(queries: Queries, gate: Gate) -> FastAPI:
    app = FastAPI(
        title="margind", version=version("margind"), openapi_url="/api/v1/openapi.json", docs_url=None, redoc_url=None
    )
    route = _Routes(app)

    async def admit(request: Request) -> Caller:
        return gate.admit(request)

    async def admit_heavy(request: Request) -> Caller:
        return gate.admit(request, HEAVY)

    async def admit_operator(request: Request) -> Caller:
        if (caller := gate.admit(request, HEAVY)).role != "operator":
            raise HTTPException(403, "only an operator may do this")
        return caller

    _add_house_routes(route, queries, Depends(admit))
    _add_member_routes(route, queries, Depends(admit))
    _add_analysis_routes(route, queries, Depends(admit_heavy))
    _add_operator_routes(route, queries, Depends(admit_operator))
    app.exception_handler(Refusal)(lambda _request, refusal: JSONResponse({"detail": str(refusal)}, 422, _HEADERS))
    route.finish()
    return app


class _Page(StaticFiles):
    def file_response(self, *arguments: Any, **options: Any) -> Response:
        response = super().file_response(*arguments, **options)
        response.headers.update(_HEADERS)
        return response


def add_page(app: FastAPI) -> None:
    """Last, because it answers for every other path."""
    app.mount("/", _Page(directory=Path(__file__).with_name("static"), html=True))


def _add_house_routes(route: _Routes, queries: Queries, admitted: Any) -> None:
    streams: Counter[Caller] = Counter()

    @route("/me", Caller)
    def me(caller: Caller = admitted) -> Response:
        """The token's name, role and member."""
        return _json(caller)

    @route("/house", HouseView)
    def house(caller: Caller = admitted) -> Response:
        """Members, open calls, the next cycle, and the health of the feed."""
        return _json(queries.house(caller))

    @route("/members", Page[MemberRow])
    def members(caller: Caller = admitted, offset: Offset = 0, limit: Limit = 100) -> Response:
        """By requirement over collateral, highest first."""
        return _json(page(queries.house(caller).members, offset, limit))

    @route("/events", EventPage)
    def events(
        caller: Caller = admitted,
        member: str | None = None,
        type: Annotated[list[str] | None, Query()] = None,
        offset: Offset = 0,
        limit: Limit = 100,
    ) -> Response:
        """Recent outputs, except accounts' statements, and operators' actions; newest first."""
        return _json(page([event for _, event in queries.events(caller, member, type or ())], offset, limit))

    @route("/instruments", Page[str])
    def instruments(_caller: Caller = admitted, search: str = "", offset: Offset = 0, limit: Limit = 100) -> Response:
        """The names that start with `search`."""
        return _json(page(queries.instruments(search), offset, limit))

    @route("/reports", dict[str, str])
    def reports(_caller: Caller = admitted) -> Response:
        """Each report's code and title."""
        return _json({code: report.title for code, report in REPORTS.items()})

    async def messages(caller: Caller) -> AsyncIterator[bytes]:
        sequence, last, quiet_s = queries.replica.sequence, b"", 0.0
        streams[caller] += 1
        try:
            while True:
                view = msgspec.json.encode(await asyncio.to_thread(queries.house, caller))
                if (newest := queries.replica.sequence) > sequence:
                    for number, event in reversed(await asyncio.to_thread(queries.events, caller, None, (), sequence)):
                        newest = max(newest, number)
                        yield b"event: %s\ndata: %s\n\n" % (tag_of(type(event)).encode(), msgspec.json.encode(event))
                    sequence = newest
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
        return StreamingResponse(messages(caller), headers=_HEADERS, media_type="text/event-stream")


def _add_member_routes(route: _Routes, queries: Queries, admitted: Any) -> None:
    @route("/members/{member:path}", member_view.MemberView)
    def member(member: str, caller: Caller = admitted) -> Response:
        """Its totals, and its collateral by asset."""
        with queries.member(caller, member) as held:
            return _json(member_view.member_view(queries.replica, held))

    @route("/curve", member_view.Curve)
    def curve(member: str, caller: Caller = admitted) -> Response:
        """Requirement against collateral through the day."""
        with queries.engine_of(caller, member) as view:
            return _json(member_view.curve(queries.replica, view, view.member(member)))

    @route("/accounts", Page[member_view.AccountRow])
    def accounts(member: str, caller: Caller = admitted, offset: Offset = 0, limit: Limit = 100) -> Response:
        """Largest requirement first."""
        with queries.member(caller, member) as held:
            return _json(page(member_view.account_rows(held), offset, limit))

    @route("/commodities", Page[CommodityView])
    def commodities(
        member: str, account: str, caller: Caller = admitted, offset: Offset = 0, limit: Limit = 100
    ) -> Response:
        """An account's margin by commodity, with the loss in each scenario."""
        with queries.member(caller, member) as held:
            return _json(page(member_view.commodity_views(held, account), offset, limit))

    @route("/positions", Page[member_view.PositionRow])
    def positions(
        member: str,
        account: str,
        commodity: str | None = None,
        caller: Caller = admitted,
        offset: Offset = 0,
        limit: Limit = 100,
    ) -> Response:
        """An account's positions, or those in one commodity."""
        with queries.member(caller, member) as held:
            return _json(page(member_view.position_rows(held, account, commodity), offset, limit))


def _add_analysis_routes(route: _Routes, queries: Queries, admitted: Any) -> None:
    turns = asyncio.Semaphore(2)  # each holds a copy of a partition

    async def answer(work: Callable[[], object]) -> Response:
        async with turns:
            return _json(await asyncio.to_thread(work))

    @route("/why", Why)
    async def why(member: str, caller: Caller = admitted) -> Response:
        """The change in requirement less collateral since the last cycle, by cause."""
        return await answer(lambda: queries.why(caller, member))

    @route("/call-moves", list[CallMove])
    async def moves(member: str, caller: Caller = admitted) -> Response:
        """The move in each main commodity that would bring a call."""
        return await answer(lambda: queries.trial(caller, member).call_moves(member))

    @route("/stress", StressView)
    async def stress(caller: Caller = admitted) -> Response:
        """Losses and shortfalls in each stress scenario, at the last cycle."""
        return await answer(lambda: queries.stress(caller))

    @route("/report", Sheet)
    def report(
        member: str, code: str, format: Literal["json", "csv", "html"] = "json", caller: Caller = admitted
    ) -> Response:
        """One of a member's reports for the last close."""
        sheet, text = queries.report(caller, member, code), io.StringIO()
        if format == "json":
            return _json(sheet)
        write_sheets(text, code, [sheet])
        saved = _HEADERS | {"Content-Disposition": f'attachment; filename="{code}.{format}"'}
        return Response(text.getvalue() if format == "csv" else render_sheets([sheet]), 200, saved, f"text/{format}")

    @route("/what-if", Outcome, takes=WhatIf)
    async def ask(request: Request, caller: Caller = admitted) -> Response:
        """Totals after trades, shocks, pledges or another edition. Nothing changes."""
        question = await _body(request, WhatIf)
        return await answer(lambda: queries.trial(caller, question.member).what_if(question))


def _add_operator_routes(route: _Routes, queries: Queries, admitted: Any) -> None:
    sent: dict[str, OperatorEvent] = {}

    def action_of(asked: ActionRequest, caller: Caller) -> OperatorEvent:
        if not queries.replica.views:
            raise HTTPException(409, "no house is open")
        if asked.member is not None:
            with queries.member(caller, asked.member):
                pass
        if asked.amount is not None and not asked.amount.is_zero():
            require_amount("amount", asked.amount)
        fields = {name: value for name, value in msgspec.structs.asdict(asked).items() if value is not None}
        earlier = sent.get(asked.id or "")
        ts = earlier.ts if earlier else moment_of(queries.feed.stamp_us())
        action: OperatorEvent = convert(
            {"id": uuid.uuid4().hex[:12], **fields, "by": caller.name, "ts": ts}, OperatorEvent
        )
        return action

    @route("/actions", OperatorEvent, takes=ActionRequest, status=202)
    async def act(request: Request, caller: Caller = admitted) -> Response:
        """Journal an operator's action. Its effect, or its rejection, follows as events."""
        action = await asyncio.to_thread(action_of, await _body(request, ActionRequest), caller)
        sent[action.id] = action
        if len(sent) > 1000:
            del sent[next(iter(sent))]
        try:
            await queries.feed.submit(action)
        except (KafkaError, OSError):
            raise HTTPException(503, f"Kafka did not confirm the action; try again with the id {action.id!r}") from None
        return _json(action, 202)

    @route("/playback", FeedStatus, takes=Controls)
    async def playback(request: Request, _caller: Caller = admitted) -> Response:
        """Pause, speed or jump. Only `margind replay --serve` has these."""
        if not isinstance(queries.feed, Player):
            raise HTTPException(409, "only a replay can be paused or moved")
        await queries.feed.control(await _body(request, Controls))
        return _json(queries.feed.status())
