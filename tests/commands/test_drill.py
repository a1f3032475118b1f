"""`margind default`, on a small folder and on a simulated market."""

from collections import Counter
from decimal import Decimal

import pytest

import margind_schemas as m
from margind.cli.days import played_to
from margind.folder.day import DayFolder
from margind_core.house_step.drill import run_drill
from margind_core.rulebooks.stress import StressScenario
from margind_core.toronto import moment_of
from support.folders import run

FILES = {
    "house.toml": "date = 2022-06-27\n[oversight]\nhouse_stake = 100000\n",
    "members.csv": "member\nA\nB\nC\n",
    "accounts.csv": "member,account,type\nA,F,firm\nA,UP,client\nA,DOWN,client\nB,F,firm\nC,F,firm\n",
    "instruments.csv": "instrument,kind,price,multiplier,expiry,asset_class\nSXF,future,1000,200,2022-09-16,index\n",
    "parameters.csv": "instrument,margin_interval\nSXF,0.05\n",
    "positions.csv": "member,account,instrument,long,short\nA,F,SXF,90,0\nA,DOWN,SXF,10,0\nA,UP,SXF,0,40\nB,F,SXF,0,60\n",
    "holdings.csv": "member,fund,asset,quantity\nA,margin,CAD,1400000\nA,clearing,CAD,202000\nB,clearing,CAD,2000000\n"
    "C,clearing,CAD,1000000\n",
}


@pytest.fixture
def folder(tmp_path):
    for name, text in FILES.items():
        (tmp_path / name).write_text(text)
    return tmp_path


@pytest.mark.parametrize("at", [(), ("--at", "17:29:59"), ("--at", "18:00")])
def test_it_shows_who_would_pay_what(folder, at):
    """Black Monday costs 23,020 a contract. The client who is short is moved, and takes its gain along."""
    result = run("default", folder, "--member", "A", "--scenario", "black_monday_1987", *at)
    amounts = [(line.split()[0], line.split()[-1]) for line in result.stdout.splitlines()[1:]]
    assert amounts == [
        ("A", "1,400,000.00"), ("A", "202,000.00"), ("the", "100,000.00"), ("B", "400,000.00"), ("C", "200,000.00"),
        ("no", "0.00"), ("in", "2,302,000.00"),
    ]  # fmt: skip


def test_the_stress_test_names_the_factor_that_would_cover_it(folder):
    stress = run("stress", folder)
    assert "A,black_monday_1987,2302000.00,902000.00" in stress.stdout
    assert "Stress factor: 2 is the least at which the largest residual risk, 1,400,000.00" in stress.stderr


def test_a_slip_is_named(folder):
    assert "black_monday_1987" in run("default", folder, "--member", "A", "--scenario", "monday").stderr
    assert run("default", folder, "--member", "Z", "--scenario", "steepen").returncode == 2


def test_a_simulated_default_runs_through_the_whole_waterfall_with_the_books_balanced(tmp_path):

    assert run("simulate", tmp_path, "--seed", 3, "--days", 4).returncode == 0
    day = DayFolder(tmp_path)
    playback = played_to(day, f"{day.calendar.business_days_from(day.house.date, 3)}T13:20")
    view = playback.engine.view
    crash = StressScenario("crash", {"index": -0.6, "equity": -0.7, "bond": 0.1}, {"index": 0.5}, ((0, -0.01),))
    worst = max(view.stress_losses([crash]), key=lambda loss: loss.shortfall_cents)
    ts = moment_of(view.now_us + 1)
    deposits = (
        m.Holding(ts=ts, id="fund", member=name, asset="CAD", quantity=Decimal(10**5), fund="clearing")
        for name in view.member_names
    )
    playback.house.apply(deposits)
    outputs = run_drill(playback.house, worst.member, crash)
    outputs += playback.house.apply([m.Clock(ts=moment_of(view.calendar.night_us(view.today)))])
    (loss,) = (one for one in outputs if isinstance(one, m.DefaultLoss))
    layers = (loss.own_collateral, loss.own_deposit, loss.house_stake, loss.other_deposits, loss.uncovered)
    assert (all(layers), sum(layers)) == (True, loss.loss)
    # The stress test gives nothing for clients' long options, and the drill sells them.
    assert 0.8 < 100 * (loss.loss - loss.own_collateral) / worst.shortfall_cents <= 1
    assert [one for one in outputs if isinstance(one, m.ReconciliationBreak | m.Incident)] == []
    totals = Counter()
    for one in view.trial_balance():
        totals[one.asset] += one.debit - one.credit
        assert one.account not in ("default", "suspense", "counterparty") or one.asset != "CAD"
    assert not any(totals.values())
