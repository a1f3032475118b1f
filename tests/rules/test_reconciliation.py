"""The house's statement, its breaks, and what makes a house two-sided."""

from datetime import date
from decimal import Decimal

import pytest

import margind_schemas as m
from margind_core.books import postings
from margind_core.house_step import deciding
from support.sandbox import Market, Sandbox, of, reason

TUESDAY, WEDNESDAY, THURSDAY = (date(2021, 11, day) for day in (2, 3, 4))
SIGNED = {"by": "operations", "reason": "agreed with both members"}


def named(event):
    return [(side.member, side.event_id, side.cause, side.quantity) for side in event.events]


def cancelled_by_one_side():
    market = Market()
    market.cross("10:00", "SXF", 10, 1000)
    market.tick("16:00", "SXF", 990)
    market.day = TUESDAY
    market.tick("16:00", "SXF", 980)
    market.event(m.TradeCancel, "16:30", id="undo", trade_id="t")
    market.until("17:30")
    return market


def with_calls(held=100, **settings):
    market = Market(**settings)
    market.list("XYZ", "equity", 50, {"margin_interval": 0.1})
    market.option("CALL", "XYZ", "call", 45, 5.2)
    market.carry("CALL", long=held), market.carry("CALL", short=held, member="B")
    return market


def test_a_level_day_has_a_statement_at_the_close_and_no_break():
    market = with_calls()
    market.cross("10:00", "CALL", 3, 5.25)
    market.tick("16:00", "SXF", 990)
    (statement,) = of(m.HouseStatement, market.until("17:30"))
    assert (statement.id, statement.two_sided, statement.suspense) == ("house_statement//2021-11-01", True, 0)
    assert statement.cash == (m.CashFlow("gains_and_losses", 2_000_000, 2_000_000), m.CashFlow("premiums", 1575, 1575))
    assert statement.open_interest == (m.OpenInterest("SXF", 1000, 1000), m.OpenInterest("XYZ", 103, 103))
    assert {row.account: (row.debit, row.credit) for row in statement.balances} == {
        "margin": (0, 3 * 10**9),
        "instructed": (2_001_575, 2_001_575),
        "bank": (3 * 10**9, 0),
    }
    assert of(m.HouseStatement, market.until("07:00", TUESDAY)) == market.breaks() == []


def test_a_cancel_by_one_side_is_a_break_for_what_the_house_paid():
    market = cancelled_by_one_side()
    (found,) = market.all(m.ReconciliationBreak)
    assert market.breaks() == [("SXF", "one_side", -10, -40_000)]
    assert (found.ts.time().isoformat(), named(found)) == ("17:30:00", [("A", "undo", "cancel", -10)])
    assert sum(one.cash_flow - (one.set_off or 0) for one in market.all(m.SettlementInstruction)) == -40_000
    statement = market.all(m.HouseStatement)[-1]
    assert (statement.suspense, statement.open_breaks) == (-40_000, 1)
    assert m.CashBalance("suspense", 40_000, 0) in statement.balances


def test_futures_in_suspense_gain_and_lose_there_and_the_other_side_clears_them():
    market = cancelled_by_one_side()
    market.day = WEDNESDAY
    market.tick("16:00", "SXF", 985)
    (later,) = of(m.ReconciliationBreak, market.until("17:30"))
    assert (later.cause, later.quantity, later.amount) == ("knock_on", 0, 10_000)
    assert (later.open_quantity, later.open_amount, later.replaces) == (-10, -30_000, "break//2021-11-02/contracts/SXF")
    market.day = THURSDAY
    market.trade("10:00", "SXF", 10, 1000, member="B")
    outputs = market.until("17:30")
    assert [(one.break_id, one.event_id) for one in of(m.BreakCleared, outputs)] == [(later.id, None)]
    assert (of(m.ReconciliationBreak, outputs), of(m.HouseStatement, outputs)[0].suspense) == ([], 0)


