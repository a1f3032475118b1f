"""Stress tests, the clearing fund and the invoice, worked by hand."""

from datetime import date
from decimal import Decimal

import pytest

import margind_schemas as m
from margind_core.pricing.bonds import Bond, price_at
from margind_core.stress.worst_cases import stress_test
from support.sandbox import MONDAY, Sandbox, at, of, reason

DECEMBER_FIRST = date(2021, 12, 1)


def losses(sandbox, member="A"):
    view = sandbox.engine.view
    return {
        row.scenario: row.loss_cents / 100
        for row in view.stress_losses(view.rules.stress_scenarios)
        if row.member == member
    }


def test_a_futures_book_in_the_manuals_four_scenarios():
    sandbox = Sandbox()
    sandbox.future("BAX", 98, 2500, 0.002)
    sandbox.future("CGB", 125, 1000, 0.02)
    sandbox.carry("SXF", 10)  # $2,000,000
    sandbox.carry("BAX", short=20)  # $4,900,000
    sandbox.carry("CGB", 8)  # $1,000,000
    assert list(losses(sandbox).values())[:4] == [
        230_200 - 6860 - 34_000, -190_600 + 5880 + 200, 130_600 - 41_160 + 7000, 46_400 - 31_850 + 26_500,
    ]  # fmt: skip


def test_bonds_move_by_bucket_and_by_yield():
    sandbox, bond = Sandbox(), Bond(date(2031, 5, 1), Decimal("0.02"))
    sandbox.list("GOC", "bond", 100, expiry=bond.maturity, coupon=bond.coupon)
    sandbox.list("ONT", "bond", 100, expiry=date(2045, 6, 2), issuer="ontario")
    sandbox.member("B")
    sandbox.future("BAX", 98, 2500, 0.002)
    sandbox.carry("BAX", 4, member="B")
    sandbox.trade("09:10", "GOC", 1_000_000, 100)
    assert losses(sandbox)["parallel_up"] == pytest.approx(10_000 * (100 - price_at(bond, MONDAY, 0.025)), abs=0.01)
    sandbox.trade("09:10", "ONT", 1_000_000, 100)
    assert losses(sandbox)["bond_market_crash_1994"] == 34_743 - 8582
    assert [losses(sandbox, "B")[name] for name in ("parallel_down", "steepen", "flatten")] == [-5000, -2500, 2500]


def house(**settings):
    """Black Monday costs 23,020 a contract; margin is 12,000, and residual risk 6,000."""
    sandbox = Sandbox(banking_holidays=[], **settings)
    for name, contracts, fields in (("B", 10, {"group": "G"}), ("C", 8, {"group": "G"}), ("D", 12, {})):
        sandbox.member(name, **fields)
        sandbox.carry("SXF", contracts, member=name)
        sandbox.hold(12_000 * contracts, member=name)
    return sandbox


def test_affiliates_default_together():
    view = house().engine.view
    test = stress_test(view.stress_losses(view.rules.stress_scenarios), view.member_details())
    assert [(row.members, row.scenario, row.shortfall) for row in test.worst] == [
        (("B", "C"), "black_monday_1987", 18 * 11_020), (("B", "C", "D"), "black_monday_1987", 30 * 11_020),
    ]  # fmt: skip


def test_the_fund_is_sized_shared_called_and_kept():
    sandbox = house()
    sandbox.hold(200_000, fund="clearing")
    sandbox.until("00:00", DECEMBER_FIRST)
    statements = {event.member: event for event in sandbox.all(m.ClearingFundStatement)}
    assert {name: event.variable_deposit for name, event in statements.items()} == {
        "A": 0,
        "B": 66_120,
        "C": 52_896,
        "D": 79_344,
    }
    assert (statements["B"].fund, statements["B"].sized_by) == (18 * 11_020 + 4 * 75_000, "stress")
    call = next(event for event in sandbox.all(m.MarginCall) if event.member == "B")
    assert (call.kind, call.amount, call.due) == ("clearing_fund", 141_120, at("14:00", date(2021, 12, 2)))
    assert sandbox.deposit("10:00", 141_120, member="B") == []
    assert of(m.CallCovered, sandbox.deposit("10:01", 141_120, member="B", fund="clearing"))
    assert "shortfall of 0.01" in reason(sandbox.withdraw("10:02", "125000.01", fund="clearing"))
    assert sandbox.withdraw("10:03", 125_000, fund="clearing") == []


def test_without_a_larger_stress_the_fund_is_the_largest_average_and_a_short_history_sizes_none():
    sandbox = house(stress_scenarios=[])
    sandbox.until("00:00", DECEMBER_FIRST)
    assert {(event.fund, event.sized_by) for event in sandbox.all(m.ClearingFundStatement)} == {
        (72_000 + 300_000, "residual_risk")
    }
    young = Sandbox(date(2021, 11, 29))
    young.until("00:00", DECEMBER_FIRST)
    assert young.all(m.ClearingFundStatement) == []


def test_an_invoice_has_fees_minimums_fines_and_reversals():
    sandbox = Sandbox(fees={"futures": "0.25", "transfers": 1, "minimums": {"futures": 10, "options": 99}})
    sandbox.trade("10:00", "SXF", 6, 1000)
    sandbox.trade("10:00", "SXF", 50, 1000, id="busted")
    sandbox.event(m.TradeCancel, "10:01", trade_id="busted")
    sandbox.event(m.Transfer, "10:02", account="FIRM", instrument="SXF", long=2, to_account="MM")
    sandbox.deposit("11:40", 72_000)
    sandbox.until("00:00", DECEMBER_FIRST)
    sandbox.event(m.Waiver, "10:00", obligation_id=sandbox.all(m.Fine)[0].obligation_id)
    sandbox.until("00:00", date(2022, 1, 4))
    november, december = sandbox.all(m.Invoice)
    assert [(line.kind, line.amount) for line in november.lines] == [
        ("futures", 1.5),
        ("minimum", 8.5),
        ("transfers", 2),
        ("fine", 500),
    ]
    assert (november.fees, november.fines, november.due) == (12, 500, at("07:45", date(2021, 12, 7)))
    assert (december.fees, december.fines, december.amount) == (10, -500, -490)
