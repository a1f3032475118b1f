"""Between a trade and its settlement, nothing is left unmargined and nothing is counted twice."""

from datetime import date
from decimal import Decimal

import pytest

import margind_schemas as m
from support.sandbox import DECEMBER, MONDAY, Market, Sandbox, at, of, reason

AFTER_EXPIRY = date(2021, 12, 20)
TUESDAY, THURSDAY, FRIDAY = (date(2021, 11, day) for day in (2, 4, 5))


def two_members(day=MONDAY, rulebook="cdcc-2013", **settings):
    sandbox = Sandbox(day, rulebook, **settings)
    sandbox.member("B")
    sandbox.list("IDX", "index", 1000, {"margin_interval": 0.05})
    sandbox.list("XYZ", "equity", 50, {"margin_interval": 0.1})
    return sandbox


def held_against_b(sandbox, name, contracts, account="FIRM"):
    sandbox.carry(name, max(contracts, 0), max(-contracts, 0), account)
    sandbox.carry(name, max(-contracts, 0), max(contracts, 0), account, "B")


def ask(sandbox, kind, clock, instrument, quantity, account="FIRM", **fields):
    return sandbox.event(kind, clock, account=account, instrument=instrument, quantity=quantity, **fields)


def last_instructions(sandbox):
    return {event.member: (event.cash_flow, event.margin) for event in sandbox.all(m.SettlementInstruction)}


def index_spread():
    sandbox = two_members(DECEMBER)
    for strike, contracts in ((800, 100), (810, -100)):
        sandbox.option(f"C{strike}", "IDX", "call", strike, volatility=0.2)
        held_against_b(sandbox, f"C{strike}", contracts)
    return sandbox


def test_a_notice_for_cash_keeps_its_credit_until_it_is_paid():
    sandbox = index_spread()
    sandbox.until("10:30")
    before = sandbox.standing()
    assert ask(sandbox, m.ExerciseNotice, "11:00", "C800", 100) == []
    assert sandbox.standing() == before
    assert "has 0 long" in reason(ask(sandbox, m.ExerciseNotice, "11:01", "C800", 1))
    assert "has 0 long" in reason(ask(sandbox, m.ExerciseOverride, "11:02", "C800", 1))
    sandbox.until("00:00", AFTER_EXPIRY)
    assert [call.member for call in sandbox.all(m.MarginCall)] == ["B"]
    assert (last_instructions(sandbox)["A"], sandbox.position("C800")) == ((-100_000, 0), (0, 0))


def test_a_notice_for_cash_can_be_cancelled_and_stands_if_its_longs_are_sold():
    sandbox = two_members()
    sandbox.option("CALL", "IDX", "call", 900, volatility=0.2, style="american")
    held_against_b(sandbox, "CALL", 10)
    for number, quantity in enumerate((2, 3, 5)):
        ask(sandbox, m.ExerciseNotice, "11:00", "CALL", quantity, id=f"n{number}")
    assert sandbox.event(m.ExerciseCancel, "11:10", notice_id="n0") == []
    sandbox.trade("12:00", "CALL", -4, 100), sandbox.trade("12:00", "CALL", 4, 100, member="B")
    sandbox.until("00:00", TUESDAY)
    assert sandbox.all(m.Rejection) == []
    assert (sandbox.position("CALL"), sandbox.position("CALL", member="B")) == ((0, 0), (0, 0))
    assert last_instructions(sandbox)["A"][0] == -last_instructions(sandbox)["B"][0] == -4 * 10_000 - 6 * 10_000


@pytest.mark.parametrize(("account", "initial_margin"), [("FIRM", 0), ("CLIENT", 2 * 500_000)])
def test_unsettled_items_are_net_by_security_in_a_net_account(account, initial_margin):
    sandbox = two_members(DECEMBER)
    for strike, contracts in ((42, 1000), (45, -1000)):
        sandbox.option(f"C{strike}", "XYZ", "call", strike, volatility=0.2)
        held_against_b(sandbox, f"C{strike}", contracts, account)
    sandbox.until("09:00", AFTER_EXPIRY)
    assert sandbox.standing()["initial_margin"] == sandbox.standing("B")["initial_margin"] == initial_margin


