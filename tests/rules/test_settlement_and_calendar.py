import math
from datetime import date
from decimal import Decimal

import pytest
import QuantLib as ql  # noqa: N813

import margind_schemas as m
from margind_core.reference.calendar import Calendar
from margind_core.refusal import Refusal
from margind_core.rulebooks import EDITIONS, rulebook_of
from support.sandbox import MONDAY, Sandbox, at, of, reason

TUESDAY = date(2021, 11, 2)
EVE, REMEMBRANCE, FRIDAY = (date(2021, 11, day) for day in (10, 11, 12))


def close_at(price, cash, day=MONDAY, **fields):
    """Ten contracts of a future that needs 10% of its value, with no call open at the close."""
    sandbox = Sandbox(day)
    sandbox.future("CCY", 100, 1000, 0.1, asset_class="currency")
    sandbox.carry("CCY", **(fields or {"long": 10}))
    sandbox.hold(cash)
    sandbox.tick("16:00", "CCY", price)
    return sandbox, of(m.SettlementInstruction, sandbox.until("17:30"))


def terms(instruction):
    return instruction.amount, instruction.cash_flow, instruction.margin


def test_no_instruction_when_nothing_is_owed_either_way():
    assert close_at(100, 100_000)[1] == []


def test_part_payments_go_to_the_cash_flow_and_margin_is_collateral_once_all_is_paid():
    sandbox, (instruction,) = close_at(105, 100_000, short=10)
    assert (terms(instruction), instruction.due) == ((55_000, 50_000, 5_000), at("07:45", TUESDAY))
    assert sandbox.all(m.MarginStatement)[-1].requirement == 105_000
    sandbox.day = TUESDAY
    sandbox.pay("07:00", 30_000)
    assert (sandbox.standing()["unpaid_settlement"], sandbox.standing()["collateral"]) == (20_000, 100_000)
    sandbox.pay("07:10", 24_999)
    assert (sandbox.standing()["unpaid_settlement"], sandbox.standing()["collateral"]) == (0, 100_000)
    sandbox.pay("08:00", 101)
    assert sandbox.standing()["collateral"] == 105_100
    assert [fine.amount for fine in sandbox.all(m.Fine)] == [1000]


def test_an_unpaid_instruction_is_required_but_not_called_again():
    sandbox, _ = close_at(105, 100_000, short=10)
    outputs = sandbox.until("10:30", TUESDAY)
    assert of(m.MarginStatement, outputs)[0].shortfall == 55_000
    assert of(m.MarginCall, outputs) == []


def test_margin_comes_out_of_a_gain_at_once():
    sandbox, (instruction,) = close_at(105, 100_000)
    assert terms(instruction) == (-45_000, -50_000, 5_000)
    assert sandbox.standing()["collateral"] == 105_000


@pytest.mark.parametrize(
    ("position", "paid", "replacement"),
    [
        ({"short": 10}, 0, (55_000, 50_000, 5_000)),
        ({"short": 10}, 20_000, (35_000, 30_000, 5_000)),
        ({"long": 10}, 0, (-45_000, -45_000, 0)),
        ({"short": 10}, 55_000, None),
    ],
)
def test_a_banking_holidays_instruction_replaces_the_day_befores(position, paid, replacement):
    sandbox, (first,) = close_at(105, 100_000, EVE, **position)
    assert first.due == at("07:45", FRIDAY)
    if paid:
        sandbox.pay("18:00", paid)
    second = of(m.SettlementInstruction, sandbox.until("17:30", REMEMBRANCE))
    assert [(terms(event), event.replaces, event.due) for event in second] == (
        [(replacement, first.id, first.due)] if replacement else []
    )


def test_an_instruction_that_a_holiday_cancels_is_replaced_by_one_of_zero():
    sandbox, (first,) = close_at(105, 200_000, EVE, short=10)
    sandbox.day = REMEMBRANCE
    sandbox.tick("12:00", "CCY", 100)
    (second,) = of(m.SettlementInstruction, sandbox.until("17:30"))
    assert (terms(second), second.replaces) == ((0, 0, 0), first.id)
    assert of(m.NonConforming, sandbox.until("12:00", FRIDAY)) == []


