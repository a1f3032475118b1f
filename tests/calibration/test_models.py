"""Each formula against a plain loop or a figure worked by hand."""

import math
import statistics

import numpy as np
import pytest

from margind_core.calibration import charges
from margind_core.calibration.coverage import coverage_of, largest_rise, peak_to_trough
from margind_core.calibration.intervals import margin_intervals, regime_stress, spread_charges
from margind_core.rulebooks import EDITIONS, rulebook_of

OLD, BAX_YEAR, NEW = (EDITIONS[f"cdcc-{year}"].calibration for year in (2013, 2014, 2021))
RNG = np.random.default_rng(7)
PRICES = 100 * np.cumprod(1 + RNG.standard_t(4, 3000) * np.repeat(RNG.uniform(0.002, 0.02, 15), 200))
ROOT_2 = math.sqrt(2)


def returns(prices, days=1):
    return [later / earlier - 1 for earlier, later in zip(prices, prices[days:], strict=False)]


def sigma(newest_last, decay=0.99):
    year = newest_last[:-261:-1]
    mean = statistics.fmean(year)
    return math.sqrt(
        (1 - decay) * sum(decay**i * (value - mean) ** 2 for i, value in enumerate(year)) / (1 - decay**260)
    )


@pytest.mark.parametrize(
    ("rules", "product", "alpha"),
    [(OLD, "equity", 3), (OLD, "rate", 3), (BAX_YEAR, "rate", 3.7469), (BAX_YEAR, "corra", 3)],
)
def test_the_largest_of_three_windows(rules, product, alpha):
    expected = alpha * ROOT_2 * max(statistics.stdev(returns(PRICES)[-days:]) for days in (20, 90, 260))
    assert margin_intervals(PRICES, product, 2, rules).interval[-1] == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize("length", [700, 1500, 3000])
def test_ewma_stress_and_floor(length):
    daily, moves = returns(PRICES[:length]), [abs(move) for move in returns(PRICES[:length], 2)]
    stress = max(sorted(moves[start : start + 260])[257] for start in range(len(moves) - 259))
    floor = ROOT_2 * statistics.fmean([sigma(daily[end - 260 : end]) for end in range(260, len(daily) + 1)][-2600:])
    equity, rate = (margin_intervals(PRICES[:length], product, 2, NEW).interval[-1] for product in ("equity", "rate"))
    assert equity == pytest.approx(max(0.75 * 3 * ROOT_2 * sigma(daily) + 0.25 * stress, 3 * floor), rel=1e-10)
    assert rate == pytest.approx(3.7469 * max(ROOT_2 * sigma(daily), floor), rel=1e-10)


def test_with_no_stress_period_the_floor_is_buffered():
    intervals = margin_intervals(PRICES[:261], "equity", 2, NEW)
    assert intervals.bound_by() == "buffered floor"
    assert intervals.interval[-1] == pytest.approx(1.25 * 3 * ROOT_2 * sigma(returns(PRICES[:261])))


def test_a_dividend_index_decays_faster_and_is_capped():
    wild = np.concatenate([PRICES, PRICES[-1] * np.cumprod(1 + np.tile([0.1, -0.1], 20))])
    terms = margin_intervals(wild, "dividend_index", 2, NEW).terms
    assert terms["historical"][-1] == pytest.approx(3.7469 * ROOT_2 * sigma(returns(wild), 0.98))
    assert terms["historical and stress"][-1] == pytest.approx(0.75 * terms["cap"][-1] + 0.25 * terms["stress"][-1])
    assert terms["cap"][-1] == pytest.approx(ROOT_2 * sorted(map(abs, returns(wild)[-2600:]))[-3])


@pytest.mark.parametrize("product", ["equity", "bond", "dividend_index", "yield"])
def test_no_interval_looks_ahead(product):
    rates = np.linspace(0.06, 0.005, len(PRICES)) if product == "bond" else None
    for rules in (OLD, NEW):
        whole = margin_intervals(PRICES, product, 2, rules, rates).interval
        for end in (300, 1234, 2999):
            assert margin_intervals(PRICES[:end], product, 2, rules, None if rates is None else rates[:end]).interval[
                -1
            ] == pytest.approx(whole[end - 1], rel=1e-12)


