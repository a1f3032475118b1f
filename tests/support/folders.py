import os
import shutil
import subprocess
import sys
from contextlib import chdir, redirect_stderr, redirect_stdout
from io import BytesIO, TextIOWrapper
from pathlib import Path
from unittest.mock import patch

import margind
import margind_schemas as m
from margind.cli import main

ROOT = Path(__file__).parents[2]
SHARED = Path(os.environ.get("MARGIND_SHARED", ROOT.parent / "shared"))
EXAMPLE = ROOT / "examples" / "first-day"
CASES = ("fine-ladder", "crash-day", "tick-day", "quiet-months", "banking-holiday")


def copy_of(source, folder):
    shutil.copytree(source, folder, copy_function=shutil.copyfile)
    folder.chmod(0o755)
    return folder


def edit(path, old, new):
    text = path.read_text(encoding="utf-8")
    assert old in text
    path.write_text(text.replace(old, new), encoding="utf-8")


def replayed(folder):
    return [m.encode(event) for event in margind.replay(folder)]


def run(*arguments, cwd="."):
    """The command, in this process, which spares each test seconds of imports. It answers as `subprocess.run` does."""
    argv, status = ["margind", *map(str, arguments)], 0
    out, err = (TextIOWrapper(BytesIO(), "utf-8") for _ in range(2))
    with chdir(cwd), redirect_stdout(out), redirect_stderr(err), patch("sys.argv", argv):
        try:
            main()
        except SystemExit as stop:
            status = stop.code or 0
    out.seek(0), err.seek(0)
    return subprocess.CompletedProcess(argv, status, out.read(), err.read())


def run_as_process(*arguments, **options):
    return subprocess.run(
        [sys.executable, "-m", "margind", *map(str, arguments)], capture_output=True, text=True, timeout=900, **options
    )


def check_case(shared, case, events):
    result = subprocess.run(
        [sys.executable, shared / "check-case", shared / "cases" / case, events], capture_output=True, text=True
    )
    assert result.returncode == 0, result.stdout + result.stderr
