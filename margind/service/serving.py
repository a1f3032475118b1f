"""A worker: its roles and its HTTP server."""

import asyncio
import logging
import socket
from collections.abc import Awaitable, Callable, Sequence
from functools import partial

from fastapi import FastAPI

from margind.console.access import Gate
from margind.console.answers import Answers
from margind.console.api import add_page, console_app
from margind.console.live_feed import LiveFeed
from margind.console.player import Player
from margind.console.queries import Queries
from margind.service.agents import AgentOptions, agent_roles
from margind.service.http import add_probes, serve_http
from margind_streams.doctor.examination import prepare
from margind_streams.history.reader import HistoryReader
from margind_streams.kafka import keep_running
from margind_streams.pulse import Pulse
from margind_streams.roles import ROLES, GroupRole, Role
from margind_streams.settings import Settings
from margind_streams.worker import Services, run_worker

log = logging.getLogger(__name__)


async def serve(
    settings: Settings,
    role_names: Sequence[str],
    listener: socket.socket,
    gate: Gate,
    extra: Services | None = None,
    agents: AgentOptions | None = None,
) -> None:
    pulse, queries, agents = Pulse(settings), None, agents or AgentOptions()
    roles: list[Role] = [GroupRole(name, settings, pulse, Answers) for name in role_names if name in ROLES]
    history = agents.opened_history(settings.kafka) if {"history", "console"} & set(role_names) else None
    roles += agent_roles(settings, role_names, agents, history)
    if "console" in role_names and history is not None:
        feed = LiveFeed(settings, HistoryReader(history), pulse)
        roles, queries = [*roles, feed], Queries(feed)
    log.info("listening", extra={"address": address_of(listener), "kafka": settings.kafka.servers})
    is_checked = asyncio.Event()

    async def check() -> None:
        await keep_running("checks", partial(prepare, settings, with_redis="engine" in role_names), 1.0)
        is_checked.set()

    async def once_checked(run: Callable[[], Awaitable[object]]) -> None:
        await is_checked.wait()
        await run()

    waiting: Services = {"pulse": pulse.run, **{role.name: role.run for role in roles}, **(extra or {})}
    services: Services = {"checks": check, **{name: partial(once_checked, run) for name, run in waiting.items()}}
    await run_worker(settings.kafka.prefix, {"http": _http(roles, pulse, listener, queries, gate), **services})


async def serve_replay(player: Player, listener: socket.socket, gate: Gate) -> None:
    http = _http([player], None, listener, Queries(player), gate)
    await run_worker("margind", {"http": http, player.name: player.run})


def address_of(listener: socket.socket) -> str:
    host, port = listener.getsockname()[:2]
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"


def _http(
    roles: Sequence[Role], pulse: Pulse | None, listener: socket.socket, queries: Queries | None, gate: Gate
) -> Callable[[], Awaitable[None]]:
    app = add_probes(console_app(queries, gate) if queries else FastAPI(openapi_url=None), roles, pulse)
    if queries:
        add_page(app)
    return partial(serve_http, app, listener)
