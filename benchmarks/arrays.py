"""All risk arrays, beside QuantLib."""

from collections import defaultdict

import numpy as np
import QuantLib as ql  # noqa: N813

from benchmarks.bench import Row, duration, median_time
from margind_core.journal.frame import TICK
from margind_core.pricing.option import BAW
from margind_core.risk.arrays import MARK
from margind_core.risk.terms import OPTION


class QuantLibHouse:
    """Every option built once. It computes the mark and the 16 scenarios, but not the 7 deltas that margind also does."""

    def __init__(self, market):
        today, count = ql.Date(market.today.day, market.today.month, market.today.year), ql.Actual365Fixed()
        ql.Settings.instance().evaluationDate = today
        self.market, self.chains, self.spots = market, defaultdict(list), defaultdict(lambda: ql.SimpleQuote(1.0))
        for index in np.flatnonzero(market.terms["kind"] == OPTION).tolist():
            terms, volatility = market.terms[index], ql.SimpleQuote(0.2)
            curves = [
                ql.YieldTermStructureHandle(ql.FlatForward(today, float(terms[name]), count))
                for name in ("yield_", "rate")
            ]
            surface = ql.BlackConstantVol(today, ql.NullCalendar(), ql.QuoteHandle(volatility), count)
            process = ql.BlackScholesMertonProcess(
                ql.QuoteHandle(self.spots[int(terms["driver"])]), *curves, ql.BlackVolTermStructureHandle(surface)
            )
            expiry, baw = today + round(terms["years"] * 365), terms["model"] == BAW
            payoff = ql.PlainVanillaPayoff(int(terms["sign"]), float(terms["strike"]))
            option = ql.VanillaOption(
                payoff, ql.AmericanExercise(today, expiry) if baw else ql.EuropeanExercise(expiry)
            )
            option.setPricingEngine(
                (ql.BaroneAdesiWhaleyApproximationEngine if baw else ql.AnalyticEuropeanEngine)(process)
            )
            self.chains[int(terms["driver"])].append((index, option.NPV, volatility.setValue))
        self.volatilities = market.quotes["volatility"].copy()

    def imply(self, prices):
        """Brent's method on the same engine. QuantLib's own impliedVolatility would use finite differences, far slower."""
        solver = ql.Brent()
        for driver, chain in self.chains.items():
            self.spots[driver].setValue(self.market.quotes["price"][driver])
            for index, value, set_volatility in chain:
                if price := float(prices[index]):

                    def gap(volatility, value=value, set_volatility=set_volatility, price=price):
                        set_volatility(volatility)
                        return value() - price

                    start = float(self.volatilities[index])
                    self.volatilities[index] = solver.solve(gap, 1e-8, start, start / 2, start * 2)

    def arrays(self):
        market, scenarios = self.market, self.market.rules.scenarios
        arrays = np.zeros((len(market.terms), len(scenarios)))
        for driver, chain in self.chains.items():
            rows = [index for index, _, _ in chain]
            terms, spot, values = market.terms[rows], market.quotes["price"][driver], {}
            for shift in (0, 1, -1):
                shifted = np.maximum(self.volatilities[rows] + shift * terms["vol_scan"], 0.001).tolist()
                for (_, _, set_volatility), volatility in zip(chain, shifted, strict=True):
                    set_volatility(volatility)
                for move in {scenario.price for scenario in scenarios if scenario.volatility == shift} | {0.0}:
                    price = spot * (1 + move * terms["margin_interval"][0])
                    self.spots[driver].setValue(price)
                    floor = terms["sign"] * (price - terms["strike"]) * terms["american"]
                    values[move, shift] = np.maximum([value() for _, value, _ in chain], floor)
            for number, scenario in enumerate(scenarios):
                arrays[rows, number] = (
                    scenario.weight
                    * terms["multiplier"]
                    * (values[0.0, 0] - values[scenario.price, scenario.volatility])
                )
        return arrays

    def assert_equal(self, tolerance):
        """`tolerance` is a share of the strike: QuantLib's critical price is good to 1e-6 of it."""
        terms = self.market.terms
        options = terms["kind"] == OPTION
        error = (
            abs(self.arrays() - self.market.arrays[:, :16]).max(axis=1)[options]
            / (terms["strike"] * terms["multiplier"])[options]
        )
        assert error.max() < tolerance, error.max()


def run(bench):
    market, rng = bench.engine().state.market, np.random.default_rng(bench.seed)
    peer, every = QuantLibHouse(market), np.arange(len(market.terms))
    is_option, opening = market.terms["kind"] == OPTION, market.quotes["price"].copy()

    def ticks(rows, prices):
        made = np.zeros(len(rows), TICK)
        made["at_us"] = made["stamp_us"] = market.quotes["priced_us"].max() + 1
        made["name"], made["price"] = rows, prices
        return made

    def move_underlyings():
        rows = every[~is_option]
        market.take_ticks(ticks(rows, opening[rows] * rng.uniform(0.999, 1.001, len(rows))), every)

    move_underlyings()
    market.refresh()
    peer.assert_equal(2.5e-6)
    ours, theirs = median_time(market.refresh, move_underlyings, 31), median_time(peer.arrays, repeats=3)
    yield Row(
        "All risk arrays after every underlying moves",
        duration(ours),
        f"QuantLib {duration(theirs)}",
        f"{theirs / ours:.0f} times faster",
        "150",
        theirs / ours >= 150,
    )

    # The new prices are those of volatilities 5% higher. An option worth little more than intrinsic has no volatility to find.
    saved = market.quotes["volatility"].copy()
    market.quotes["volatility"] *= 1.05
    market.mark_stale(every)
    market.refresh()
    prices, spots = market.arrays[:, MARK].copy(), market.quotes["price"][market.terms["driver"]]
    time_value = prices - np.maximum(market.terms["sign"] * (spots - market.terms["strike"]), 0)
    prices[~is_option | (time_value < 2e-5 * spots)] = 0
    quoted = ticks(every[prices > 0], prices[prices > 0])

    def reset():
        market.quotes["volatility"] = peer.volatilities[:] = saved
        market.mark_stale(every)

    def reprice():
        market.take_ticks(quoted, every)
        market.refresh()

    reset(), reprice(), peer.imply(prices)
    peer.assert_equal(3e-4)
    ours, theirs = median_time(reprice, reset), median_time(lambda: (peer.imply(prices), peer.arrays()), reset, 3)
    measure = f"The same with new prices for the {len(quoted):,} options that have time value"
    yield Row(
        measure,
        duration(ours),
        f"QuantLib {duration(theirs)}",
        f"{theirs / ours:.0f} times faster",
        "30",
        theirs / ours >= 30,
    )
