"""A future that does not tick follows its leads, and a bond the zero curve."""

import math
from datetime import date
from decimal import Decimal

import pytest

import margind_schemas as m
from support.sandbox import Sandbox, at

EXPIRIES = {"DEC": date(2021, 12, 17), "MAR": date(2022, 3, 18), "JUN": date(2022, 6, 17), "SEP": date(2022, 9, 16)}


def strip(**settings):
    """Four futures on an index, all at 800. A is long one SEP, whose leads are the index, DEC and MAR."""
    sandbox = Sandbox(**settings)
    sandbox.list("IDX", "index", 800, {"margin_interval": 0.05})
    for name, expiry in EXPIRIES.items():
        sandbox.list(name, "future", 800, underlying="IDX", multiplier=100, expiry=expiry)
    sandbox.carry("SEP", long=1)
    return sandbox


def mark(sandbox):
    return sandbox.standing()["initial_margin"] / 5


@pytest.mark.parametrize(
    ("ticks", "expected"),
    [
        ("09:40 IDX 760", 760),
        ("09:40 MAR 760", 760),
        ("09:40 JUN 760", 800),  # no lead of SEP
        ("09:40 IDX 760, 09:41 DEC 780", 780),  # the last to tick
        ("09:40 DEC 780, 09:40 IDX 760", 760),  # on a tie, the first
        ("09:40 IDX 800, 09:40 SEP 810, 09:45 IDX 720", 810),  # five minutes is not yet quiet
        ("09:40 IDX 800, 09:40 SEP 810, 09:45:01 IDX 720", 729),
        ("09:40 IDX 800, 09:50 SEP 756, 09:51 IDX 750, 10:00 IDX 700", Decimal("705.6")),  # the next price is nearer
        ("09:40 IDX 800, 09:50 SEP 756, 10:00 IDX 750", Decimal("708.75")),  # as near is not nearer
        ("09:40 IDX 100", 800),  # a tick in doubt leads nothing
        ("09:40 IDX 720, 09:50 IDX 640, 09:51 SEP 641", 641),  # the band is around the mark, not the old price
    ],
)
def test_a_quiet_future_follows_the_lead_that_ticked_last(ticks, expected):
    sandbox = strip()
    for tick in ticks.split(", "):
        clock, name, price = tick.split()
        sandbox.tick(clock, name, float(price))
    assert mark(sandbox) == expected


def test_the_statement_shows_the_source_and_age_of_a_mark_that_is_not_fresh():
    sandbox = strip()
    sandbox.list("BILL", "bond", 99, {"haircut": Decimal(0)})
    sandbox.hold(1000, "BILL")
    sandbox.tick("10:20", "IDX", 760)
    sandbox.until("13:15")
    morning, afternoon = sandbox.all(m.MarginStatement)
    assert morning.flags == (m.Flag("SEP", "theoretical_price"),)
    assert m.Flag("SEP", "stale_price") in afternoon.flags
    last_close = at("17:30", date(2021, 10, 29))
    assert morning.marks == (
        m.Mark("BILL", 99, "last_close", last_close),
        m.Mark("SEP", 760, "theoretical", at("10:20")),
    )


def test_the_close_settles_at_the_theoretical_price_and_the_next_day_starts_from_it():
    sandbox = strip()
    sandbox.tick("15:00", "IDX", 760)
    sandbox.until("09:00", date(2021, 11, 2))
    assert sandbox.all(m.SettlementInstruction)[0].cash_flow == 4000
    sandbox.tick("09:40", "IDX", 684)
    assert (mark(sandbox), sandbox.standing()["unsettled_loss"]) == (684, 7600)


def test_an_option_on_a_quiet_future_moves_with_it():
    sandbox = strip()
    sandbox.option("PUT", "JUN", "put", 900, expiry=sandbox.day, volatility=0.2)
    sandbox.carry("PUT", short=1, account="MM")
    sandbox.tick("10:20", "IDX", 760)
    assert sandbox.statement("MM").variation_margin == 14_000
    assert m.Flag("JUN", "theoretical_price") in sandbox.statement("MM").flags


def test_a_month_listed_during_the_day_starts_from_its_last_close():
    sandbox = strip()
    sandbox.tick("09:40", "IDX", 760)
    sandbox.define_now(
        m.Instrument,
        "10:00",
        instrument="NEW",
        kind="future",
        price=820,
        underlying="IDX",
        multiplier=100,
        expiry=date(2021, 11, 19),
    )
    assert mark(sandbox) == 760
    sandbox.trade("10:01", "NEW", 1, 779, "MM")
    assert sandbox.statement("MM").initial_margin == 779 * 5


@pytest.mark.parametrize("off", [{"revision": 1}, {"follow_leads": False}])
def test_following_can_be_turned_off(off):
    sandbox = strip(**off)
    sandbox.tick("09:40", "IDX", 760)
    assert mark(sandbox) == 800


@pytest.mark.parametrize(
    ("settings", "terms", "shift"),
    [({}, {}, 0.005), ({}, {"currency": "USD"}, 0), ({"follow_zero_curve": False}, {}, 0), ({"revision": 1}, {}, 0)],
)
def test_a_quiet_bond_follows_the_zero_curve(settings, terms, shift):
    """The strip is due in 730 days, halfway between a point that stays and one that rises by 1%."""
    sandbox = Sandbox(**settings)
    for name, days in (("Z1", 365), ("Z3", 1095)):
        sandbox.list(name, "rate", 98, curve="zero", term_days=days)
    sandbox.list("USDCAD", "index", 1)
    sandbox.list("STRIP", "bond", 95, {"haircut": Decimal(0)}, expiry=date(2023, 11, 1), **terms)
    sandbox.hold(1_000_000, "STRIP")
    sandbox.tick("10:00", "Z3", 97)
    assert float(sandbox.standing()["collateral"]) == pytest.approx(950_000 * math.exp(-2 * shift), abs=0.01)
    sandbox.tick("10:01", "STRIP", 94.5)
    sandbox.tick("10:30", "Z1", 98)
    assert sandbox.standing()["collateral"] == 945_000


def test_a_coupon_bond_moves_by_its_payments_and_keeps_its_accrued_interest():
    sandbox = Sandbox()
    sandbox.list("Z", "rate", 98, curve="zero", term_days=365)
    sandbox.list("BOND", "bond", 102, {"haircut": Decimal(0)}, expiry=date(2022, 6, 1), coupon=Decimal("0.04"))
    sandbox.hold(1_000_000, "BOND")
    before = float(sandbox.standing()["collateral"])
    sandbox.tick("10:00", "Z", 97)
    then, now = (2 * math.exp(-rate * 30 / 365) + 102 * math.exp(-rate * 212 / 365) for rate in (0.02, 0.03))
    assert float(sandbox.standing()["collateral"]) == pytest.approx(before * now / then, abs=0.01)