def test_regimes_are_blended_by_the_level_of_rates():
    rates = np.repeat([0.05, 0.01, 0.02], 1000)
    yearly = np.where(
        np.arange(3000) < 900, 0.09, np.where((np.arange(3000) > 1500) & (np.arange(3000) < 1900), 0.03, np.nan)
    )
    blended = regime_stress(yearly, rates, NEW)
    assert (blended[800], blended[1400], blended[1999]) == pytest.approx((0.09, 0.09, 0.03))
    assert blended[-1] == pytest.approx(0.03 + 0.06 / 4)  # 2% is a quarter of the way from the low middle to the high


@pytest.mark.parametrize(
    ("rules", "product", "alpha"),
    [(OLD, "bond", 3), (BAX_YEAR, "rate", 3.75), (BAX_YEAR, "bond", 2.33), (BAX_YEAR, "yield", 3)],
)
def test_a_spread_charges_alpha(rules, product, alpha):
    expected = alpha * ROOT_2 * max(statistics.stdev(np.diff(PRICES)[-days:]) for days in (20, 90, 260))
    assert spread_charges(PRICES, product, 2, rules).interval[-1] == pytest.approx(expected)


MANUAL = """92 88 68 11 -1 2 4 24 24 14 | 94 81 54 42 5 7 26 26 17 | 82 68 46 20 22 39 39 29 | 76 59 68 69 78 75 69
| 82 87 86 93 90 89 | 91 55 57 89 88 | 80 91 70 94 | 82 95 43 | 69 97 | 67"""
TERMS = ["3m", "6m", "1y", "2y", "3y", "5y", "7y", "10y", "15y", "20y", "30y"]


def test_the_risk_manuals_eleven_by_eleven_example():
    """Its numbers are already discounted."""
    correlations = np.eye(11)
    correlations[np.triu_indices(11, 1)] = np.array(MANUAL.replace("|", "").split(), float) / 100

    def order(edition):
        rules = rulebook_of(
            edition, {"calibration": {"correlation_discount": 0, "relief_cap": 1, "least_relief": 0}}
        ).calibration
        return [f"{TERMS[row.first]}/{TERMS[row.second]}" for row in charges.ranked_reliefs(correlations, rules)]

    assert order("cdcc-2014")[:11] == [
        "6m/1y",
        "3m/6m",
        "5y/7y",
        "1y/2y",
        "3y/5y",
        "10y/15y",
        "7y/10y",
        "2y/3y",
        "15y/20y",
        "20y/30y",
        "15y/30y",
    ]
    assert (len(order("cdcc-2014")), order("cdcc-2014")[-1]) == (55, "3m/30y")
    assert order("cdcc-2021")[:2] == ["15y/30y", "10y/20y"]


def test_the_volatility_scan_is_floored_and_capped():
    steps = np.cumsum(np.arange(261) / 10_000 * (-1) ** np.arange(261))
    assert [charges.volatility_scan(scale * steps, 2, NEW).value for scale in (1, 0.01, 100)] == pytest.approx(
        [0.0247 * ROOT_2, 0.01, 0.25]
    )


def test_haircuts_liquidity_and_the_short_option_rate():
    deviation, spreads = (
        max(statistics.stdev(returns(PRICES)[-days:]) for days in (20, 90, 260)),
        np.tile([0.001, 0.003], 130),
    )
    assert charges.haircut(PRICES, None, NEW).value == pytest.approx(3 * math.sqrt(10) * deviation)
    assert charges.haircut(PRICES, spreads, NEW).value == pytest.approx(3 * math.sqrt(5) * deviation + 0.001)
    assert charges.liquidity_interval(spreads, 5, NEW) == pytest.approx(3 * math.sqrt(5) * 0.001 * math.sqrt(20 / 19))
    # With no volatility, a move of two scan ranges costs strikes 1 and 1.5 ranges away 1 and 0.5, and the other three nothing.
    assert charges.short_option_rate(0.1, 0.2, 1e-9, NEW).value == pytest.approx(1.5 / 5)


def test_kupiec_and_christoffersen():
    spread_out, clustered = np.zeros(1000, bool), np.zeros(1000, bool)
    spread_out[50::100], clustered[500:520] = True, True
    even, bunched = coverage_of(spread_out, 1, 0.99), coverage_of(clustered, 1, 0.99)
    ratio = 2 * (980 * math.log(0.98 / 0.99) + 20 * math.log(2))
    assert (even.kupiec, bunched.kupiec) == pytest.approx((1, 2 * (1 - statistics.NormalDist().cdf(math.sqrt(ratio)))))
    assert (even.christoffersen > 0.5, bunched.christoffersen < 1e-9) == (True, True)
    assert (peak_to_trough(np.array([2, 1, 3, 4.0])), largest_rise(np.array([2, 1, 3, 4.0]), 1)) == (4, 2)