def test_equity_products_take_one_more_day_from_two_business_days_before():
    sandbox = Sandbox(date(2021, 11, 8))
    sandbox.future("CGB", 100, 1000, 0.02, asset_class="bond")
    sandbox.carry("SXF", long=1)
    sandbox.carry("CGB", long=1)
    sandbox.hold(1_000_000)
    sandbox.until("17:30", FRIDAY)
    stretched = round(Decimal(12_000 * math.sqrt(1.5)), 2) + 2000
    closes = [statement.initial_margin for statement in sandbox.all(m.MarginStatement) if statement.cycle == "close"]
    assert closes == [14_000, stretched, stretched, stretched, 14_000]


def test_on_a_banking_holiday_calls_are_deferred_pledges_wait_and_rates_do_not_trade():
    sandbox = Sandbox(REMEMBRANCE)
    sandbox.future("BAX", 99, 2500, 0.002, asset_class="rate")
    sandbox.carry("BAX", long=1)
    assert sandbox.deposit("09:10", 5)[0].effective == at("09:00", FRIDAY)
    assert "banking holiday" in reason(sandbox.trade("09:40", "BAX", 1, 99))
    sandbox.until("13:15")
    assert [(event.cycle, event.amount) for event in sandbox.all(m.CallDeferred)] == [("10:30", 495), ("13:15", 495)]
    assert sandbox.all(m.MarginCall) == []


def test_the_calendar_agrees_with_quantlib():
    calendar = Calendar(EDITIONS["cdcc-2021"])
    exchange, banks = ql.Canada(ql.Canada.TSX), ql.Canada(ql.Canada.Settlement)
    for day in map(date.fromordinal, range(date(2002, 1, 1).toordinal(), date(2060, 1, 1).toordinal())):
        theirs = ql.Date(day.day, day.month, day.year)
        if day == date(2008, 12, 17):  # the holidays package has the exchange closed, and QuantLib does not
            continue
        assert calendar.is_business_day(day) == exchange.isBusinessDay(theirs), day
        assert calendar.is_settlement_day(day) == banks.isBusinessDay(theirs), day


def test_cycles_keep_toronto_time_across_the_clock_change():
    sandbox = Sandbox(date(2021, 11, 5))
    sandbox.until("10:30", date(2021, 11, 8))
    stamps = [statement.ts.isoformat() for statement in sandbox.all(m.MarginStatement) if statement.cycle == "10:30"]
    assert stamps == ["2021-11-05T10:30:00-04:00", "2021-11-08T10:30:00-05:00"]


def test_any_figure_can_be_overridden():
    sandbox = Sandbox(
        morning_cycle="9:45",
        call_minutes=5,
        intraday_fines=[{"minutes_late": 1, "fine": 7}],
        scenarios=[{"price": -0.5}],
    )
    sandbox.carry("SXF", long=1)
    sandbox.deposit("09:51", 6000)
    assert [(event.ts, event.amount) for event in sandbox.all(m.MarginCall | m.Fine)] == [
        (at("09:45"), 6000),
        (at("09:51"), 7),
    ]


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"look_ahed_days": 1}, "did you mean 'look_ahead_days'"),
        ({"look_ahead_days": -1}, "look_ahead_days"),
        ({"equity_haircut": 50}, "between 0 and 1"),
        ({"morning_cycle": "18:00"}, "after the close"),
        ({"intraday_fines": [{"minutes_late": 9, "fine": 1}, {"minutes_late": 3, "fine": 2}]}, "must rise"),
    ],
)
def test_a_setting_that_cannot_work_is_refused(settings, words):
    with pytest.raises(Refusal, match=words):
        rulebook_of("cdcc-2021", settings)
