"""Each future here needs $1,000 a contract."""

from datetime import date

import pytest

import margind_schemas as m
from margind_core.engine.loop import Engine
from support.sandbox import Sandbox, at, reason

MONTHS = {"H": 3, "M": 6, "U": 9, "Z": 12}


def holding(**contracts):
    sandbox = Sandbox(default_spread_share=0)
    for code, month in MONTHS.items():
        sandbox.future(code, 100, 100, 0.1, date(2022, month, 18), commodity="F")
    for code, count in contracts.items():
        sandbox.carry(code, long=max(count, 0), short=max(-count, 0))
    return sandbox


def row_of(sandbox):
    (row,) = sandbox.engine.view.member("A").commodity_margins("FIRM")["FIRM"]
    return row


def test_a_gain_in_one_scan_tier_sets_off_no_loss_in_another():
    sandbox = holding(H=3, M=-1, U=-5, Z=1)
    assert (row_of(sandbox).scanning_risk, row_of(sandbox).active_scenario) == (2000, 11)
    sandbox.define(m.ScanTier, commodity="F", periods="2022-03..2022-06")
    assert (row_of(sandbox).scanning_risk, row_of(sandbox).active_scenario) == (2000 + 4000, 11)
    sandbox.define(m.ScanTier, commodity="F", periods="2022-09")
    assert row_of(sandbox).scanning_risk == 2000 + 5000 + 1000
    sandbox.define_now(m.ScanTier, "09:00", commodity="F", periods="2022-3..2022-6", remove=True)
    assert row_of(sandbox).scanning_risk == 3000 + 5000


def test_an_index_option_is_scanned_in_the_tier_of_its_expiry():
    sandbox = holding(H=-1)
    sandbox.list("I", "index", 100, {"margin_interval": 0.1, "vol_scan": 0, "som_rate": 0}, commodity="F")
    sandbox.option("CALL", "I", "call", 10, expiry=date(2021, 12, 17), volatility=0.01)
    sandbox.carry("CALL", long=1)
    assert row_of(sandbox).scanning_risk == 0
    sandbox.define(m.ScanTier, commodity="F", periods="2021-12")
    assert row_of(sandbox).scanning_risk == 2000


def test_spreads_inside_tiers_and_across_them():
    """Three are formed in the front tier and one in the back, which leaves two longs against two shorts."""
    sandbox = holding(H=5, M=-3, U=1, Z=-3)
    front, back = "2022-03..2022-06", "2022-09..2022-12"
    for priority, (a, b, charge) in enumerate([(front, front, 200), (back, back, 100), (back, front, 300)]):
        sandbox.define(m.Spread, commodity="F", legs=f"{a}:1 {b}:-1", charge=charge, priority=priority)
    assert row_of(sandbox).spread_charge == 3 * 200 + 100 + 2 * 300


def test_a_spread_across_tiers_is_formed_in_both_directions():
    sandbox = holding(H=2, M=-1, U=4, Z=-7)
    sandbox.define(m.Spread, commodity="F", legs="2022-03..2022-06:1 2022-09..2022-12:-1", charge=10)
    assert row_of(sandbox).spread_charge == (2 + 1) * 10


def test_a_delivery_month_has_a_rate_for_spreads_and_one_for_outrights():
    sandbox = holding(H=5, M=-3)
    sandbox.define(m.Spread, commodity="F", legs="2022-03:1 2022-06:-1", charge=50)
    assert row_of(sandbox).delivery_charge is None
    assert b"delivery_charge" not in m.encode(sandbox.statement())
    sandbox.define_now(m.DeliveryCharge, "10:40", commodity="F", period="2022-03", in_spreads=100, outright=200)
    row = row_of(sandbox)
    assert (row.delivery_charge, row.spread_charge, row.initial_margin) == (700, 150 + 700, 2000 + 850)


def test_an_option_with_a_spread_period_enters_spreads():
    sandbox = holding(H=-2)
    sandbox.list("I", "index", 100, {"margin_interval": 0.1}, commodity="F")
    sandbox.option("CALL", "I", "call", 10, expiry=date(2022, 3, 4), volatility=0.01, spread_period="2022-03-04")
    sandbox.carry("CALL", long=1)
    sandbox.define(m.Spread, commodity="F", legs="2022-03-04:1 2022-03:-1", charge=443)
    assert row_of(sandbox).spread_charge == 443


def test_tiers_wait_for_their_time_and_outlast_a_snapshot():
    sandbox = holding(H=1, Z=-1)
    sandbox.define(m.ScanTier, commodity="F", periods="2022-03", effective=at("10:00"))
    sandbox.define(m.DeliveryCharge, commodity="F", period="2022-03", in_spreads=0, outright=7)
    restored = Engine.restore(sandbox.engine.snapshot())
    assert restored.standings()["A"].initial_margin == 700
    restored.apply([m.Clock(ts=at("10:01"))])
    assert Engine.restore(restored.snapshot()).standings()["A"].initial_margin == 200_700


@pytest.mark.parametrize(
    ("kind", "fields", "words"),
    [
        (m.ScanTier, {"periods": "2022-06..2022-09"}, "overlaps the scan tier 2022-03..2022-06"),
        (m.ScanTier, {"periods": "2023-06..2023-03"}, "ends before it starts"),
        (m.ScanTier, {"periods": "March"}, "is not a month"),
        (m.DeliveryCharge, {"period": "2022-03", "in_spreads": -1, "outright": 0}, "in_spreads: must be between"),
        (m.Spread, {"legs": "2022-03..2022-09:1 2022-06:1 2022-12:-2", "charge": 1}, "repeats a month"),
        (m.Spread, {"legs": "2022-03:1 2022-03:-1", "charge": 1}, "repeats a month"),
        (m.Spread, {"legs": "2022-03..2022-06..2022-09:1 2022-12:-1", "charge": 1}, "is not a month"),
    ],
)
def test_what_cannot_work_is_rejected(kind, fields, words):
    sandbox = holding()
    sandbox.define(m.ScanTier, commodity="F", periods="2022-03..2022-06")
    assert words in reason(sandbox.send(kind(ts=sandbox.opened, commodity="F", **fields)))
