"""Bonds and their price stay together, though netting instructs them apart."""

from datetime import date
from decimal import Decimal

import pytest

import margind_schemas as m
from support.sandbox import Sandbox, of, reason

MONDAY, TUESDAY, THURSDAY, FRIDAY = (date(2014, 6, day) for day in (2, 3, 5, 6))


def due_on_tuesday(*faces, coupon=None):
    """Each face is of another bond. $100 million needs about $1 million."""
    sandbox = Sandbox(MONDAY, "cdcc-2014")
    sandbox.hold(11_000_000)
    sandbox.define(m.Parameters, instrument="canada:3-5y", margin_interval=0.002)
    for name in "XY":
        sandbox.list(name, "bond", 100, expiry=date(2019, 6, 2), coupon=coupon)
    for name, face in zip("XY", faces, strict=False):
        sandbox.trade("09:00", name, face, 100, settlement_date=TUESDAY)
    sandbox.until("09:00", TUESDAY)
    return sandbox


def owed(sandbox):
    standing = sandbox.standing()
    return standing["initial_margin"], standing["variation_margin"], standing["unpaid_settlement"]


@pytest.mark.parametrize("clock", ["09:20", "10:20", "14:20"])
@pytest.mark.parametrize(("face", "margin"), [(100_000_000, "0"), (99_000_000, "9994.54")])
def test_bonds_that_are_received_are_owed_for_and_no_longer_margined(clock, face, margin):
    sandbox = due_on_tuesday(100_000_000)
    sandbox.event(m.DeliveryConfirmed, clock, asset="X", quantity=face)
    sandbox.until("17:29")
    assert owed(sandbox) == (Decimal(margin), 0, face)


def test_a_payment_goes_to_the_bonds_that_were_received():
    sandbox = due_on_tuesday(100_000_000)
    sandbox.event(m.DeliveryConfirmed, "10:20", asset="X")
    sandbox.pay("10:21", 60_000_000)
    assert owed(sandbox) == (0, 0, 40_000_000)
    sandbox.pay("10:22", 40_000_001)
    sandbox.until("17:30")
    assert (owed(sandbox), sandbox.standing()["collateral"], sandbox.all(m.Fine)) == ((0, 0, 0), 11_000_001, [])


def test_a_purchase_is_not_paid_for_by_a_sale_that_has_not_been_delivered():
    sandbox = due_on_tuesday(5_000_000, -10_000_000)
    sandbox.event(m.DeliveryConfirmed, "10:20", asset="X")
    assert owed(sandbox)[2] == 5_000_000
    sandbox.event(m.DeliveryConfirmed, "10:21", asset="Y", quantity=4_000_000)
    assert owed(sandbox)[2] == 1_000_000


def test_the_house_instructs_its_payment_on_delivery_and_margins_what_is_paid_ahead():
    sandbox = due_on_tuesday(-10_000_000)
    assert of(m.DeliveryInstruction, sandbox.until("10:00"))[0].on_delivery == 10_000_000
    sandbox.event(m.DeliveryConfirmed, "10:10", asset="X", quantity=4_000_000)
    assert of(m.DeliveryInstruction, sandbox.until("14:00"))[0].on_delivery == 6_000_000
    sandbox.event(m.DeliveryConfirmed, "14:10", asset="CAD")
    assert owed(sandbox)[2] == 6_000_000
    sandbox.until("09:00", THURSDAY)
    sandbox.event(m.BuyIn, "09:00", delivery_id=sandbox.all(m.DeliveryFailed)[-1].delivery_id, price=101)
    assert owed(sandbox) == (0, 0, 6_060_000)


def test_a_buy_in_cancels_the_payment_for_the_bonds():
    sandbox = due_on_tuesday(-10_000_000, coupon=Decimal("0.02"))
    sandbox.until("09:00", THURSDAY)
    failed = next(one for one in reversed(sandbox.all(m.DeliveryFailed)) if one.quantity)
    sandbox.event(m.BuyIn, "09:00", delivery_id=failed.delivery_id, price=101, costs=Decimal(500))
    assert owed(sandbox) == (0, 0, Decimal("101595.89"))
    sandbox.day = FRIDAY
    assert "no such delivery" in reason(sandbox.event(m.DeliveryConfirmed, "09:00"))
    sandbox.until("09:00", date(2014, 7, 2))
    assert [one.amount for one in sandbox.all(m.Invoice)] == [Decimal("101595.89")]
    assert sum(one.amount for one in sandbox.all(m.DeliverySettled) if one.by != "buy_in") == 0


@pytest.mark.parametrize("face", [10_000_000, -10_000_000])
def test_a_coupon_during_a_failed_delivery_goes_to_the_receiver(face):
    sandbox = Sandbox(date(2014, 5, 29), "cdcc-2014")
    sandbox.list("X", "bond", 100, expiry=date(2019, 6, 1), coupon=Decimal("0.04"))
    sandbox.trade("09:00", "X", face, 100, settlement_date=date(2014, 5, 30))
    sandbox.until("17:30", TUESDAY)
    assert [(one.ts.day, one.cash_flow) for one in sandbox.all(m.CashEntry)] == [(30, -face // 50)]
    assert sandbox.standing()["variation_margin"] == face // 50
