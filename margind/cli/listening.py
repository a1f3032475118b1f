"""What the commands that serve HTTP share."""

import socket
from collections.abc import Coroutine
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from margind.cli.connection import setting
from margind_streams.settings import Misconfigured

if TYPE_CHECKING:
    from margind.console.access import Gate

Host = Annotated[str, setting("host", "The address to listen on. Off loopback the console needs --tokens.", "HTTP")]
Port = Annotated[int, setting("port", "0 takes any free one.", "HTTP", min=0, max=65535)]
Tokens = Annotated[
    Path | None, setting("tokens", "A TOML file of the console's bearer tokens.", "HTTP", exists=True, dir_okay=False)
]


def listen(host: str, port: int, tokens: Path | None, with_console: bool = True) -> tuple[socket.socket, "Gate"]:
    from margind.console.access import Gate, is_loopback, read_tokens
    from margind_streams.local.process import claim_port

    if with_console and tokens is None and not is_loopback(host):
        raise Misconfigured(
            f"anyone who can reach {host or 'this machine'} could use the console; give --tokens, or listen on loopback"
        )
    gate = Gate(read_tokens(tokens) if tokens else None)
    return claim_port(port, host), gate


def run_service(service: Coroutine[Any, Any, None]) -> None:
    import asyncio
    import logging

    try:
        asyncio.run(service)
    except Misconfigured as error:
        logging.getLogger("margind").error("cannot run", extra={"cause": str(error)})
        raise typer.Exit(2) from None
    except Exception:
        logging.getLogger("margind").exception("crashed")
        raise typer.Exit(1) from None
