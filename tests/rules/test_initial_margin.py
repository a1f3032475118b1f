"""Each step of an account's margin, with figures worked by hand."""

from datetime import date
from decimal import Decimal

import pytest

import margind_schemas as m
from support.sandbox import MONDAY, Sandbox, at, reason

MONTHS = {"H": date(2022, 3, 14), "M": date(2022, 6, 13), "U": date(2022, 9, 19)}


def with_bank(sandbox, **parameters):
    """Options on it expire today, so they are worth exactly their intrinsic value. The scan range is $9."""
    sandbox.list("RY", "equity", 90, {"margin_interval": 0.1} | parameters)
    sandbox.option("PUT", "RY", "put", 96, expiry=MONDAY, volatility=0.2)
    sandbox.option("CALL", "RY", "call", 87, expiry=MONDAY, volatility=0.2)
    sandbox.option("FAR", "RY", "call", 200, expiry=MONDAY, volatility=0.2)
    return sandbox


@pytest.mark.parametrize(
    ("rulebook", "position", "active"),
    [
        ("cdcc-2021", {"long": 10}, 13),
        ("cdcc-2021", {"short": 10}, 11),
        ("cdcc-2013", {"long": 10}, 6),
        ("cdcc-2013", {"short": 10}, 5),
    ],
)
def test_the_active_scenario_is_the_lowest_among_equals(rulebook, position, active):
    sandbox = Sandbox(rulebook=rulebook)
    sandbox.carry("SXF", **position)
    (row,) = sandbox.statement().commodities
    assert (row.scanning_risk, row.active_scenario) == (120_000, active)


def test_an_extreme_scenario_weighs_35_percent():
    sandbox = with_bank(Sandbox())
    sandbox.option("OUT", "RY", "call", 100, expiry=MONDAY, volatility=0.2)
    sandbox.carry("OUT", short=10)
    (row,) = sandbox.statement().commodities
    assert (row.scanning_risk, row.active_scenario) == (Decimal("0.35") * (108 - 100) * 1000, 15)


def test_a_scenario_price_is_floored_at_zero():
    sandbox = Sandbox()
    sandbox.future("WILD", 10, 100, 1.5)
    sandbox.carry("WILD", long=1)
    assert sandbox.statement().initial_margin == 1000


def test_half_a_cent_goes_to_the_even_cent():
    for price, expected in ((1.25, "0.12"), (1.35, "0.14"), (10.05, "1.00"), (10.15, "1.02")):
        sandbox = Sandbox()
        sandbox.future("TINY", price, 1, 0.1)
        sandbox.carry("TINY", long=1)
        assert sandbox.statement().initial_margin == Decimal(expected)


@pytest.mark.parametrize(("priority", "charge"), [(None, 3 * 110 + 2 * 130), (1, 5 * 130 + 3 * 150)])
def test_spreads_and_butterflies_use_up_their_deltas_in_order(priority, charge):
    sandbox = Sandbox()
    for code, expiry in MONTHS.items():
        sandbox.future(code, 100, 2500, 0.002, expiry, commodity="BAX")
    sandbox.define(m.Spread, commodity="BAX", legs="2022-03:1 2022-06:-1", charge=130, priority=priority)
    sandbox.define(m.Spread, commodity="BAX", legs="2022-06:1 2022-09:-1", charge=150)
    sandbox.define(m.Spread, commodity="BAX", legs="2022-03:1 2022-06:-2 2022-09:1", charge=110)
    sandbox.carry("H", short=5)
    sandbox.carry("M", long=8)
    sandbox.carry("U", short=3)
    (row,) = sandbox.statement().commodities
    assert (row.scanning_risk, row.spread_charge, row.initial_margin) == (0, charge, charge)


def test_a_mini_forms_a_fraction_of_a_spread():
    sandbox = Sandbox()
    sandbox.future("SXM", 1000, 50, 0.06, MONTHS["H"], commodity="SXF")
    sandbox.define(m.Spread, commodity="SXF", legs="2022-03:1 2030-12:-1", charge=900)
    sandbox.carry("SXM", long=3)
    sandbox.carry("SXF", short=1)
    (row,) = sandbox.statement().commodities
    assert (row.scanning_risk, row.spread_charge) == (3000, Decimal("0.75") * 900)


