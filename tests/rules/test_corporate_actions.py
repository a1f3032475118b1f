"""A corporate action changes no value, and an adjusted series takes the day's trades and requests with it."""

from datetime import date
from decimal import Decimal

import pytest

import margind_schemas as m
from margind_core.engine.loop import Engine
from margind_core.house_step.local import LocalHouse
from support.sandbox import MONDAY, Sandbox, of, reason

TUESDAY, WEDNESDAY, THURSDAY = (date(2021, 11, day) for day in (2, 3, 4))
RATIOS = [(2, 1), (3, 1), (3, 2), (1, 4), (21, 20)]


def on_a_share(rulebook="cdcc-2021", **settings):
    sandbox = Sandbox(MONDAY, rulebook, **settings)
    sandbox.member("B")
    sandbox.list("XYZ", "equity", 120, {"margin_interval": 0.1, "vol_scan": 0.05})
    sandbox.option("C90", "XYZ", "call", 90, volatility=0.3)
    sandbox.carry("C90", 30), sandbox.carry("C90", short=30, member="B")
    return sandbox


def ask(sandbox, kind, clock, quantity, member="A", instrument="C90", **fields):
    return sandbox.event(kind, clock, member, account="FIRM", instrument=instrument, quantity=quantity, **fields)


def split(sandbox, clock, new=2, old=1):
    return sandbox.event(m.CorporateAction, clock, None, instrument="XYZ", new_shares=new, old_shares=old)


def with_everything(rulebook):
    """On Tuesday at 11:00: an exercise in delivery, another of today, a trade of each day, a future, an offset and pledges."""
    sandbox = on_a_share(rulebook)
    sandbox.list("FXYZ", "future", 121.5, underlying="XYZ", multiplier=100, expiry=date(2022, 3, 18))
    sandbox.option("P120", "XYZ", "put", 120, 5.4)
    sandbox.define(
        m.Offset, commodity_a="SXF", commodity_b="XYZ", ratio_a=1, ratio_b=17, relief=0.5, direction="opposite"
    )
    sandbox.carry("FXYZ", 4, account="MM"), sandbox.carry("FXYZ", short=4, account="MM", member="B")
    sandbox.carry("SXF", 2, member="B"), sandbox.hold(6000, "XYZ", member="B"), sandbox.hold(10**6)
    ask(sandbox, m.SpecificDeposit, "09:10", 5, "B")
    sandbox.trade("10:00", "P120", -7, 5.5, "CLIENT", effect="close", id="monday")
    ask(sandbox, m.ExerciseNotice, "15:00", 10)
    sandbox.day = TUESDAY
    sandbox.event(m.Deposit, "08:00", "B", asset="XYZ", quantity=Decimal(600))
    sandbox.tick("10:00", "XYZ", 126)
    sandbox.trade("10:10", "FXYZ", 3, 127.5, "MM", id="tuesday")
    ask(sandbox, m.ExerciseNotice, "10:20", 6, id="notice")
    sandbox.until("11:00")
    return sandbox


@pytest.mark.parametrize("rulebook", ["cdcc-2013", "cdcc-2021"])
@pytest.mark.parametrize(("new", "old"), RATIOS)
def test_a_house_with_the_action_goes_on_as_one_without_it(rulebook, new, old):
    def story(ratio):
        sandbox = with_everything(rulebook)
        if ratio != 1:
            split(sandbox, "11:01", new, old)
            sandbox.engine = Engine.restore(sandbox.engine.snapshot())
            sandbox.house = LocalHouse([sandbox.engine])
        sandbox.tick("12:00", "XYZ", 117.6 / ratio)
        sandbox.event(m.TradeCancel, "14:00", trade_id="monday")
        sandbox.event(m.Deposit, "16:00", "B", asset="XYZ", quantity=Decimal(round(120 * ratio)))
        sandbox.day = WEDNESDAY
        sandbox.event(m.TradeCancel, "10:00", trade_id="tuesday")
        sandbox.until("18:00", THURSDAY)
        assert sandbox.all(m.Rejection) == sandbox.all(m.PriceAlert) == []
        statements = [(one.requirement, one.collateral) for one in sandbox.all(m.MarginStatement)]
        return [float(amount) for pair in statements for amount in pair], sandbox.cash_flows()

    (figures, cash_flows), (plain_figures, plain_cash_flows) = story(new / old), story(1)
    assert (figures, cash_flows) == (pytest.approx(plain_figures, abs=0.03), plain_cash_flows)


