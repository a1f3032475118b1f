"""Bond trades and repos, worked from the Risk Manual's formulas."""

import math
from datetime import date, timedelta
from decimal import Decimal

import pytest

import margind_schemas as m
from margind_core.pricing.bonds import Bond, duration_of
from support.sandbox import MONDAY, Desk, at, of, reason

TUESDAY, WEDNESDAY, THURSDAY, FRIDAY = (MONDAY + timedelta(n) for n in (1, 2, 3, 4))
TEN_YEARS = {"expiry": date(2031, 5, 1), "coupon": Decimal("0.02")}


def bond_desk(rulebook="cdcc-2016", day=MONDAY, **settings):
    """BILL is in the 3-6 month bucket, whose duration is 0.5. GOC pays a coupon on the first day."""
    desk = Desk(day, rulebook, **settings)
    desk.hold(10_000_000)
    desk.list("BILL", "bond", 99, expiry=date(2022, 3, 31))
    desk.list("GOC", "bond", 100, **TEN_YEARS)
    desk.list("OIS", "rate", 98, {"margin_interval": 0.001}, curve="ois", term_days=30)
    desk.list("CORRA", "rate", 96.35, curve="corra", term_days=1)
    for bucket, interval in (("3-6m", 0.002), ("5-7y", 0.001), ("10-15y", 0.005)):
        desk.define(m.Parameters, instrument=f"canada:{bucket}", margin_interval=interval, spread_charge=40)
    return desk


def repo(desk, clock="09:10", **fields):
    terms = {
        "account": "FIRM",
        "instrument": "BILL",
        "side": "reverse",
        "quantity": 100_000_000,
        "price": 99,
        "rate": 0.02,
    }
    return desk.event(m.Repo, clock, **terms | {"end_date": FRIDAY} | fields)


@pytest.mark.parametrize(
    ("terms", "criterion"),
    [
        ({"issuer": "acme"}, "issuer"), ({"currency": "USD"}, "currency"), ({"coupon_type": "floating"}, "coupon type"),
        ({"outstanding": Decimal(249_999_999)}, "amount outstanding"), ({"expiry": FRIDAY}, "term"),
    ],
)  # fmt: skip
def test_an_ineligible_security_is_refused_by_its_criterion(terms, criterion):
    desk = bond_desk()
    desk.list("X", "bond", 99, **{"expiry": date(2030, 6, 1)} | terms)
    assert f"not eligible by its {criterion}" in reason(repo(desk, instrument="X"))


def test_terms_and_hours():
    desk = bond_desk()
    assert "1 to 365 days" in reason(repo(desk, instrument="GOC", end_date=date(2022, 11, 2)))
    assert "until 15:30" in reason(repo(desk, "15:31"))
    assert "closed from 17:30 to 19:00" in reason(repo(desk, "18:00"))
    assert of(m.Novation, repo(desk, "19:00"))[0].settlement_date == TUESDAY
    assert "banking holiday" in reason(bond_desk(day=date(2021, 11, 11)).trade("10:00", "GOC", 1000, 100))


def test_a_repo_from_trade_to_maturity():
    desk, lent = bond_desk(price_band_intervals=0), 99_000_000
    (novation, gross) = repo(desk)
    repaid = lent + Decimal("21698.63")  # 2% for 4 days
    assert (novation.repurchase_price, gross.cycle, gross.quantity, gross.amount) == (
        repaid,
        "gross",
        100_000_000,
        lent,
    )
    desk.event(m.DeliveryConfirmed, "09:20")
    desk.tick("09:40", "BILL", 99.1)
    statement = desk.statement()
    assert statement.variation_margin == 99_100_000 - repaid
    assert {row.commodity: row.initial_margin for row in statement.commodities} == {
        "canada:3-6m": Decimal("99100.00"),  # 99.1 x 0.002 x 0.5 x 1,000,000
        "fixed_income:repo_rate": Decimal("1063.23"),  # 98 x 0.001 x 990,000 x 4 / 365
    }
    for day, price in ((MONDAY, 97.635), (TUESDAY, 97.635), (WEDNESDAY, 98.365), (THURSDAY, 98.0)):
        desk.until("12:00", day)
        desk.tick("12:00", "OIS", price)
    desk.until("09:00", FRIDAY)
    desk.event(m.DeliveryConfirmed, "09:20")
    desk.until("17:30")
    entries = [(event.ts.day, event.cause, str(event.cash_flow)) for event in desk.all(m.CashEntry)]
    assert entries == [  # 0.365% of 99,000,000 is 990 a day, and CORRA at 3.65% is a ten-thousandth
        (1, "repo_mark", "3960.00"), (2, "repo_mark", "-990.00"), (2, "repo_interest", "-0.40"), (3, "repo_mark", "-4950.00"),
        (3, "repo_interest", "-0.30"), (4, "repo_mark", "1980.00"), (4, "repo_interest", "0.20"), (5, "repo_reversal", "0.50"),
    ]  # fmt: skip
    assert sum(event.cash_flow for event in desk.all(m.SettlementInstruction)) == 0
    assert (desk.all(m.DeliveryInstruction)[-1].amount, desk.standing()["initial_margin"]) == (-repaid, 0)


def rows_of(desk):
    return {row.commodity: row for row in desk.statement().commodities}


