"""Spreads that no row joins, and the offset credit from price risk."""

import json
from datetime import date
from decimal import Decimal

import pytest

import margind_schemas as m
from margind_core.risk.arrays import SCALED_DELTA
from support.sandbox import Sandbox, at


def calendar_spread(**settings):
    sandbox = Sandbox(**settings)
    for name, expiry in (("U21", date(2021, 12, 13)), ("Z22", date(2022, 12, 19)), ("M24", date(2024, 6, 17))):
        sandbox.future(name, 98.7, 2500, 0.002, expiry, commodity="BAX")
    sandbox.carry("U21", long=10_000)
    return sandbox


def test_a_spread_with_no_row_costs_a_quarter_of_the_futures_risk_and_is_flagged():
    sandbox = calendar_spread()
    sandbox.carry("M24", short=10_000)
    assert sandbox.statement().initial_margin == 1_233_750  # 10,000 x 98.7 x 0.002 x 2,500 / 4
    assert m.Flag("BAX", "default_spread_charge") in sandbox.statement().flags


def test_the_default_takes_only_what_the_rows_leave():
    sandbox = calendar_spread()
    sandbox.define(m.Spread, commodity="BAX", legs="2021-12:1 2022-12:-1", charge=100)
    sandbox.carry("Z22", short=9_000)
    assert m.Flag("BAX", "default_spread_charge") not in sandbox.statement().flags
    sandbox.trade("11:00", "M24", -4_000, 98.7)
    sandbox.until("13:15")
    assert sandbox.statement().commodities[0].spread_charge == 9_000 * 100 + 1_000 * Decimal("123.375")


def test_a_future_with_no_expiry_is_of_another_month():
    sandbox = calendar_spread()
    sandbox.future("UNDATED", 98.7, 2500, 0.002, None, commodity="BAX")
    sandbox.carry("UNDATED", short=10_000)
    assert sandbox.statement().initial_margin == 1_233_750


@pytest.mark.parametrize("off", [{"revision": 1}, {"default_spread_share": 0}])
def test_the_default_spread_charge_can_be_turned_off(off):
    sandbox = calendar_spread(**off)
    sandbox.carry("M24", short=10_000)
    assert sandbox.statement().initial_margin == 0


@pytest.mark.parametrize(("offset_risk", "total"), [("price", 157_596), ("scanning", 126_437)])
def test_ices_published_example(shared, offset_risk, total):
    """ICE Clear US, SPAN Margin System (2015), section 2.5. Its summed arrays stand in for those of two options."""
    example = json.loads((shared / "data/span/ice-examples.json").read_text())["inter_commodity"]
    sandbox = Sandbox(offset_risk=offset_risk)
    for name, contracts in zip(example["summary_arrays"], example["contracts"], strict=True):
        sandbox.list(name, "index", 100, {"margin_interval": 0.1, "som_rate": 0})
        sandbox.option(f"{name}-CALL", name, "call", 100, volatility=0.2)
        sandbox.carry(f"{name}-CALL", long=max(contracts, 0), short=max(-contracts, 0))
    sandbox.define(m.Offset, commodity_a="TF", commodity_b="RF", ratio_a=1, ratio_b=1, relief=0.8, direction="opposite")
    sandbox.standing()
    state = sandbox.engine.state
    sides = zip(example["summary_arrays"].items(), example["contracts"], example["deltas"], strict=True)
    for (name, losses), contracts, delta in sides:
        row = state.market.arrays[state.catalog.listing(f"{name}-CALL").index]
        row[:16], row[SCALED_DELTA] = [loss / contracts for loss in losses], delta
    state.market.stale_commodities[:] = True
    assert sandbox.standing()["initial_margin"] == pytest.approx(total, abs=1)


@pytest.mark.parametrize(
    ("futures", "settings", "deltas"), [(10, {}, 4), (-3, {}, 1), (-9, {}, 0), (10, {"revision": 1}, 14)]
)
def test_share_futures_earn_no_offset(futures, settings, deltas):
    """Four calls deep in the money are four deltas, each with $900 of risk, as a future has."""
    sandbox = Sandbox(**settings)
    sandbox.list("RY", "equity", 90, {"margin_interval": 0.1})
    sandbox.list("FRY", "future", 90, underlying="RY", multiplier=100, expiry=date(2022, 3, 18))
    sandbox.option("CALL", "RY", "call", 10, expiry=sandbox.day, volatility=0.2)
    sandbox.define(
        m.Offset, commodity_a="RY", commodity_b="SXF", ratio_a=1, ratio_b=1, relief=0.5, direction="opposite"
    )
    sandbox.carry("CALL", long=4)
    sandbox.carry("FRY", long=max(futures, 0), short=max(-futures, 0))
    sandbox.carry("SXF", short=50)
    assert [row.offset_credit for row in sandbox.statement().commodities] == [deltas * 6000, deltas * 450]


def test_a_removed_offset_takes_its_credit_along():
    sandbox = Sandbox()
    sandbox.future("CGB", 140, 1000, 0.02)
    offset = {
        "commodity_a": "CGB",
        "commodity_b": "SXF",
        "ratio_a": 1,
        "ratio_b": 1,
        "relief": 0.5,
        "direction": "same",
    }
    sandbox.carry("CGB", long=1)
    sandbox.carry("SXF", long=1)
    margins = [sandbox.standing()["initial_margin"]]
    for remove in (False, True):
        sandbox.send(m.Offset(ts=at("09:00"), remove=remove, **offset))
        margins.append(sandbox.standing()["initial_margin"])
    assert margins == [14_800, 7_400, 14_800]
