"""A small job runs the kernels as Python, and gets the very same figures."""

import os
import shutil
import subprocess
import sys
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from margind_core.compiled import folder, interpreter, kernel
from margind_core.engine.loop import Engine
from margind_core.engine.warm_up import warm_up
from margind_core.pricing.elementary import fma
from support.folders import EXAMPLE, ROOT, replayed
from support.stories import Story


@pytest.fixture
def allow():
    yield interpreter.allow
    interpreter.use_machine_code()


def test_every_call_leaves_the_same_bits(both_ways):
    for story in map(Story, range(3)):
        Engine(story.house).apply(story.events[1:])
    replayed(EXAMPLE)
    warm_up.__wrapped__()
    wanted = {"_refresh", "refresh_cells", "book", "take_ticks", "_scan_lines", "imply_volatilities", "pack"}
    assert wanted <= set(both_ways)


@pytest.mark.parametrize("steps", [40, 900, 7_000, 20_000, 10**6])
def test_a_day_is_the_same_wherever_the_machine_code_takes_over(allow, steps):
    expected = replayed(EXAMPLE)
    allow(steps)
    assert replayed(EXAMPLE) == expected
    assert interpreter.has_allowance() == (steps == 10**6)


@kernel
def add_inverse(totals, number):
    totals[0] += 1.0
    totals[1] += 1.0 / number


def test_a_call_that_python_refuses_is_undone_and_made_by_machine_code(allow):
    allow(1000)
    add_inverse(totals := np.zeros(2), 0.0)
    assert totals.tolist() == [1.0, np.inf]
    assert interpreter.has_allowance()


def test_a_large_table_goes_to_machine_code_at_once(allow):
    allow(10**9)
    add_inverse(totals := np.zeros(100_000), 4.0)
    assert totals[:2].tolist() == [1.0, 0.25]
    assert not interpreter.has_allowance()


@given(*[st.floats(-1e100, 1e100)] * 2)
def test_a_fused_multiplication_finds_a_products_rounding_error(a, b):
    interpreter.allow(10)
    error = fma.plain(a, b, -(a * b))
    interpreter.use_machine_code()
    assert error == float(Fraction(a) * Fraction(b) - Fraction(a * b))


def imported_by(command, home, **environment):
    arguments = [sys.executable, "-X", "importtime", "-m", "margind", *command]
    options = {"capture_output": True, "text": True, "cwd": home, "env": os.environ | environment}
    return {
        line.split("|")[-1].strip() for line in subprocess.run(arguments, check=True, **options).stderr.splitlines()
    }


@pytest.mark.parametrize(
    "command",
    [("replay", EXAMPLE), ("margin", ROOT / "examples/book.csv", "--span", ROOT / "examples/book.spn")],
    ids=["replay", "margin"],
)
def test_a_small_job_does_not_load_the_compiler(tmp_path, command):
    imported = imported_by(command, tmp_path)
    assert {"numpy", "numba"} & imported == {"numpy"}


def test_a_somewhat_larger_job_loads_machine_code_but_does_not_wait_for_it_to_be_compiled(tmp_path):
    warm_up()
    day = shutil.copytree(EXAMPLE, tmp_path / "day")
    with (day / "instruments.csv").open("a") as file:
        for strike in range(1100, 1200, 5):
            file.write(f"P{strike},option,index,{strike / 50},SXF,TSX60,100,2022-09-16,{strike},put,american\n")
    assert "numba" in imported_by(("replay", day, "--out", "loaded"), tmp_path)
    assert "numba" not in imported_by(("replay", day, "--out", "plain"), tmp_path, NUMBA_CACHE_DIR="empty")
    assert (tmp_path / "plain/events.jsonl").read_bytes() == (tmp_path / "loaded/events.jsonl").read_bytes()


def test_compiling_is_not_put_off_for_ever(tmp_path, monkeypatch):
    monkeypatch.setattr(folder, "cache_folder", lambda: tmp_path / "kernels")
    assert [folder.postpone_compiling() for _ in range(12)] == [True] * 10 + [False] * 2
