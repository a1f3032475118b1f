"""Prices, volatilities and risk arrays of every instrument. Each partition has the same one."""

from collections.abc import Sequence
from datetime import date
from typing import Final

import numpy as np

from margind_core.calendar import Calendar
from margind_core.catalog import Catalog, Listing
from margind_core.compiled import Array, grown
from margind_core.journal.frame import TICK
from margind_core.risk import arrays, quotes
from margind_core.risk.quotes import DEFAULT, NEIGHBOURS, OWN, PRICING, QUOTE, SMILE, UNDERLYINGS
from margind_core.risk.smile import smile_volatilities
from margind_core.risk.terms import OPTION, TERMS, listed_terms, resolve_terms, starts_of
from margind_core.rulebooks import Rulebook
from margind_core.toronto import micros, minutes_us

FLAGS: Final = (
    "no_implied_volatility", "nearest_strike_volatility", "underlying_volatility", "default_volatility",
    "default_margin_interval", "expired", "stale_price", "price_held",
)  # fmt: skip


def _points(rules: Rulebook) -> Array:
    scenarios = [
        (scenario.price, scenario.weight, arrays.UNCHANGED + scenario.volatility) for scenario in rules.scenarios
    ]
    moves = np.linspace(-1.0, 1.0, len(rules.delta_weights))
    deltas = [(move, weight, arrays.TODAY) for move, weight in zip(moves, rules.delta_weights, strict=True)]
    return np.array(scenarios + deltas, arrays.POINT)


