import itertools
import math
import random

import pytest
import QuantLib as ql  # noqa: N813

from margind_core.pricing.option import (
    BAW,
    BINOMIAL,
    BLACK,
    Option,
    has_implied_volatility,
    implied_volatility,
    option_delta,
    option_value,
)
from support import plain_pricing

TODAY = ql.Date(12, 3, 2020)


def option(model, sign, years, rate, yield_, strike=100.0, american=None):
    return Option(
        model,
        float(sign),
        float(strike),
        model != BLACK if american is None else american,
        float(years),
        float(rate),
        float(yield_),
        200,
    )


def quantlib(engine, listed, spot, volatility):
    ql.Settings.instance().evaluationDate = TODAY
    count, expiry = ql.Actual365Fixed(), TODAY + round(listed.years * 365)
    curves = [ql.YieldTermStructureHandle(ql.FlatForward(TODAY, rate, count)) for rate in (listed.yield_, listed.rate)]
    surface = ql.BlackVolTermStructureHandle(ql.BlackConstantVol(TODAY, ql.NullCalendar(), volatility, count))
    exercise = ql.AmericanExercise(TODAY, expiry) if listed.american else ql.EuropeanExercise(expiry)
    priced = ql.VanillaOption(ql.PlainVanillaPayoff(int(listed.sign), listed.strike), exercise)
    priced.setPricingEngine(
        engine(ql.BlackScholesMertonProcess(ql.QuoteHandle(ql.SimpleQuote(spot)), *curves, surface))
    )
    return priced


def grid(model, count):
    rng = random.Random(2020)
    for _ in range(count):
        rate = rng.uniform(0.001, 0.1)
        listed = option(
            model, rng.choice([1, -1]), rng.randint(1, 730) / 365, rate, rng.choice([0, rate, rng.uniform(0, 0.1)])
        )
        yield listed, 100 * math.exp(rng.gauss(0, 0.25)), rng.uniform(0.05, 0.9)


def test_black_scholes_and_black_76_agree_with_quantlib():
    for listed, spot, volatility in grid(BLACK, 2000):
        expected = quantlib(ql.AnalyticEuropeanEngine, listed, spot, volatility)
        assert option_value(listed, spot, volatility) == pytest.approx(expected.NPV(), abs=1e-11), (
            listed,
            spot,
            volatility,
        )
        assert option_delta(listed, spot, volatility) == pytest.approx(expected.delta(), abs=1e-12), (
            listed,
            spot,
            volatility,
        )


def test_baw_agrees_with_quantlib():
    """QuantLib stops its search for the critical price at 1e-6 of the strike, so the exact one is checked too."""
    for listed, spot, volatility in grid(BAW, 2000):
        value, inputs = option_value(listed, spot, volatility), (listed, spot, volatility)
        expected = quantlib(ql.BaroneAdesiWhaleyApproximationEngine, listed, spot, volatility).NPV()
        assert value == pytest.approx(max(expected, listed.sign * (spot - 100)), abs=1.1e-4), inputs
        exact = plain_pricing.value(
            True, True, listed.sign, spot, 100, listed.years, volatility, listed.rate, listed.yield_
        )
        assert value == pytest.approx(exact, abs=1e-8), inputs


def test_the_tree_agrees_with_quantlibs_american_and_european_values():
    for listed, spot, volatility in grid(BINOMIAL, 150):
        american = quantlib(lambda process: ql.QdFpAmericanEngine(process), listed, spot, volatility).NPV()
        assert option_value(listed, spot, volatility) == pytest.approx(american, abs=0.03), (listed, spot, volatility)
        european = listed._replace(american=False)
        expected = quantlib(ql.AnalyticEuropeanEngine, european, spot, volatility)
        assert option_value(european, spot, volatility) == pytest.approx(expected.NPV(), abs=0.03), (
            listed,
            spot,
            volatility,
        )
        assert option_delta(european, spot, volatility) == pytest.approx(expected.delta(), abs=0.002), (
            listed,
            spot,
            volatility,
        )


# Haug, The Complete Guide to Option Pricing Formulas (1998), page 24, as QuantLib's test suite quotes it and with its
# tolerance. Strike 100, rate and yield 10%; the values are for a spot of 90, 100 and 110.
HAUG = {
    (1, 0.1, 0.15): (0.0206, 1.8771, 10.0089), (1, 0.1, 0.25): (0.3159, 3.1280, 10.3919), (1, 0.1, 0.35): (0.9495, 4.3777, 11.1679),
    (1, 0.5, 0.15): (0.8208, 4.0842, 10.8087), (1, 0.5, 0.25): (2.7437, 6.8015, 13.0170), (1, 0.5, 0.35): (5.0063, 9.5106, 15.5689),
    (-1, 0.1, 0.15): (10.0000, 1.8770, 0.0410), (-1, 0.1, 0.25): (10.2533, 3.1277, 0.4562), (-1, 0.1, 0.35): (10.8787, 4.3777, 1.2402),
    (-1, 0.5, 0.15): (10.5595, 4.0842, 1.0822), (-1, 0.5, 0.25): (12.4419, 6.8014, 3.3226), (-1, 0.5, 0.35): (14.6945, 9.5104, 5.8823),
}  # fmt: skip


