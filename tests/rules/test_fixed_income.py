"""Bond trades and repos, worked from the Risk Manual's formulas."""

import math
from datetime import date, timedelta
from decimal import Decimal

import pytest

import margind_schemas as m
from margind_core.pricing.bonds import Bond, bond_of, cash_flows, duration_of
from support.sandbox import MONDAY, Sandbox, at, of, reason

TUESDAY, WEDNESDAY, THURSDAY, FRIDAY = (MONDAY + timedelta(n) for n in (1, 2, 3, 4))
TEN_YEARS = {"expiry": date(2031, 5, 1), "coupon": Decimal("0.02")}


def bond_desk(rulebook="cdcc-2016", day=MONDAY, **settings):
    """BILL is in the 3-6 month bucket, whose duration is 0.5. GOC pays a coupon on the first day."""
    sandbox = Sandbox(day, rulebook, **settings)
    sandbox.hold(10_000_000)
    sandbox.list("BILL", "bond", 99, expiry=date(2022, 3, 31))
    sandbox.list("GOC", "bond", 100, **TEN_YEARS)
    sandbox.list("OIS", "rate", 98, {"margin_interval": 0.001}, curve="ois", term_days=30)
    sandbox.list("CORRA", "rate", 96.35, curve="corra", term_days=1)
    for bucket, interval in (("3-6m", 0.002), ("5-7y", 0.001), ("10-15y", 0.005)):
        sandbox.define(m.Parameters, instrument=f"canada:{bucket}", margin_interval=interval, spread_charge=40)
    return sandbox


def repo(sandbox, clock="09:10", **fields):
    terms = {
        "account": "FIRM",
        "instrument": "BILL",
        "side": "reverse",
        "quantity": 100_000_000,
        "price": 99,
        "rate": 0.02,
    }
    return sandbox.event(m.Repo, clock, **terms | {"end_date": FRIDAY} | fields)


@pytest.mark.parametrize(
    ("terms", "criterion"),
    [
        ({"issuer": "acme"}, "issuer"),
        ({"currency": "USD"}, "currency"),
        ({"coupon_type": "floating"}, "coupon type"),
        ({"outstanding": Decimal(249_999_999)}, "amount outstanding"),
        ({"expiry": THURSDAY}, "term"),
        ({"issuer": "Ontario"}, "coupon type"),
        ({"issuer": "Hydro-Québec", "coupon": Decimal(0)}, "coupon type"),
        ({"issuer": "Quebec", "coupon": Decimal("0.04"), "coupon_type": "real_return"}, "coupon type"),
        ({"issuer": "Ontario", "coupon": Decimal("0.04"), "expiry": date(2022, 10, 31)}, "maturity"),
    ],
)
def test_an_ineligible_security_is_refused_by_its_criterion(terms, criterion):
    sandbox = bond_desk()
    sandbox.list("X", "bond", 99, **{"expiry": date(2030, 6, 1)} | terms)
    assert f"not eligible by its {criterion}" in reason(repo(sandbox, instrument="X"))


@pytest.mark.parametrize(
    "terms",
    [
        {"issuer": "Export Development Canada"},
        {"issuer": "Canada Post"},
        {"issuer": "Province of Ontario", "expiry": date(2022, 11, 1)},
        {"issuer": "Hydro-Québec"},
        {"coupon_type": "real_return"},
        {"coupon_type": "step_up"},
        {"expiry": FRIDAY},
    ],
)
def test_the_risk_manuals_list_is_eligible_from_revision_2(terms):
    for revision, taken in ((1, 0), (2, 1)):
        sandbox = bond_desk(revision=revision)
        sandbox.list("X", "bond", 99, **TEN_YEARS | terms)
        assert len(of(m.Novation, repo(sandbox, instrument="X"))) == taken


