"""`margind replay --serve` as a process."""

import os
import sys
from contextlib import contextmanager

import httpx

from margind_streams.local.process import free_port
from support.cluster import Process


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
            yield process
    finally:
        process.kill()
        print(process.log.read_text()[-2000:])
