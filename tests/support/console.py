"""`margind replay --serve` as a process."""

import os
import sys
from contextlib import contextmanager
from functools import partial

import httpx

from margind_streams.local.process import free_port
from support.cluster import Process, wait_until


def _jump(api, moment):
    """A page that is open shares the test's allowance of requests."""
    wait_until(lambda: api.post("/playback", json={"jump": moment.isoformat()}).status_code != 429, "the jump")
    assert wait_until(lambda: api.get("/house").json().get("now"), "the house") == moment.isoformat()


@contextmanager
def served(day, folder, *arguments):
    port = free_port()
    command = [
        sys.executable,
        "-m",
        "margind",
        "replay",
        day,
        "--out",
        folder / "out",
        "--serve",
        "--speed",
        0,
        "--port",
        port,
        *arguments,
    ]
    process = Process(list(map(str, command)), folder / f"console-{port}.log", os.environ, port)
    try:
        process.ready()
        process.url = f"http://127.0.0.1:{port}"
        with httpx.Client(base_url=f"{process.url}/api/v1", trust_env=False, timeout=60) as process.api:
            process.jump = partial(_jump, process.api)
            yield process
    finally:
        process.kill()
        print(process.log.read_text()[-2000:])