def test_a_real_return_bond_is_paid_for_and_margined_in_todays_dollars():
    sandbox = bond_desk()
    for name in ("REAL", "BARE"):
        sandbox.list(name, "bond", 100, coupon_type="real_return", **TEN_YEARS)
    sandbox.define(m.Parameters, instrument="REAL", index_ratio=Decimal("1.5"))
    (real,) = sandbox.trade("09:10", "REAL", 3_650_000, 100)
    (bare,) = sandbox.trade("09:10", "BARE", 3_650_000, 100, "MM")
    assert (real.amount, bare.amount) == (5_475_900, 3_650_600)
    firm, other = sandbox.statement(), sandbox.statement("MM")
    assert float(firm.initial_margin) == pytest.approx(1.5 * float(other.initial_margin), abs=0.02)
    assert [m.Flag(name, "no_index_ratio") in own.flags for name, own in (("REAL", firm), ("BARE", other))] == [
        False,
        True,
    ]


def test_a_step_up_bond_accrues_and_pays_each_periods_own_coupon():
    sandbox, terms = bond_desk(), {"expiry": date(2023, 5, 1), "coupon": Decimal("0.02"), "coupon_type": "step_up"}
    sandbox.list("STEP", "bond", 100, coupon_steps="2021-11-01:0.0365 2022-11-01:0.05", **terms)
    assert sandbox.trade("09:10", "STEP", 1_000_000, 100)[0].amount == 1_000_300
    bond = bond_of(sandbox.engine.view.product("STEP").terms)
    assert cash_flows(bond, date(2021, 10, 1)).amounts.tolist() == [1, 1.825, 1.825, 102.5]
    slip = m.Instrument(ts=at("09:20"), instrument="Y", kind="bond", price=100, coupon_steps="soon:0.03", **terms)
    assert "coupon_steps: 'soon:0.03' is not a date and a coupon" in reason(sandbox.send(slip))


def test_terms_and_hours():
    sandbox = bond_desk()
    assert "1 to 365 days" in reason(repo(sandbox, instrument="GOC", end_date=date(2022, 11, 2)))
    assert "until 15:30" in reason(repo(sandbox, "15:31"))
    assert "closed from 17:30 to 19:00" in reason(repo(sandbox, "18:00"))
    assert of(m.Novation, repo(sandbox, "19:00"))[0].settlement_date == TUESDAY
    assert "banking holiday" in reason(bond_desk(day=date(2021, 11, 11)).trade("10:00", "GOC", 1000, 100))


def test_a_repo_from_trade_to_maturity():
    sandbox, lent = bond_desk(price_band_intervals=0), 99_000_000
    (novation, gross) = repo(sandbox)
    repaid = lent + Decimal("21698.63")  # 2% for 4 days
    assert (novation.repurchase_price, gross.cycle, gross.quantity, gross.amount) == (
        repaid,
        "gross",
        100_000_000,
        lent,
    )
    sandbox.event(m.DeliveryConfirmed, "09:20")
    sandbox.tick("09:40", "BILL", 99.1)
    statement = sandbox.statement()
    assert statement.variation_margin == 99_100_000 - repaid
    assert {row.commodity: row.initial_margin for row in statement.commodities} == {
        "canada:3-6m": Decimal("99100.00"),  # 99.1 x 0.002 x 0.5 x 1,000,000
        "fixed_income:repo_rate": Decimal("1063.23"),  # 98 x 0.001 x 990,000 x 4 / 365
    }
    for day, price in ((MONDAY, 97.635), (TUESDAY, 97.635), (WEDNESDAY, 98.365), (THURSDAY, 98.0)):
        sandbox.until("12:00", day)
        sandbox.tick("12:00", "OIS", price)
    sandbox.until("09:00", FRIDAY)
    sandbox.event(m.DeliveryConfirmed, "09:20")
    sandbox.until("17:30")
    entries = [(event.ts.day, event.cause, str(event.cash_flow)) for event in sandbox.all(m.CashEntry)]
    assert entries == [  # 0.365% of 99,000,000 is 990 a day, and CORRA at 3.65% is a ten-thousandth
        (1, "repo_mark", "3960.00"),
        (2, "repo_mark", "-990.00"),
        (2, "repo_interest", "-0.40"),
        (3, "repo_mark", "-4950.00"),
        (3, "repo_interest", "-0.30"),
        (4, "repo_mark", "1980.00"),
        (4, "repo_interest", "0.20"),
    ]
    assert sum(sandbox.cash_flows()) == Decimal("-0.50")
    assert (sandbox.all(m.DeliveryInstruction)[-1].amount, sandbox.standing()["initial_margin"]) == (-repaid, 0)


