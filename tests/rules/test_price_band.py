"""SXF is at 1,000 with an interval of 6%, so its band is 180."""

from decimal import Decimal

import pytest

import margind_schemas as m
from support.desk import Desk


@pytest.fixture
def desk():
    desk = Desk()
    desk.carry("SXF", long=1)
    desk.hold(15_000)
    return desk


def price(desk):
    return desk.standing()["initial_margin"] / 12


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
    ],
)
def test_a_far_price_waits_for_a_second(desk, ticks, used):
    for second, tick in enumerate(ticks):
        desk.tick(f"10:00:{second:02}", "SXF", tick)
    assert price(desk) == used


def test_one_bad_print_is_flagged_and_causes_no_call_even_if_it_is_sent_twice(desk):
    desk.tick("10:29", "SXF", 1000)
    desk.tick("10:30", "SXF", 100)
    desk.tick("10:30", "SXF", 100)
    assert desk.statement().flags == (m.Flag("SXF", "price_held"),)
    assert desk.all(m.MarginCall) == []


def test_collateral_and_options_have_bands_too(desk):
    desk.list("BILL", "bond", 99)
    desk.hold(100_000, "BILL")
    desk.option("CALL", "SXF", "call", 1000, 20.0)
    desk.carry("CALL", short=1, account="MM")
    before = desk.standing()
    desk.tick("10:00", "BILL", 9.9)
    desk.tick("10:00", "CALL", 220)
    assert desk.standing() == before
    desk.tick("10:01", "CALL", 221)
    assert desk.standing()["variation_margin"] == Decimal(22_100)


def test_the_band_can_be_turned_off():
    desk = Desk(price_band_intervals=0)
    desk.carry("SXF", long=1)
    desk.tick("10:00", "SXF", 100)
    assert price(desk) == 100
