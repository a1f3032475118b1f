"""An operator puts reference data, a position or a holding right. Each is compared with a house that never had the slip."""

from datetime import date
from decimal import Decimal

import pytest

import margind_schemas as m
from margind_core.engine.loop import Engine
from margind_core.journal.records import CONTROL, read_record
from support.sandbox import DECEMBER, Sandbox, at, of, reason

TUESDAY = date(2021, 11, 2)
SIGNED = {"by": "operations", "reason": "a slip in the opening files"}


def correct(sandbox, clock, instrument, **changes):
    event = m.InstrumentCorrection(
        ts=at(clock, sandbox.day), id=f"c{clock}", instrument=instrument, **SIGNED, **changes
    )
    return sandbox.send(event)


def traded(future=(), option=()):
    sandbox, future = Sandbox(), {"price": 125, "multiplier": 1000, "expiry": DECEMBER} | dict(future)
    sandbox.future("CGB", interval=0.02, **future)
    sandbox.option("OGB", "CGB", **{"right": "put", "strike": 124, "price": 1.5, "multiplier": 1000} | dict(option))
    sandbox.carry("CGB", long=7), sandbox.carry("OGB", short=4), sandbox.carry("CGB", short=3, account="CLIENT")
    sandbox.hold(1_000_000)
    sandbox.trade("09:10", "CGB", -2, 124.5), sandbox.trade("09:11", "OGB", 3, 1.7, "MM")
    sandbox.tick("09:20", "CGB", 124)
    return sandbox


def rest_of_the_day(sandbox):
    sandbox.trade("10:00", "CGB", 1, 124.2)
    return [event for event in sandbox.until("17:30") if event.type.endswith(("statement", "instruction"))]


@pytest.mark.parametrize(
    ("instrument", "field", "wrong", "right"),
    [
        ("CGB", "multiplier", 100, 1000),
        ("CGB", "price", 126, 125),
        ("CGB", "price", 12.5, 125),  # the ticks were beyond its hard limit
        ("CGB", "expiry", date(2022, 3, 18), DECEMBER),
        ("OGB", "multiplier", 100, 1000),
        ("OGB", "price", 2.5, 1.5),
        ("OGB", "strike", 125, 124),
        ("OGB", "right", "call", "put"),
        ("OGB", "expiry", date(2021, 11, 19), DECEMBER),
    ],
)
def test_on_the_first_day_a_correction_gives_what_the_right_terms_would_have(instrument, field, wrong, right):
    sandbox, clean = traded(**{"future" if instrument == "CGB" else "option": {field: wrong}}), traded()
    assert correct(sandbox, "09:40", instrument, **{field: right}) == []
    for one in (sandbox, clean):
        one.tick("09:45", "CGB", 124)
    restored = Engine.restore(sandbox.engine.snapshot())
    assert restored.standings() == sandbox.engine.standings() == clean.engine.standings()
    assert rest_of_the_day(sandbox) == rest_of_the_day(clean)


def test_after_a_close_a_corrected_price_is_made_up_in_the_next_instruction():
    sandbox = Sandbox()
    sandbox.carry("SXF", long=10), sandbox.hold(1_000_000)
    sandbox.tick("15:00", "SXF", 980)  # it was 990
    sandbox.pay("18:00", 40_000)
    sandbox.day = TUESDAY
    (entry,) = correct(sandbox, "09:00", "SXF", price=990)
    assert (entry.cash_flow, sandbox.standing()["initial_margin"]) == (-20_000, 10 * 200 * Decimal("59.4"))
    sandbox.tick("15:00", "SXF", 985)
    assert of(m.SettlementInstruction, sandbox.until("17:30"))[0].cash_flow == 30_000 - 40_000


def test_after_a_close_a_corrected_multiplier_counts_from_that_close():
    sandbox = Sandbox()
    sandbox.carry("SXF", long=10), sandbox.hold(1_000_000)
    sandbox.until("09:00", TUESDAY)
    sandbox.tick("09:10", "SXF", 990)
    assert correct(sandbox, "09:20", "SXF", multiplier=50) == []
    assert [sandbox.standing()[name] for name in ("initial_margin", "unsettled_loss")] == [29_700, 5000]


@pytest.mark.parametrize(
    ("instrument", "changes", "words"),
    [
        ("SXG", {"price": 1}, "not a listed"),
        ("CGB", {}, "changes nothing"),
        ("CGB", {"strike": 5}, "strike: is no term"),
        ("CGB", {"multiplier": 0.01}, "multiplier: must be between 1 and"),
        ("CGB", {"price": -1}, "price: must be above 0"),
        ("OGB", {"expiry": date(2021, 10, 1)}, "expiry: must not be before"),
    ],
)
def test_a_correction_that_cannot_be_changes_nothing(instrument, changes, words):
    sandbox = traded()
    before = sandbox.standing()
    assert words in reason(correct(sandbox, "09:25", instrument, **changes))
    assert sandbox.standing() == before


