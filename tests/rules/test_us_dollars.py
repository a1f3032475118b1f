"""Contracts in U.S. dollars: margined in them, converted at USDCAD, and settled in an instruction of their own."""

from datetime import date, timedelta
from decimal import Decimal

import pytest

import margind_schemas as m
from margind_core.rulebooks.stress import StressScenario
from support.sandbox import MONDAY, Market, Sandbox, of

TUESDAY, WEDNESDAY = MONDAY + timedelta(1), MONDAY + timedelta(2)


def with_oil(house, **terms):
    """One contract needs US$8,000, which is $10,000."""
    house.list("USDCAD", "index", 1.25, asset_class="currency")
    house.future("OIL", 80, 1000, 0.1, **{"currency": "usd"} | terms)
    return house


def instructions(house, member="A"):
    return [(one.currency, one.amount) for one in house.all(m.SettlementInstruction) if one.member == member]


def test_every_part_of_the_margin_is_converted_and_follows_the_rate():
    def totals(currency, rate):
        sandbox = with_oil(Sandbox(), currency=currency)
        sandbox.future("OIL2", 81, 1000, 0.1, date(2031, 3, 20), commodity="OIL", currency=currency)
        sandbox.option("CALL", "OIL", "call", 80, 4.0, multiplier=1000), sandbox.option("FAR", "OIL", "call", 300, 0.0)
        sandbox.define(m.Spread, commodity="OIL", legs="2030-12:1 2031-03:-1", charge=700)
        sandbox.carry("OIL", 20), sandbox.carry("OIL2", short=5), sandbox.carry("CALL", short=8)
        sandbox.carry("FAR", short=50, account="MM")
        sandbox.tick("09:00", "OIL", 78), sandbox.standing(), sandbox.tick("09:01", "USDCAD", rate)
        view = sandbox.engine.view
        (loss,) = view.stress_losses([StressScenario("fall", {"OIL": -0.2})])
        return [*map(float, sandbox.standing().values()), loss.shortfall_cents / 100]

    assert totals("USD", 1.3) == pytest.approx([1.3 * figure for figure in totals("CAD", 1.3)], abs=0.05)
    assert all(totals("USD", 1.3)[place] for place in (0, 1, 3))


def test_its_cash_flow_has_its_own_instruction_payment_and_fine():
    sandbox = with_oil(Sandbox())
    sandbox.carry("OIL", 10), sandbox.carry("SXF", 1), sandbox.hold(200_000)
    sandbox.tick("10:00", "OIL", 78), sandbox.tick("10:00", "SXF", 1010)
    assert sandbox.standing()["unsettled_loss"] == 25_000 - 2000
    sandbox.until("07:00", TUESDAY)
    assert (instructions(sandbox), sandbox.standing()["unpaid_settlement"]) == (
        [("CAD", -2000), ("USD", 20_000)],
        25_000,
    )
    sandbox.pay("07:10", 20_000)
    assert (sandbox.standing()["unpaid_settlement"], sandbox.standing()["collateral"]) == (25_000, 220_000)
    (fine,) = sandbox.event(m.Payment, "08:00", amount=Decimal(20_500), currency="USD")
    assert (fine.amount, fine.obligation_id) == (1000, "instruction/A/2021-11-01/USD")
    sandbox.until("17:30")
    assert instructions(sandbox)[2:] == [("USD", -500)]


def test_a_restated_close_and_a_final_settlement_stay_in_u_s_dollars():
    market = with_oil(Market(), expiry=TUESDAY)
    market.cross("09:00", "OIL", 10, 81)
    market.event(m.SettlementPrice, "18:00", None, date=MONDAY, instrument="OIL", price=79)
    market.until("16:00", TUESDAY)
    market.event(m.FinalPrice, "16:00", None, instrument="OIL", price=83)
    market.until("09:00", WEDNESDAY)
    first, restated, last = (one for one in market.all(m.SettlementInstruction) if one.member == "A")
    assert (first.amount, restated.amount, restated.replaces) == (10_000, 20_000, first.id)
    assert (last.currency, last.amount, last.set_off, market.breaks()) == ("USD", -20_000, 20_000, [])
    assert market.all(m.HouseStatement)[0].us_dollar_cash == (m.CashFlow("gains_and_losses", 10_000, 10_000),)


def test_a_break_in_it_is_in_u_s_dollars():
    market = with_oil(Market())
    market.trade("09:00", "OIL", 10, 81)
    (found,) = of(m.ReconciliationBreak, market.until("17:30"))
    statement = market.all(m.HouseStatement)[0]
    assert (found.currency, found.amount, statement.suspense, statement.us_dollar_suspense) == (
        "USD",
        10_000,
        0,
        10_000,
    )
    balances = {(one.asset, one.account): one.debit - one.credit for one in market.engine.view.trial_balance()}
    assert (balances["US$", "suspense"], balances["US$", "instructed"]) == (-10_000, 10_000)


def test_a_defaulters_u_s_dollars_are_bought_with_its_collateral():
    market = with_oil(Market())
    market.cross("09:00", "OIL", 10, 81)
    market.until("09:00", TUESDAY)
    market.event(m.Suspend, "09:10"), market.event(m.CloseOut, "09:10", to_member="C", prices={"OIL": 77})
    market.event(m.AllocateLoss, "09:10")
    (loss,) = of(m.DefaultLoss, market.until("17:30"))
    assert (loss.own_collateral, instructions(market), market.breaks()) == (50_000, [("USD", 10_000)], [])


@pytest.mark.parametrize(
    ("terms", "settings"), [({"currency": "JPY"}, {}), ({"delivery": "physical"}, {}), ({}, {"revision": 1})]
)
def test_what_is_not_converted_is_flagged(terms, settings):
    sandbox = with_oil(Sandbox(**settings), **terms)
    sandbox.carry("OIL", 1)
    statement = sandbox.statement()
    assert (statement.initial_margin, m.Flag("OIL", "unconverted_currency") in statement.flags) == (8000, True)


@pytest.mark.parametrize(("oil", "sxf", "paid"), [(78, 1200, [("CAD", -15_000)]), (82, 900, [])])
def test_a_gain_is_not_paid_out_while_the_other_currency_is_overdue(oil, sxf, paid):
    sandbox = with_oil(Sandbox(price_band_intervals=0))
    sandbox.carry("OIL", 10), sandbox.carry("SXF", 1), sandbox.hold(10**6)
    loss, gain = sorted([("OIL", oil), ("SXF", sxf)], key=lambda tick: tick[1] in (82, 1200))
    sandbox.tick("10:00", *loss), sandbox.until("09:00", TUESDAY), sandbox.tick("10:00", *gain)
    sandbox.until("09:00", WEDNESDAY)
    assert instructions(sandbox)[1:] == paid
