"""Cancels, corrections, transfers and offsets, worked by hand. See support/desk.py for the house."""

from datetime import date
from decimal import Decimal

import pytest

import margind_schemas as m
from support.sandbox import Desk, at, of, reason

TUESDAY, WEDNESDAY = date(2021, 11, 2), date(2021, 11, 3)


@pytest.fixture
def desk():
    desk = Desk()
    desk.member("B")
    for member in "AB":
        desk.hold(10_000_000, member=member)
    return desk


def test_a_cancel_the_next_day_returns_what_was_settled(desk):
    desk.trade("10:00", "SXF", 2, 1010, id="t")
    desk.until("09:00", TUESDAY)
    (change,) = desk.event(m.TradeCancel, "09:10", trade_id="t")
    desk.until("17:30")
    assert (change.long, change.cash_flow, desk.position("SXF")) == (-2, -4000, (0, 0))
    assert [event.cash_flow for event in desk.all(m.SettlementInstruction)] == [4000, -4000]


def test_on_its_own_day_a_trade_changes_only_its_account_and_effect(desk):
    desk.trade("10:00", "SXF", 2, 1010, id="t")
    assert "only a trade's account and effect" in reason(
        desk.event(m.TradeCorrection, "10:05", trade_id="t", price=1005)
    )
    desk.event(m.TradeCorrection, "10:06", trade_id="t", account="CLIENT")
    assert (desk.position("SXF"), desk.position("SXF", "CLIENT"), desk.standing()["unsettled_loss"]) == (
        (0, 0),
        (2, 0),
        4000,
    )
    desk.until("09:00", TUESDAY)
    desk.event(m.TradeCorrection, "09:05", trade_id="t", price=1005, quantity=3)
    desk.until("17:30")
    assert (desk.position("SXF", "CLIENT"), desk.all(m.SettlementInstruction)[-1].cash_flow) == ((3, 0), 3000 - 4000)
    assert "late" in reason(desk.event(m.TradeCancel, "17:31", trade_id="t"))
    desk.until("09:00", WEDNESDAY)
    assert "no standing" in reason(desk.event(m.TradeCancel, "09:05", trade_id="t"))


def test_an_open_close_change(desk):
    desk.carry("SXF", 5, 3, "CLIENT")
    assert "too large" in reason(desk.event(m.OpenCloseChange, "10:00", account="CLIENT", instrument="SXF", quantity=4))
    assert "client account" in reason(
        desk.event(m.OpenCloseChange, "10:00", account="FIRM", instrument="SXF", quantity=1)
    )
    desk.event(m.OpenCloseChange, "10:01", account="CLIENT", instrument="SXF", quantity=3)
    assert desk.position("SXF", "CLIENT") == (2, 0)


def test_a_transfer_between_accounts_and_its_deadline(desk):
    desk.carry("SXF", 5)
    terms = {"account": "FIRM", "instrument": "SXF", "to_account": "MM"}
    assert "too large" in reason(desk.event(m.Transfer, "10:00", long=6, **terms))
    desk.event(m.Transfer, "17:25", long=2, **terms)
    assert "until 17:25" in reason(desk.event(m.Transfer, "17:25:01", long=1, **terms))
    assert (desk.position("SXF"), desk.position("SXF", "MM")) == ((3, 0), (2, 0))


def test_a_transfer_between_members_needs_both_and_brings_its_margin():
    desk = Desk()
    desk.member("B")
    desk.hold(60_000)
    desk.carry("SXF", 5)
    terms = {"account": "FIRM", "instrument": "SXF"}
    desk.event(m.Transfer, "10:00", long=2, to_member="B", **terms)
    desk.event(m.Transfer, "10:00", long=1, to_member="B", id="alone", **terms)
    assert "has 2 long" in reason(desk.event(m.Transfer, "10:00", long=3, to_member="B", **terms))
    desk.event(m.TransferAcceptance, "11:00", "B", long=2, from_member="A", **terms)
    night = desk.until("00:00", TUESDAY)
    assert (desk.position("SXF"), desk.position("SXF", member="B")) == ((3, 0), (2, 0))
    assert [event.event_id for event in of(m.Rejection, night)] == ["alone"]
    assert [(event.member, event.margin, event.due) for event in of(m.SettlementInstruction, night)] == [
        ("B", 24_000, at("07:45", TUESDAY))
    ]


def test_standard_against_mini_at_the_last_settlement_price(desk):
    desk.future("SXM", 1000, 50, 0.06, commodity="SXF")
    desk.carry("SXF", 3)
    desk.carry("SXM", short=9)
    desk.tick("09:40", "SXF", 1010)
    desk.tick("09:40", "SXM", 1000)
    terms = {"account": "FIRM", "instrument": "SXF", "mini": "SXM"}
    assert "too large" in reason(desk.event(m.MiniOffset, "10:00", quantity=3, **terms))
    desk.event(m.MiniOffset, "10:00", quantity=2, **terms)
    assert "until 17:00" in reason(desk.event(m.MiniOffset, "17:01", quantity=1, **terms))
    desk.until("17:30")
    assert (desk.position("SXF"), desk.position("SXM"), desk.all(m.SettlementInstruction)[0].cash_flow) == (
        (1, 0),
        (0, 1),
        -2000,
    )


def test_a_cash_adjustment_is_required_at_once_and_settled_at_the_close(desk):
    desk.event(m.CashAdjustment, "10:00", account="FIRM", amount=Decimal("125.50"))
    assert desk.standing()["unsettled_loss"] == Decimal("125.50")
    assert of(m.SettlementInstruction, desk.until("17:30"))[0].cash_flow == Decimal("125.50")


def test_a_split_keeps_a_futures_cost(desk):
    desk.future("OLD", 100, 100, 0.1)
    desk.future("NEW", 50.5, 100, 0.1)
    desk.carry("OLD", 3)
    desk.send(m.ContractAdjustment(ts=at("08:00"), id="split", instrument="OLD", new_instrument="NEW", ratio=2))
    desk.until("17:30")
    assert (desk.position("OLD"), desk.position("NEW"), desk.all(m.SettlementInstruction)[0].cash_flow) == (
        (0, 0),
        (6, 0),
        -300,
    )
