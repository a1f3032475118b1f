from datetime import date, timedelta
from decimal import Decimal

import pytest

import margind_schemas as m
from support.sandbox import MONDAY, Sandbox, at, of, reason

CALL = "call/A/2021-11-01/10:30"


@pytest.fixture
def called():
    """At 980, ten contracts need $117,600 and have lost $40,000, against $125,000: a call of $32,600."""
    sandbox = Sandbox()
    sandbox.list("BILL", "bond", 100, {"haircut": Decimal("0.2")})
    sandbox.carry("SXF", long=10)
    sandbox.hold(125_000)
    sandbox.tick("10:30", "SXF", 980)
    sandbox.until("10:30")
    return sandbox


def fines(sandbox):
    return [fine.amount for fine in sandbox.all(m.Fine)]


def test_a_call_and_its_drivers(called):
    (call,) = called.all(m.MarginCall)
    assert (call.id, call.kind, call.amount, call.due) == (CALL, "intraday", 32_600, at("11:30"))
    assert call.drivers == (
        m.Driver("carried", -5000),
        m.Driver("loss", 40_000, "SXF"),
        m.Driver("margin", -2400, "SXF"),
    )


@pytest.mark.parametrize(
    ("clock", "types", "fine"),
    [
        ("11:30:00", ["call_covered"], []),
        ("11:30:01", ["call_overdue", "call_covered", "fine"], [500]),
        ("11:45:00", ["call_overdue", "call_covered", "fine"], [500]),
        ("11:45:01", ["call_overdue", "call_covered", "fine"], [1000]),
        ("12:00:00", ["call_overdue", "call_covered", "fine"], [1000]),
        ("12:00:01", ["call_overdue", "non_conforming", "call_covered"], []),
    ],
)
def test_the_intraday_ladder_and_that_part_payment_does_not_stop_it(called, clock, types, fine):
    assert called.deposit("10:40", "32599.99") == []
    assert [event.type for event in called.deposit(clock, "0.01")] == types
    assert fines(called) == fine


def test_cover_is_valued_after_haircut_on_arrival(called):
    assert called.deposit("10:40", 40_000, "BILL") == []  # $32,000
    called.tick("10:41", "BILL", 120)
    assert called.deposit("10:42", 1_000, fund="clearing") == []
    assert of(m.CallCovered, called.deposit("10:43", 625, "BILL"))


def test_nothing_is_called_twice_and_the_oldest_call_is_covered_first(called):
    called.deposit("11:00", 2_600)
    called.tick("13:00", "SXF", 970)
    (second,) = of(m.MarginCall, called.until("13:15"))
    assert second.amount == 116_400 + 60_000 - 127_600 - 30_000
    assert [event.call_id for event in called.deposit("13:20", 30_000 + 18_799)] == [CALL]
    assert [event.call_id for event in called.deposit("13:21", 1)] == [second.id]


def test_a_recovery_does_not_cancel_a_call_which_stays_open_past_the_close(called):
    called.tick("10:35", "SXF", 1000)
    called.until("08:00", date(2021, 11, 2))
    assert [event.call_id for event in called.deposit("08:10", 32_600)] == [CALL]


def test_a_deposit_made_in_time_is_not_fined_for_arriving_late(called):
    called.until("11:40")
    assert [event.type for event in called.deposit("11:29", 32_600)] == ["call_covered", "late_event"]


def test_a_waiver_before_the_cover_prevents_the_fine(called):
    assert called.event(m.Waiver, "11:00", obligation_id=CALL) == []
    called.deposit("11:50", 32_600)
    assert fines(called) == []


def test_a_waiver_after_the_fine_reverses_it_once(called):
    called.deposit("11:50", 32_600)
    (reversal,) = called.event(m.Waiver, "12:30", obligation_id=CALL)
    assert (reversal.type, reversal.amount, reversal.fine_id) == ("fine_reversed", 1000, called.all(m.Fine)[0].id)
    assert "neither open nor" in reason(called.event(m.Waiver, "12:31", obligation_id=CALL))


def test_a_non_conforming_member_is_still_called(called):
    called.tick("13:00", "SXF", 900)
    assert [event.type for event in called.until("13:15") if "statement" not in event.type] == ["margin_call"]
    assert called.all(m.NonConforming)[0].obligation_id == CALL


