"""SXF is at 1,000 with an interval of 6%, so its band is 180 and its hard limits are 200 and 5,000."""

from datetime import date, timedelta
from decimal import Decimal

import pytest
from hypothesis import given
from hypothesis import strategies as st

import margind_schemas as m
from margind_core.engine.loop import Engine
from support.sandbox import Sandbox, at, of, reason
from support.stories import MEMBERS, Story


@pytest.fixture
def sandbox():
    sandbox = Sandbox()
    sandbox.carry("SXF", long=1)
    sandbox.hold(15_000)
    return sandbox


def price(sandbox):
    return sandbox.standing()["initial_margin"] / 12


@pytest.mark.parametrize(
    ("ticks", "used"),
    [
        ([820], 820),
        ([819], 1000),
        ([100, 999], 999),
        ([100, 999, 100], 999),
        ([700, 705], 705),
        ([700, 700], 700),
        ([100, 5000], 1000),
        ([5000, 5000], 5000),
        ([5001, 5001, 5001], 1000),
        ([200, 200], 200),
        ([199, 199, 199], 1000),
        ([700, 9_999_999, 700], 700),
        ([4900, 4900, 5100], 4900),
    ],
)
def test_a_far_price_waits_for_a_second(sandbox, ticks, used):
    for second, tick in enumerate(ticks):
        sandbox.tick(f"10:00:{second:02}", "SXF", tick)
    assert price(sandbox) == used


def test_one_bad_print_is_flagged_and_causes_no_call_even_if_it_is_sent_twice(sandbox):
    sandbox.tick("10:29", "SXF", 1000)
    sandbox.tick("10:30", "SXF", 100)
    sandbox.tick("10:30", "SXF", 100)
    assert sandbox.statement().flags == (m.Flag("SXF", "price_held"),)
    assert sandbox.all(m.MarginCall) == []


def test_collateral_and_options_have_bands_too(sandbox):
    sandbox.list("BILL", "bond", 99)
    sandbox.hold(100_000, "BILL")
    sandbox.option("CALL", "SXF", "call", 1000, 20.0)
    sandbox.carry("CALL", short=1, account="MM")
    before = sandbox.standing()
    sandbox.tick("10:00", "BILL", 9.9)
    sandbox.tick("10:00", "CALL", 220)
    assert sandbox.standing() == before
    sandbox.tick("10:01", "CALL", 221)
    assert sandbox.standing()["variation_margin"] == Decimal(22_100)


def test_the_band_can_be_turned_off():
    sandbox = Sandbox(price_band_intervals=0)
    sandbox.carry("SXF", long=1)
    sandbox.tick("10:00", "SXF", 100)
    assert price(sandbox) == 100


def override(sandbox, clock, **fields):
    return sandbox.send(m.PriceOverride(ts=at(clock, sandbox.day), id=f"o{clock}", **{"instrument": "SXF"} | fields))


def cash_flow(sandbox):
    sandbox.until("17:30")
    return sum(event.cash_flow for event in sandbox.all(m.SettlementInstruction))


def test_each_hold_raises_one_alert(sandbox):
    for clock, tick in (("10:00", 700), ("10:00", 700), ("10:01", 9_999_999), ("10:02", 9_999_999), ("10:03", 990)):
        sandbox.tick(clock, "SXF", tick)
    assert [(alert.ts, alert.member, alert.price, alert.mark, alert.reason) for alert in sandbox.all(m.PriceAlert)] == [
        (at("10:00"), "", 700, 1000, "outside_band"),
        (at("10:01"), "", 9_999_999, 1000, "beyond_limit"),
        (at("10:02"), "", 9_999_999, 1000, "beyond_limit"),
    ]
    assert sandbox.statement().flags == ()


@pytest.mark.parametrize(
    ("ticks", "settings", "loss"),
    [
        ([700], {}, 60_000),
        ([700, 995], {}, 1000),
        ([700, 1], {}, 60_000),
        ([1, 1], {}, 0),
        ([700], {"believe_held_at_close": False}, 0),
        ([700], {"revision": 1}, 0),
        ([1, 1], {"price_limit_ratio": 0}, 199_800),
    ],
)
def test_the_close_believes_a_held_tick_that_none_contradicted(ticks, settings, loss):
    sandbox = Sandbox(**settings)
    sandbox.carry("SXF", long=1)
    for second, tick in enumerate(ticks):
        sandbox.tick(f"15:00:{second:02}", "SXF", tick)
    assert cash_flow(sandbox) == loss


def test_two_months_that_gap_together_are_not_moved_twice(sandbox):
    sandbox.future("NEAR", 1000, 200, 0.06, date(2022, 3, 18), commodity="SXF")
    sandbox.tick("14:59", "NEAR", 1000)
    sandbox.tick("15:00", "SXF", 700)
    sandbox.tick("15:00:30", "NEAR", 700)
    assert cash_flow(sandbox) == 60_000


def test_an_override_moves_the_mark_and_the_hard_limit_and_gives_way_to_a_tick_near_it(sandbox):
    sandbox.tick("10:00", "SXF", 100)
    override(sandbox, "10:01", price=101)
    assert sandbox.statement().flags == (m.Flag("SXF", "overridden_price"),)
    assert sandbox.all(m.MarginStatement)[0].marks == (m.Mark("SXF", 101, "override", at("10:01")),)
    alerts = [*sandbox.tick("10:31", "SXF", 300), *sandbox.tick("10:32", "SXF", 300)]
    assert (price(sandbox), [alert.reason for alert in alerts]) == (101, ["overridden"] * 2)
    sandbox.tick("10:33", "SXF", 99)
    assert price(sandbox) == 99


