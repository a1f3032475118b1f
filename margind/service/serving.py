"""A worker: its roles and its HTTP server."""

import logging
import socket
from collections.abc import Sequence
from functools import partial

from fastapi import FastAPI

from margind.service.http import add_probes, serve_http
from margind_streams.roles import GroupRole
from margind_streams.settings import Settings
from margind_streams.worker import Services, run_worker

log = logging.getLogger(__name__)


async def serve(
    settings: Settings, role_names: Sequence[str], listener: socket.socket, extra: Services | None = None
) -> None:
    roles = [GroupRole(name, settings) for name in role_names]
    app = add_probes(FastAPI(openapi_url=None), roles)
    log.info(
        "listening", extra={"address": "http://{}:{}".format(*listener.getsockname()), "kafka": settings.kafka.servers}
    )
    services: Services = {
        "http": partial(serve_http, app, listener),
        **{role.name: role.run for role in roles},
        **(extra or {}),
    }
    await run_worker(settings.kafka.prefix, services)