def test_the_capital_add_on_calls_only_a_shortfall_and_has_no_ladder():
    sandbox = Sandbox()
    sandbox.member("A", capital=Decimal(100_000))
    sandbox.carry("SXF", long=10)
    sandbox.hold(125_000)
    (call,) = sandbox.until("09:30")
    assert (call.kind, call.cycle, call.amount, call.due) == ("capital", "09:30", 15_000, at("12:00"))
    sandbox.trade("09:40", "SXF", -10, 1000)
    assert sandbox.standing()["difference_fund"] == 20_000
    sandbox.deposit("15:00", 15_000)
    assert (len(sandbox.all(m.CallOverdue)), sandbox.all(m.NonConforming), fines(sandbox)) == (1, [], [])
    sandbox.until("09:30", date(2021, 11, 2))
    assert sandbox.standing()["difference_fund"] == 0


def test_an_unscheduled_cycle_for_one_member_or_all():
    sandbox = Sandbox()
    sandbox.member("B")
    sandbox.carry("SXF", long=1)
    sandbox.carry("SXF", long=2, member="B")
    (call,) = of(m.MarginCall, sandbox.event(m.UnscheduledCycle, "09:45", id="same"))
    assert (call.kind, call.cycle, call.amount, call.due) == ("unscheduled", "unscheduled", 12_000, at("10:45"))
    outputs = sandbox.event(m.UnscheduledCycle, "09:50", member=None, id="same")
    assert [(call.member, call.amount) for call in of(m.MarginCall, outputs)] == [("B", 24_000)]
    assert len(of(m.MarginStatement, outputs)) == 2
    sandbox.deposit("10:55", 24_000, member="B")
    assert fines(sandbox) == [500]


def test_an_advance_call_and_a_declaration():
    sandbox = Sandbox()
    sandbox.hold(30_000)
    (call,) = sandbox.event(m.AdvanceCall, "09:10", amount=Decimal(50_000))
    assert (call.amount, sandbox.standing()["difference_fund"]) == (20_000, 50_000)
    assert sandbox.event(m.AdvanceCall, "09:11", amount=Decimal(0)) == []
    assert sandbox.standing()["requirement"] == 0
    assert sandbox.event(m.DeclareNonConforming, "09:12")[0].reason == "declared"


def lose_and_pay(sandbox, day, clock):
    """Lose $2,000 on `day`, and pay it the next morning."""
    sandbox.until("09:00", day)
    sandbox.trade("12:00", "SXF", 1, 1000)
    sandbox.trade("12:00", "SXF", -1, 990)
    (instruction,) = of(m.SettlementInstruction, sandbox.until("17:30"))
    sandbox.day = instruction.due.date()
    sandbox.pay(clock, 2000)
    return instruction


@pytest.fixture
def funded():
    sandbox = Sandbox()
    sandbox.hold(1_000_000)
    return sandbox


@pytest.mark.parametrize(
    ("clock", "first", "later"),
    [
        ("07:45", [], []),
        ("07:45:01", [], [1000]),
        ("07:55", [], [1000]),
        ("07:55:01", [1000], [5000]),
        ("08:30", [1000], [5000]),
        ("08:30:01", [2500], [10_000]),
        ("09:00", [2500], [10_000]),
        ("09:00:01", [], []),
    ],
)
def test_the_overnight_ladder(funded, clock, first, later):
    lose_and_pay(funded, MONDAY, clock)
    lose_and_pay(funded, date(2021, 11, 3), clock)
    assert fines(funded) == first + later
    assert [event.ts.time().isoformat() for event in funded.all(m.NonConforming)] == ["09:00:00"] * 2 * (
        clock == "09:00:01"
    )


@pytest.mark.parametrize(
    ("first", "days", "fine"), [("07:50", 30, 5000), ("07:50", 31, 1000), ("09:30", 30, 5000), ("07:45", 30, 1000)]
)
def test_the_edge_of_the_30_day_window(funded, first, days, fine):
    lose_and_pay(funded, MONDAY, first)
    lose_and_pay(funded, MONDAY + timedelta(days), "08:00")
    assert fines(funded) == [fine]


def test_a_waived_delay_is_not_counted(funded):
    instruction = lose_and_pay(funded, MONDAY, "07:50")
    assert funded.event(m.Waiver, "08:00", obligation_id=instruction.id) == []
    lose_and_pay(funded, date(2021, 11, 3), "08:00")
    assert fines(funded) == [1000]
