"""A worker: its roles and its HTTP server."""

import logging
import socket
from collections.abc import Sequence
from functools import partial

from fastapi import FastAPI

from margind.console.access import Gate
from margind.console.api import add_page, console_app
from margind.console.journal_feed import JournalFeed
from margind.console.player import Player
from margind.console.queries import Queries
from margind.console.replica import Replica
from margind.service.http import add_probes, serve_http
from margind_streams.roles import GroupRole, Role
from margind_streams.settings import Settings
from margind_streams.worker import Services, run_worker

log = logging.getLogger(__name__)


async def serve(
    settings: Settings, role_names: Sequence[str], listener: socket.socket, gate: Gate, extra: Services | None = None
) -> None:
    roles: list[Role] = [GroupRole(name, settings) for name in role_names if name != "console"]
    queries = None
    if "console" in role_names:
        feed = JournalFeed(settings, replica := Replica())
        roles, queries = [*roles, feed], Queries(replica, feed)
    log.info("listening", extra={"address": address_of(listener), "kafka": settings.kafka.servers})
    await _run(settings.kafka.prefix, roles, listener, queries, gate, extra or {})


async def serve_replay(player: Player, replica: Replica, listener: socket.socket, gate: Gate) -> None:
    await _run("margind", [player], listener, Queries(replica, player), gate, {})


def address_of(listener: socket.socket) -> str:
    host, port = listener.getsockname()[:2]
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"


async def _run(
    name: str, roles: Sequence[Role], listener: socket.socket, queries: Queries | None, gate: Gate, extra: Services
) -> None:
    app = add_probes(console_app(queries, gate) if queries else FastAPI(openapi_url=None), roles)
    if queries:
        add_page(app)
    await run_worker(
        name, {"http": partial(serve_http, app, listener), **{role.name: role.run for role in roles}, **extra}
    )
