"""An installed copy, which compiles its own kernels."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from margind_streams.local.process import free_port
from support.cluster import wait_until
from support.folders import ROOT, run_as_process


@pytest.fixture
def installed(tmp_path):
    """The environment of someone who has the wheel, and an empty folder to work in."""
    build = [sys.executable, "-m", "build", "--wheel", "--no-isolation", "-o", tmp_path, ROOT]
    subprocess.run(build, check=True, capture_output=True)
    (wheel,) = tmp_path.glob("*.whl")
    install = [sys.executable, "-m", "pip", "install", "--no-deps", "--no-index", "--target", tmp_path / "site", wheel]
    subprocess.run(install, check=True, capture_output=True)
    (folder := tmp_path / "work").mkdir()
    programs = os.pathsep.join([str(tmp_path / "site/bin"), str(Path(sys.executable).parent), os.environ["PATH"]])
    environment = os.environ | {
        "PATH": programs,
        "PYTHONPATH": str(tmp_path / "site"),
        "NUMBA_CACHE_DIR": str(tmp_path / "kernels"),
    }
    where = (
        "import margind, margind_core, shutil; print(margind.__file__, margind_core.__file__, shutil.which('margind'))"
    )
    found = subprocess.run(["python", "-c", where], env=environment, cwd=folder, capture_output=True, text=True)
    assert [path.startswith(str(tmp_path)) for path in found.stdout.split()] == [True] * 3
    return {"env": environment, "cwd": folder}


def test_the_tutorial_and_the_demo_run_from_a_wheel(installed, can_run_kafka, tmp_path):
    """Each block of commands prints what the page shows after it, last of all."""
    port, kafka_port, service = free_port(), free_port(), None
    installed["env"] |= {
        "MARGIND_PORT": str(port),
        "MARGIND_KAFKA_PORT": str(kafka_port),
        "MARGIND_KAFKA": f"127.0.0.1:{kafka_port}",
    }
    page = (ROOT / "docs/tutorial.md").read_text().replace("127.0.0.1:8080", f"127.0.0.1:{port}")
    steps = re.findall(r"(?s)```sh\n(.*?)```(?:\n\n```text\n(.*?)```)?", page)

    def outcome(commands, shown):
        result = subprocess.run(["bash", "-ec", commands], capture_output=True, text=True, **installed)
        print(commands, result.stdout, result.stderr)
        return result.returncode == 0 and result.stdout.endswith(shown)

    try:
        for commands, shown in steps:
            if commands.startswith("margind dev"):
                with (log := tmp_path / "dev.log").open("w") as output:
                    service = subprocess.Popen(commands.split(), stdout=output, stderr=output, **installed)
                wait_until(lambda: "Console:" in log.read_text() or service.poll() is not None, "the console's address")  # noqa: B023
            elif "http://" in commands:
                wait_until(lambda: outcome(commands, shown), "the service to have had the morning")  # noqa: B023
            else:
                assert outcome(commands, shown)
    finally:
        if service is not None:
            service.terminate()
            service.wait()
    assert (service.returncode, sum(bool(shown) for _, shown in steps)) == (0, 8)
    assert "fined $500" in run_as_process("demo", **installed).stdout
    assert (installed["cwd"] / "margind-demo/report.html").exists()
