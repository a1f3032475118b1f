"""The JSON API under /api/v1, its OpenAPI document, and the page."""

import asyncio
from collections.abc import Callable
from decimal import Decimal
from importlib.metadata import version
from pathlib import Path
from typing import Annotated, Any, Final, Literal

from fastapi import Depends, FastAPI, HTTPException, Query, Request, Response
from fastapi.responses import JSONResponse
from fastapi.staticfiles import StaticFiles

from margind.console import member_view
from margind.console import questions as q
from margind.console.access import HEAVY, LIGHT, Caller, Gate
from margind.console.accounts import AccountPage
from margind.console.board import MemberRow
from margind.console.entry_routes import add_entry_routes
from margind.console.history_routes import add_history_routes
from margind.console.house_view import HouseView
from margind.console.paging import Page, page
from margind.console.queries import Queries, StressView
from margind.console.routes import HEADERS, Limit, Offset, Routes, as_given, as_json, body_of
from margind.member_reports.catalogue import REPORTS
from margind.member_reports.sheets import Sheet
from margind_core.engine.cures import Cures
from margind_core.engine.pre_trade import Basket, PreTradeCheck
from margind_core.refusal import Refusal
from margind_core.views.call_moves import CallMove
from margind_core.views.values import CommodityView
from margind_core.views.what_if import Outcome, WhatIf
from margind_core.views.why import Why
from margind_streams.history.file import Damaged
from margind_streams.incidents import log_error
from margind_streams.queries.protocol import Answer
from margind_streams.settings import Misconfigured

_ANALYSES_AT_ONCE: Final = 4


def _unusable_history(_request: Request, error: Exception) -> Response:
    if isinstance(error, Damaged):
        log_error(error)
    return JSONResponse({"detail": str(error)}, 503, HEADERS)


def console_app(queries: Queries, gate: Gate) -> FastAPI:
    app = FastAPI(
        title="margind", version=version("margind"), openapi_url="/api/v1/openapi.json", docs_url=None, redoc_url=None
    )
    route = Routes(app)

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
    add_history_routes(route, queries, Depends(admit))
    _add_analysis_routes(route, queries, Depends(admit_heavy))
    _add_pre_trade_route(route, queries, gate)
    add_entry_routes(route, queries, Depends(admit), Depends(admit_heavy), Depends(admit_operator))
    app.exception_handler(Refusal)(lambda _request, refusal: JSONResponse({"detail": str(refusal)}, 422, HEADERS))
    app.exception_handler(Misconfigured)(_unusable_history)
    route.finish()
    return app


class _Page(StaticFiles):
    def file_response(self, *arguments: Any, **options: Any) -> Response:
        response = super().file_response(*arguments, **options)
        response.headers.update(HEADERS)
        return response


def add_page(app: FastAPI) -> None:
    """Last, because it answers for every other path."""
    app.mount("/", _Page(directory=Path(__file__).with_name("static"), html=True))


def _add_house_routes(route: Routes, queries: Queries, admitted: Any) -> None:
    @route("/me", Caller)
    def me(caller: Caller = admitted) -> Response:
        """The token's name, role and member."""
        return as_json(caller)

    @route("/house", HouseView)
    def house(caller: Caller = admitted) -> Response:
        """Members, open calls, the next cycle, and the health of the feed."""
        return as_json(queries.house(caller))

    @route("/members", Page[MemberRow])
    def members(caller: Caller = admitted, offset: Offset = 0, limit: Limit = 100) -> Response:
        """By requirement over collateral, highest first."""
        return as_json(page(queries.house(caller).members, offset, limit))

    @route("/instruments", Page[str])
    def instruments(_caller: Caller = admitted, search: str = "", offset: Offset = 0, limit: Limit = 100) -> Response:
        """The names that start with `search`."""
        return as_given(queries.instruments(search, offset, limit))

    @route("/reports", dict[str, str])
    def reports(_caller: Caller = admitted) -> Response:
        """Each report's code and title."""
        return as_json({code: report.title for code, report in REPORTS.items()})