def test_a_bucket_interpolates_its_interval_and_charges_its_spreads():
    desk = bond_desk()
    desk.list("OTHER", "bond", 100, **TEN_YEARS)
    desk.trade("09:10", "GOC", 3_000_000, 99.5)
    desk.trade("09:10", "OTHER", -1_000_000, 100)
    desk.define_now(m.Parameters, "09:11", instrument="canada:7-10y", spread_charge=40)
    row, duration = rows_of(desk)["canada:7-10y"], duration_of(Bond(*TEN_YEARS.values()), MONDAY, 100)
    assert float(row.scanning_risk) == pytest.approx(
        100 * 0.0025 * duration * 20_000, abs=0.01
    )  # 10 is 3/8 of the way from 7 to 15
    assert (row.spread_charge, desk.standing()["variation_margin"]) == (400, -15_000)


def test_offsets_between_buckets_come_before_those_against_futures():
    desk = bond_desk()
    desk.list("SHORT", "bond", 100, expiry=date(2022, 1, 3))
    desk.future("BAX", 100, 2500, 0.002, asset_class="rate")
    desk.define(m.Parameters, instrument="canada:0-3m", margin_interval=0.004)
    for other in ("BAX", "canada:0-3m"):
        desk.define(
            m.Offset,
            commodity_a="canada:3-6m",
            commodity_b=other,
            ratio_a=1,
            ratio_b=1,
            relief=0.5,
            direction="opposite",
        )
    desk.carry("BAX", short=10)
    desk.trade("09:10", "BILL", 1_000_000, 99)
    desk.trade("09:10", "SHORT", -600_000, 100)
    rows = rows_of(desk)
    assert {name: (row.scanning_risk, row.offset_credit) for name, row in rows.items()} == {
        "canada:3-6m": (990, 495), "canada:0-3m": (600, 300), "BAX": (5000, 1000),
    }  # fmt: skip
    assert desk.standing()["initial_margin"] == sum(row.initial_margin for row in rows.values()) == 4795


def test_value_at_risk_on_a_history_that_can_be_worked_by_hand():
    """The curve goes up, up, down, down by 10 basis points, so every scale is 1 and the worst move is 20."""
    desk = bond_desk("cdcc-2021")
    desk.list("ONT", "bond", 99, expiry=date(2022, 3, 31), issuer="Ontario")
    desk.trade("09:10", "BILL", 1_000_000, 99)
    desk.trade("09:10", "ONT", 1_000_000, 99, "MM")
    assert "canada:3-6m" in rows_of(desk)
    assert m.Flag("BILL", "no_curve_history") in desk.statement().flags
    for back in range(1, 301):
        desk.define_now(
            m.ZeroCurve,
            "11:00",
            date=MONDAY - timedelta(back),
            term_days=(365,),
            rates=(0.02 + (0, 0.001, 0.002, 0.001)[back % 4],),
        )
    one = -990_000 * math.expm1(-0.002 * 150 / 365) * 1.25
    assert float(desk.standing()["initial_margin"]) == pytest.approx(one * (1 + math.sqrt(3 / 2)), abs=0.02)


def instructions(outputs):
    return [
        (event.asset, event.quantity, event.amount, f"{event.due:%H:%M}")
        for event in of(m.DeliveryInstruction, outputs)
    ]


def test_the_three_nettings():
    desk = bond_desk(fixed_income={"daylight_facility": 1_000_000})
    desk.trade("10:00", "BILL", 3_000_000, 99, settlement_date=TUESDAY)
    desk.trade("10:00", "BILL", -1_000_000, 99, "MM", settlement_date=TUESDAY)
    assert instructions(desk.until("09:00", TUESDAY)) == [("BILL", 2_000_000, 1_980_000, "16:00")]
    desk.trade("09:30", "BILL", -500_000, 99, settlement_date=TUESDAY)
    morning = desk.until("10:00")
    assert instructions(morning) == [
        ("CAD", 0, 1_000_000, "10:30"), ("CAD", 0, 485_000, "16:00"), ("BILL", 2_000_000, 0, "16:00"), ("BILL", -500_000, 0, "16:00"),
    ]  # fmt: skip
    desk.event(m.DeliveryConfirmed, "10:30", delivery_id=morning[0].id)
    assert instructions(desk.until("14:00")) == [("BILL", 1_500_000, 0, "16:00"), ("CAD", 0, 485_000, "16:00")]
    desk.event(m.DeliveryConfirmed, "16:00")
    desk.until("17:30")
    assert (desk.all(m.Fine), desk.all(m.DeliveryFailed), desk.standing()["requirement"]) == ([], [], 0)


def test_failed_payments_are_fined_and_make_a_member_non_conforming():
    desk = bond_desk(day=FRIDAY)
    desk.trade("09:10", "BILL", 36_500_000, 100, settlement_date=FRIDAY)
    desk.until("17:30")
    assert [(event.ts, event.amount) for event in desk.all(m.Fine)] == [
        (at("10:30", FRIDAY), 250),
        (at("16:00", FRIDAY), 15_000),
    ]
    assert [(f"{event.ts:%H:%M}", event.reason) for event in desk.all(m.NonConforming)] == [
        ("11:00", "failed_payment"),
        ("16:00", "failed_payment"),
    ]
    assert {event.due for event in desk.all(m.DeliveryFailed)} == {at("16:00", date(2021, 11, 8))}
    (reversed_fine,) = desk.event(m.Waiver, "17:40", obligation_id=desk.all(m.Fine)[0].obligation_id)
    assert reversed_fine.amount == 250


def test_a_payment_that_margind_could_not_publish_is_not_fined():
    desk = bond_desk()
    desk.trade("09:10", "BILL", 36_500_000, 100, settlement_date=MONDAY)
    desk.send(m.Outage(ts=at("09:50"), until=at("10:40")))
    desk.until("13:00")
    assert desk.all(m.Fine) == desk.all(m.NonConforming) == []
