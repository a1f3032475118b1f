import os
import shutil
import subprocess
import sys
from pathlib import Path

import margind
import margind_schemas as m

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


def run(*arguments, **options):
    return subprocess.run(
        [sys.executable, "-m", "margind", *map(str, arguments)], capture_output=True, text=True, timeout=300, **options
    )


def check_case(shared, case, events):
    result = subprocess.run(
        [sys.executable, shared / "check-case", shared / "cases" / case, events], capture_output=True, text=True
    )
    assert result.returncode == 0, result.stdout + result.stderr
