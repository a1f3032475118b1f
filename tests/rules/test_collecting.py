"""Invoices join the daily instruction, a gain first pays what is overdue, and a buy-in is margined until it is paid."""

from datetime import date
from decimal import Decimal

import pytest

import margind_schemas as m
from support.sandbox import Sandbox, of, reason

MONTHS_END, DUE = date(2021, 11, 30), date(2021, 12, 7)
TUESDAY, WEDNESDAY = date(2021, 11, 2), date(2021, 11, 3)


def with_fees(day=MONTHS_END, **fees):
    sandbox = Sandbox(day, fees={"futures": 1} | fees)
    sandbox.hold(10**8)
    sandbox.trade("10:00", "SXF", 1000, 1000)
    return sandbox


def asked(sandbox):
    return [(one.due.date(), one.cash_flow, one.invoiced) for one in sandbox.all(m.SettlementInstruction)]


def test_an_invoice_is_paid_with_the_instruction_of_the_fifth_business_day():
    sandbox = with_fees()
    sandbox.until("07:00", DUE)
    assert (asked(sandbox), sandbox.standing()["unpaid_settlement"]) == ([(DUE, 1000, 1000)], 1000)
    sandbox.pay("07:30", 1000)
    sandbox.until("18:00", date(2021, 12, 9))
    assert (len(asked(sandbox)), sandbox.standing()["collateral"], sandbox.all(m.NonConforming)) == (1, 10**8, [])


def test_an_invoice_that_is_not_paid_climbs_the_ladder():
    sandbox = with_fees()
    (failed,) = of(m.NonConforming, sandbox.until("10:00", DUE))
    assert (failed.reason, failed.obligation_id) == ("late_overnight", "instruction/A/2021-12-06")


def test_an_invoice_that_is_due_on_the_first_day_replaces_that_nights_instruction():
    sandbox = with_fees(due_business_day=1)
    sandbox.tick("15:00", "SXF", 999)
    sandbox.until("07:00", first := date(2021, 12, 1))
    assert asked(sandbox) == [(first, 200_000, None), (first, 201_000, 1000)]


def test_an_invoice_is_asked_for_once_across_a_banking_holiday():
    """The ninth business day of November 2021 is the 11th."""
    sandbox = with_fees(date(2021, 10, 29), due_business_day=9)
    sandbox.until("07:00", friday := date(2021, 11, 12))
    assert (asked(sandbox), sandbox.standing()["unpaid_settlement"]) == ([(friday, 1000, 1000)] * 2, 1000)


@pytest.mark.parametrize(
    ("price", "cash_flow", "set_off"), [(1010, -20_000, 20_000), (1000, 0, 20_000), (994, 0, 8000)]
)
def test_a_gain_goes_first_to_what_is_overdue(price, cash_flow, set_off):
    sandbox = Sandbox()
    sandbox.carry("SXF", 10), sandbox.hold(10**6)
    sandbox.tick("15:00", "SXF", 990)
    sandbox.day = TUESDAY
    sandbox.tick("15:00", "SXF", price)
    (instruction,) = of(m.SettlementInstruction, sandbox.until("18:00"))
    assert (instruction.amount, instruction.cash_flow, instruction.set_off) == (cash_flow, cash_flow, set_off)
    assert (sandbox.standing()["unpaid_settlement"], sandbox.all(m.Fine)) == (20_000 - set_off, [])


def test_a_gain_that_is_restated_away_is_asked_back_from_a_member_whose_debt_it_paid():
    sandbox = Sandbox()
    sandbox.carry("SXF", 10), sandbox.hold(10**6)
    sandbox.tick("15:00", "SXF", 990)
    sandbox.day = TUESDAY
    sandbox.tick("15:00", "SXF", 1000)
    sandbox.event(m.SettlementPrice, "19:00", None, date=TUESDAY, instrument="SXF", price=993)
    sandbox.until("07:00", WEDNESDAY)
    assert sandbox.standing()["unpaid_settlement"] == sandbox.all(m.SettlementInstruction)[-1].amount == 14_000


def bought_in():
    """A fails to deliver 1,000 shares for 45,000, and they are bought at 60."""
    sandbox = Sandbox()
    sandbox.list("XYZ", "equity", 50, {"margin_interval": 0.1})
    sandbox.option("CALL", "XYZ", "call", 45, volatility=0.2)
    sandbox.carry("CALL", short=10), sandbox.hold(100_000)
    (delivery,) = of(
        m.DeliveryInstruction, sandbox.event(m.Assignment, "10:00", account="FIRM", instrument="CALL", quantity=10)
    )
    sandbox.day = date(2021, 11, 9)
    assert of(m.DeliverySettled, sandbox.event(m.BuyIn, "11:00", delivery_id=delivery.id, price=60, costs=Decimal(100)))
    return sandbox


def test_a_buy_in_is_margined_until_its_instruction_is_paid():
    sandbox = bought_in()
    assert "a shortfall of 0.01" in reason(sandbox.withdraw("12:00", "84900.01"))
    for day in (MONTHS_END, date(2021, 12, 3), DUE):
        sandbox.until("07:00", day)
        assert sandbox.standing()["requirement"] == 15_100
    sandbox.pay("07:30", 15_100)
    assert (asked(sandbox), sandbox.standing()["requirement"]) == ([(DUE, 15_100, 15_100)], 0)


@pytest.mark.parametrize("day", [date(2021, 11, 9), date(2021, 12, 2)])
def test_a_buy_in_can_be_paid_ahead_of_its_day(day):
    sandbox = bought_in()
    sandbox.until("12:00", day)
    sandbox.pay("12:10", 15_000)
    assert (sandbox.standing()["unpaid_settlement"], sandbox.standing()["collateral"]) == (100, 100_000)
    sandbox.until("07:00", DUE)
    assert (asked(sandbox), sandbox.all(m.Invoice)[0].amount) == ([(DUE, 100, 100)], 15_100)
