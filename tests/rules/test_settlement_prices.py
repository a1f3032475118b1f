"""The exchange's settlement prices, on time, late and corrected. A is long 10 SXF, so a point is $2,000."""

from datetime import date
from decimal import Decimal

import pytest

import margind_schemas as m
from support.sandbox import MONDAY, Desk, at, of, reason

TUESDAY = date(2021, 11, 2)


def long_desk(*arguments, **settings):
    desk = Desk(*arguments, **settings)
    desk.carry("SXF", long=10)
    desk.hold(1_000_000)
    return desk


def settle(desk, clock, day=MONDAY, **prices):
    ts = at(clock, desk.day)
    events = (
        m.SettlementPrice(ts=ts, id=f"s{next(desk.ids)}", date=day, instrument=name, price=price)
        for name, price in prices.items()
    )
    return desk.send(*events, m.Clock(ts=ts))


def instructions(desk):
    return [(event.cash_flow, event.replaces) for event in desk.all(m.SettlementInstruction)]


def test_it_beats_every_tick_and_the_band_but_only_at_the_close():
    desk = long_desk()
    settle(desk, "10:00", SXF=990)
    settle(desk, "10:10", SXF=700)
    desk.tick("17:30", "SXF", 995)
    desk.until("17:30")
    assert [statement.initial_margin for statement in desk.all(m.MarginStatement)] == [120_000, 120_000, 84_000]
    assert instructions(desk) == [(600_000, None)]
    assert desk.all(m.MarginStatement)[-1].flags == ()


def test_a_tick_from_before_the_close_does_not_replace_it():
    desk = long_desk()
    settle(desk, "17:30", SXF=990)
    desk.tick("17:29", "SXF", 950)
    assert desk.standing()["unsettled_loss"] == 0


def test_one_beyond_the_hard_limit_is_used_and_raises_an_alert():
    desk = long_desk()
    assert [alert.reason for alert in of(m.PriceAlert, settle(desk, "17:30", SXF=100))] == ["settlement_beyond_limit"]
    assert instructions(desk) == [(1_800_000, None)]


@pytest.mark.parametrize("rulebook", ["cdcc-2016", "cdcc-2021"])
def test_an_options_implies_a_volatility_against_its_underlyings_and_a_late_one_gives_the_same_margin(rulebook):
    results = []
    for clock in ("17:30", "18:00"):
        desk = Desk(rulebook=rulebook)
        desk.option("CALL", "SXF", "call", 1000, 20.0)
        desk.carry("CALL", short=10)
        desk.hold(200_000)
        desk.tick("16:00", "CALL", 25)
        desk.define_now(m.Parameters, "16:00", instrument="SXF", margin_interval=0.3)
        settle(desk, clock, CALL=12.5, SXF=950)
        results.append((desk.all(m.SettlementInstruction)[-1].margin, desk.standing()))
        if clock == "17:30":
            assert desk.all(m.MarginStatement)[-1].variation_margin == 12_500
    assert results[0] == results[1]


def test_a_member_that_a_late_price_does_not_touch_keeps_its_instruction():
    desk = Desk()
    desk.future("CGB", 140, 1000, 0.02)
    desk.option("CALL", "SXF", "call", 1000, 20.0)
    desk.carry("CALL", short=10)
    desk.hold(100_000)
    desk.define_now(m.Parameters, "16:00", instrument="SXF", margin_interval=0.3)
    desk.until("17:30")
    assert (len(desk.all(m.SettlementInstruction)), settle(desk, "18:00", CGB=141)) == (1, [])


def test_late_prices_of_one_instant_give_one_replacement_and_the_next_day_starts_from_them():
    desk = long_desk()
    desk.member("B")
    desk.future("CGB", 140, 1000, 0.02)
    desk.carry("CGB", short=1)
    desk.tick("16:00", "SXF", 995)
    settle(desk, "18:00", SXF=990, CGB=141)
    settle(desk, "19:00", SXF=990)
    desk.day = TUESDAY
    settle(desk, "07:45", SXF=992)
    first, second, third = desk.all(m.SettlementInstruction)
    assert instructions(desk) == [(10_000, None), (21_000, first.id), (17_000, second.id)]
    assert third.due == at("07:45", TUESDAY)
    assert [entry.cash_flow for entry in desk.all(m.CashEntry)] == [10_000, 1000, -4000]
    desk.pay("07:45", 17_000)
    desk.until("17:30")
    assert (len(instructions(desk)), desk.all(m.Fine), desk.standing()["requirement"]) == (3, [], 119_040 + 2820)


def test_a_restatement_leaves_out_what_was_paid_and_what_was_traded_since():
    desk = long_desk()
    desk.tick("16:00", "SXF", 995)
    desk.pay("17:40", 10_000)
    desk.trade("17:45", "SXF", -10, 994)
    settle(desk, "18:00", SXF=990)
    desk.until("17:30", TUESDAY)
    assert [cash for cash, _ in instructions(desk)] == [10_000, 10_000, -8000]


def test_a_restatement_computes_the_margin_anew():
    desk = Desk()
    desk.carry("SXF", short=10)
    desk.hold(120_000)
    settle(desk, "18:00", SXF=1010)
    (instruction,) = desk.all(m.SettlementInstruction)
    assert (instruction.cash_flow, instruction.margin, instruction.replaces) == (20_000, 1200, None)


