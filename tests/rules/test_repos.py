"""What a repo must not hide or lose: the bond under a forward repo, a coupon, and the interest on its marks."""

from datetime import date
from decimal import Decimal

import pytest

import margind_schemas as m
from support.sandbox import Sandbox, of

JUNE_2 = date(2014, 6, 2)


def desk(day=JUNE_2, ois=99, **settings):
    sandbox = Sandbox(day, "cdcc-2014", **settings)
    sandbox.hold(500_000_000)
    sandbox.list("C23", "bond", 98.5, expiry=date(2023, 6, 1), coupon=Decimal("0.015"))
    sandbox.list("C27", "bond", 150, expiry=date(2027, 6, 1), coupon=Decimal("0.08"))
    sandbox.list("OIS", "rate", ois, {"margin_interval": 0.001}, curve="ois", term_days=1)
    sandbox.define(m.Parameters, instrument="canada:7-10y", margin_interval=0.002)
    return sandbox


def repo(sandbox, side, end_date, instrument="C23", price=98.5, rate=0.01, account="FIRM", **fields):
    terms = {"side": side, "quantity": 100_000_000, "price": price, "rate": rate, "end_date": end_date}
    return sandbox.event(m.Repo, "09:00", account=account, instrument=instrument, **terms, **fields)


def bond_margin(sandbox):
    rows = sandbox.engine.view.member("A").commodity_margins("FIRM")["FIRM"]
    return sum(row.initial_margin for row in rows if row.commodity.startswith("canada"))


@pytest.mark.parametrize(("side", "bought"), [("reverse", 1), ("repo", -1)])
@pytest.mark.parametrize("start", [date(2014, 7, 2), date(2014, 6, 3), JUNE_2])
def test_a_repo_that_has_not_started_hides_no_bond(side, bought, start):
    sandbox = desk()
    sandbox.trade("09:00", "C23", bought * 100_000_000, 98.5)
    repo(sandbox, side, date(2014, 7, 3), start_date=start)
    assert bond_margin(sandbox) == Decimal("1649709.21")
    sandbox.tick("09:30", "C23", 98.5 - 2 * bought)
    assert abs(sandbox.standing()["variation_margin"] - 2_000_000) < 90_000  # but for a month's repo interest


def test_a_lone_forward_repo_takes_price_risk_from_the_close_before_it_starts():
    sandbox = desk()
    repo(sandbox, "repo", date(2014, 7, 3), start_date=date(2014, 6, 4))
    sandbox.until("17:00", date(2014, 6, 3))
    assert (bond_margin(sandbox), sandbox.standing()["variation_margin"]) == (0, Decimal("78270.07"))  # 1% for 29 days
    assert of(m.MarginStatement, sandbox.until("17:30"))[0].initial_margin > 1_640_000


def test_a_coupon_during_a_repo_comes_off_its_repurchase_price():
    sandbox = desk(date(2014, 5, 29), lifecycle={"assume_settled": True})
    novation, _ = repo(sandbox, "repo", date(2014, 6, 4), "C27", 150)
    assert (novation.repurchase_price, novation.coupons) == (Decimal("153948590.13"), 4_000_000)
    assert sandbox.statement().variation_margin == Decimal("25302.46")  # the repo's interest
    sandbox.until("10:00", JUNE_2)
    assert sandbox.statement().variation_margin == Decimal("-73327.68")
    sandbox.until("17:30", date(2014, 6, 4))
    assert sandbox.all(m.DeliverySettled)[-1].amount == Decimal("149948590.13")


def test_a_repo_to_maturity_has_no_mark_for_the_last_coupon():
    sandbox = desk(date(2023, 5, 30), lifecycle={"assume_settled": True})
    sandbox.tick("08:00", "C23", 100)
    novation, _ = repo(sandbox, "repo", date(2023, 6, 1), price=100, rate=0)
    sandbox.until("09:00", date(2023, 6, 1))
    assert (novation.coupons, sandbox.standing()["variation_margin"]) == (None, Decimal("-4109.59"))


@pytest.mark.parametrize(("revision", "kept"), [(1, 0), (2, Decimal("-1143.96"))])
def test_the_interest_on_marks_is_kept_through_the_last_night(revision, kept):
    sandbox = desk(ois=96, revision=revision, lifecycle={"assume_settled": True})
    repo(sandbox, "reverse", date(2014, 8, 28), rate=0.03)
    sandbox.until("17:30", date(2014, 8, 28))
    assert sum(entry.cash_flow for entry in sandbox.all(m.CashEntry)) == kept
