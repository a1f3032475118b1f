"""Neither margind's outage nor a sender's clock decides a fine. A is called for $20,000 at 10:30, due at 11:30."""

from datetime import timedelta
from decimal import Decimal

import pytest

import margind_schemas as m
from margind_core.engine.loop import Engine
from margind_core.house_step.local import LocalHouse
from margind_core.journal.intake import Intake, Source
from margind_core.journal.records import COLLATERAL, record_of
from margind_core.toronto import micros
from support.sandbox import MONDAY, Sandbox, at, of, reason

TUESDAY = MONDAY + timedelta(1)


def called(live=False):
    sandbox = Sandbox(live=live)
    sandbox.carry("SXF", long=10)
    sandbox.hold(100_000)
    (call,) = of(m.MarginCall, sandbox.until("10:30"))
    sandbox.send(m.Receipt(ts=at("10:30:01"), member="A", obligation_id=call.id))
    return sandbox


def out(sandbox, start, end, stops_ladders=True):
    return sandbox.send(m.Outage(ts=at(start, sandbox.day), until=at(end, sandbox.day), stops_ladders=stops_ladders))


def outcome(sandbox):
    return [int(event.amount) for event in sandbox.all(m.Fine)] + [event.type for event in sandbox.all(m.NonConforming)]


@pytest.mark.parametrize(
    ("start", "end", "paid", "expected"),
    [
        ("11:20", "13:00", "13:10:00", []),
        ("11:20", "13:00", "13:10:01", [500]),
        ("11:20", "13:00", "12:30", []),
        ("11:40", "13:00", "11:41", [500]),  # ten minutes late already
        ("11:40", "13:00", "13:05:00", [500]),
        ("11:40", "13:00", "13:05:01", [1000]),
        ("11:40", "12:30", "12:50:01", ["non_conforming"]),
    ],
)
def test_the_ladder_stands_still(start, end, paid, expected):
    sandbox = called()
    (moved,) = of(m.Rescheduled, out(sandbox, start, end))
    assert moved.due == at("11:30") + (at(end) - at(start))
    sandbox.house.engines[0] = Engine.restore(sandbox.engine.snapshot())
    sandbox.deposit(paid, 20_000)
    assert outcome(sandbox) == expected


def test_overlapping_notices_count_each_moment_once():
    sandbox = called()
    out(sandbox, "11:00", "11:20"), out(sandbox, "11:10", "11:25"), out(sandbox, "11:40", "11:41")
    assert [event.due for event in sandbox.all(m.Rescheduled)] == [at("11:50"), at("11:55"), at("11:56")]


def test_an_outage_in_the_night_moves_no_instruction_and_one_in_the_morning_does():
    sandbox = Sandbox()
    sandbox.carry("SXF", long=10)
    sandbox.hold(500_000)
    sandbox.tick("15:00", "SXF", 990)
    assert of(m.Rescheduled, out(sandbox, "20:00", "23:00")) == []
    sandbox.day = TUESDAY
    assert [event.due for event in out(sandbox, "05:00", "08:00")] == [at("09:00", TUESDAY)]


def test_an_outage_with_a_wrong_year_is_rejected_and_a_long_one_can_be_ended():
    sandbox = Sandbox()
    sandbox.carry("SXF", long=10)
    assert "limit on an outage" in reason(sandbox.send(m.Outage(ts=at("09:00"), until=at("09:30").replace(year=2031))))
    out(sandbox, "09:01", "23:00", False), out(sandbox, "09:02", "09:30", False)
    assert of(m.MarginCall, sandbox.until("10:30"))[0].due == at("11:30")


def received(stamp, arrival):
    """As the sequencer reads it on the wall clock, a quarter of a second behind."""
    deposit = m.Deposit(ts=at(stamp), id="d", member="A", asset="CAD", quantity=Decimal(20_000))
    intake, arrived_us = Intake(), micros(at(arrival))
    intake.passed_us, intake.horizon_us, intake.grace_us = arrived_us - 250_000, arrived_us + 300 * 10**6, 10**7
    return intake.read_as_received(Source(COLLATERAL, 0, "collateral@"), [m.encode(deposit)], [0], [arrived_us])


@pytest.mark.parametrize(
    ("stamp", "arrival", "expected"),
    [
        ("11:32", "11:29", []),  # a fast clock
        ("15:00", "11:29", []),
        ("11:00", "11:31", [500]),  # a slow one
        ("11:29:58", "11:30:08", []),  # within the grace
        ("11:29:58", "11:30:09", [500]),
        ("11:59:58", "12:00:05", [1000]),
        ("12:00:01", "12:00:05", ["non_conforming"]),
        ("11:00", "12:30", ["non_conforming"]),
    ],
)
def test_a_deposit_is_made_when_the_broker_has_it(stamp, arrival, expected):
    sandbox, again, frame = called(live=True), called(live=True), received(stamp, arrival)
    outputs = sandbox.house.apply(frame)
    sandbox.outputs += outputs
    assert outcome(sandbox) == expected
    assert [event.ts for event in sandbox.all(m.NonConforming)] in ([], [at("12:00")])
    assert len(sandbox.all(m.CallCovered)) == 1
    assert sandbox.house.apply(received(stamp, "13:00")) == [], "it is known as a repeat, whenever that comes"
    recorded = Intake().read(Source(COLLATERAL, 0, "collateral.jsonl:"), [record_of(frame.entries[0])], [1])
    assert LocalHouse([again.engine]).apply(recorded) == outputs