def test_a_break_that_an_operator_clears_becomes_the_houses_own():
    market = cancelled_by_one_side()
    (found,) = market.all(m.ReconciliationBreak)
    (cleared,) = market.event(m.ClearBreak, "18:00", member=None, id="clear", break_id=found.id, **SIGNED)
    assert (cleared.event_id, cleared.quantity, cleared.amount) == ("clear", -10, -40_000)
    assert "is not open" in reason(market.event(m.ClearBreak, "18:01", member=None, break_id=found.id))
    market.day = WEDNESDAY
    market.tick("16:00", "SXF", 985)
    (statement,) = of(m.HouseStatement, market.until("17:30"))
    assert (len(market.breaks()), statement.suspense) == (1, 0)
    assert m.CashBalance("own", 30_000, 0) in statement.balances


def test_sides_at_different_prices_break_only_in_cash():
    market = Market()
    market.cross("09:59", "SXF", 5, 1001, id="good")
    market.trade("10:00", "SXF", 5, 1001.5, id="mine"), market.trade("10:00", "SXF", -5, 1001, member="B", id="yours")
    market.until("17:30")
    assert market.breaks() == [("SXF", "one_side", 0, 500)]
    assert [side[0] for side in named(market.all(m.ReconciliationBreak)[0])] == ["A", "B"]


def test_a_match_tells_which_of_two_like_trades_is_alone():
    market = Market()
    market.trade("10:00", "SXF", 5, 1000, id="a", match=7), market.trade("10:00", "SXF", 5, 1000, id="b", match=8)
    market.trade("10:00", "SXF", -5, 1000, member="B", match="7")
    market.until("17:30")
    assert [(side.event_id, side.match) for side in market.all(m.ReconciliationBreak)[0].events] == [("b", "8")]


def test_cents_lost_to_rounding_are_no_break():
    market = Market()
    market.future("ODD", 10.005, 1, 0.1)
    market.carry("ODD", long=3), market.carry("ODD", short=1, member="B"), market.carry("ODD", short=2, member="C")
    market.trade("10:00", "ODD", 2, 10.005)
    market.trade("10:00", "ODD", -1, 10.005, member="B"), market.trade("10:00", "ODD", -1, 10.005, member="C")
    market.tick("16:00", "ODD", 10.017)
    (statement,) = of(m.HouseStatement, market.until("17:30"))
    (rounding,) = (row for row in statement.balances if row.account == "rounding")
    assert sum(one.amount for one in market.all(m.SettlementInstruction)) == rounding.credit - rounding.debit != 0
    assert market.breaks() == []


def test_a_lone_cash_adjustment_is_a_break_and_a_pair_is_none():
    market = Market()
    for member, amount in (("A", "777"), ("B", "-777"), ("C", "0.01")):
        market.event(m.CashAdjustment, "12:00", member=member, id="fix", account="FIRM", amount=Decimal(amount))
    market.until("17:30")
    assert market.breaks() == [("", "one_side", 0, Decimal("0.01"))]
    assert named(market.all(m.ReconciliationBreak)[0]) == [("C", "fix", "adjustment", 0)]


def test_bond_trades_for_different_days_do_not_meet():
    market = Market()
    market.list("GOC", "bond", 100, expiry=date(2031, 6, 1), coupon=Decimal(0))
    market.trade("10:00", "GOC", 1000, 100, settlement_date=WEDNESDAY)
    market.trade("10:00", "GOC", -1000, 100, member="B", settlement_date=THURSDAY)
    market.until("17:30")
    found = [(one.kind, one.due, one.quantity, one.amount) for one in market.all(m.ReconciliationBreak)]
    assert found == [("deliveries", WEDNESDAY, 1000, 1000), ("deliveries", THURSDAY, -1000, -1000)]


def test_an_exercise_waits_for_the_night_which_replaces_the_statement():
    market = with_calls()
    market.event(m.ExerciseNotice, "15:00", account="FIRM", instrument="CALL", quantity=100)
    market.until("01:00", TUESDAY)
    at_close, at_night = market.all(m.HouseStatement)
    assert m.CashBalance("exercises", 0, 450_000) in at_close.balances
    assert (at_night.replaces, at_night.deliveries) == (
        at_close.id,
        (m.OpenDeliveries("XYZ", 10_000, 10_000, 450_000, 450_000),),
    )
    assert ({row.account for row in at_night.balances}, market.breaks()) == ({"margin", "bank", "deliveries"}, [])


