"""A server on loopback that cannot outlive the process that started it."""

import os
import signal
import socket
import subprocess
import sys
import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Final, Self

from margind_streams.settings import Misconfigured

LOOPBACK: Final = "127.0.0.1"
_RESERVATIONS: Final[list[socket.socket]] = []


def claim_port(port: int = 0, host: str = LOOPBACK) -> socket.socket:
    """A listening socket; on any free port if `port` is 0."""
    try:
        return socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except OSError as error:
        raise Misconfigured(f"cannot listen on {host}:{port}: {os.strerror(error.errno or 0)}") from None


def free_port(port: int = 0) -> int:
    """A port for a server that is yet to start: `port` if nothing listens there, or if it is 0, any.

    A port that is chosen and let go could be given to someone else before the server binds it. So on Linux a socket
    stays bound to it without listening, which keeps it from the system's choices but not from a server that names it.
    """
    if port or sys.platform != "linux":
        with claim_port(port) as listener:
            return int(listener.getsockname()[1])
    _RESERVATIONS.append(reservation := socket.socket())
    reservation.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    reservation.bind((LOOPBACK, 0))
    return int(reservation.getsockname()[1])


class LocalServer:
    """It is up once `ready_words` appear in its log."""

    def __init__(self, name: str, folder: Path, port: int, ready_words: bytes) -> None:
        self.name, self.folder, self.port, self._ready_words = name, folder.resolve(), free_port(port), ready_words
        self.log = self.folder / "server.log"
        self._process: subprocess.Popen[bytes] | None = None

    def command(self) -> Sequence[str]:
        raise NotImplementedError

    def start(self) -> Self:
        self.folder.mkdir(parents=True, exist_ok=True)
        command = [sys.executable, "-I", str(Path(__file__).with_name("stop_with_owner.py")), *self.command()]
        with self.log.open("wb") as log:
            self._process = subprocess.Popen(
                command, stdin=subprocess.PIPE, stdout=log, stderr=log, start_new_session=True
            )
        deadline = time.monotonic() + 120
        while self._ready_words not in self.log.read_bytes():
            if not self.is_running or time.monotonic() > deadline:
                self.kill()
                raise Misconfigured(
                    f"{self.name} did not start; its log ends: {self.log.read_text(errors='replace')[-600:]}"
                )
            time.sleep(0.05)
        return self

    @property
    def is_running(self) -> bool:
        return self._process is not None and self._process.poll() is None

    def send_signal(self, number: int) -> None:
        if self._process is not None and self.is_running:
            with suppress(ProcessLookupError):
                os.killpg(self._process.pid, number)

    def stop(self) -> None:
        if self._process is not None:
            self._process.communicate()
            self._process = None

    def kill(self) -> None:
        self.send_signal(signal.SIGKILL)
        self.stop()

    def __enter__(self) -> Self:
        return self.start()

    def __exit__(self, *_: object) -> None:
        self.stop()