def rows_of(sandbox):
    return {row.commodity: row for row in sandbox.statement().commodities}


def test_a_bucket_interpolates_its_interval_and_charges_its_spreads():
    sandbox = bond_desk()
    sandbox.list("OTHER", "bond", 100, **TEN_YEARS)
    sandbox.trade("09:10", "GOC", 3_000_000, 99.5)
    sandbox.trade("09:10", "OTHER", -1_000_000, 100)
    sandbox.define_now(m.Parameters, "09:11", instrument="canada:7-10y", spread_charge=40)
    row, duration = rows_of(sandbox)["canada:7-10y"], duration_of(Bond(*TEN_YEARS.values()), MONDAY, 100)
    assert float(row.scanning_risk) == pytest.approx(
        100 * 0.0025 * duration * 20_000, abs=0.01
    )  # 10 is 3/8 of the way from 7 to 15
    assert float(row.spread_charge) == pytest.approx(
        40 * 10 * duration / 8.5843, abs=0.01
    )  # a 10-year par bond's, at 3%
    assert sandbox.standing()["variation_margin"] == -15_000


def test_a_bucket_that_is_long_in_face_and_short_in_risk_earns_no_offset_against_a_short():
    sandbox = bond_desk(day=date(2014, 6, 2))
    for name, price, expiry, coupon, face in (
        ("C21", 108, date(2021, 9, 1), "0.0325", 100_100_000),
        ("C24", 101, date(2024, 5, 1), "0.025", -100_000_000),
        ("C20", 109, date(2020, 6, 1), "0.035", -150_000),
    ):
        sandbox.define_now(
            m.Instrument, "09:00", instrument=name, kind="bond", price=price, expiry=expiry, coupon=Decimal(coupon)
        )
        sandbox.trade("09:00", name, face, price)
    buckets = {"commodity_a": "canada:5-7y", "commodity_b": "canada:7-10y"}
    sandbox.define_now(m.Offset, "09:00", ratio_a=1.5, ratio_b=1, relief=0.8, direction="opposite", **buckets)
    for name, interval in zip(buckets.values(), (0.0018, 0.002), strict=True):
        sandbox.define_now(m.Parameters, "09:00", instrument=name, margin_interval=interval)
    assert sandbox.standing()["initial_margin"] == Decimal("372878.72")


def test_offsets_between_buckets_come_before_those_against_futures():
    sandbox = bond_desk()
    sandbox.list("SHORT", "bond", 100, expiry=date(2022, 1, 3))
    sandbox.future("BAX", 100, 2500, 0.002, asset_class="rate")
    sandbox.define(m.Parameters, instrument="canada:0-3m", margin_interval=0.004)
    for other in ("BAX", "canada:0-3m"):
        sandbox.define(
            m.Offset,
            commodity_a="canada:3-6m",
            commodity_b=other,
            ratio_a=1,
            ratio_b=1,
            relief=0.5,
            direction="opposite",
        )
    sandbox.carry("BAX", short=10)
    sandbox.trade("09:10", "BILL", 1_000_000, 99)
    sandbox.trade("09:10", "SHORT", -600_000, 100)
    rows = rows_of(sandbox)
    assert {name: (row.scanning_risk, row.offset_credit) for name, row in rows.items()} == {
        "canada:3-6m": (990, 495), "canada:0-3m": (600, 300), "BAX": (5000, 975),
    }  # fmt: skip
    assert sandbox.standing()["initial_margin"] == sum(row.initial_margin for row in rows.values()) == 4820