def test_a_change_on_expiry_evening_is_margined_that_night():
    sandbox = two_members(DECEMBER)
    sandbox.carry("SXF", 100, 100, "CLIENT"), sandbox.hold(1000)
    sandbox.event(m.Transfer, "20:00", account="CLIENT", instrument="SXF", long=100, to_account="FIRM")
    sandbox.until("00:00", AFTER_EXPIRY)
    assert last_instructions(sandbox) == {"A": (0, 2 * 100 * 12_000 - 1000)}


@pytest.mark.parametrize("corrected", ["IDX", "ENDS"])
def test_a_final_price_that_is_corrected_in_the_evening_reaches_the_futures(corrected):
    sandbox = two_members(DECEMBER)
    sandbox.future("ENDS", 1000, 200, 0.05, DECEMBER, underlying="IDX")
    held_against_b(sandbox, "ENDS", 5)
    for clock, name, price in (("09:45", "IDX", 1021.34), ("19:30", corrected, 1000), ("19:45", corrected, 1012.34)):
        sandbox.event(m.FinalPrice, clock, None, instrument=name, price=price)
    sandbox.event(m.SettlementPrice, "20:00", None, date=DECEMBER, instrument="ENDS", price=1015)
    sandbox.until("09:00", AFTER_EXPIRY)
    assert last_instructions(sandbox) == {"A": (-12_340, 0), "B": (12_340, 0)}


def exercised(rulebook="cdcc-2013", **settings):
    """B is to deliver 1,000 shares at 45 on Thursday, from two accounts. It gives B's delivery too."""
    sandbox = two_members(MONDAY, rulebook, **settings)
    sandbox.option("CALL", "XYZ", "call", 45, volatility=0.2)
    held_against_b(sandbox, "CALL", 7), held_against_b(sandbox, "CALL", 3, "MM")
    ask(sandbox, m.ExerciseNotice, "15:00", "CALL", 7), ask(sandbox, m.ExerciseNotice, "15:00", "CALL", 3, "MM")
    sandbox.until("09:00", TUESDAY)
    return sandbox, next(event for event in sandbox.all(m.DeliveryInstruction) if event.member == "B")


def margins(sandbox):
    standing = sandbox.standing("B")
    return standing["initial_margin"], standing["variation_margin"], standing["difference_fund"]


@pytest.mark.parametrize("rulebook", ["cdcc-2013", "cdcc-2021"])
def test_margin_is_released_as_far_as_a_delivery_is_settled(rulebook):
    sandbox, _ = exercised(rulebook)
    sandbox.until("09:00", THURSDAY)
    assert margins(sandbox) == (5000, 5000, 0)
    sandbox.event(m.DeliveryConfirmed, "15:00", "B", quantity=899, amount=Decimal(40_455))
    sandbox.event(m.DeliveryConfirmed, "15:01", "B", quantity=1, amount=Decimal(45))
    sandbox.until("09:00", FRIDAY)
    assert margins(sandbox) == (500, 500, 5250)
    sandbox.event(m.DeliveryConfirmed, "10:00", "B")
    assert margins(sandbox) == (0, 0, 0)


@pytest.mark.parametrize(
    ("puts", "part", "requirement"), [(10, {"amount": Decimal(5000)}, 10_000), (9, {"quantity": 100}, 2 * 4500 + 4500)]
)
def test_a_part_of_a_delivery_that_nets_opposite_legs_makes_no_loss_out_of_nothing(puts, part, requirement):
    sandbox = two_members()
    for name, right, strike, account, contracts in (("C", "call", 45, "FIRM", 10), ("P", "put", 55, "MM", puts)):
        sandbox.option(name, "XYZ", right, strike, volatility=0.2)
        held_against_b(sandbox, name, contracts, account)
        ask(sandbox, m.ExerciseNotice, "09:00", name, contracts, account)
    sandbox.day = THURSDAY
    sandbox.event(m.DeliveryConfirmed, "09:10", "B", **part)
    assert sandbox.standing("B")["requirement"] == requirement


def test_a_confirmation_that_comes_early_waits_for_its_day():
    sandbox, delivery = exercised()
    assert "still open" in reason(
        sandbox.event(m.DeliveryConfirmed, "09:05", "B", delivery_id=delivery.id, quantity=1001)
    )
    (queued,) = sandbox.event(m.DeliveryConfirmed, "09:10", "B", delivery_id=delivery.id)
    assert (queued.effective.date(), margins(sandbox)) == (THURSDAY, (5000, 5000, 0))
    (settled,) = of(m.DeliverySettled, sandbox.until("09:00", THURSDAY))
    assert (settled.delivery_id, margins(sandbox)) == (delivery.id, (0, 0, 0))


