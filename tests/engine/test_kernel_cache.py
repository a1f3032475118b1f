"""A damaged cache of machine code costs a compilation, and nothing else. A live engine has all of its own at hand."""

import os
import subprocess
import sys

import pytest

from support.folders import ROOT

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


AFTER_WARMING_UP = """
import gc, sys
from margind import Engine, LocalHouse
from margind_core.compiled import Kernel
from margind_core.engine.warm_up import import_slow_libraries, warm_up
from support.stories import Story

def loaded():
    kernels = (one for one in gc.get_objects() if type(one) is Kernel)
    forms = {(one.__name__, str(form)) for one in kernels for form in one.machine_code.signatures}
    return forms | {(name, "") for name in sys.modules if name.startswith("scipy")}

stories = list(map(Story, range(8)))
warm_up(), import_slow_libraries()
before = loaded()
for story in stories:
    LocalHouse([Engine(story.house)]).apply(story.events[1:])
print(sorted({name for name, _ in loaded() - before}))
"""


def test_an_engine_that_has_warmed_up_waits_for_no_kernel():
    command = [sys.executable, "-c", AFTER_WARMING_UP]
    assert subprocess.run(command, capture_output=True, text=True, cwd=ROOT / "tests", check=True).stdout == "[]\n"
