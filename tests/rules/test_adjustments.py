"""Cancels, corrections, transfers and offsets, worked by hand. See support/sandbox.py for the house."""

from datetime import date
from decimal import Decimal

import pytest

import margind_schemas as m
from support.sandbox import Sandbox, at, of, reason

TUESDAY, WEDNESDAY = date(2021, 11, 2), date(2021, 11, 3)


@pytest.fixture
def sandbox():
    sandbox = Sandbox()
    sandbox.member("B")
    for member in "AB":
        sandbox.hold(10_000_000, member=member)
    return sandbox


def test_a_cancel_the_next_day_returns_what_was_settled(sandbox):
    sandbox.trade("10:00", "SXF", 2, 1010, id="t")
    sandbox.until("09:00", TUESDAY)
    (change,) = sandbox.event(m.TradeCancel, "09:10", trade_id="t")
    sandbox.until("17:30")
    assert (change.long, change.cash_flow, sandbox.position("SXF")) == (-2, -4000, (0, 0))
    assert sandbox.cash_flows() == [4000, -4000]


def test_on_its_own_day_a_trade_changes_only_its_account_and_effect(sandbox):
    sandbox.trade("10:00", "SXF", 2, 1010, id="t")
    assert "only a trade's account and effect" in reason(
        sandbox.event(m.TradeCorrection, "10:05", trade_id="t", price=1005)
    )
    sandbox.event(m.TradeCorrection, "10:06", trade_id="t", account="CLIENT")
    assert (sandbox.position("SXF"), sandbox.position("SXF", "CLIENT"), sandbox.standing()["unsettled_loss"]) == (
        (0, 0),
        (2, 0),
        4000,
    )
    sandbox.until("09:00", TUESDAY)
    sandbox.event(m.TradeCorrection, "09:05", trade_id="t", price=1005, quantity=3)
    sandbox.until("17:30")
    assert (sandbox.position("SXF", "CLIENT"), sandbox.cash_flows()[-1]) == (
        (3, 0),
        3000 - 4000,
    )
    assert "late" in reason(sandbox.event(m.TradeCancel, "17:31", trade_id="t"))
    sandbox.until("09:00", WEDNESDAY)
    assert "no standing" in reason(sandbox.event(m.TradeCancel, "09:05", trade_id="t"))


def test_an_open_close_change(sandbox):
    sandbox.carry("SXF", 5, 3, "CLIENT")
    assert "too large" in reason(
        sandbox.event(m.OpenCloseChange, "10:00", account="CLIENT", instrument="SXF", quantity=4)
    )
    assert "client account" in reason(
        sandbox.event(m.OpenCloseChange, "10:00", account="FIRM", instrument="SXF", quantity=1)
    )
    sandbox.event(m.OpenCloseChange, "10:01", account="CLIENT", instrument="SXF", quantity=3)
    assert sandbox.position("SXF", "CLIENT") == (2, 0)


def test_a_transfer_between_accounts_and_its_deadline(sandbox):
    sandbox.carry("SXF", 5)
    terms = {"account": "FIRM", "instrument": "SXF", "to_account": "MM"}
    assert "too large" in reason(sandbox.event(m.Transfer, "10:00", long=6, **terms))
    sandbox.event(m.Transfer, "17:25", long=2, **terms)
    assert "until 17:25" in reason(sandbox.event(m.Transfer, "17:25:01", long=1, **terms))
    assert (sandbox.position("SXF"), sandbox.position("SXF", "MM")) == ((3, 0), (2, 0))


def test_a_transfer_between_members_needs_both_and_brings_its_margin():
    sandbox = Sandbox()
    sandbox.member("B")
    sandbox.hold(60_000)
    sandbox.carry("SXF", 5)
    terms = {"account": "FIRM", "instrument": "SXF"}
    sandbox.event(m.Transfer, "10:00", long=2, to_member="B", **terms)
    sandbox.event(m.Transfer, "10:00", long=1, to_member="B", id="alone", **terms)
    assert "has 2 long" in reason(sandbox.event(m.Transfer, "10:00", long=3, to_member="B", **terms))
    sandbox.event(m.TransferAcceptance, "11:00", "B", long=2, from_member="A", **terms)
    night = sandbox.until("00:00", TUESDAY)
    assert (sandbox.position("SXF"), sandbox.position("SXF", member="B")) == ((3, 0), (2, 0))
    assert [event.event_id for event in of(m.Rejection, night)] == ["alone"]
    assert [(event.member, event.margin, event.due) for event in of(m.SettlementInstruction, night)] == [
        ("B", 24_000, at("07:45", TUESDAY))
    ]


def test_standard_against_mini_at_the_last_settlement_price(sandbox):
    sandbox.future("SXM", 1000, 50, 0.06, commodity="SXF")
    sandbox.carry("SXF", 3)
    sandbox.carry("SXM", short=9)
    sandbox.tick("09:40", "SXF", 1010)
    sandbox.tick("09:40", "SXM", 1000)
    terms = {"account": "FIRM", "instrument": "SXF", "mini": "SXM"}
    assert "too large" in reason(sandbox.event(m.MiniOffset, "10:00", quantity=3, **terms))
    sandbox.event(m.MiniOffset, "10:00", quantity=2, **terms)
    assert "until 17:00" in reason(sandbox.event(m.MiniOffset, "17:01", quantity=1, **terms))
    sandbox.until("17:30")
    assert (sandbox.position("SXF"), sandbox.position("SXM"), sandbox.all(m.SettlementInstruction)[0].cash_flow) == (
        (1, 0),
        (0, 1),
        -2000,
    )


def test_a_cash_adjustment_is_required_at_once_and_settled_at_the_close(sandbox):
    sandbox.event(m.CashAdjustment, "10:00", account="FIRM", amount=Decimal("125.50"))
    assert sandbox.standing()["unsettled_loss"] == Decimal("125.50")
    assert of(m.SettlementInstruction, sandbox.until("17:30"))[0].cash_flow == Decimal("125.50")


def test_a_split_keeps_a_futures_cost(sandbox):
    sandbox.future("OLD", 100, 100, 0.1)
    sandbox.future("NEW", 50.5, 100, 0.1)
    sandbox.carry("OLD", 3)
    sandbox.send(m.ContractAdjustment(ts=at("08:00"), id="split", instrument="OLD", new_instrument="NEW", ratio=2))
    sandbox.until("17:30")
    assert (sandbox.position("OLD"), sandbox.position("NEW"), sandbox.all(m.SettlementInstruction)[0].cash_flow) == (
        (0, 0),
        (6, 0),
        -300,
    )