def test_an_otc_premium_must_be_covered_and_is_held_once():
    sandbox = two_members()
    sandbox.option("OTC", "XYZ", "call", 45, otc=True, volatility=0.2)
    sandbox.hold(51_999)
    assert "excess margin, which is 51,999.00" in reason(sandbox.trade("10:00", "OTC", 100, 5.2))
    sandbox.deposit("10:01", 1)
    assert sandbox.trade("10:02", "OTC", 100, 5.2) == []
    assert (sandbox.standing()["requirement"], sandbox.standing()["unsettled_loss"]) == (52_000, 0)
    sandbox.until("18:00")
    assert (sandbox.all(m.MarginCall), last_instructions(sandbox)) == ([], {"A": (52_000, 0)})
    for clock, requirement in (("07:00", 52_000), ("08:59", 52_000), ("09:00", 0)):
        sandbox.until(clock, TUESDAY)
        assert sandbox.standing()["requirement"] == requirement
        if clock == "07:00":
            sandbox.pay("07:30", 52_000)


def expired_share_futures(rulebook, **settings):
    """A is long 100 to B, at 50. They expire on Friday 17 June 2022, and can be tendered until the 27th."""
    market = Market(date(2022, 6, 17), rulebook=rulebook, **settings)
    market.list("XYZ", "equity", 50, {"margin_interval": 0.1})
    market.list("F", "future", 50, underlying="XYZ", multiplier=100, expiry=market.day)
    market.carry("F", long=100), market.carry("F", short=100, member="B", account="MM")
    for day, price in ((20, 44), (21, 38), (22, 32)):
        market.day = date(2022, 6, day)
        market.tick("15:00", "XYZ", price)
    return market


@pytest.mark.parametrize("rulebook", ["cdcc-2013", "cdcc-2021"])
def test_an_expired_share_future_is_margined_on_the_share_until_it_is_delivered(rulebook):
    market = expired_share_futures(rulebook)
    market.until("18:00", date(2022, 6, 29))
    since = [one for one in market.all(m.MarginStatement) if one.member == "A" and one.ts.day > 22]
    assert {(one.initial_margin, one.variation_margin) for one in since} == {(32_000, 180_000)}
    assert [(one.ts.day, one.quantity) for one in market.all(m.DeliveryInstruction)] == [(28, 10_000), (28, -10_000)]
    assert (market.all(m.SettlementInstruction), market.breaks()) == ([], [])


def test_it_can_still_be_tendered_transferred_and_split():
    market = expired_share_futures("cdcc-2021")
    market.event(m.Tender, "16:00", member="B", account="MM", instrument="F", quantity=40)
    market.event(m.Transfer, "16:01", account="FIRM", instrument="F", long=10, to_account="MM")
    assert market.standing()["requirement"] == 212_000
    market.until("09:00", date(2022, 6, 23))
    market.event(m.CorporateAction, "09:01", member=None, instrument="XYZ", new_shares=2)
    assert market.standing()["requirement"] == 212_000
    market.until("18:00")
    assert (market.all(m.HouseStatement)[-1].deliveries[0].quantity_in, market.breaks()) == (8000, [])


def test_under_revision_1_it_stays_at_its_last_price():
    assert expired_share_futures("cdcc-2013", revision=1).standing()["requirement"] == 50_000


def test_a_future_is_not_traded_after_its_last_close_and_a_late_trade_settles_at_its_final_price():
    sandbox = Sandbox(friday := date(2022, 6, 17))
    sandbox.future("FJ", 1010, 200, 0.05, friday)
    assert "expired" in reason(sandbox.trade("20:00", "FJ", 5, 990))
    sandbox.send(
        m.Clock(ts=at("20:01", friday)),
        m.Trade(
            ts=at("15:00", friday),
            id="t",
            member="A",
            account="FIRM",
            instrument="FJ",
            side="buy",
            quantity=5,
            price=990,
        ),
    )
    sandbox.day = date(2022, 6, 20)
    sandbox.tick("15:00", "FJ", 1050)
    sandbox.until("18:00")
    assert sandbox.cash_flows()[-1] == -20_000
