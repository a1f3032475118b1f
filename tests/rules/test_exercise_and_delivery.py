"""Exercise, expiry, tenders, unsettled items and OTC options, worked by hand."""

import math
from datetime import date
from decimal import Decimal

import pytest

import margind_schemas as m
from support.sandbox import DECEMBER, Sandbox, at, of, reason

THURSDAY, MONDAY = date(2021, 12, 16), date(2021, 12, 20)


def market(day=THURSDAY, rulebook="cdcc-2021", **lifecycle):
    """A is long and B is short, 10 of each option on a $50 share and a 1,000-point index."""
    sandbox = Sandbox(day, rulebook, lifecycle=lifecycle)
    sandbox.member("B", affiliates=("XYZ",))
    sandbox.list("XYZ", "equity", 50, {"margin_interval": 0.1, "liquidity_interval": 0.02})
    sandbox.list("IDX", "index", 1000, {"margin_interval": 0.05})
    for member in "AB":
        sandbox.hold(10_000_000, member=member)
    return sandbox


def pair(sandbox, name, underlying, right, strike, **terms):
    sandbox.option(name, underlying, right, strike, volatility=0.2, **terms)
    sandbox.carry(name, 10)
    sandbox.carry(name, short=10, member="B")


def ask(sandbox, kind, clock, instrument, quantity, member="A", **fields):
    return sandbox.event(kind, clock, member, account="FIRM", instrument=instrument, quantity=quantity, **fields)


def cash_flows(sandbox):
    return {event.member: event.cash_flow for event in sandbox.all(m.SettlementInstruction)}


def test_a_notice_reduces_the_long_at_once_and_can_be_cancelled_that_day():
    sandbox = market()
    pair(sandbox, "C", "XYZ", "call", 45)
    pair(sandbox, "E", "IDX", "call", 900)
    assert "too large" in reason(ask(sandbox, m.ExerciseNotice, "10:00", "C", 11))
    assert "European" in reason(ask(sandbox, m.ExerciseNotice, "10:00", "E", 1))
    before = sandbox.standing()
    ask(sandbox, m.ExerciseNotice, "10:01", "C", 4, id="n")
    assert (sandbox.position("C"), sandbox.position("XYZ")) == ((6, 0), (400, 0))
    sandbox.event(m.ExerciseCancel, "10:02", notice_id="n")
    assert sandbox.standing() == before
    ask(sandbox, m.ExerciseNotice, "17:30", "C", 3, id="kept")
    assert "late" in reason(sandbox.event(m.ExerciseCancel, "17:31", notice_id="kept"))
    night = sandbox.until("00:00", DECEMBER)
    assert sandbox.position("C", member="B") == (0, 7)
    assert [(event.member, event.quantity, event.amount, event.due) for event in of(m.DeliveryInstruction, night)] == [
        ("A", 300, 13_500, at("16:15", date(2021, 12, 21))), ("B", -300, -13_500, at("16:15", date(2021, 12, 21))),
    ]  # fmt: skip


def test_automatic_exercise_settles_in_mondays_instruction_and_leaves_the_money_alone():
    sandbox = market(DECEMBER)
    for name, strike in (("IN", 990), ("CENT", 999.99), ("LESS", 999.995), ("AT", 1000), ("OUT", 1010)):
        pair(sandbox, name, "IDX", "call", strike)
    sandbox.until("00:00", MONDAY)
    assert [event.instrument for event in sandbox.all(m.PositionChange) if event.cause == "exercise"] == ["CENT", "IN"]
    assert cash_flows(sandbox) == {"A": -10_010, "B": 10_010}
    assert {event.due for event in sandbox.all(m.SettlementInstruction)} == {at("07:45", MONDAY)}
    assert sandbox.standing("B")["initial_margin"] == sandbox.standing("B")["variation_margin"] == 0


def test_expiry_fridays_evening_takes_overrides_and_a_final_price_in_its_windows():
    sandbox = market(DECEMBER)
    pair(sandbox, "IN", "IDX", "call", 990)
    pair(sandbox, "OUT", "IDX", "put", 1001)
    sandbox.trade("10:00", "SXF", 1, 1001)
    sandbox.send(m.Tick(ts=at("18:00", DECEMBER), instrument="IDX", price=950))
    assert "19:15 to 22:15" in reason(ask(sandbox, m.ExerciseOverride, "19:14", "IN", 0))
    sandbox.send(m.FinalPrice(ts=at("19:20", DECEMBER), id="f", instrument="IDX", price=1002))
    assert ask(sandbox, m.ExerciseOverride, "22:15", "IN", 4) == []
    assert "late" in reason(ask(sandbox, m.ExerciseOverride, "22:20", "IN", 0))
    assert of(m.Rejection, ask(sandbox, m.ExerciseOverride, "22:45", "OUT", 1)) == []
    sandbox.until("00:00", MONDAY)
    first, second = (event for event in sandbox.all(m.SettlementInstruction) if event.member == "A")
    assert (first.cash_flow, second.cash_flow, second.replaces) == (200, 200 - 4 * 1200 + 100, first.id)