@pytest.mark.parametrize(("day", "clock"), [(MONDAY, "18:00"), (TUESDAY, "06:00")])
def test_contracts_that_expired_or_were_transferred_that_night_are_restated_too(day, clock):
    desk = Desk()
    desk.member("B")
    desk.list("IDX", "index", 1000, {"margin_interval": 0.06})
    desk.future("LAST", 1000, 200, 0.06, MONDAY)
    desk.option("CALL", "IDX", "call", 900, expiry=MONDAY, volatility=0.2)
    for name in ("SXF", "LAST", "CALL"):
        desk.carry(name, long=1)
        desk.carry(name, short=1, member="B", account="CLIENT")
    for member in "AB":
        desk.hold(1_000_000, member=member)
    desk.event(m.Transfer, "12:00", account="FIRM", instrument="SXF", long=1, to_member="B")
    desk.event(m.TransferAcceptance, "12:00", "B", account="FIRM", instrument="SXF", long=1, from_member="A")
    desk.day = day
    settle(desk, clock, SXF=1001, LAST=1010, IDX=1020)
    desk.until("07:00", TUESDAY)
    last = {event.member: event.cash_flow for event in desk.all(m.SettlementInstruction)}
    assert last == {"A": -(200 + 2000 + 12_000), "B": 200 + 2000 + 12_000}
    assert [desk.standing(member)["unsettled_loss"] for member in "AB"] == [0, 0]


def test_a_quiet_month_follows_its_lead_from_the_corrected_close():
    desk = long_desk()
    desk.future("NEAR", 1000, 200, 0.06, date(2022, 3, 18), commodity="SXF")
    settle(desk, "18:00", NEAR=800)
    desk.tick("19:00", "NEAR", 792)
    assert desk.standing()["unsettled_loss"] == 20_000


@pytest.mark.parametrize(
    ("now", "day", "words"),
    [
        (at("07:45:01", TUESDAY), MONDAY, "it is late: that close was settled at 2021-11-02 07:45"),
        (at("12:00"), TUESDAY, "is neither the business date"),
        (at("12:00"), date(2021, 10, 29), "is before the first business day"),
    ],
)
def test_one_for_a_close_that_cannot_be_changed_is_rejected(now, day, words):
    desk = long_desk()
    assert words in reason(desk.send(m.SettlementPrice(ts=now, id="s", date=day, instrument="SXF", price=990)))
    assert desk.standing()["initial_margin"] == 120_000


def test_a_late_one_does_not_undo_an_operators_price():
    desk = long_desk()
    desk.send(m.PriceOverride(ts=at("17:00"), id="o", instrument="SXF", price=990))
    assert "an operator set the price" in reason(settle(desk, "18:00", SXF=980))


@pytest.mark.parametrize("off", [{"revision": 1}, {"settlement_prices": False}])
def test_they_can_be_turned_off(off):
    desk = long_desk(**off)
    assert "settlement_prices is false" in reason(settle(desk, "17:30", SXF=990))
    assert instructions(desk) == []


def test_listing_again_with_another_price_is_rejected_unless_that_is_the_last_close():
    desk = long_desk()

    def list_again(clock, **fields):
        terms = {"kind": "future", "multiplier": 200, "expiry": date(2030, 12, 20), "asset_class": "index"}
        return of(m.Rejection, desk.send(m.Instrument(ts=at(clock), instrument="SXF", **terms, **fields)))

    assert "send a settlement_price or a price_override" in reason(list_again("09:00", price=990))
    assert "volatility" in reason(list_again("09:00", price=1000, volatility=0.3))
    settle(desk, "17:30", SXF=990)
    assert [
        *list_again("18:00", price=990),
        *list_again("18:00", price=1000),
        *list_again("18:00", outstanding=Decimal(1)),
    ] == []


def test_a_final_price_that_nothing_can_use_is_rejected():
    desk = long_desk()
    assert "does not expire today" in reason(
        desk.send(m.FinalPrice(ts=at("16:00"), id="f", instrument="SXF", price=990))
    )


@pytest.mark.parametrize("clock", ["17:30", "18:00"])
@pytest.mark.parametrize(("official", "loss"), [(1000, 0), (710, 600_000)])
def test_a_quiet_month_follows_a_held_tick_only_if_the_exchange_does_not_contradict_it(clock, official, loss):
    desk = long_desk()
    desk.future("NEAR", 1000, 200, 0.06, date(2022, 3, 18), commodity="SXF")
    desk.tick("16:00", "NEAR", 700)
    settle(desk, clock, NEAR=official)
    assert [0, *(cash for cash, _ in instructions(desk))][-1] == loss
    assert desk.standing()["initial_margin"] == 120_000 - loss * Decimal("0.06")


@pytest.mark.parametrize(("day", "clock"), [(MONDAY, "17:30"), (MONDAY, "17:35"), (TUESDAY, "06:00")])
@pytest.mark.parametrize(("tick", "official"), [(990, 1010), (1010, 990), (980, 990)])
def test_an_expiring_cash_option_pays_by_the_exchanges_price_whenever_that_comes(day, clock, tick, official):
    desk = Desk()
    desk.member("B")
    desk.list("IDX", "index", 1000, {"margin_interval": 0.06})
    desk.option("PUT", "IDX", "put", 1000, expiry=MONDAY, volatility=0.2)
    desk.carry("PUT", long=10)
    desk.carry("PUT", short=10, member="B")
    desk.hold(1_000_000, member="B")
    desk.tick("16:00", "IDX", tick)
    desk.day = day
    settle(desk, clock, IDX=official)
    desk.until("07:00", TUESDAY)
    last = {"A": 0, "B": 0} | {event.member: event.cash_flow for event in desk.all(m.SettlementInstruction)}
    assert last == {"A": -1000 * max(1000 - official, 0), "B": 1000 * max(1000 - official, 0)}


def test_one_that_an_override_keeps_out_raises_an_alert():
    desk = long_desk()
    desk.send(m.PriceOverride(ts=at("10:00"), id="o", instrument="SXF", price=900))
    assert [alert.reason for alert in of(m.PriceAlert, settle(desk, "17:30", SXF=860))] == ["settlement_overridden"]
