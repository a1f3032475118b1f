"""A damaged cache of machine code costs a compilation, and nothing else."""

import os
import subprocess
import sys

import pytest

PROGRAM = """
from margind_core.compiled import kernel, use_machine_code

use_machine_code()

@kernel
def double(number):
    return 2 * number

print(double(21), sum(double.machine_code.stats.cache_hits.values()))
"""


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize(
    "damage", [lambda content: b"", lambda content: content[:-90] + bytes(60) + content[-30:]], ids=["empty", "zeroed"]
)
def test_a_damaged_file_is_written_anew(tmp_path, suffix, damage):
    (tmp_path / "program.py").write_text(PROGRAM)

    def run():
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        return subprocess.run(
            [sys.executable, tmp_path / "program.py"], env=environment, capture_output=True, text=True
        ).stdout

    assert run() == "42 0\n"
    (path,) = (tmp_path / "cache").rglob(f"*.{suffix}")
    path.write_bytes(damage(path.read_bytes()))
    assert (run(), run()) == ("42 0\n", "42 1\n")