def test_an_option_on_a_future_becomes_the_future_at_its_strike():
    sandbox = market(DECEMBER)
    pair(sandbox, "P", "SXF", "put", 1010, multiplier=200)
    sandbox.until("00:00", MONDAY)
    assert (sandbox.position("SXF"), sandbox.position("SXF", member="B"), cash_flows(sandbox)) == (
        (0, 10),
        (10, 0),
        {"A": -20_000, "B": 20_000},
    )


def test_a_cash_settled_future_goes_at_its_final_price():
    sandbox = market(DECEMBER)
    sandbox.future("DEC", 1000, 200, 0.06, expiry=DECEMBER, underlying="IDX")
    sandbox.carry("DEC", 2)
    sandbox.send(m.FinalPrice(ts=at("09:45", DECEMBER), id="f", instrument="IDX", price=995))
    sandbox.until("17:30")
    assert (sandbox.position("DEC"), cash_flows(sandbox), sandbox.all(m.MarginStatement)[-2].initial_margin) == (
        (0, 0),
        {"A": 2000},
        0,
    )


def test_one_side_of_the_market_expires_sensibly_and_takes_assignments():
    sandbox = market()
    for name in ("TOLD", "ASSUMED"):
        sandbox.option(name, "IDX", "call", 990, volatility=0.2)
        sandbox.carry(name, short=5)
    sandbox.option("C", "XYZ", "call", 45, volatility=0.2)
    sandbox.carry("C", short=2)
    (delivery,) = of(m.DeliveryInstruction, ask(sandbox, m.Assignment, "08:00", "C", 2))
    assert (delivery.quantity, delivery.due.date()) == (-200, MONDAY)
    sandbox.until("09:00", DECEMBER)
    ask(sandbox, m.Assignment, "20:00", "TOLD", 1)
    sandbox.until("00:00", MONDAY)
    assert cash_flows(sandbox) == {"A": (5 + 1) * 1000}


@pytest.mark.parametrize("rulebook", ["cdcc-2016", "cdcc-2021"])
def test_an_unsettled_item_until_it_fails_and_is_bought_in(rulebook):
    sandbox = market(DECEMBER, rulebook)
    pair(sandbox, "C", "XYZ", "call", 45)
    sandbox.until("09:00", MONDAY)
    sandbox.tick("09:10", "XYZ", 52)
    assert (sandbox.standing("B")["variation_margin"], sandbox.standing("B")["initial_margin"]) == (7000, 5200)
    sandbox.until("16:00", date(2021, 12, 22))
    sandbox.event(m.DeliveryConfirmed, "16:15")
    (failed,) = sandbox.until("16:15")
    assert (sandbox.standing()["initial_margin"], failed.member, sandbox.standing("B")["difference_fund"]) == (
        0,
        "B",
        54_600,
    )
    sandbox.event(
        m.DeliveryConfirmed, "16:30", "B", delivery_id=failed.delivery_id, quantity=600, amount=Decimal(27_000)
    )
    assert sandbox.standing("B")["difference_fund"] == 21_840
    assert "has until" in reason(sandbox.event(m.BuyIn, "16:40", "B", delivery_id=failed.delivery_id, price=53))
    sandbox.until("09:00", date(2021, 12, 24))
    sandbox.event(m.BuyIn, "10:00", "B", delivery_id=failed.delivery_id, price=53, costs=Decimal(50))
    sandbox.until("00:00", date(2022, 1, 4))
    assert (sandbox.standing("B")["requirement"], sandbox.all(m.Invoice)[0].amount) == (400 * (53 - 45) + 50,) * 2


@pytest.mark.parametrize(("rulebook", "margin"), [("cdcc-2016", 5000 + 5000), ("cdcc-2021", 0)])
def test_from_2021_an_item_is_scanned_with_its_hedge(rulebook, margin):
    sandbox = market(DECEMBER, rulebook)
    pair(sandbox, "C", "XYZ", "call", 45)
    sandbox.list("FXYZ", "future", 50, underlying="XYZ", multiplier=100, expiry=date(2022, 3, 18))
    sandbox.carry("FXYZ", 10, member="B")
    sandbox.until("00:00", MONDAY)
    assert sandbox.standing("B")["initial_margin"] == margin


def test_a_wrong_way_item_is_held_at_its_strike_and_a_covered_one_needs_nothing():
    sandbox = market(DECEMBER)
    pair(sandbox, "P", "XYZ", "put", 55)
    ask(sandbox, m.SpecificDeposit, "10:00", "P", 4, "B")
    sandbox.until("00:00", MONDAY)
    assert sandbox.standing("B")["requirement"] == sandbox.standing("B")["difference_fund"] == 6 * 5500


