"""An installed copy, which compiles its own kernels."""

import os
import subprocess
import sys

from support.folders import ROOT, run_as_process


def test_demo_runs_outside_the_checkout_from_a_wheel(tmp_path):
    subprocess.run(
        [sys.executable, "-m", "build", "--wheel", "--no-isolation", "-o", tmp_path, ROOT],
        check=True,
        capture_output=True,
    )
    (wheel,) = tmp_path.glob("*.whl")
    subprocess.run([sys.executable, "-m", "zipfile", "-e", wheel, tmp_path / "site"], check=True)
    environment = os.environ | {"PYTHONPATH": str(tmp_path / "site"), "XDG_CACHE_HOME": str(tmp_path / "cache")}
    where = subprocess.run(
        [sys.executable, "-c", "import margind_core; print(margind_core.__file__)"],
        env=environment,
        cwd=tmp_path,
        capture_output=True,
        text=True,
    )
    assert where.stdout.startswith(str(tmp_path))
    assert "fined $500" in run_as_process("demo", cwd=tmp_path, env=environment).stdout
    assert (tmp_path / "margind-demo/report.html").exists()
