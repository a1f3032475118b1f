"""Stress tests, the clearing fund and the invoice, worked by hand."""

from datetime import date
from decimal import Decimal

import pytest

import margind_schemas as m
from margind_core.pricing.bonds import Bond, price_at
from margind_core.stress.defaults import stress_test
from support.sandbox import MONDAY, Desk, at, of, reason

DECEMBER_FIRST = date(2021, 12, 1)


def losses(desk, member="A"):
    view = desk.engine.view
    return {
        row.scenario: row.loss_cents / 100
        for row in view.stress_losses(view.rules.stress_scenarios)
        if row.member == member
    }


def test_a_futures_book_in_the_manuals_four_scenarios():
    desk = Desk()
    desk.future("BAX", 98, 2500, 0.002)
    desk.future("CGB", 125, 1000, 0.02)
    desk.carry("SXF", 10)  # $2,000,000
    desk.carry("BAX", short=20)  # $4,900,000
    desk.carry("CGB", 8)  # $1,000,000
    assert list(losses(desk).values())[:4] == [
        230_200 - 6860 - 34_000, -190_600 + 5880 + 200, 130_600 - 41_160 + 7000, 46_400 - 31_850 + 26_500,
    ]  # fmt: skip


def test_bonds_move_by_bucket_and_by_yield():
    desk, bond = Desk(), Bond(date(2031, 5, 1), Decimal("0.02"))
    desk.list("GOC", "bond", 100, expiry=bond.maturity, coupon=bond.coupon)
    desk.list("ONT", "bond", 100, expiry=date(2045, 6, 2), issuer="ontario")
    desk.member("B")
    desk.future("BAX", 98, 2500, 0.002)
    desk.carry("BAX", 4, member="B")
    desk.trade("09:10", "GOC", 1_000_000, 100)
    assert losses(desk)["parallel_up"] == pytest.approx(10_000 * (100 - price_at(bond, MONDAY, 0.025)), abs=0.01)
    desk.trade("09:10", "ONT", 1_000_000, 100)
    assert losses(desk)["bond_market_crash_1994"] == 34_743 - 8582
    assert [losses(desk, "B")[name] for name in ("parallel_down", "steepen", "flatten")] == [-5000, -2500, 2500]


def house(**settings):
    """Black Monday costs 23,020 a contract; margin is 12,000, and residual risk 6,000."""
    desk = Desk(banking_holidays=[], **settings)
    for name, contracts, fields in (("B", 10, {"group": "G"}), ("C", 8, {"group": "G"}), ("D", 12, {})):
        desk.member(name, **fields)
        desk.carry("SXF", contracts, member=name)
        desk.hold(12_000 * contracts, member=name)
    return desk


def test_affiliates_default_together():
    view = house().engine.view
    test = stress_test(view.stress_losses(view.rules.stress_scenarios), view.member_details())
    assert [(row.members, row.scenario, row.shortfall) for row in test.worst] == [
        (("B", "C"), "black_monday_1987", 18 * 11_020), (("B", "C", "D"), "black_monday_1987", 30 * 11_020),
    ]  # fmt: skip


def test_the_fund_is_sized_shared_called_and_kept():
    desk = house()
    desk.hold(200_000, fund="clearing")
    desk.until("00:00", DECEMBER_FIRST)
    statements = {event.member: event for event in desk.all(m.ClearingFundStatement)}
    assert {name: event.variable_deposit for name, event in statements.items()} == {
        "A": 0,
        "B": 66_120,
        "C": 52_896,
        "D": 79_344,
    }
    assert (statements["B"].fund, statements["B"].sized_by) == (18 * 11_020 + 4 * 75_000, "stress")
    call = next(event for event in desk.all(m.MarginCall) if event.member == "B")
    assert (call.kind, call.amount, call.due) == ("clearing_fund", 141_120, at("14:00", date(2021, 12, 2)))
    assert desk.deposit("10:00", 141_120, member="B") == []
    assert of(m.CallCovered, desk.deposit("10:01", 141_120, member="B", fund="clearing"))
    assert "shortfall of 0.01" in reason(desk.withdraw("10:02", "125000.01", fund="clearing"))
    assert desk.withdraw("10:03", 125_000, fund="clearing") == []


def test_without_a_larger_stress_the_fund_is_the_largest_average_and_a_short_history_sizes_none():
    desk = house(stress_scenarios=[])
    desk.until("00:00", DECEMBER_FIRST)
    assert {(event.fund, event.sized_by) for event in desk.all(m.ClearingFundStatement)} == {
        (72_000 + 300_000, "residual_risk")
    }
    young = Desk(date(2021, 11, 29))
    young.until("00:00", DECEMBER_FIRST)
    assert young.all(m.ClearingFundStatement) == []


def test_an_invoice_has_fees_minimums_fines_and_reversals():
    desk = Desk(fees={"futures": "0.25", "transfers": 1, "minimums": {"futures": 10, "options": 99}})
    desk.trade("10:00", "SXF", 6, 1000)
    desk.trade("10:00", "SXF", 50, 1000, id="busted")
    desk.event(m.TradeCancel, "10:01", trade_id="busted")
    desk.event(m.Transfer, "10:02", account="FIRM", instrument="SXF", long=2, to_account="MM")
    desk.deposit("11:40", 72_000)
    desk.until("00:00", DECEMBER_FIRST)
    desk.event(m.Waiver, "10:00", obligation_id=desk.all(m.Fine)[0].obligation_id)
    desk.until("00:00", date(2022, 1, 4))
    november, december = desk.all(m.Invoice)
    assert [(line.kind, line.amount) for line in november.lines] == [
        ("futures", 1.5),
        ("minimum", 8.5),
        ("transfers", 2),
        ("fine", 500),
    ]
    assert (november.fees, november.fines, november.due) == (12, 500, at("07:45", date(2021, 12, 7)))
    assert (december.fees, december.fines, december.amount) == (10, -500, -490)
