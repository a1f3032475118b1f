"""A bond book's value at risk after the curve moves, beside QuantLib revaluing it on each scenario's curve."""

import time
from datetime import date
from decimal import Decimal

import numpy as np
import QuantLib as ql  # noqa: N813

from benchmarks.bench import Row, duration, median_time
from margind_core.pricing.bonds import Bond
from margind_core.risk.value_at_risk import Scenarios, combined, scaled_moves, value_at_risk
from margind_core.rulebooks import EDITIONS

TODAY = date(2022, 6, 27)
TERMS = np.array([91, 182, 365, 730, 1825, 3650, 7300, 10950])
BONDS = 60


def _peer(bonds):
    today = ql.Settings.instance().evaluationDate = ql.Date.from_date(TODAY)
    handle, instruments = ql.RelinkableYieldTermStructureHandle(), []
    for bond in bonds:
        end = ql.Date.from_date(bond.maturity)
        dates = ql.MakeSchedule(end - ql.Period(40, ql.Years), end, ql.Period(6, ql.Months))
        dates = dates.after(dates.previousDate(today))
        instruments.append(
            ql.FixedRateBond(
                0, 100.0, dates, [float(bond.coupon)], ql.ActualActual(ql.ActualActual.ISMA), ql.Unadjusted
            )
        )
        instruments[-1].setPricingEngine(ql.DiscountingBondEngine(handle))
    nodes = [today, *(today + int(days) for days in TERMS)]

    def values(rates):
        handle.linkTo(ql.ZeroCurve(nodes, [rates[0], *rates], ql.Actual365Fixed()))
        return np.array([instrument.NPV() for instrument in instruments])

    return values


def run(bench):
    rng, rules = np.random.default_rng(bench.seed), EDITIONS["cdcc-2021"].fixed_income
    bonds = [
        Bond(date(2023 + n // 2 % 29, 3 + 3 * int(rng.integers(4)), 1), Decimal(int(rng.integers(4, 40))) / 800)
        for n in range(BONDS)
    ]
    history = 0.03 + np.cumsum(rng.normal(0, 4e-4, (2700, 1)) + rng.normal(0, 1e-4, (2700, len(TERMS))), axis=0)
    moves, faces = scaled_moves(history, 2, rules), rng.integers(-50, 80, BONDS) * 1e4
    scenarios, values, curve = Scenarios(TODAY, TERMS, moves), _peer(bonds), np.linspace(0.02, 0.033, len(TERMS))

    started_s = time.perf_counter()
    base = values(curve.tolist())
    theirs = value_at_risk(np.array([(values(rates) - base) @ faces for rates in (curve + moves).tolist()]), rules)
    peer_s = time.perf_counter() - started_s

    def ours():
        returns = (scenarios.returns(bond, TERMS, curve) for bond in bonds)
        return value_at_risk(combined(zip((faces * base).tolist(), returns, strict=True)), rules)

    def after_a_curve_tick():
        curve[0] += 1e-9
        return ours()

    assert abs(ours() - theirs) < 0.01, (ours(), theirs)
    for name, work in (("the curve moves", after_a_curve_tick), ("a trade", ours)):
        took_s = median_time(work)
        title = f"VaR of {BONDS} bonds on {len(moves):,} curves, after {name}"
        yield Row(
            title,
            duration(took_s),
            f"QuantLib {duration(peer_s)}",
            f"{peer_s / took_s:,.0f} times faster",
            "100",
            peer_s / took_s >= 100,
        )