@pytest.mark.parametrize(("sign", "years", "volatility"), HAUG)
def test_baw_agrees_with_haugs_table(sign, years, volatility):
    values = [option_value(option(BAW, sign, years, 0.1, 0.1), spot, volatility) for spot in (90.0, 100.0, 110.0)]
    assert values == pytest.approx(HAUG[sign, years, volatility], abs=3e-3)


@pytest.mark.parametrize(
    ("strike", "volatility", "expected"),
    [
        (35, 0.2, (0.006, 0.201, 0.433)),
        (40, 0.2, (0.851, 1.576, 1.984)),
        (45, 0.2, (5.000, 5.084, 5.260)),
        (35, 0.3, (0.078, 0.697, 1.218)),
    ],
)
def test_the_tree_agrees_with_jus_table(strike, volatility, expected):
    """Ju (1999), exhibit 3, as QuantLib's test suite quotes it. Those are approximations too, good to a cent."""
    puts = [option(BINOMIAL, -1, years, 0.0488, 0, strike) for years in (0.0833, 0.3333, 0.5833)]
    assert [option_value(put, 40.0, volatility) for put in puts] == pytest.approx(expected, abs=0.01)


def test_baws_delta_is_the_slope_of_its_value():
    for listed, spot, volatility in grid(BAW, 500):
        slope = (option_value(listed, spot + 1e-4, volatility) - option_value(listed, spot - 1e-4, volatility)) / 2e-4
        assert option_delta(listed, spot, volatility) == pytest.approx(slope, abs=1e-6), (listed, spot, volatility)


@pytest.mark.parametrize(("model", "american"), [(BLACK, False), (BLACK, True), (BAW, True), (BINOMIAL, True)])
def test_every_edge_gives_a_finite_sane_value(model, american):
    rates = (-0.02, -1e-10, 0, 1e-15, 1e-10, 1e-5, 0.05)
    edges = itertools.product(
        (1, -1), (0, 1 / 365, 1, 10), rates, rates, (1e-6, 0.001, 0.3, 10.0), (0.0, 1e-9, 60.0, 100.0, 1e5)
    )
    for sign, years, rate, yield_, volatility, spot in itertools.islice(edges, 0, None, 7 if model == BINOMIAL else 1):
        listed = option(model, sign, years, rate, yield_, american=american)
        value, delta, inputs = (
            option_value(listed, spot, volatility),
            option_delta(listed, spot, volatility),
            (listed, spot, volatility),
        )
        intrinsic, growth, noise = max(sign * (spot - 100), 0), math.exp(0.02 * years), 1e-9 * max(spot, 100)
        european = plain_pricing.black_scholes(sign, spot, 100, years, volatility, rate, yield_)
        assert (intrinsic if american else 0) - noise <= value <= (spot if sign > 0 else 100) * growth + noise, inputs
        assert value >= european - (0.01 * european + 0.01 if model == BINOMIAL else noise), inputs
        assert -1e-6 <= sign * delta <= growth + 1e-6, inputs
        if years == 0:
            assert value == pytest.approx(intrinsic, abs=1e-12), inputs


@pytest.mark.parametrize(("model", "count"), [(BLACK, 2000), (BAW, 2000), (BINOMIAL, 60)])
def test_an_implied_volatility_gives_the_price_back(model, count):
    solved = 0
    for listed, spot, volatility in grid(model, count):
        price = option_value(listed, spot, volatility)
        if has_implied_volatility(listed, spot, price, 0.001, 10.0):
            implied = implied_volatility(listed, spot, price, 0.001, 10.0)
            assert option_value(listed, spot, implied) == pytest.approx(price, abs=1e-8), (listed, spot, volatility)
            solved += 1
    assert solved > 0.85 * count


@pytest.mark.parametrize(("price", "years"), [(0.0, 1), (19.99, 1), (20.0, 1), (100.0, 1), (25.0, 0), (math.nan, 1)])
def test_a_price_that_no_volatility_gives(price, years):
    assert not has_implied_volatility(option(BAW, -1, years, 0.05, 0), 80.0, price, 0.001, 10.0)