def test_a_rejected_side_is_a_break_and_does_not_stop_the_assignment():
    market = with_calls()
    assert "not an account" in reason(market.trade("10:00", "CALL", 1, 5.2, "TYPO", member="C"))
    market.trade("10:00", "CALL", -1, 5.2, member="B")
    market.event(m.ExerciseNotice, "15:00", account="FIRM", instrument="CALL", quantity=100)
    market.until("01:00", TUESDAY)
    assert market.breaks() == [("CALL", "one_side", -1, -520)]
    assert [(one.member, one.quantity) for one in market.all(m.DeliveryInstruction)] == [("A", 10_000), ("B", -10_000)]


def test_an_exercise_of_more_than_is_short_leaves_the_house_to_deliver():
    market = with_calls()
    market.trade("10:00", "CALL", 2, 5.2)
    market.event(m.ExerciseNotice, "15:00", account="FIRM", instrument="CALL", quantity=102)
    market.until("01:00", TUESDAY)
    assert market.breaks() == [
        ("CALL", "one_side", 2, 1040),
        ("CALL", "knock_on", -2, 0),
        ("XYZ", "knock_on", 200, 9000),
    ]


def test_only_the_house_assigns():
    request = {"member": "B", "account": "FIRM", "instrument": "CALL", "quantity": 1}
    assert "only the house assigns" in reason(with_calls().event(m.Assignment, "10:00", **request))
    assert of(m.Rejection, with_calls(lifecycle={"one_sided_book": True}).event(m.Assignment, "10:00", **request)) == []


def test_a_tender_is_assigned_on_a_day_when_an_option_on_the_future_is_exercised():
    market = Market(date(2021, 12, 1))
    market.future("CGB", 125, 1000, 0.02, date(2021, 12, 20), asset_class="bond")
    market.option("OGB", "CGB", "call", 124, 1.5, multiplier=1000)
    market.carry("CGB", short=100), market.carry("CGB", long=100, member="B")
    market.carry("OGB", long=1, member="C"), market.carry("OGB", short=1, member="B", account="CLIENT")
    market.event(m.ExerciseNotice, "11:00", member="C", account="FIRM", instrument="OGB", quantity=1)
    market.event(m.Tender, "15:00", account="FIRM", instrument="CGB", quantity=100)
    market.tick("16:00", "CGB", 126)
    market.until("18:00", date(2021, 12, 2))
    assert (market.position("CGB", member="B"), market.position("CGB", member="C"), market.breaks()) == (
        (0, 0),
        (1, 0),
        [],
    )


def test_a_mini_offset_leaves_the_house_a_position_of_its_own():
    market = Market()
    market.future("SXM", 1000, 50, 0.06, commodity="SXF")
    market.carry("SXM", short=8, member="C"), market.carry("SXM", long=8)
    market.event(m.MiniOffset, "10:00", member="C", account="FIRM", instrument="SXF", mini="SXM", quantity=2)
    market.tick("16:00", "SXF", 1001), market.tick("16:00", "SXM", 1002)
    (statement,) = of(m.HouseStatement, market.until("17:30"))
    assert m.CashBalance("own", 400, 0) in statement.balances
    assert market.breaks() == []


@pytest.mark.parametrize(
    ("extra", "setting", "expected"), [(111, None, True), (112, None, False), (112, False, True), (0, True, False)]
)
def test_a_house_is_two_sided_unless_longs_and_shorts_differ_by_over_a_tenth(extra, setting, expected):
    market = Market(lifecycle={} if setting is None else {"one_sided_book": setting})
    market.carry("SXF", long=extra)
    market.tick("16:00", "SXF", 1001)
    (statement,) = of(m.HouseStatement, market.until("17:30"))
    assert statement.two_sided is expected
    assert market.breaks() == [("SXF", "opening", extra, -200 * extra)] * expected


def test_a_house_of_one_member_is_one_sided():
    sandbox = Sandbox()
    sandbox.trade("10:00", "SXF", 1, 1001)
    (statement,) = of(m.HouseStatement, sandbox.until("17:30"))
    assert (statement.two_sided, sandbox.all(m.ReconciliationBreak)) == (False, [])
    assert m.CashBalance("counterparty", 0, 200) in statement.balances