def test_it_must_say_who_and_why():
    record = b'{"type":"instrument_correction","ts":"2021-11-01T09:00","id":"c","instrument":"SXF","price":1,"by":"x"}'
    assert read_record(CONTROL, record).event.reason == "reason: is missing"
    fields = {"account": "FIRM", "instrument": "SXF", "long": 1, "short": 0, "reason": "x"}
    assert reason(Sandbox().event(m.PositionCorrection, "09:00", by=" ", **fields)).startswith("by: is missing")


@pytest.mark.parametrize(
    ("account", "long", "short"), [("FIRM", 0, 10), ("FIRM", 5, 0), ("FIRM", 0, 0), ("CLIENT", 4, 9)]
)
def test_a_position_is_set_outright_with_its_loss_since_the_close(account, long, short):
    sandbox, clean = Sandbox(), Sandbox()
    sandbox.carry("SXF", short=12, account=account), clean.carry("SXF", long, short, account)
    sandbox.tick("09:00", "SXF", 1010), clean.tick("09:00", "SXF", 1010)
    fields = {"account": account, "instrument": "SXF", "long": long, "short": short}
    (change,) = sandbox.event(m.PositionCorrection, "09:10", id="c", **fields, **SIGNED)
    assert (change.cause, change.long, change.short, change.reference) == ("correction", long, short - 12, "c")
    assert (sandbox.position("SXF", account), sandbox.standing()) == ((long, short), clean.standing())


def test_a_holding_that_was_understated_covers_its_call_without_a_fine():
    sandbox = Sandbox()
    sandbox.carry("SXF", long=10), sandbox.hold(100_000)
    sandbox.until("11:40")
    outputs = sandbox.event(
        m.HoldingCorrection, "11:41", asset="CAD", quantity=Decimal(3_000_000), covers_calls=True, **SIGNED
    )
    assert ([event.type for event in outputs], sandbox.standing()["collateral"]) == (["call_covered"], 3_000_000)
    sandbox.event(m.HoldingCorrection, "11:42", asset="CAD", quantity=Decimal(0), **SIGNED)
    assert sandbox.standing()["collateral"] == 0


def test_moving_a_holding_between_funds_covers_no_call():
    sandbox = Sandbox()
    sandbox.carry("SXF", long=10), sandbox.hold(100_000)
    sandbox.until("10:30")
    for fund, quantity in (("difference", 100_000), ("margin", 0)):
        assert (
            sandbox.event(m.HoldingCorrection, "10:40", asset="CAD", fund=fund, quantity=Decimal(quantity), **SIGNED)
            == []
        )
    assert sandbox.engine.view.member("A").open_calls == 1


def test_a_position_that_the_house_step_has_been_given_is_corrected_only_after_its_answer():
    sandbox = Sandbox()
    sandbox.member("B")
    sandbox.option("ENDS", "SXF", "put", 1100, volatility=0.2, expiry=sandbox.day)
    sandbox.option("NOTICED", "SXF", "put", 1100, volatility=0.2)
    for name in ("ENDS", "NOTICED", "SXF"):
        sandbox.carry(name, short=5), sandbox.carry(name, long=5, member="B")
    sandbox.event(m.ExerciseNotice, "15:00", "B", account="FIRM", instrument="NOTICED", quantity=1)
    sandbox.until("17:30")

    def correct_to_zero(clock, name):
        return sandbox.event(m.PositionCorrection, clock, account="FIRM", instrument=name, long=0, short=0, **SIGNED)

    for name in ("ENDS", "NOTICED"):
        assert "from midnight on 2021-11-02" in reason(correct_to_zero("18:00", name))
    assert [change.short for change in correct_to_zero("18:00", "SXF")] == [-5]
    sandbox.until("00:00", TUESDAY)
    assert [change.short for change in correct_to_zero("00:01", "NOTICED")] == [-4]


@pytest.mark.parametrize(("was", "kind", "like"), [("CLIENT", "firm", "FIRM"), ("FIRM", "client", "CLIENT")])
def test_an_account_of_the_wrong_type(was, kind, like):
    def holding(account):
        sandbox = Sandbox()
        sandbox.option("PUT", "SXF", "put", 1000, 30.0)
        sandbox.carry("PUT", 9, 4 if was == "CLIENT" else 0, account), sandbox.carry("SXF", long=2, account=account)
        return sandbox

    sandbox, clean = holding(was), holding(like)
    assert sandbox.standing() != clean.standing()
    sandbox.event(m.AccountCorrection, "09:00", account=was, account_type=kind, **SIGNED)
    assert (sandbox.position("PUT", was), sandbox.standing()) == (clean.position("PUT", like), clean.standing())
    assert Engine.restore(sandbox.engine.snapshot()).standings() == clean.engine.standings()