@pytest.mark.parametrize(
    ("direction", "credits"), [("opposite", [Decimal("0.7") * 3 * 2800, Decimal("0.7") * 6 * 1200]), ("same", [0, 0])]
)
def test_an_offset_credits_each_side(direction, credits):
    sandbox = Sandbox()
    sandbox.future("CGB", 140, 1000, 0.02)
    sandbox.future("CGF", 120, 1000, 0.01)
    sandbox.define(
        m.Offset, commodity_a="CGB", commodity_b="CGF", ratio_a=1, ratio_b=2, relief=0.7, direction=direction
    )
    sandbox.carry("CGB", long=10)
    sandbox.carry("CGF", short=6)
    statement = sandbox.statement()
    assert [row.offset_credit for row in statement.commodities] == credits
    assert statement.initial_margin == 28_000 + 7_200 - sum(credits)


def test_the_short_option_minimum_is_a_floor():
    sandbox = with_bank(Sandbox(), som_rate=0.25)
    sandbox.carry("FAR", short=8)
    (row,) = sandbox.statement().commodities
    assert (row.scanning_risk, row.short_option_minimum, row.initial_margin) == (0, 8 * 225, 8 * 225)


@pytest.mark.parametrize(
    ("rulebook", "initial", "variation"), [("cdcc-2016", 10 * 9600, 0), ("cdcc-2014", 9000 * 1.25, 6000)]
)
def test_a_wrong_way_put_is_charged_its_strike_from_2016(rulebook, initial, variation):
    sandbox = with_bank(Sandbox(rulebook=rulebook))
    sandbox.member("A", affiliates=("RY",), effective_ratio=1.25)
    sandbox.carry("PUT", short=10)
    statement = sandbox.statement()
    assert (statement.initial_margin, statement.variation_margin) == (initial, variation)


def test_a_client_account_counts_only_its_short_options_and_nets_its_futures():
    sandbox = with_bank(Sandbox())
    for account in ("FIRM", "CLIENT"):
        sandbox.carry("CALL", long=10, short=4, account=account)
        sandbox.carry("SXF", long=3, short=2, account=account)
    assert (sandbox.statement("CLIENT").initial_margin, sandbox.statement("CLIENT").variation_margin) == (
        12_000 + 4 * 900,
        4 * 300,
    )
    assert (sandbox.statement("FIRM").initial_margin, sandbox.statement("FIRM").variation_margin) == (
        12_000 + 6 * 300,
        -6 * 300,
    )


def test_a_clients_close_larger_than_the_position_opens_the_rest():
    sandbox = with_bank(Sandbox())
    sandbox.carry("CALL", long=3, account="CLIENT")
    sandbox.trade("09:40", "CALL", -2, 3, "CLIENT")
    sandbox.trade("09:41", "CALL", -5, 3, "CLIENT", effect="close")
    assert sandbox.statement("CLIENT").variation_margin == (2 + 2) * 300


def test_no_account_offsets_another():
    sandbox = with_bank(Sandbox())
    sandbox.option("DEEP", "RY", "call", 10, expiry=MONDAY, volatility=0.2)
    sandbox.carry("DEEP", long=10, account="MM")
    sandbox.carry("SXF", long=1)
    assert sandbox.statement("MM").requirement == 0
    assert sandbox.standing()["requirement"] == 12_000


@pytest.mark.parametrize(("intraday_losses", "loss"), [(True, 3 * 2000 - 1000 + 600), (False, 0)])
def test_losses_gains_and_premiums_net_over_all_accounts(intraday_losses, loss):
    sandbox = with_bank(Sandbox(intraday_losses=intraday_losses))
    sandbox.carry("SXF", long=3)
    sandbox.trade("09:40", "SXF", -1, 995, "MM")
    sandbox.trade("09:41", "CALL", 2, 3, "CLIENT")
    sandbox.tick("09:42", "SXF", 990)
    assert sandbox.standing()["unsettled_loss"] == loss


