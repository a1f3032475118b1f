"""All risk arrays, beside pybaw and QuantLib."""

from collections import defaultdict
from itertools import product, repeat

import numpy as np
import pybaw
import QuantLib as ql  # noqa: N813
from scipy.special import ndtr

from benchmarks.bench import RUNS, Target, compared, median_time, on_one_core
from margind_core.journal.frame import TICK
from margind_core.pricing.option import BAW
from margind_core.risk.arrays import MARK
from margind_core.risk.terms import OPTION


class PeerHouse:
    """A peer computes the mark and the 16 scenarios, but not the 7 deltas that margind also does."""

    def __init__(self, market):
        options = np.flatnonzero(market.terms["kind"] == OPTION)
        drivers = market.terms["driver"][options]
        self.rows = {driver: options[drivers == driver] for driver in np.unique(drivers).tolist()}
        self.market, self.volatilities = market, market.quotes["volatility"].copy()

    def values(self, driver, rows, volatilities):
        """A function from the underlying's price to its options' values."""
        raise NotImplementedError

    def arrays(self):
        market, scenarios = self.market, self.market.rules.scenarios
        arrays = np.zeros((len(market.terms), len(scenarios)))
        for driver, rows in self.rows.items():
            terms, spot, values = market.terms[rows], market.quotes["price"][driver], {}
            for shift in (0, 1, -1):
                at = self.values(driver, rows, np.maximum(self.volatilities[rows] + shift * terms["vol_scan"], 0.001))
                for move in {scenario.price for scenario in scenarios if scenario.volatility == shift} | {0.0}:
                    price = float(spot * (1 + move * terms["margin_interval"][0]))
                    floor = terms["sign"] * (price - terms["strike"]) * terms["american"]
                    values[move, shift] = np.maximum(at(price), floor)
            for number, scenario in enumerate(scenarios):
                loss = values[0.0, 0] - values[scenario.price, scenario.volatility]
                arrays[rows, number] = scenario.weight * terms["multiplier"] * loss
        return arrays

    def assert_equal(self, tolerance):
        """`tolerance` is a share of the strike: QuantLib's critical price is good to 1e-6 of it."""
        terms = self.market.terms
        options = terms["kind"] == OPTION
        error = abs(self.arrays() - self.market.arrays[:, :16]).max(axis=1)[options]
        assert (worst := (error / (terms["strike"] * terms["multiplier"])[options]).max()) < tolerance, worst


class QuantLibHouse(PeerHouse):
    """Every option is built once."""

    def __init__(self, market):
        super().__init__(market)
        today, count = ql.Date(market.today.day, market.today.month, market.today.year), ql.Actual365Fixed()
        ql.Settings.instance().evaluationDate = today
        self.chains, self.spots = defaultdict(list), defaultdict(lambda: ql.SimpleQuote(1.0))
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

    def values(self, driver, rows, volatilities):
        chain = self.chains[driver]
        for (_, _, set_volatility), volatility in zip(chain, volatilities.tolist(), strict=True):
            set_volatility(volatility)

        def at(price):
            self.spots[driver].setValue(price)
            return [value() for _, value, _ in chain]

        return at


class PybawHouse(PeerHouse):
    """It has no call for many prices, so `map` makes one for each. Its European formula is in Python, and so is left to numpy."""

    def values(self, driver, rows, volatilities):
        terms = self.market.terms[rows]
        strikes, signs, years, baw = terms["strike"], terms["sign"], terms["years"], terms["model"] == BAW
        discounts, carries = np.exp(-terms["rate"] * years), np.exp((terms["rate"] - terms["yield_"]) * years)
        deviations = volatilities * np.sqrt(years)
        fixed = [column[baw].tolist() for column in (strikes, discounts, deviations, np.where(signs > 0, "c", "p"))]

        def at(price):
            forwards, values = price * carries, np.zeros(len(rows))
            if not baw.all():
                d1 = np.log(forwards / strikes) / deviations + deviations / 2
                values = signs * discounts * (forwards * ndtr(signs * d1) - strikes * ndtr(signs * (d1 - deviations)))
            values[baw] = list(map(pybaw.baw_price, repeat(price), *fixed[:2], forwards[baw].tolist(), *fixed[2:]))
            return values

        return at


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
    peers = {"pybaw": PybawHouse(market), "QuantLib": peer}
    for one in peers.values():
        one.assert_equal(2.5e-6)
    ours, theirs = defaultdict(list), defaultdict(list)
    for _ in range(RUNS):
        ours["every core"].append(median_time(market.refresh, move_underlyings, 31))
        with on_one_core():
            ours["one core"].append(median_time(market.refresh, move_underlyings, 31))
        for name, one in peers.items():
            theirs[name].append(median_time(one.arrays, repeats=1))
    for (cores, own), (name, others) in product(ours.items(), theirs.items()):
        target = Target(least=150) if name == "pybaw" else None
        yield compared(
            f"All risk arrays after every underlying moves, on {cores}", own, name, others, target, faster=True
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
    runs = [
        (median_time(reprice, reset), median_time(lambda: (peer.imply(prices), peer.arrays()), reset, 1))
        for _ in range(RUNS)
    ]
    ours, theirs = zip(*runs, strict=True)
    measure = f"All risk arrays after new prices for {len(quoted):,} options"
    yield compared(measure, ours, "QuantLib", theirs, Target(least=30), faster=True)