@pytest.mark.parametrize(("pin", "remove", "loss"), [(True, False, 2000), (True, True, 4000), (False, False, 4000)])
def test_a_pinned_override_beats_ticks_and_the_settlement_price_until_it_is_removed(sandbox, pin, remove, loss):
    override(sandbox, "15:00", price=990, pin=pin)
    sandbox.tick("15:01", "SXF", 995)
    if remove:
        override(sandbox, "15:02", remove=True)
    sandbox.send(m.SettlementPrice(ts=at("17:00"), id="s", date=sandbox.day, instrument="SXF", price=980))
    assert cash_flow(sandbox) == loss
    sandbox.until("09:00", date(2021, 11, 2))
    sandbox.tick("09:40", "SXF", 970)
    assert price(sandbox) == 970


def test_an_override_of_an_option_sets_its_volatility_at_once():
    sandbox = Sandbox(rulebook="cdcc-2016")
    sandbox.option("CALL", "SXF", "call", 1000, 20.0)
    sandbox.carry("CALL", short=1)
    override(sandbox, "10:00", instrument="CALL", price=30)
    assert sandbox.standing()["variation_margin"] == 3000
    assert "implies no volatility" in reason(override(sandbox, "10:01", instrument="CALL", price=2000))
    assert sandbox.standing()["variation_margin"] == 3000


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({}, "price: is missing"),
        ({"price": 0}, "price: must be above 0"),
        ({"price": 1, "instrument": "NOPE"}, "not a listed instrument"),
        ({"remove": True}, "no override of 'SXF' stands"),
        ({"remove": True, "price": 1}, "must be left out"),
    ],
)
def test_a_bad_override_is_rejected(sandbox, fields, words):
    assert words in reason(override(sandbox, "10:00", **fields))
    assert price(sandbox) == 1000


prices = st.one_of(st.floats(1e-9, 1e8), st.sampled_from([1e-9, 9_999_999, 1e8]))
factors = st.one_of(st.floats(0.15, 0.25), st.floats(0.25, 7))


@given(st.integers(0, 10**6), st.booleans(), st.lists(st.tuples(prices, factors), min_size=2, max_size=2))
def test_no_two_ticks_on_one_instrument_move_a_requirement_beyond_the_hard_limit(seed, absolute, ticks):
    """Every requirement, at once and at the close, is one that a price within the limits gives when an operator sets it."""
    story = Story(seed, length=0)
    name = story.rng.choice(list(story.prices))
    last, sent = story.prices[name], [price if absolute else factor * story.prices[name] for price, factor in ticks]

    def requirements(*events):
        engine = Engine(story.house)
        engine.apply([*story.events[: story.opening_length], *events])
        now = [engine.standings()[member].requirement for member in MEMBERS]
        closing = of(m.MarginStatement, engine.apply([m.Clock(ts=story.now + timedelta(hours=10))]))[-len(MEMBERS) :]
        return now, [statement.initial_margin for statement in closing]

    second = timedelta(seconds=1)
    now, closing = requirements(*(m.Tick(ts=story.now + n * second, instrument=name, price=sent[n]) for n in (0, 1)))
    within = [price for price in sent if last / 5.000001 <= price <= last * 5.000001]
    allowed = [requirements(m.PriceOverride(ts=story.now, id="o", instrument=name, price=price)) for price in within]
    allowed.append(requirements())
    assert now in [figures[0] for figures in allowed]
    assert closing in [figures[1] for figures in allowed]


def test_removing_a_mistyped_override_brings_back_the_mark_and_the_limit(sandbox):
    sandbox.option("CALL", "SXF", "call", 1000, 20.0)
    sandbox.carry("CALL", short=1, account="MM")
    before = sandbox.standing()
    for clock, instrument, typed in (("09:58", "CALL", 200), ("09:59", "SXF", 10), ("10:00", "SXF", 100)):
        override(sandbox, clock, instrument=instrument, price=typed)
    override(sandbox, "10:01", remove=True)
    override(sandbox, "10:02", instrument="CALL", remove=True)
    assert sandbox.standing() == before
    assert sandbox.tick("10:10", "SXF", 990) == []
    assert sandbox.standing()["unsettled_loss"] == 2000


def test_an_override_for_a_split_takes_the_shares_futures_along(sandbox):
    sandbox.list("RY", "equity", 54, {"margin_interval": 0.1})
    sandbox.list("FRY", "future", 54.5, underlying="RY", multiplier=100, expiry=date(2022, 3, 18))
    sandbox.carry("FRY", long=100, account="MM")
    override(sandbox, "10:00", instrument="RY", price=5.4)
    assert sandbox.statement("MM").initial_margin == 5450
    assert sandbox.tick("10:31", "FRY", 5.5) == []


def test_the_closing_statement_flags_a_tick_that_only_the_close_believed(sandbox):
    sandbox.tick("16:00", "SXF", 700)
    sandbox.until("17:30")
    assert sandbox.all(m.MarginStatement)[-1].flags == (m.Flag("SXF", "price_held"),)


@pytest.mark.parametrize(("tick", "reasons"), [(95, []), (87, ["outside_band"]), (50, ["beyond_limit"])])
def test_a_curves_point_has_a_band_and_limits_that_suit_a_rate(sandbox, tick, reasons):
    sandbox.list("Z10", "rate", 97, curve="zero", term_days=3650)
    assert [alert.reason for alert in sandbox.tick("10:00", "Z10", tick)] == reasons