def test_a_new_series_and_a_new_interval_arrive_mid_day():
    sandbox = Sandbox()
    sandbox.send(m.Instrument(ts=at("09:50"), instrument="NEW", kind="future", price=50, multiplier=10))
    sandbox.trade("09:51", "NEW", 2, 50)
    assert sandbox.statement().initial_margin == 1000  # with no interval its whole value is at risk
    assert m.Flag("NEW", "default_margin_interval") in sandbox.statement().flags
    sandbox.send(m.Parameters(ts=at("11:00"), instrument="NEW", margin_interval=0.2))
    assert sandbox.standing()["initial_margin"] == 200
    sandbox.send(m.Parameters(ts=at("10:45"), instrument="NEW", margin_interval=0.5))
    assert sandbox.standing()["initial_margin"] == 200
    assert "other terms" in reason(
        sandbox.send(m.Instrument(ts=at("11:00"), instrument="NEW", kind="future", price=50, multiplier=99))
    )


def short_call(rulebook="cdcc-2021", **fields):
    sandbox = Sandbox(rulebook=rulebook)
    sandbox.list("TD", "equity", 100, {"margin_interval": 0.1, "rate": 0.02, "vol_scan": 0, "som_rate": 0}, **fields)
    sandbox.option("C100", "TD", "call", 100, 4.0)
    sandbox.carry("C100", short=1)
    return sandbox


@pytest.mark.parametrize(("rulebook", "during_the_day"), [("cdcc-2021", 500), ("cdcc-2016", 400)])
def test_an_option_tick_is_used_at_once_or_held_until_the_close(rulebook, during_the_day):
    sandbox = short_call(rulebook)
    sandbox.tick("09:40", "C100", 5.0)
    assert sandbox.statement().variation_margin == during_the_day
    sandbox.until("17:30")
    assert sandbox.all(m.MarginStatement)[-1].variation_margin == 500


def test_a_price_with_no_volatility_leaves_the_old_one_and_is_flagged():
    sandbox = short_call()
    sandbox.tick("10:10", "C100", 5.0)
    sandbox.tick("10:11", "C100", 0.0)
    sandbox.tick("10:12", "TD", 100)
    assert (sandbox.statement().variation_margin, sandbox.statement().flags) == (
        500,
        (m.Flag("C100", "no_implied_volatility"),),
    )


@pytest.mark.parametrize(
    ("expiry", "fields", "volatility", "flag"),
    [
        (date(2021, 12, 17), {"volatility": 0.4}, 0.31, "nearest_strike_volatility"),
        (date(2022, 1, 21), {"volatility": 0.4}, 0.4, "underlying_volatility"),
        (date(2022, 1, 21), {}, 0.00001, "default_volatility"),
    ],
)
def test_an_option_that_never_had_a_volatility_borrows_one(expiry, fields, volatility, flag):
    sandbox = short_call(**fields)
    sandbox.option("C80", "TD", "call", 80, 1.0, expiry)
    sandbox.option("C85", "TD", "call", 85, volatility=0.31)
    sandbox.carry("C80", short=1, account="MM")
    assert m.Flag("C80", flag) in sandbox.statement("MM").flags
    state = sandbox.engine.state
    assert state.market.quotes["volatility"][state.catalog.listing("C80").index] == volatility


def test_a_tree_is_chosen_by_instrument():
    sandbox = short_call()
    sandbox.option("TREE", "TD", "call", 100, 4.0, model="binomial")
    sandbox.carry("TREE", short=1, account="MM")
    tree, formula = sandbox.statement("MM"), sandbox.statement("FIRM")
    assert tree.variation_margin == 400
    assert 0 < abs(tree.initial_margin - formula.initial_margin) < 1


def test_a_stale_price_is_flagged():
    sandbox = Sandbox()
    sandbox.carry("SXF", long=1)
    sandbox.tick("10:00", "SXF", 1000)
    sandbox.until("13:15")
    assert [statement.flags for statement in sandbox.all(m.MarginStatement)] == [(), (m.Flag("SXF", "stale_price"),)]
