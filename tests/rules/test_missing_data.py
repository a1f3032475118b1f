"""No position counts as riskless for want of data, and the statement says what stands in."""

from datetime import date, timedelta
from decimal import Decimal

import pytest

import margind_schemas as m
from support.sandbox import MONDAY, Sandbox


def flags(sandbox, account="FIRM"):
    return {(flag.instrument, flag.flag) for flag in sandbox.statement(account).flags if flag.flag != "stale_price"}


def rate_option(price, strike=99.5, **settings):
    sandbox = Sandbox(date(2021, 6, 1), **settings)
    risk = {"margin_interval": 0.001, "vol_scan": 0.0005, "rate": 0.002, "som_rate": 0}
    sandbox.list("BAX", "future", 99.5, risk, multiplier=2500, expiry=date(2021, 9, 13))
    sandbox.option("CALL", "BAX", "call", strike, price, date(2021, 9, 13), 2500)
    sandbox.carry("CALL", short=100)
    return sandbox


@pytest.mark.parametrize("rulebook", ["cdcc-2021", "cdcc-2014"])
def test_an_option_on_a_rate_future_keeps_its_price_at_a_volatility_below_a_tenth_of_a_percent(rulebook):
    sandbox = rate_option(0.02, rulebook=rulebook)
    assert (sandbox.statement().variation_margin, flags(sandbox)) == (5000, set())
    if rulebook == "cdcc-2021":
        assert sandbox.statement().requirement == Decimal("25740.81")


@pytest.mark.parametrize(("price", "strike", "value"), [(0.5, 99, 125_000), (0.4, 99, 125_000), (0, 99.75, 0)])
def test_a_default_volatility_does_not_contradict_a_known_price(price, strike, value):
    sandbox = rate_option(price, strike)
    assert sandbox.statement().variation_margin == value
    assert ("CALL", "default_volatility") in flags(sandbox)


@pytest.mark.parametrize(("price", "settings"), [(None, {}), (500, {}), (0.02, {"revision": 1})])
def test_with_no_price_or_one_too_high_the_default_volatility_stands_in(price, settings):
    assert rate_option(price, **settings).statement().variation_margin == Decimal("2639237.27")


def shares(parameters, **settings):
    sandbox = Sandbox(**settings)
    sandbox.list("RY", "equity", 100, {"margin_interval": 0.1} | parameters)
    for name, right, strike in (
        ("CALL", "call", 100),
        ("PUT", "put", 100),
        ("FAR", "call", 400),
        ("FARTHER", "call", 410),
    ):
        sandbox.option(name, "RY", right, strike, volatility=0.2)
    return sandbox


def test_a_straddle_with_no_volatility_scan_loses_a_tenth_of_its_volatility():
    margins = []
    for parameters, settings in (({}, {}), ({"vol_scan": 0.02}, {}), ({}, {"default_vol_scan_share": 0})):
        sandbox = shares(parameters, **settings)
        sandbox.carry("CALL", long=10)
        sandbox.carry("PUT", long=10)
        margins.append(sandbox.statement().initial_margin)
        assert flags(sandbox) == (set() if parameters else {("RY", "default_vol_scan")})
    assert margins[0] == margins[1] > margins[2] == 0


def test_a_default_volatility_scan_is_not_added_to_a_price_move():
    sandboxes = [shares({"som_rate": 0} | parameters) for parameters in ({}, {"vol_scan": 0})]
    for sandbox in sandboxes:
        sandbox.carry("CALL", short=10)
    assert sandboxes[0].statement().initial_margin == sandboxes[1].statement().initial_margin


@pytest.mark.parametrize(("longs", "settings", "margin"), [(0, {}, 500), (4, {}, 300), (0, {"revision": 1}, 0)])
def test_uncovered_shorts_with_no_minimum_take_the_default(longs, settings, margin):
    sandbox = shares({"vol_scan": 0.02}, **settings)
    sandbox.carry("FAR", short=10)
    sandbox.carry("FARTHER", long=longs)
    assert (sandbox.statement().initial_margin, flags(sandbox)) == (margin, {("RY", "default_som_rate")})


@pytest.mark.parametrize(("spot", "option_tick", "stale"), [(90, False, False), (89, False, True), (89, True, False)])
def test_a_volatility_is_stale_once_the_underlying_has_moved_an_interval_without_it(spot, option_tick, stale):
    sandbox = shares({"vol_scan": 0.02, "som_rate": 0})
    sandbox.carry("PUT", short=1)
    sandbox.tick("10:10", "RY", spot)
    if option_tick:
        sandbox.tick("10:11", "PUT", 12)
    assert flags(sandbox) == ({("RY", "stale_volatility")} if stale else set())


def test_a_delivered_otc_option_with_no_liquidity_interval_is_flagged():
    sandbox = shares({"vol_scan": 0.02, "som_rate": 0})
    sandbox.option("OTC", "RY", "call", 100, otc=True, volatility=0.2)
    sandbox.carry("OTC", short=1)
    assert flags(sandbox) == {("OTC", "no_liquidity_interval")}


@pytest.mark.parametrize(("settings", "value"), [({}, 990), ({"default_haircut": "0.1"}, 891)])
def test_a_bond_with_no_haircut_takes_the_default(settings, value):
    sandbox = Sandbox(**settings)
    sandbox.list("BILL", "bond", 99)
    sandbox.hold(1000, "BILL")
    sandbox.until("10:30")
    (statement,) = sandbox.all(m.MarginStatement)
    assert (statement.collateral, statement.flags) == (value, (m.Flag("BILL", "default_haircut"),))


def bond_switch(rulebook, **settings):
    sandbox = Sandbox(rulebook=rulebook, **settings)
    for name, year, face in (("X1", 2042, 1_000_000), ("X2", 2051, -1_000_000)):
        sandbox.list(name, "bond", 100, expiry=date(year, 6, 1), coupon=Decimal("0.02"))
        sandbox.trade("00:00", name, face, 100)
    return sandbox


@pytest.mark.parametrize(("settings", "margin"), [({}, 200_000), ({"revision": 1}, 0)])
def test_bonds_in_a_bucket_with_no_parameters_do_not_net_to_nothing(settings, margin):
    sandbox = bond_switch("cdcc-2016", **settings)
    assert sandbox.statement().initial_margin == margin
    assert flags(sandbox) == {
        ("X1", "default_margin_interval"),
        ("X2", "default_margin_interval"),
        ("canada:20-30y", "default_spread_charge"),
    }


@pytest.mark.parametrize(("age", "old"), [(7, False), (8, True)])
def test_curves_that_stop_long_before_today_are_flagged(age, old):
    sandbox = bond_switch("cdcc-2021", fixed_income={"var_least_days": 20})
    for back in range(30):
        sandbox.define(
            m.ZeroCurve, date=MONDAY - timedelta(age + back), term_days=(365,), rates=(0.02 + back % 3 / 1000,)
        )
    assert flags(sandbox) == ({("fixed_income:var", "old_curves")} if old else set())
