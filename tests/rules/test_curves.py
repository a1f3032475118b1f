"""Value at risk on curves by issuer, and on curves that lack terms. The histories are simulated."""

from datetime import date, timedelta
from decimal import Decimal

import numpy as np
import pytest

import margind_schemas as m
from margind_core.risk.curve_history import whole_history_of
from support.sandbox import MONDAY, Sandbox, at

TERMS = (365, 730, 1825, 3650)
TEN_YEARS = {"expiry": date(2031, 5, 1), "coupon": Decimal("0.02")}
RANDOM = np.random.default_rng(1)
CANADA = 0.02 + RANDOM.normal(0, 0.0004, (300, 1)).cumsum(axis=0) + RANDOM.normal(0, 0.0002, (300, 4)).cumsum(axis=0)
SPREAD = 0.007 + RANDOM.normal(0, 0.0001, (300, 1)).cumsum(axis=0)


def add_history(sandbox, rates, issuer=None, terms=TERMS):
    for back, row in enumerate(rates[::-1].tolist(), 1):
        sandbox.define(m.ZeroCurve, date=MONDAY - timedelta(back), term_days=terms, rates=tuple(row), issuer=issuer)


def desk(**settings):
    sandbox = Sandbox(**settings)
    sandbox.hold(10**9)
    sandbox.list("C2", "bond", 100, expiry=date(2023, 11, 1), coupon=Decimal("0.02"))
    sandbox.list("C10", "bond", 100, **TEN_YEARS)
    sandbox.list("ON10", "bond", 100, issuer="Ontario", **TEN_YEARS)
    add_history(sandbox, CANADA)
    return sandbox


def margin_of(sandbox, account="FIRM", **faces):
    before = sandbox.standing()["initial_margin"]
    for name, face in faces.items():
        assert (
            sandbox.trade("09:10", name, face, 100, account, settlement_date=date(2021, 11, 30))[0].type == "novation"
        )
    return float(sandbox.standing()["initial_margin"] - before)


@pytest.mark.parametrize("terms", [{"issuer": "Quebec"}, {"issuer": "CHT"}, {"coupon_type": "real_return"}])
@pytest.mark.parametrize("against", ["C10", "ON10"])
def test_an_issuer_with_no_curves_is_netted_against_no_other(terms, against):
    sandbox = desk()
    sandbox.list("X", "bond", 100, **TEN_YEARS | terms)
    apart = margin_of(sandbox, "MM", X=10**8) + margin_of(sandbox, "CLIENT", **{against: -(10**8)})
    assert margin_of(sandbox, X=10**8, **{against: -(10**8)}) == pytest.approx(apart, abs=0.02)
    assert m.Flag("X", "no_issuer_curve") in sandbox.statement().flags


@pytest.mark.parametrize("canadas", [100_000_000, 122_474_487])
def test_a_province_on_its_own_curves_keeps_its_spread_risk_at_any_hedge(canadas):
    sandbox = desk()
    add_history(sandbox, (CANADA + SPREAD)[-280:, 2:], "Province of Ontario", TERMS[2:])
    outright, spread_alone = margin_of(sandbox, "MM", ON10=10**8), 10**8 * 8.5 * 0.0001 * 2**0.5 * 2.3
    assert spread_alone < margin_of(sandbox, ON10=10**8, C10=-canadas) < outright / 2
    assert {flag.flag for flag in sandbox.statement().flags} == set()


def test_a_provinces_streamed_point_moves_its_own_bonds_and_joins_its_own_history():
    sandbox = desk()
    sandbox.list("ONZ", "rate", 97, curve="zero", term_days=3650, issuer="ontario")
    sandbox.tick("10:00", "ONZ", 96.9)
    view = sandbox.engine.view
    assert (view.price("C10"), view.price("ON10")) == (100, pytest.approx(99.14, abs=0.01))
    sandbox.until("17:30")
    assert [issuer for issuer, day in sandbox.engine.state.catalog.curves if day == MONDAY] == ["ontario"]


def test_one_streamed_point_does_not_flatten_the_history():
    sandbox = desk()
    sandbox.list("Z10", "rate", round(100 - 100 * CANADA[-1, -1], 4), curve="zero", term_days=3650)
    today = margin_of(sandbox, C2=45_000_000, C10=-10_000_000)
    sandbox.until("09:00", MONDAY + timedelta(1))
    statement = sandbox.statement()
    assert float(statement.initial_margin) == pytest.approx(today, rel=0.02)
    assert m.Flag("fixed_income:var", "narrow_curve") in statement.flags


def test_a_narrow_curve_takes_the_shape_of_the_day_beside_it():
    days = [((365,), (0.01,)), ((365, 3650), (0.02, 0.03)), ((3650,), (0.035,))]
    curves = [
        m.ZeroCurve(ts=at("09:00"), date=MONDAY + timedelta(day), term_days=terms, rates=rates)
        for day, (terms, rates) in enumerate(days)
    ]
    assert whole_history_of(curves)[1].round(6).tolist() == [[0.01, 0.02], [0.02, 0.03], [0.025, 0.035]]


def test_a_frozen_history_gives_no_less_than_canadas():
    sandbox = desk()
    add_history(sandbox, np.full((300, 4), 0.03), "ontario")
    assert margin_of(sandbox, ON10=10**8) > margin_of(sandbox, "MM", C10=10**8)
