"""What a bond future delivers, at what factor, and when."""

from datetime import date
from decimal import Decimal

import pytest

import margind_schemas as m
from margind_core.engine.loop import Engine
from margind_core.house_step.local import LocalHouse
from support.sandbox import Sandbox, of, reason

FIRST, LAST_TENDER_DAY = date(2016, 6, 1), date(2016, 6, 27)


def bond_futures(root="LGB", day=FIRST, **settings):
    """A is short 10 at 125, and B long."""
    sandbox = Sandbox(day, "cdcc-2016", **settings)
    sandbox.member("B")
    sandbox.future("F", 125, 1000, 0.02, date(2016, 6, 21), asset_class="bond", commodity=root)
    for name, price, coupon, maturity in (
        ("2041", 140, "0.04", date(2041, 6, 1)),
        ("2045", 120, "0.035", date(2045, 12, 1)),
        ("2018", 101, "0.01", date(2018, 6, 1)),
        ("BILL", 99.5, "0", date(2016, 9, 1)),
    ):
        sandbox.list(name, "bond", price, expiry=maturity, coupon=Decimal(coupon))
    sandbox.list("ONT", "bond", 90, expiry=date(2045, 6, 1), coupon=Decimal("0.035"), issuer="ontario")
    sandbox.carry("F", short=10), sandbox.carry("F", 10, member="B")
    return sandbox


def tender(sandbox, **fields):
    return of(m.Rejection, sandbox.event(m.Tender, "15:00", account="FIRM", instrument="F", quantity=10, **fields))


def taken(sandbox):
    """The bond that B takes, its factor as worked back from the amount, and its day."""
    sandbox.until("00:00", sandbox.engine.view.calendar.next_business_day(sandbox.day))
    (leg,), (other,) = (sandbox.engine.view.member(name).deliveries() for name in "BA")
    assert (leg.quantity, other.quantity, other.asset, other.amount) == (10**6, -(10**6), leg.asset, -leg.amount)
    coupon = sandbox.engine.view.product(leg.asset).terms.coupon
    factor = (leg.amount - 10**6 * coupon * (leg.due - FIRST).days / 365) / 1_250_000
    return leg.asset, round(float(factor), 4), leg.due


@pytest.mark.parametrize(("bond", "factor"), [("2041", 0.7427), ("2045", 0.6562)])
def test_with_no_basket_the_factor_is_that_at_six_percent(bond, factor):
    """As in the Montreal Exchange's circular 014-16, for June 2016."""
    sandbox = bond_futures()
    assert (tender(sandbox, bond=bond), taken(sandbox)) == ([], (bond, factor, date(2016, 6, 6)))


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"bond": "BILL"}, "21 to 40 years left on 2016-06-01"),
        ({"bond": "2018"}, "21 to 40 years"),
        ({"bond": "ONT"}, "not a bond of Canada"),
        ({"bond": "2041", "conversion_factor": 0.8}, "too far from 0.7427"),
        ({"conversion_factor": 0.7427}, "bond: is needed"),
    ],
)
def test_with_no_basket_the_term_decides(fields, words):
    assert words in reason(tender(bond_futures(), **fields))
    assert tender(bond_futures(revision=1), **fields) == []


def test_a_basket_decides_the_bond_and_its_factor_and_is_stored():
    sandbox = bond_futures()
    for bond, factor in (("2041", 0.75), ("ONT", 0.66), ("2045", 0.6)):
        sandbox.define(m.Deliverable, instrument="F", bond=bond, conversion_factor=factor)
    sandbox.define_now(m.Deliverable, "09:00", instrument="F", bond="2045", conversion_factor=0.6, remove=True)
    sandbox.engine = Engine.restore(sandbox.engine.snapshot())
    sandbox.house = LocalHouse([sandbox.engine])
    assert "not in the basket" in reason(tender(sandbox, bond="2045"))
    assert "the basket's is 0.75" in reason(tender(sandbox, bond="2041", conversion_factor=0.7427))
    assert tender(sandbox, bond="2041") == []
    sandbox.define_now(m.Deliverable, "16:00", instrument="F", bond="2041", conversion_factor=0.75, remove=True)
    assert taken(sandbox)[:2] == ("2041", 0.75)


@pytest.mark.parametrize(("basket", "cheapest"), [({}, "2045"), ({"2041": 0.8, "2045": 0.65}, "2041")])
def test_what_is_left_on_the_last_day_delivers_the_cheapest_bond(basket, cheapest):
    sandbox = bond_futures(day=LAST_TENDER_DAY)
    for bond, factor in basket.items():
        sandbox.define(m.Deliverable, instrument="F", bond=bond, conversion_factor=factor)
    assert taken(sandbox)[::2] == (cheapest, date(2016, 6, 30))


def test_the_two_year_future_delivers_in_two_days_and_so_inside_its_month():
    sandbox = bond_futures("CGZ", date(2016, 6, 28))
    assert taken(sandbox)[::2] == ("2018", date(2016, 6, 30))


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"instrument": "SXF"}, "not a bond future"),
        ({"bond": "F"}, "not a bond"),
        ({"conversion_factor": 0}, "between"),
    ],
)
def test_a_wrong_row_of_a_basket_is_rejected(fields, words):
    sandbox, row = bond_futures(), {"instrument": "F", "bond": "2041", "conversion_factor": 0.7}
    assert words in reason(sandbox.send(m.Deliverable(ts=sandbox.opened, **row | fields)))
