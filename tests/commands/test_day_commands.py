import csv
import subprocess
import sys
from collections import Counter
from dataclasses import replace
from datetime import date, datetime

import pytest

import margind
import margind_schemas as m
from margind.simulator.simulation import Plan, simulate
from margind.simulator.sizes import SIZES
from support.folders import EXAMPLE, edit, replayed, run, run_as_process
from support.sandbox import own_cash_flow


def test_demo_prints_calls_and_fines_and_can_be_run_again(tmp_path):
    first, second = run("demo", cwd=tmp_path), run("demo", cwd=tmp_path)
    assert (first.returncode, second.returncode, first.stdout) == (0, 0, second.stdout)
    assert all(words in first.stdout for words in ("intraday call", "fined $500", "fined $1,000", "non-conforming"))
    assert "Simulated data" in (tmp_path / "margind-demo/report.html").read_text()


def test_the_command_and_the_function_give_the_same_events(tmp_path):
    assert run_as_process("replay", EXAMPLE, "--out", tmp_path).returncode == 0
    assert (tmp_path / "events.jsonl").read_bytes().splitlines() == replayed(EXAMPLE)


@pytest.mark.parametrize(
    ("until", "last"),
    [("10:30", "2022-06-27T10:30"), ("2022-06-28T09:00", "2022-06-28T09:00"), ("2022-06-29", "2022-06-29T17:30")],
)
def test_until_moves_the_end(tmp_path, until, last):
    assert run("replay", EXAMPLE, "--out", tmp_path, "--until", until).returncode == 0
    assert m.decode_output((tmp_path / "events.jsonl").read_bytes().splitlines()[-1]).ts.isoformat().startswith(last)


@pytest.mark.parametrize(
    "arguments",
    [
        ("replay", "nowhere"),
        ("replay", EXAMPLE, "--until", "soon"),
        ("simulate", EXAMPLE),
        ("simulate", "new", "--date", "2022-06-26"),
    ],
)
def test_bad_usage_exits_with_2_and_writes_nothing(tmp_path, arguments):
    result = run(*arguments, cwd=tmp_path)
    assert (result.returncode, result.stdout, list(tmp_path.iterdir())) == (2, "", [])
    assert "Traceback" not in result.stderr


def test_unusable_reference_data_stops_a_replay_before_any_output(day, tmp_path):
    edit(day / "instruments.csv", "1198.5", "abc")
    result = run("replay", day, "--out", tmp_path / "out")
    assert (result.returncode, result.stderr) == (2, "instruments.csv:4: price: 'abc' is not a number\n")
    assert not (tmp_path / "out").exists()


def test_check_lists_every_problem(day):
    assert run("check", day).stdout == "No problems.\n"
    edit(day / "trades.csv", "sell,2", "sell,0")
    assert (run("check", day).returncode, run("check", day, "--strict").returncode) == (0, 2)
    assert "trades.csv:3: warning: quantity: must be above 0" in run("check", day).stdout
    edit(day / "positions.csv", "NA,007", "NA,7")
    edit(day / "spreads.csv", "2022-12:-1", "Dec:-1")
    edit(day / "ticks.csv", "1181.75", "soon")
    result = run("check", day)
    assert result.returncode == 2
    assert [line.split(": ")[0] for line in result.stdout.splitlines()] == [
        "positions.csv:5",
        "spreads.csv:2",
        "ticks.csv:5",
        "Errors",
    ]


def test_arrays(day):
    for file in day.glob("*.csv"):
        file.write_text(file.read_text().replace("SXFZ22", "=SXFZ22"))
    header, future, hostile, put = csv.reader(run("arrays", day).stdout.splitlines())
    assert header == ["instrument", "price", "delta", *(f"a{n}" for n in range(1, 17))]
    assert list(map(float, future[1:])) == [
        1200,
        1,
        0,
        0,
        *(n * 4800 for n in (-1, -1, 1, 1, -2, -2, 2, 2, -3, -3, 3, 3)),
        -10_080,
        10_080,
    ]
    assert hostile[0] == "'=SXFZ22"
    assert float(put[1]) == 24.35
    assert -0.5 < float(put[2]) < -0.2


def test_help_imports_no_kernel():
    result = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "margind", "replay", "--help"], capture_output=True, text=True
    )
    assert "--until" in result.stdout
    assert not {"numba", "numpy"} & {line.split("|")[-1].strip() for line in result.stderr.splitlines()}


def test_a_seed_gives_one_folder(tmp_path):
    for name, seed in (("a", 5), ("b", 5), ("c", 6)):
        assert run("simulate", tmp_path / name, "--seed", seed, "--events", 1000).returncode == 0
    a, b, c = ({path.name: path.read_bytes() for path in (tmp_path / name).iterdir()} for name in "abc")
    assert a == b != c
    assert ((a["ticks.jsonl"] + a["trades.jsonl"]).count(b"\n"), a["positions.csv"].count(b"\n")) == (1000, 1921)


@pytest.mark.parametrize("seed", range(3))
def test_a_simulated_week_is_a_closed_market_with_nothing_to_reject(tmp_path, seed):
    simulate(
        tmp_path,
        Plan(
            replace(SIZES["small"], events=20_000),
            seed,
            date(2022, 11, 8),
            days=5,
            rulebook=["cdcc-2013", "cdcc-2016", "cdcc-2021"][seed],
        ),
    )
    events, cash_flows = list(margind.replay(tmp_path, until=datetime.fromisoformat("2022-11-15"))), Counter()
    kinds = Counter(event.type for event in events)
    assert kinds["rejection"] == 0
    assert min(kinds["fine"], kinds["non_conforming"], kinds["call_covered"]) > 0
    instructions = {event.id: event for event in events if isinstance(event, m.SettlementInstruction)}
    for event in instructions.values():
        replaced = instructions.get(event.replaces)
        carried = own_cash_flow(replaced) + replaced.margin * (replaced.amount <= 0) if replaced else 0
        cash_flows[event.id.split("/")[2]] += own_cash_flow(event) - carried
    assert list(cash_flows.values()) == [0] * 5