def _add_member_routes(route: Routes, queries: Queries, admitted: Any) -> None:
    @route("/members/{member:path}", member_view.MemberView)
    @route("/member", member_view.MemberView)  # a browser would take a member named .. for a step in the path
    def member(member: str, caller: Caller = admitted, offset: Offset = 0) -> Response:
        """Its totals, their causes, its collateral by asset, and ten of its accounts from `offset`."""
        return as_given(queries.ask(caller, member, q.AskMember(member, offset)))

    @route("/account", member_view.AccountView)
    def account(
        member: str, account: str, commodity: str | None = None, caller: Caller = admitted, offset: Offset = 0
    ) -> Response:
        """An account's margin by commodity, and 25 of its positions in one: by default that with the most margin."""
        return as_given(queries.ask(caller, member, q.AskAccount(member, account, commodity, offset)))

    @route("/accounts", AccountPage)
    def accounts(member: str, caller: Caller = admitted, offset: Offset = 0, limit: Limit = 100) -> Response:
        """Largest requirement first."""
        return as_given(queries.ask(caller, member, q.AskAccounts(member, offset, limit)))

    @route("/commodities", Page[CommodityView])
    def commodities(
        member: str, account: str, caller: Caller = admitted, offset: Offset = 0, limit: Limit = 100
    ) -> Response:
        """An account's margin by commodity, with the loss in each scenario."""
        return as_given(queries.ask(caller, member, q.AskCommodities(member, account, offset, limit)))

    @route("/positions", member_view.PositionPage)
    def positions(
        member: str,
        account: str,
        commodity: str | None = None,
        caller: Caller = admitted,
        offset: Offset = 0,
        limit: Limit = 100,
    ) -> Response:
        """An account's positions, or those in one commodity."""
        return as_given(queries.ask(caller, member, q.AskPositions(member, account, commodity, offset, limit)))


def _add_analysis_routes(route: Routes, queries: Queries, admitted: Any) -> None:
    turns = asyncio.Semaphore(_ANALYSES_AT_ONCE)

    async def answer(work: Callable[[], Answer]) -> Response:
        async with turns:
            return as_given(await asyncio.to_thread(work))

    @route("/why", Why)
    async def why(member: str, caller: Caller = admitted) -> Response:
        """The change in requirement less collateral since the last cycle, by cause."""
        return await answer(lambda: queries.ask(caller, member, q.AskWhy(member)))

    @route("/cures", Cures)
    async def cures(
        member: str,
        assets: Annotated[int, Query(ge=1, le=500)] = 20,
        cushion: Annotated[Decimal, Query(ge=0, le=10)] = Decimal(0),
        caller: Caller = admitted,
    ) -> Response:
        """The cheapest deposits and trades that avoid the member's next call, each confirmed by the engine."""
        return await answer(lambda: queries.ask(caller, member, q.AskCures(member, assets, cushion)))

    @route("/call-moves", list[CallMove])
    async def moves(member: str, caller: Caller = admitted) -> Response:
        """The move in each main commodity that would bring a call."""
        return await answer(lambda: queries.ask(caller, member, q.AskCallMoves(member)))

    @route("/stress", StressView)
    async def stress(caller: Caller = admitted) -> Response:
        """Losses and shortfalls in each stress scenario, at the last cycle."""
        return await answer(lambda: queries.stress(caller))

    @route("/report", Sheet)
    async def report(
        member: str, code: str, format: Literal["json", "csv", "html"] = "json", caller: Caller = admitted
    ) -> Response:
        """One of a member's reports for the last close."""
        response = await answer(lambda: queries.report(caller, member, code, format))
        if format != "json" and response.status_code == 200:
            response.headers["Content-Disposition"] = f'attachment; filename="{code}.{format}"'
        return response

    @route("/what-if", Outcome, takes=WhatIf)
    async def ask(request: Request, caller: Caller = admitted) -> Response:
        """Totals after trades, repos, pledges, shocks or another edition, and the next call. Nothing changes."""
        question = await body_of(request, WhatIf)
        return await answer(lambda: queries.ask(caller, question.member, q.AskWhatIf(question)))


def _add_pre_trade_route(route: Routes, queries: Queries, gate: Gate) -> None:
    @route("/pre-trade", PreTradeCheck, takes=Basket)
    async def pre_trade(request: Request) -> Response:
        """The change that orders would make to a member's requirement, its headroom then, and yes or no. Nothing changes."""
        caller = gate.admit(request, LIGHT)
        return as_given(await asyncio.to_thread(queries.pre_trade, caller, await body_of(request, Basket)))
