"""Bond arithmetic against QuantLib, on seeded bonds with regular, short and long first coupons."""

import random
from datetime import date, timedelta
from decimal import Decimal

import pytest
import QuantLib as ql  # noqa: N813

from margind_core.pricing.bonds import Bond, accrued_interest, cash_flows, duration_of, price_at, yield_of

CANADIAN = ql.Actual365Fixed(ql.Actual365Fixed.Canadian)
ISMA = ql.ActualActual(ql.ActualActual.ISMA)


def seeded(rng, first_coupon):
    first = date(rng.randint(2015, 2024), rng.choice([2, 3, 5, 6, 8, 9, 12]), rng.choice([1, 2, 15]))
    regular = (ql.Date.from_date(first) - ql.Period(6, ql.Months)).to_date()
    issued = regular + timedelta(
        {"regular": 0, "short": rng.randint(5, 150), "long": -rng.randint(5, 150)}[first_coupon]
    )
    bond = Bond(first.replace(year=first.year + rng.randint(1, 30)), Decimal(rng.randint(1, 64)) / 800, issued, first)
    schedule = ql.Schedule(
        ql.Date.from_date(issued),
        ql.Date.from_date(bond.maturity),
        ql.Period(ql.Semiannual),
        ql.NullCalendar(),
        ql.Unadjusted,
        ql.Unadjusted,
        ql.DateGeneration.Backward,
        False,
        ql.Date.from_date(first),
    )
    last = rng.choice([first, bond.maturity - timedelta(200)])
    return bond, schedule, issued + timedelta(rng.randrange((last - issued).days))


@pytest.mark.parametrize("first_coupon", ["regular", "short", "long"])
def test_accrued_interest_price_yield_and_duration(first_coupon):
    """QuantLib's Canadian count gives the accrual and an odd coupon; regular coupons are exact halves, discounted by period."""
    rng = random.Random(first_coupon)
    for _ in range(300):
        bond, schedule, day = seeded(rng, first_coupon)
        today = ql.Settings.instance().evaluationDate = ql.Date.from_date(day)
        accruing, paying = (
            ql.FixedRateBond(0, 100.0, schedule, [float(bond.coupon)], count, ql.Unadjusted)
            for count in (CANADIAN, ISMA)
        )
        if ql.BondFunctions.accruedDays(paying, today) == 182:
            continue  # QuantLib counts back from day 182; the convention does so only past 182.5
        flows, yield_ = list(paying.cashflows()), rng.uniform(-0.005, 0.09)
        if first_coupon != "regular":
            odd, coupon = accruing.cashflows()[0].amount(), ql.as_coupon(flows[0])
            flows[0] = ql.FixedRateCoupon(
                coupon.date(),
                100.0,
                coupon.rate() * odd / coupon.amount(),
                ISMA,
                coupon.accrualStartDate(),
                coupon.accrualEndDate(),
                coupon.referencePeriodStart(),
                coupon.referencePeriodEnd(),
            )
        rate = ql.InterestRate(yield_, ISMA, ql.Compounded, ql.Semiannual)
        clean = ql.CashFlows.npv(flows, rate, False, today, today) - accruing.accruedAmount(today)
        case = (bond, day, yield_)
        assert float(100 * accrued_interest(bond, day)) == pytest.approx(accruing.accruedAmount(today), abs=1e-10), case
        assert price_at(bond, day, yield_) == pytest.approx(clean, abs=1e-8), case
        assert yield_of(bond, day, clean) == pytest.approx(yield_, abs=1e-9), case
        duration = ql.CashFlows.duration(flows, rate, ql.Duration.Modified, False, today)
        assert duration_of(bond, day, clean) == pytest.approx(duration, abs=1e-7), case


@pytest.mark.parametrize(("days", "coupon"), [(1, 0), (91, 0), (364, 0), (100, "0.04")])
def test_a_bill_and_a_bonds_last_period_have_a_money_market_yield(days, coupon):
    day = date(2022, 2, 21)
    bond, today = Bond(day + timedelta(days), Decimal(coupon)), ql.Date.from_date(day)
    flows, rate = (
        [ql.SimpleCashFlow(100 + 50 * float(coupon), today + days)],
        ql.InterestRate(0.031, ql.Actual365Fixed(), ql.Simple, ql.Annual),
    )
    clean = ql.CashFlows.npv(flows, rate, False, today, today) - float(100 * accrued_interest(bond, day))
    assert (len(cash_flows(bond, day).days), yield_of(bond, day, clean)) == (1, pytest.approx(0.031, abs=1e-10))
    assert duration_of(bond, day, clean) == pytest.approx(
        ql.CashFlows.duration(flows, rate, ql.Duration.Modified, False, today)
    )
