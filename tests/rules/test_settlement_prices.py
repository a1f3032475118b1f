"""The exchange's settlement prices, on time, late and corrected. A is long 10 SXF, so a point is $2,000."""

from datetime import date
from decimal import Decimal

import pytest

import margind_schemas as m
from support.sandbox import MONDAY, Sandbox, at, of, reason

TUESDAY = date(2021, 11, 2)


def long_desk(*arguments, **settings):
    sandbox = Sandbox(*arguments, **settings)
    sandbox.carry("SXF", long=10)
    sandbox.hold(1_000_000)
    return sandbox


def settle(sandbox, clock, day=MONDAY, **prices):
    ts = at(clock, sandbox.day)
    events = (
        m.SettlementPrice(ts=ts, id=f"s{next(sandbox.ids)}", date=day, instrument=name, price=price)
        for name, price in prices.items()
    )
    return sandbox.send(*events, m.Clock(ts=ts))


def instructions(sandbox):
    return [(event.cash_flow, event.replaces) for event in sandbox.all(m.SettlementInstruction)]


def test_it_beats_every_tick_and_the_band_but_only_at_the_close():
    sandbox = long_desk()
    settle(sandbox, "10:00", SXF=990)
    settle(sandbox, "10:10", SXF=700)
    sandbox.tick("17:30", "SXF", 995)
    sandbox.until("17:30")
    assert [statement.initial_margin for statement in sandbox.all(m.MarginStatement)] == [120_000, 120_000, 84_000]
    assert instructions(sandbox) == [(600_000, None)]
    assert sandbox.all(m.MarginStatement)[-1].flags == ()


def test_a_tick_from_before_the_close_does_not_replace_it():
    sandbox = long_desk()
    settle(sandbox, "17:30", SXF=990)
    sandbox.tick("17:29", "SXF", 950)
    assert sandbox.standing()["unsettled_loss"] == 0


def test_one_beyond_the_hard_limit_is_used_and_raises_an_alert():
    sandbox = long_desk()
    assert [alert.reason for alert in of(m.PriceAlert, settle(sandbox, "17:30", SXF=100))] == [
        "settlement_beyond_limit"
    ]
    assert instructions(sandbox) == [(1_800_000, None)]


@pytest.mark.parametrize("rulebook", ["cdcc-2016", "cdcc-2021"])
def test_an_options_implies_a_volatility_against_its_underlyings_and_a_late_one_gives_the_same_margin(rulebook):
    results = []
    for clock in ("17:30", "18:00"):
        sandbox = Sandbox(rulebook=rulebook)
        sandbox.option("CALL", "SXF", "call", 1000, 20.0)
        sandbox.carry("CALL", short=10)
        sandbox.hold(200_000)
        sandbox.tick("16:00", "CALL", 25)
        sandbox.define_now(m.Parameters, "16:00", instrument="SXF", margin_interval=0.3)
        settle(sandbox, clock, CALL=12.5, SXF=950)
        results.append((sandbox.all(m.SettlementInstruction)[-1].margin, sandbox.standing()))
        if clock == "17:30":
            assert sandbox.all(m.MarginStatement)[-1].variation_margin == 12_500
    assert results[0] == results[1]


def test_a_member_that_a_late_price_does_not_touch_keeps_its_instruction():
    sandbox = Sandbox()
    sandbox.future("CGB", 140, 1000, 0.02)
    sandbox.option("CALL", "SXF", "call", 1000, 20.0)
    sandbox.carry("CALL", short=10)
    sandbox.hold(100_000)
    sandbox.define_now(m.Parameters, "16:00", instrument="SXF", margin_interval=0.3)
    sandbox.until("17:30")
    assert (len(sandbox.all(m.SettlementInstruction)), settle(sandbox, "18:00", CGB=141)) == (1, [])