def test_a_whole_ratio_multiplies_the_contracts_and_replaces_the_delivery():
    sandbox = with_everything("cdcc-2021")
    before = next(event for event in sandbox.all(m.DeliveryInstruction) if event.member == "A")
    after = next(event for event in of(m.DeliveryInstruction, split(sandbox, "11:01")) if event.member == "A")
    assert (after.quantity, after.amount, after.due, after.replaces) == (2000, 90_000, before.due, (before.id,))
    assert (sandbox.position("C90"), sandbox.engine.view.product("C90").terms.strike) == ((28, 0), 45)
    sandbox.event(m.ExerciseCancel, "11:02", notice_id="notice")
    assert (sandbox.position("C90"), sandbox.engine.view.price("XYZ")) == ((40, 0), 63)


def test_a_waiting_pledge_and_an_early_confirmation_follow():
    sandbox = on_a_share()
    ask(sandbox, m.ExerciseNotice, "15:00", 10)
    sandbox.until("07:00", TUESDAY)
    sandbox.deposit("07:10", 100, "XYZ")
    sandbox.event(m.DeliveryConfirmed, "07:20", delivery_id=sandbox.all(m.DeliveryInstruction)[0].id)
    split(sandbox, "07:30")
    assert "it stands" in reason(
        sandbox.event(m.SettlementPrice, "07:40", None, date=MONDAY, instrument="XYZ", price=121)
    )
    sandbox.until("09:00", THURSDAY)
    assert (sandbox.standing()["collateral"], [one.quantity for one in sandbox.all(m.DeliverySettled)]) == (
        6000,
        [2000],
    )


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"new_shares": 1, "old_shares": 3}, "would be for 33.3333 shares"),
        ({"new_shares": 1}, "nothing changes"),
        ({"new_shares": 0}, "new_shares"),
        ({"new_shares": 2, "instrument": "SXF"}, "is for a share"),
    ],
)
def test_a_wrong_action_changes_nothing(fields, words):
    sandbox = on_a_share()
    sandbox.until("09:00")
    before = sandbox.standing()
    assert words in reason(sandbox.event(m.CorporateAction, "09:10", None, **{"instrument": "XYZ"} | fields))
    assert (sandbox.standing(), sandbox.engine.view.price("XYZ")) == (before, 120)


def adjust(sandbox, clock):
    sandbox.define_now(
        m.Instrument, clock, instrument="C45", kind="option", underlying="XYZ", multiplier=100, strike=45, right="call",
        expiry=date(2021, 12, 17), volatility=0.3,
    )  # fmt: skip
    return sandbox.event(m.ContractAdjustment, clock, None, instrument="C90", new_instrument="C45", ratio=2)


@pytest.mark.parametrize("day", [MONDAY, TUESDAY])
def test_a_cancel_is_in_the_series_as_adjusted(day):
    sandbox = on_a_share(fees={"options": 1})
    sandbox.trade("10:00", "C90", 10, 31.01, id="t"), sandbox.trade("10:00", "C90", 1, 31)
    sandbox.day = day
    adjust(sandbox, "11:00")
    (change,) = sandbox.event(m.TradeCancel, "11:10", trade_id="t")
    assert (change.instrument, change.long, change.cash_flow) == ("C45", -20, -31_010)
    sandbox.until("09:00", date(2021, 12, 1))
    assert (sandbox.position("C45"), sandbox.position("C90"), sandbox.all(m.Invoice)[0].fees) == ((62, 0), (0, 0), 1)


def test_notices_and_transfers_of_the_day_go_with_an_adjusted_series():
    sandbox = on_a_share()
    assert "too large" in reason(ask(sandbox, m.ExerciseNotice, "09:00", 1, "B"))
    ask(sandbox, m.ExerciseNotice, "09:10", 4)
    sandbox.event(m.Transfer, "09:20", account="FIRM", instrument="C90", long=5, to_member="B")
    sandbox.event(m.TransferAcceptance, "09:20", "B", account="MM", instrument="C90", long=5, from_member="A")
    assert of(m.Rejection, adjust(sandbox, "10:00")) == []
    deliveries = of(m.DeliveryInstruction, sandbox.until("09:00", TUESDAY))
    assert [(one.member, one.quantity, one.amount) for one in deliveries] == [("A", 800, 36_000), ("B", -800, -36_000)]
    places = [("FIRM", "A"), ("FIRM", "B"), ("MM", "B")]
    assert [sandbox.position("C45", *place) for place in places] == [(42, 0), (0, 52), (10, 0)]


def test_a_part_of_a_share_is_settled_in_cash():
    sandbox = on_a_share("cdcc-2013")
    ask(sandbox, m.ExerciseNotice, "15:00", 1)
    sandbox.day = THURSDAY
    sandbox.event(m.DeliveryConfirmed, "09:00", "B", quantity=2, amount=Decimal(180))
    before = sandbox.standing("B")["variation_margin"]
    (_, delivery) = of(m.DeliveryInstruction, split(sandbox, "09:10", 1, 4))
    assert (delivery.quantity, delivery.amount) == (-24, -98 * 90 + 240)
    assert sandbox.standing("B")["variation_margin"] == before