def test_a_house_that_its_breaks_make_one_sided_is_still_reconciled():
    market = Market()
    market.trade("10:00", "SXF", 500, 1001)
    market.day = TUESDAY
    market.trade("10:00", "SXF", -500, 1003, member="B")
    market.tick("16:00", "SXF", 1010)
    market.until("18:00", WEDNESDAY)
    assert [one.two_sided for one in market.all(m.HouseStatement)] == [True, False, True]
    assert market.breaks() == [("SXF", "one_side", 500, 100_000), ("SXF", "one_side", -500, -300_000)]


def test_an_open_break_stands_still_while_the_house_is_set_to_be_one_sided():
    market = Market()
    for day, setting in ((TUESDAY, True), (WEDNESDAY, False)):
        market.event(
            m.AmendRules, "09:00", member=None, effective=day, settings={"lifecycle": {"one_sided_book": setting}}
        )
    market.trade("10:00", "SXF", 5, 1001)
    market.day = TUESDAY
    market.tick("16:00", "SXF", 1010)
    market.day = WEDNESDAY
    market.tick("16:00", "SXF", 1011)
    market.until("18:00")
    assert market.breaks() == [("SXF", "one_side", 5, 1000), ("SXF", "knock_on", 0, -1000)]


def test_the_house_exercises_the_longs_that_it_holds_in_suspense():
    market = Market(date(2021, 12, 17))
    market.list("IDX", "index", 1030, {"margin_interval": 0.05})
    market.option("CALL", "IDX", "call", 1000, 30.0)
    market.trade("10:00", "CALL", -10, 12, member="B")
    market.until("01:00", date(2021, 12, 18))
    assert market.breaks() == [("CALL", "one_side", -10, -12_000), ("CALL", "knock_on", 10, 30_000)]


def test_its_own_contracts_follow_a_contract_adjustment():
    market = Market()
    market.future("SXM", 1000, 50, 0.06, commodity="SXF"), market.future("NEW", 1000, 200, 0.06, commodity="SXF")
    market.carry("SXM", short=4, member="C"), market.carry("SXM", long=4)
    market.event(m.MiniOffset, "10:00", member="C", account="FIRM", instrument="SXF", mini="SXM", quantity=1)
    market.day = TUESDAY
    market.event(m.ContractAdjustment, "09:00", member=None, instrument="SXF", new_instrument="NEW")
    market.tick("16:00", "NEW", 1010)
    market.until("18:00", WEDNESDAY)
    assert market.breaks() == []


def test_a_house_that_is_amended_to_revision_2_is_reconciled_from_that_day():
    market = Market(revision=1)
    market.event(m.AmendRules, "12:00", member=None, effective=TUESDAY, revision=2)
    market.trade("13:00", "SXF", 1, 1001)
    market.day = TUESDAY
    market.tick("16:00", "SXF", 1002)
    market.until("18:00")
    assert ([one.date for one in market.all(m.HouseStatement)], market.breaks()) == (
        [TUESDAY],
        [("SXF", "opening", 1, -400)],
    )


def test_contracts_and_cash_that_were_never_noted_are_unexplained(monkeypatch):
    market = Market()
    monkeypatch.setattr(postings.Holder, "note_side", lambda *_: None)
    market.event(m.PositionCorrection, "10:00", account="FIRM", instrument="SXF", long=2, short=0, **SIGNED)
    market.tick("16:00", "SXF", 1001)
    market.until("17:30")
    assert market.breaks() == [("", "unexplained", 0, -400), ("SXF", "unexplained", 2, 0)]


@pytest.mark.incidents
def test_an_error_in_the_audit_is_an_incident_and_the_day_goes_on(monkeypatch):
    market = Market()
    market.until("12:00")
    with monkeypatch.context() as patch:
        patch.setattr(deciding, "audit_house", lambda *_: 1 / 0)
        (incident,) = of(m.Incident, market.until("17:30"))
    assert (incident.step, incident.effect) == ("house step: inquiry: close", "skipped")
    assert len(of(m.HouseStatement, market.until("18:00", TUESDAY))) == 1