def test_late_prices_of_one_instant_give_one_replacement_and_the_next_day_starts_from_them():
    sandbox = long_desk()
    sandbox.member("B")
    sandbox.future("CGB", 140, 1000, 0.02)
    sandbox.carry("CGB", short=1)
    sandbox.tick("16:00", "SXF", 995)
    settle(sandbox, "18:00", SXF=990, CGB=141)
    settle(sandbox, "19:00", SXF=990)
    sandbox.day = TUESDAY
    settle(sandbox, "07:45", SXF=992)
    first, second, third = sandbox.all(m.SettlementInstruction)
    assert instructions(sandbox) == [(10_000, None), (21_000, first.id), (17_000, second.id)]
    assert third.due == at("07:45", TUESDAY)
    assert [entry.cash_flow for entry in sandbox.all(m.CashEntry)] == [10_000, 1000, -4000]
    sandbox.pay("07:45", 17_000)
    sandbox.until("17:30")
    assert (len(instructions(sandbox)), sandbox.all(m.Fine), sandbox.standing()["requirement"]) == (
        3,
        [],
        119_040 + 2820,
    )


def test_a_restatement_leaves_out_what_was_paid_and_what_was_traded_since():
    sandbox = long_desk()
    sandbox.tick("16:00", "SXF", 995)
    sandbox.pay("17:40", 10_000)
    sandbox.trade("17:45", "SXF", -10, 994)
    settle(sandbox, "18:00", SXF=990)
    sandbox.until("17:30", TUESDAY)
    assert [cash for cash, _ in instructions(sandbox)] == [10_000, 10_000, 0]
    assert sandbox.all(m.SettlementInstruction)[-1].set_off == 8000


def test_a_restatement_computes_the_margin_anew():
    sandbox = Sandbox()
    sandbox.carry("SXF", short=10)
    sandbox.hold(120_000)
    settle(sandbox, "18:00", SXF=1010)
    (instruction,) = sandbox.all(m.SettlementInstruction)
    assert (instruction.cash_flow, instruction.margin, instruction.replaces) == (20_000, 1200, None)


@pytest.mark.parametrize(("day", "clock"), [(MONDAY, "18:00"), (TUESDAY, "06:00")])
def test_contracts_that_expired_or_were_transferred_that_night_are_restated_too(day, clock):
    sandbox = Sandbox()
    sandbox.member("B")
    sandbox.list("IDX", "index", 1000, {"margin_interval": 0.06})
    sandbox.future("LAST", 1000, 200, 0.06, MONDAY)
    sandbox.option("CALL", "IDX", "call", 900, expiry=MONDAY, volatility=0.2)
    for name in ("SXF", "LAST", "CALL"):
        sandbox.carry(name, long=1)
        sandbox.carry(name, short=1, member="B", account="CLIENT")
    for member in "AB":
        sandbox.hold(1_000_000, member=member)
    sandbox.event(m.Transfer, "12:00", account="FIRM", instrument="SXF", long=1, to_member="B")
    sandbox.event(m.TransferAcceptance, "12:00", "B", account="FIRM", instrument="SXF", long=1, from_member="A")
    sandbox.day = day
    settle(sandbox, clock, SXF=1001, LAST=1010, IDX=1020)
    sandbox.until("07:00", TUESDAY)
    last = {event.member: event.cash_flow for event in sandbox.all(m.SettlementInstruction)}
    assert last == {"A": -(200 + 2000 + 12_000), "B": 200 + 2000 + 12_000}
    assert [sandbox.standing(member)["unsettled_loss"] for member in "AB"] == [0, 0]


def test_a_quiet_month_follows_its_lead_from_the_corrected_close():
    sandbox = long_desk()
    sandbox.future("NEAR", 1000, 200, 0.06, date(2022, 3, 18), commodity="SXF")
    settle(sandbox, "18:00", NEAR=800)
    sandbox.tick("19:00", "NEAR", 792)
    assert sandbox.standing()["unsettled_loss"] == 20_000


@pytest.mark.parametrize(
    ("now", "day", "words"),
    [
        (at("07:45:01", TUESDAY), MONDAY, "it is late: that close was settled at 2021-11-02 07:45"),
        (at("12:00"), TUESDAY, "is neither the business date"),
        (at("12:00"), date(2021, 10, 29), "is before the first business day"),
    ],
)
def test_one_for_a_close_that_cannot_be_changed_is_rejected(now, day, words):
    sandbox = long_desk()
    assert words in reason(sandbox.send(m.SettlementPrice(ts=now, id="s", date=day, instrument="SXF", price=990)))
    assert sandbox.standing()["initial_margin"] == 120_000