class Market:
    """Tables with a row for each listing of the catalog. They follow it lazily: call `follow_catalog` first."""

    def __init__(self, catalog: Catalog, rules: Rulebook, calendar: Calendar, today: date) -> None:
        self.catalog, self.rules, self._calendar, self.today = catalog, rules, calendar, today
        self.terms = np.zeros(0, TERMS)
        self.quotes = np.zeros(0, QUOTE)
        self.arrays = np.zeros((0, arrays.ROW_WIDTH))
        self.stale_commodities = np.zeros(0, np.bool_)
        self._curves = np.zeros((0, arrays.CURVES * arrays.CURVE_TERMS + 1))
        self._scratch = np.zeros(arrays.SCRATCH_SHAPE)
        self._points = _points(rules)
        settings = (
            rules.min_volatility, rules.max_volatility, rules.hold_option_ticks, rules.binomial_steps,
            len(rules.scenarios), len(rules.delta_weights), rules.look_ahead_days > 0,
        )  # fmt: skip
        self._settings = np.array([settings], PRICING)
        self.stress = 1.0
        self._revision = -1
        self._has_opening_quotes = False
        self._indexed: tuple[Sequence[str], int, Array] = ((), 0, np.zeros(0, np.int64))

    def follow_catalog(self) -> None:
        """Take in what was listed or changed since the last call."""
        if self._revision == self.catalog.revision:
            return
        self._revision = self.catalog.revision
        self.solve()
        self._add_rows(self.catalog.by_index[len(self.terms) :])
        self._resolve()
        self._set_opening_volatilities()

    def indices_of(self, names: Sequence[str]) -> Array:
        """Each name's row, or -1 for one that is not listed."""
        known, listed, indices = self._indexed
        if known is not names or len(indices) != len(names) or listed != len(self.catalog.by_index):
            listings = self.catalog.listings
            indices = np.array([listings[name].index if name in listings else -1 for name in names], np.int64)
            self._indexed = (names, len(listings), indices)
        return indices

    def take_ticks(self, ticks: Array, index_of_name: Array) -> None:
        self.fix_opening_volatilities()
        quotes.take_ticks(ticks, index_of_name, self.terms, self.quotes, self._settings)

    def take_tick(self, listing: Listing, at_us: int, stamp_us: int, price: float) -> None:
        self.take_ticks(np.array([(at_us, 0, 0, price, stamp_us)], TICK), np.array([listing.index]))

    def fix_opening_volatilities(self) -> None:
        """From here on, options listed so far keep their volatility until a price for them arrives.

        Until the first tick or cycle it follows the reference data, which may therefore come in any order.
        """
        self.follow_catalog()
        if self._has_opening_quotes:
            self.quotes["changed"] |= self.quotes["opening"]
            self.quotes["opening"] = self._has_opening_quotes = False

    def solve(self) -> None:
        quotes.solve_quotes(self.terms, self.quotes, self._settings)

    def refresh(self) -> None:
        """Recompute the stale arrays."""
        self.follow_catalog()
        if len(self._otc_drivers):
            self._follow_smiles()
        arrays.refresh_arrays(
            self._drivers, self._option_starts, self._options, self.terms, self.quotes, self._curves, self._points,
            self._settings, self.arrays, self.stale_commodities, self._scratch,
        )  # fmt: skip

    def _follow_smiles(self) -> None:
        """An OTC option takes its volatility from the listed ones on its underlying, whenever one of those may have changed."""
        for driver in self._otc_drivers[self.quotes["has_stale_options"][self._otc_drivers]].tolist():
            self.solve()
            chain = self._options[self._option_starts[driver] : self._option_starts[driver + 1]]
            is_otc = self.terms["otc"][chain]
            listed = chain[~is_otc & ~self.terms["expired"][chain] & (self.quotes["volatility_source"][chain] == OWN)]
            if len(listed):
                otc = chain[is_otc]
                found = smile_volatilities(self.terms[listed], self.quotes["volatility"][listed], self.terms[otc])
                self.quotes["volatility"][otc] = np.clip(found, self.rules.min_volatility, self.rules.max_volatility)
                self.quotes["volatility_source"][otc] = SMILE
                self.mark_stale(otc)

    def set_prices(self, rows: Array, prices: Array) -> None:
        """Of anything but options, and whatever the band."""
        self.quotes["price"][rows] = prices
        self.mark_stale(rows)

    def stress_intervals(self, factor: float) -> None:
        self.stress = factor
        self.move_to(self.today)

    def price(self, listing: Listing) -> float:
        """The latest price of anything but an option."""
        self.follow_catalog()
        return float(self.quotes["price"][listing.index])

    def prices(self, rows: Array) -> bytes:
        """Some latest prices, in a form that is quick to compare."""
        return self.quotes["price"][rows].tobytes()

    def release_held_ticks(self) -> None:
        """At the close, the volatilities that the day's option ticks implied come into use."""
        self.follow_catalog()
        self.solve()
        held = np.flatnonzero(self.quotes["held_volatility"] > 0)
        self.quotes["volatility"][held] = self.quotes["held_volatility"][held]
        self.quotes["volatility_source"][held] = OWN
        self.quotes["held_volatility"][held] = 0.0
        self.mark_stale(held)

    def roll(self, tomorrow: date) -> None:
        """Marks become settlement prices, and time moves on to the next business day."""
        self.refresh()
        self.solve()
        self.quotes["settlement"] = self.arrays[:, arrays.MARK]
        self.quotes["changed"] = True
        self.move_to(tomorrow)

    def move_to(self, day: date) -> None:
        """Take another business date. Every implied volatility that is owed must have been solved."""
        self.today, self._revision = day, -1
        self.follow_catalog()

    def restore(self, saved: Array) -> None:
        """Take the quotes of a snapshot, for the catalog as it stands."""
        self._revision = self.catalog.revision
        self._add_rows(self.catalog.by_index)
        self._resolve()
        self.quotes = saved
        self.mark_stale(np.arange(len(saved)))
        self.quotes["changed"] = False
        self._has_opening_quotes = bool(saved["opening"].any())

    def mark_stale(self, indices: Array) -> None:
        """Have these rows, and the rows of any options on them, computed anew."""
        options = indices[self.terms["kind"][indices] == OPTION]
        self.quotes["changed"][indices] = True
        self.quotes["moved"][indices[self.terms["kind"][indices] != OPTION]] = True
        self.quotes["stale_curves"][options] = True
        self.quotes["has_stale_options"][self.terms["driver"][options]] = True

    def flags(self, now_us: int) -> Array:
        """For each instrument, a bit for each of `FLAGS` that applies. The arrays must be fresh."""
        source = self.quotes["volatility_source"]
        raised = (
            self.quotes["bad_price"] & (source != SMILE), source == NEIGHBOURS, source == UNDERLYINGS, source == DEFAULT,
            self.terms["default_interval"], self.terms["expired"],
            self.quotes["priced_us"][self.terms["driver"]] < now_us - minutes_us(self.rules.stale_price_minutes),
            (self.quotes["doubted_us"] > 0) | (self.quotes["doubted_us"][self.terms["driver"]] > 0),
        )  # fmt: skip
        return np.packbits(np.stack(raised, axis=1), axis=1, bitorder="little")[:, 0]

    def _add_rows(self, listings: list[Listing]) -> None:
        old, size = len(self.terms), len(self.terms) + len(listings)
        if listings:
            self.terms = np.concatenate([self.terms, listed_terms(listings, self.rules)], dtype=TERMS)
            self.quotes, self.arrays, self._curves = (
                grown(rows, size) for rows in (self.quotes, self.arrays, self._curves)
            )
            fresh = self.quotes[old:]
            fresh["price"] = fresh["settlement"] = [listing.terms.price or 0.0 for listing in listings]
            fresh["priced_us"] = [micros(listing.terms.ts) for listing in listings]
            quoted = (fresh["price"] > 0) & (self.terms["kind"][old:] == OPTION)
            fresh["priced_spot"] = np.where(quoted, self.quotes["price"][self.terms["driver"][old:]], 0.0)
            fresh["opening"] = self.terms["kind"][old:] == OPTION
            self._has_opening_quotes |= bool(fresh["opening"].any())
            self.mark_stale(np.arange(old, size))
        self.stale_commodities = grown(self.stale_commodities, len(self.catalog.commodities))
        is_option = self.terms["kind"] == OPTION
        self._drivers, self._otc_drivers = (
            np.flatnonzero(~is_option),
            np.unique(self.terms["driver"][self.terms["otc"]]),
        )
        self._options = np.flatnonzero(is_option)[np.argsort(self.terms["driver"][is_option], kind="stable")]
        self._option_starts = starts_of(self.terms["driver"][self._options], size)

    def _resolve(self) -> None:
        before = self.terms.copy()
        resolve_terms(self.terms, self.catalog, self.rules, self._calendar, self.today, self.stress)
        self.mark_stale(np.flatnonzero(self.terms != before))

    def _set_opening_volatilities(self) -> None:
        opening = np.flatnonzero(self.quotes["opening"])
        if not len(opening):
            return
        given = np.array([self.catalog.by_index[index].terms.volatility or 0.0 for index in opening.tolist()])
        self.quotes["volatility"][opening], self.quotes["volatility_source"][opening] = given, OWN
        quotes.imply_opening_volatilities(opening[given == 0], self.terms, self.quotes, self._settings)
        for index in opening[self.quotes["volatility"][opening] == 0].tolist():
            self.quotes["volatility"][index], self.quotes["volatility_source"][index] = self._borrowed_volatility(index)
        self.mark_stale(opening)

    def _borrowed_volatility(self, index: int) -> tuple[float, int]:
        """That of the nearest strike of the same expiry; at equal distance, of the same right, then the lower strike."""
        terms, driver = self.terms, self.terms["driver"][index]
        chain = self._options[self._option_starts[driver] : self._option_starts[driver + 1]]
        solved = (self.quotes["volatility"][chain] > 0) & (self.quotes["volatility_source"][chain] == OWN)
        chain = chain[solved & ~terms["otc"][chain] & (terms["expiry"][chain] == terms["expiry"][index])]
        if len(chain):
            strikes = terms["strike"][chain]
            distances = np.round(np.abs(strikes - terms["strike"][index]), 9)
            nearest = np.lexsort((strikes, terms["sign"][chain] != terms["sign"][index], distances))[0]
            return float(self.quotes["volatility"][chain[nearest]]), NEIGHBOURS
        volatility = self.catalog.by_index[driver].terms.volatility
        return (volatility, UNDERLYINGS) if volatility else (self.rules.default_volatility, DEFAULT)