def bond_market(day):
    sandbox = market(day, assume_settled=True)
    sandbox.member("C")
    sandbox.list("GOC", "bond", 95, expiry=date(2031, 6, 1), coupon=Decimal("0.0365"))
    sandbox.future("CGBZ", 125, 1000, 0.02, expiry=MONDAY, asset_class="bond", commodity="CGB")
    sandbox.define(m.Deliverable, instrument="CGBZ", bond="GOC", conversion_factor=0.76)
    return sandbox


def test_a_tender_goes_to_the_oldest_long_and_what_is_left_is_delivered_on_the_last_day():
    sandbox = bond_market(date(2021, 11, 25))
    sandbox.carry("CGBZ", 3)
    sandbox.carry("CGBZ", 2, member="C")
    sandbox.carry("CGBZ", short=5, member="B")
    sandbox.trade("10:00", "CGBZ", 4, 125)
    sandbox.trade("10:00", "CGBZ", -4, 125, member="B")
    ask(sandbox, m.FifoDeclaration, "11:00", "CGBZ", 2, "C", opened=date(2021, 9, 1))
    assert "from 2021-11-26 to 2021-12-24" in reason(ask(sandbox, m.Tender, "12:00", "CGBZ", 1, "B"))
    sandbox.until("09:00", date(2021, 12, 1))
    ask(sandbox, m.Tender, "12:00", "CGBZ", 3, "B", bond="GOC", conversion_factor=0.76)
    sandbox.until("18:00", date(2021, 12, 3))
    assert (sandbox.position("CGBZ"), sandbox.position("CGBZ", member="C")) == ((6, 0), (0, 0))
    each = 125 * 760 + 50  # five days of interest
    assert [(event.member, event.quantity, event.amount) for event in sandbox.all(m.DeliveryInstruction)] == [
        ("A", 100_000, each), ("B", -300_000, -3 * each), ("C", 200_000, 2 * each),
    ]  # fmt: skip
    sandbox.until("00:00", date(2021, 12, 24))
    assert sandbox.position("CGBZ") == (6, 0)
    sandbox.until("00:00", date(2021, 12, 29))
    (leg,) = sandbox.engine.view.member("A").deliveries()
    assert (sandbox.position("CGBZ"), sandbox.position("CGBZ", member="B")) == ((0, 0), (0, 0))
    assert (leg.asset, leg.quantity) == ("GOC", 600_000)


def test_an_otc_option_follows_the_spline_and_the_line_between_expiries():
    sandbox = market(date(2021, 11, 1))
    for days, level in ((10, 0.0), (20, 0.1)):
        for strike, volatility in ((40, 0.3), (50, 0.2), (60, 0.3)):
            sandbox.option(
                f"L{days}-{strike}", "XYZ", "call", strike, expiry=date(2021, 12, days), volatility=volatility + level
            )
    wanted = {
        (45, 10): 0.23125,
        (45, 15): 0.28125,
        (30, 1): 0.3,
        (70, 30): 0.4,
    }  # 0.25 less 100 / 16 of a curvature of 0.003
    for strike, day in wanted:
        sandbox.option(f"O{strike}-{day}", "XYZ", "call", strike, expiry=date(2021, 12, day), otc=True)
    sandbox.standing()
    assert sandbox.engine.state.market.quotes["volatility"][-4:].tolist() == pytest.approx(list(wanted.values()))


@pytest.mark.parametrize(("delivery", "liquidity"), [("cash", 0), ("physical", 0.02)])
def test_an_otc_option_has_five_days_is_net_for_clients_and_its_premium_is_held(delivery, liquidity):
    sandbox = market(date(2021, 11, 1))
    sandbox.option("LISTED", "XYZ", "call", 1, volatility=0.2)
    sandbox.option("OTC", "XYZ", "call", 1, otc=True, delivery=delivery)
    sandbox.trade("10:00", "OTC", 2, 49, "CLIENT", id="t")
    assert float(sandbox.standing()["initial_margin"]) == pytest.approx(
        10_000 * (0.1 * math.sqrt(2.5) + liquidity), abs=0.01
    )
    assert "never corrected" in reason(sandbox.event(m.TradeCancel, "10:05", trade_id="t"))
    assert "until 16:30" in reason(sandbox.trade("16:31", "OTC", 1, 49))
    sandbox.until("07:00", date(2021, 11, 2))
    sandbox.pay("07:30", 9800), sandbox.until("08:59")
    assert sandbox.standing()["difference_fund"] == 9800
    sandbox.until("09:00")
    assert sandbox.standing()["difference_fund"] == 0


def test_on_a_banking_holiday_an_otc_buyer_needs_excess_margin():
    sandbox = Sandbox(date(2021, 11, 11))
    sandbox.option("OTC", "SXF", "call", 1000, otc=True, volatility=0.2)
    sandbox.hold(3000)
    assert "excess margin" in reason(sandbox.trade("10:00", "OTC", 2, 20))
    assert sandbox.trade("10:01", "OTC", 1, 20) == []