def test_a_late_one_does_not_undo_an_operators_price():
    sandbox = long_desk()
    sandbox.send(m.PriceOverride(ts=at("17:00"), id="o", instrument="SXF", price=990))
    assert "an operator set the price" in reason(settle(sandbox, "18:00", SXF=980))


@pytest.mark.parametrize("off", [{"revision": 1}, {"settlement_prices": False}])
def test_they_can_be_turned_off(off):
    sandbox = long_desk(**off)
    assert "settlement_prices is false" in reason(settle(sandbox, "17:30", SXF=990))
    assert instructions(sandbox) == []


def test_listing_again_with_another_price_is_rejected_unless_that_is_the_last_close():
    sandbox = long_desk()

    def list_again(clock, **fields):
        terms = {"kind": "future", "multiplier": 200, "expiry": date(2030, 12, 20), "asset_class": "index"}
        return of(m.Rejection, sandbox.send(m.Instrument(ts=at(clock), instrument="SXF", **terms, **fields)))

    assert "send a settlement_price or a price_override" in reason(list_again("09:00", price=990))
    assert "volatility" in reason(list_again("09:00", price=1000, volatility=0.3))
    settle(sandbox, "17:30", SXF=990)
    assert [
        *list_again("18:00", price=990),
        *list_again("18:00", price=1000),
        *list_again("18:00", outstanding=Decimal(1)),
    ] == []


def test_a_final_price_that_nothing_can_use_is_rejected():
    sandbox = long_desk()
    assert "does not expire today" in reason(
        sandbox.send(m.FinalPrice(ts=at("16:00"), id="f", instrument="SXF", price=990))
    )


@pytest.mark.parametrize("clock", ["17:30", "18:00"])
@pytest.mark.parametrize(("official", "loss"), [(1000, 0), (710, 600_000)])
def test_a_quiet_month_follows_a_held_tick_only_if_the_exchange_does_not_contradict_it(clock, official, loss):
    sandbox = long_desk()
    sandbox.future("NEAR", 1000, 200, 0.06, date(2022, 3, 18), commodity="SXF")
    sandbox.tick("16:00", "NEAR", 700)
    settle(sandbox, clock, NEAR=official)
    assert [0, *(cash for cash, _ in instructions(sandbox))][-1] == loss
    assert sandbox.standing()["initial_margin"] == 120_000 - loss * Decimal("0.06")


@pytest.mark.parametrize(("day", "clock"), [(MONDAY, "17:30"), (MONDAY, "17:35"), (TUESDAY, "06:00")])
@pytest.mark.parametrize(("tick", "official"), [(990, 1010), (1010, 990), (980, 990)])
def test_an_expiring_cash_option_pays_by_the_exchanges_price_whenever_that_comes(day, clock, tick, official):
    sandbox = Sandbox()
    sandbox.member("B")
    sandbox.list("IDX", "index", 1000, {"margin_interval": 0.06})
    sandbox.option("PUT", "IDX", "put", 1000, expiry=MONDAY, volatility=0.2)
    sandbox.carry("PUT", long=10)
    sandbox.carry("PUT", short=10, member="B")
    sandbox.hold(1_000_000, member="B")
    sandbox.tick("16:00", "IDX", tick)
    sandbox.day = day
    settle(sandbox, clock, IDX=official)
    sandbox.until("07:00", TUESDAY)
    last = {"A": 0, "B": 0} | {event.member: event.cash_flow for event in sandbox.all(m.SettlementInstruction)}
    assert last == {"A": -1000 * max(1000 - official, 0), "B": 1000 * max(1000 - official, 0)}


def test_one_that_an_override_keeps_out_raises_an_alert():
    sandbox = long_desk()
    sandbox.send(m.PriceOverride(ts=at("10:00"), id="o", instrument="SXF", price=900))
    assert [alert.reason for alert in of(m.PriceAlert, settle(sandbox, "17:30", SXF=860))] == ["settlement_overridden"]