def test_value_at_risk_on_a_history_that_can_be_worked_by_hand():
    """The curve goes up, up, down, down by 10 basis points, so every scale is 1 and the worst move is 20."""
    sandbox = bond_desk("cdcc-2021", fixed_income={"eligible_by_list": False})
    sandbox.list("ONT", "bond", 99, expiry=date(2022, 3, 31), issuer="Ontario")
    sandbox.trade("09:10", "BILL", 1_000_000, 99)
    sandbox.trade("09:10", "ONT", 1_000_000, 99, "MM")
    assert "canada:3-6m" in rows_of(sandbox)
    assert m.Flag("BILL", "no_curve_history") in sandbox.statement().flags
    for back in range(1, 301):
        sandbox.define_now(
            m.ZeroCurve,
            "11:00",
            date=MONDAY - timedelta(back),
            term_days=(365,),
            rates=(0.02 + (0, 0.001, 0.002, 0.001)[back % 4],),
        )
    one = -990_000 * math.expm1(-0.002 * 150 / 365) * 1.25
    assert float(sandbox.standing()["initial_margin"]) == pytest.approx(one * (1 + math.sqrt(3 / 2)), abs=0.02)


def instructions(outputs):
    return [
        (event.asset, event.quantity, event.amount, f"{event.due:%H:%M}")
        for event in of(m.DeliveryInstruction, outputs)
    ]


def test_the_three_nettings():
    sandbox = bond_desk(fixed_income={"daylight_facility": 1_000_000})
    sandbox.trade("10:00", "BILL", 3_000_000, 99, settlement_date=TUESDAY)
    sandbox.trade("10:00", "BILL", -1_000_000, 99, "MM", settlement_date=TUESDAY)
    assert instructions(sandbox.until("09:00", TUESDAY)) == [("BILL", 2_000_000, 1_980_000, "16:00")]
    sandbox.trade("09:30", "BILL", -500_000, 99, settlement_date=TUESDAY)
    morning = sandbox.until("10:00")
    assert instructions(morning) == [
        ("CAD", 0, 1_000_000, "10:30"), ("CAD", 0, 485_000, "16:00"), ("BILL", 2_000_000, 0, "16:00"), ("BILL", -500_000, 0, "16:00"),
    ]  # fmt: skip
    sandbox.event(m.DeliveryConfirmed, "10:30", delivery_id=morning[0].id)
    assert instructions(sandbox.until("14:00")) == [("BILL", 1_500_000, 0, "16:00"), ("CAD", 0, 485_000, "16:00")]
    sandbox.event(m.DeliveryConfirmed, "16:00")
    sandbox.until("17:30")
    assert (sandbox.all(m.Fine), sandbox.all(m.DeliveryFailed), sandbox.standing()["requirement"]) == ([], [], 0)


def test_failed_payments_are_fined_and_make_a_member_non_conforming():
    sandbox = bond_desk(day=FRIDAY)
    sandbox.trade("09:10", "BILL", 36_500_000, 100, settlement_date=FRIDAY)
    sandbox.until("17:30")
    assert [(event.ts, event.amount) for event in sandbox.all(m.Fine)] == [
        (at("10:30", FRIDAY), 250),
        (at("16:00", FRIDAY), 15_000),
    ]
    assert [(f"{event.ts:%H:%M}", event.reason) for event in sandbox.all(m.NonConforming)] == [
        ("11:00", "failed_payment"),
        ("16:00", "failed_payment"),
    ]
    assert {event.due for event in sandbox.all(m.DeliveryFailed)} == {at("16:00", date(2021, 11, 8))}
    (reversed_fine,) = sandbox.event(m.Waiver, "17:40", obligation_id=sandbox.all(m.Fine)[0].obligation_id)
    assert reversed_fine.amount == 250


def test_a_payment_that_margind_could_not_publish_is_not_fined():
    sandbox = bond_desk()
    sandbox.trade("09:10", "BILL", 36_500_000, 100, settlement_date=MONDAY)
    sandbox.send(m.Outage(ts=at("09:50"), until=at("10:40")))
    sandbox.until("13:00")
    assert sandbox.all(m.Fine) == sandbox.all(m.NonConforming) == []
