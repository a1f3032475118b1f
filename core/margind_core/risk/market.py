"""Prices, volatilities and risk arrays of every instrument. Each partition has the same one."""

from collections.abc import Mapping, Sequence
from datetime import date
from typing import Any

import numpy as np

from margind_core.compiled import Array, grown
from margind_core.money import Cents, rounded_cents
from margind_core.reference.calendar import Calendar
from margind_core.reference.catalog import Catalog, Listing
from margind_core.risk import arrays, band, marks, quotes
from margind_core.risk.curve_history import PastCurves
from margind_core.risk.leads import ANCHOR, leads_of
from margind_core.risk.quotes import (
    DEFAULT,
    LAST_CLOSE,
    NEIGHBOURS,
    NO_PRICE,
    OWN,
    PRICING,
    QUOTE,
    SMILE,
    UNDERLYINGS,
    PriceTables,
)
from margind_core.risk.smile import smile_volatilities
from margind_core.risk.terms import OPTION, TERMS, listed_terms, resolve_terms, starts_of
from margind_core.rulebooks import Rulebook
from margind_core.toronto import micros, minutes_us
from margind_schemas import House
from margind_schemas.base import Currency

Anchors = Mapping[tuple[int, int], Any]  # a link's two rows of `leads.ANCHOR`, by its follower and its lead


def _settings(rules: Rulebook) -> Array:
    has_limit = rules.price_limit_ratio and rules.price_band_intervals
    figures = {
        "lowest": rules.min_volatility,
        "highest": rules.max_volatility,
        "scenario_floor": rules.scenario_volatility_floor,
        "default_vol_scan_share": rules.default_vol_scan_share,
        "limit_ratio": rules.price_limit_ratio if has_limit else np.inf,
        "quiet_us": minutes_us(rules.quiet_minutes),
        "tree_steps": rules.binomial_steps,
        "scenarios": len(rules.scenarios),
        "hold_ticks": rules.hold_option_ticks,
        "looks_ahead": rules.look_ahead_days > 0,
    }
    return np.array([tuple(figures.get(name, 0) for name in PRICING.names or ())], PRICING)


def _points(rules: Rulebook) -> Array:
    scenarios = [
        (scenario.price, scenario.weight, arrays.UNCHANGED + scenario.volatility) for scenario in rules.scenarios
    ]
    moves = np.linspace(-1.0, 1.0, len(rules.delta_weights))
    deltas = [(move, weight, arrays.TODAY) for move, weight in zip(moves, rules.delta_weights, strict=True)]
    return np.array(scenarios + deltas, arrays.POINT)


class Market:
    """Tables with a row for each listing of the catalog. They follow it lazily: call `follow_catalog` first."""

    def __init__(self, house: House, catalog: Catalog, rules: Rulebook, calendar: Calendar, today: date) -> None:
        self.house, self.catalog, self.rules, self.calendar = house, catalog, rules, calendar
        self.final_prices: dict[str, float] = {}  # operators' prices for today's expiries
        self.expiry_prices: dict[str, float] = {}  # of the underlyings, when tonight's automatic exercises were decided
        self.past_curves: tuple[object, dict[str, PastCurves]] = (None, {})  # with what they were worked out from
        self.terms = np.zeros(0, TERMS)
        self.quotes = np.zeros(0, QUOTE)
        self.arrays = np.zeros((0, arrays.ROW_WIDTH))
        self.stale_commodities = np.zeros(0, np.bool_)
        self.commodities_with_items: Array = np.zeros(0, np.int32)  # those that have expired share futures
        self._curves = np.zeros((0, arrays.CURVES * arrays.CURVE_TERMS + 1))
        self._scratch = np.zeros(arrays.SCRATCH_SHAPE)
        self._points = _points(rules)
        self.settings = _settings(rules)
        self._set_date(today)
        self._leads, self._linked = leads_of(catalog, self.terms, rules, today), (today, 0)
        self._anchors = np.zeros((0, 2), ANCHOR)
        self.stress = 1.0
        self._revision = -1
        self._has_opening_quotes = False
        self._indexed: tuple[Sequence[str], int, Array] = ((), 0, np.zeros(0, np.int64))

    @property
    def price_tables(self) -> PriceTables:
        spans, links, links_by_lead, flows = self._leads
        return PriceTables(self.terms, self.quotes, self.settings, spans, links, links_by_lead, self._anchors, flows)

    @property
    def closed_us(self) -> int:
        """The time of the prices that the day started from."""
        return int(self.settings["closed_us"][0])

    def follow_catalog(self) -> None:
        """Take in what was listed or changed since the last call."""
        if self._revision == self.catalog.revision:
            return
        self._revision = self.catalog.revision
        self.solve()
        self._add_rows(self.catalog.by_index[len(self.terms) :])
        self._resolve()
        if self._link():
            marks.decide_marks(np.unique(self._leads.links["follower"]), self.price_tables)
        self._set_opening_volatilities()

    def follow_terms(self, changed: Array) -> None:
        """Take in the new terms of some rows, which those that rest on them may share."""
        self.solve()
        rows = np.union1d(changed, np.flatnonzero(np.isin(self.terms["underlying"], changed)))
        self.terms[rows] = listed_terms([self.catalog.by_index[row] for row in rows.tolist()], self.rules)
        self._linked = (self._linked[0], -1)
        self.follow_catalog()
        self.mark_stale(changed)

    def indices_of(self, names: Sequence[str]) -> Array:
        """Each name's row, or -1 for one that is not listed."""
        known, listed, indices = self._indexed
        if known is not names or len(indices) != len(names) or listed != len(self.catalog.by_index):
            listings = self.catalog.listings
            indices = np.array([listings[name].index if name in listings else -1 for name in names], np.int64)
            self._indexed = (names, len(listings), indices)
        return indices

    def take_ticks(self, ticks: Array, index_of_name: Array) -> Array:
        """Rows of `band.DOUBT` for those that were not simply accepted."""
        self.fix_opening_volatilities()
        doubts = np.empty(len(ticks), band.DOUBT)
        return doubts[: band.take_ticks(ticks, index_of_name, self.price_tables, doubts)]

    def fix_opening_volatilities(self) -> None:
        """From here on, options listed so far keep their volatility until a price for them arrives.

        Until the first tick or cycle it follows the reference data, which may therefore come in any order.
        """
        self.follow_catalog()
        if self._has_opening_quotes:
            self.quotes["changed"] |= self.quotes["opening"]
            self.quotes["opening"] = self._has_opening_quotes = False

    def solve(self) -> None:
        quotes.solve_quotes(self.terms, self.quotes, self.settings)

    def implied_volatilities(self, options: Array, prices: Array, spots: Array) -> Array:
        """For rows of terms. It is 0 where a price is too low to imply one, and -1 where it is too high."""
        found = np.zeros(len(options))
        quotes.imply_volatilities(
            options, np.ascontiguousarray(prices), np.ascontiguousarray(spots), self.settings, found
        )
        return found

    def refresh(self) -> None:
        """Recompute the stale arrays."""
        self.follow_catalog()
        if len(self._otc_drivers):
            self._follow_smiles()
        tables = arrays.ArrayTables(
            self.terms,
            self.quotes,
            self.settings,
            self._drivers,
            self._options,
            self._option_starts,
            self._points,
            self._curves,
            self.arrays,
            self.stale_commodities,
            self._scratch,
        )
        arrays.refresh_arrays(tables)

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
                self.quotes["volatility_spot"][otc] = self.quotes["volatility_spot"][listed].mean()
                self.mark_stale(otc)

    def stress_intervals(self, factor: float) -> None:
        self.stress = factor
        self.move_to(self.today)

    def price(self, listing: Listing) -> float:
        """The latest price of anything but an option."""
        self.follow_catalog()
        return float(self.quotes["price"][listing.index])

    def currency_of(self, listing: Listing) -> Currency:
        """The one in which it is settled."""
        self.follow_catalog()
        return "USD" if self.terms["in_us_dollars"][listing.index] else "CAD"

    def us_dollar_rate(self) -> float:
        listing = self.catalog.listings.get(self.rules.us_dollar_instrument)
        return 1.0 if listing is None else self.price(listing)

    def exchange_rates(self) -> Array:
        """For each instrument, what turns its values into Canadian dollars."""
        return np.where(self.terms["in_us_dollars"], self.us_dollar_rate(), 1.0)

    def in_canadian_dollars(self, amount_cents: Cents, currency: Currency = "USD") -> Cents:
        return amount_cents if currency == "CAD" else rounded_cents(amount_cents / 100 * self.us_dollar_rate())

    def prices(self, rows: Array) -> bytes:
        """Some latest prices, in a form that is quick to compare."""
        return self.quotes["price"][rows].tobytes()

    def release_held_ticks(self) -> None:
        """At the close, the volatilities that the day's option ticks implied come into use."""
        self.follow_catalog()
        self.solve()
        held = np.flatnonzero(self.quotes["held_volatility"] > 0)
        self.quotes["volatility"][held] = self.quotes["held_volatility"][held]
        self.quotes["volatility_spot"][held] = self.quotes["held_volatility_spot"][held]
        self.quotes["volatility_source"][held] = OWN
        self.quotes["held_volatility"][held] = self.quotes["held_volatility_spot"][held] = 0.0
        self.mark_stale(held)

    def move_to(self, day: date) -> None:
        """Take another business date. Every implied volatility that is owed must have been solved."""
        self._set_date(day)
        self._revision = -1
        self.follow_catalog()

    def _set_date(self, day: date) -> None:
        self.today, closed_us = day, self.calendar.close_us(self.calendar.previous_business_day(day))
        self.settings["closed_us"] = min(closed_us, micros(self.house.ts)) if day == self.house.date else closed_us
        self.settings["oldest_tick_us"] = self.closed_us if self.rules.settlement_prices else 0

    def restore(self, saved: Array, anchors: Anchors) -> None:
        """Take the quotes of a snapshot, for the catalog as it stands."""
        self._revision = self.catalog.revision
        self._add_rows(self.catalog.by_index)
        self._resolve()
        self.quotes = saved
        self._link(anchors)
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

    def anchors(self) -> Anchors:
        return dict(zip(self._leads.links.tolist(), self._anchors.tolist(), strict=True))

    def correct_close(self, rows: Array, prices: Array) -> None:
        """Give anything but options another settlement price, and move the marks that still rest on the old one."""
        untouched = self.quotes["source"][rows] == LAST_CLOSE
        self.quotes["settlement"][rows] = prices
        self.quotes["own_price"][rows[untouched]] = prices[untouched]
        links = self._leads.links
        at_the_close = np.isin(links["lead"], rows)[:, None] & (self._anchors["priced_us"] == self.closed_us)
        self._anchors["price"] = np.where(
            at_the_close, self.quotes["settlement"][links["lead"], None], self._anchors["price"]
        )
        marks.decide_marks(np.union1d(rows, links["follower"][at_the_close.any(axis=1)]), self.price_tables)

    def _link(self, saved: Anchors | None = None) -> bool:
        """Find the leads anew if they may have changed, and say whether they may. A new link starts at the last close."""
        if self._linked == (self.today, len(self.terms)):
            return False
        kept = saved or (self.anchors() if self._linked[0] == self.today else {})
        self._leads, self._linked = (
            leads_of(self.catalog, self.terms, self.rules, self.today),
            (self.today, len(self.terms)),
        )
        leads = self.quotes[self._leads.links["lead"], None]
        self._anchors = np.zeros((len(leads), 2), ANCHOR)
        self._anchors["price"], self._anchors["priced_us"] = leads["settlement"], self.closed_us
        self._anchors["open"] = leads["source"] == LAST_CLOSE
        for row, link in enumerate(self._leads.links.tolist()):
            if link in kept:
                self._anchors[row] = list(kept[link])
        return True

    def _add_rows(self, listings: list[Listing]) -> None:
        old, size = len(self.terms), len(self.terms) + len(listings)
        if listings:
            self.terms = np.concatenate([self.terms, listed_terms(listings, self.rules)], dtype=TERMS)
            self.quotes, self.arrays, self._curves = (
                grown(rows, size) for rows in (self.quotes, self.arrays, self._curves)
            )
            fresh = self.quotes[old:]
            fresh["source"], fresh["official"], fresh["last_official"] = LAST_CLOSE, NO_PRICE, NO_PRICE
            fresh["price"] = fresh["own_price"] = fresh["settlement"] = [
                listing.terms.price or 0.0 for listing in listings
            ]
            fresh["priced_us"] = [micros(listing.terms.ts) for listing in listings]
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
        resolve_terms(self.terms, self.catalog, self.rules, self.calendar, self.today, self.stress)
        self.commodities_with_items = self.terms["commodity"][self.terms["is_item"]]
        self.mark_stale(np.flatnonzero(self.terms != before))

    def _set_opening_volatilities(self) -> None:
        opening = np.flatnonzero(self.quotes["opening"])
        if not len(opening):
            return
        listed = [self.catalog.by_index[index].terms for index in opening.tolist()]
        given, prices = np.array([terms.volatility or 0.0 for terms in listed]), self.quotes["price"][opening]
        spots, implied = self.quotes["price"][self.terms["driver"][opening]], given == 0
        self.quotes["volatility_spot"][opening], self.quotes["priced_spot"][opening] = spots, spots * (prices > 0)
        given[implied] = self.implied_volatilities(self.terms[opening[implied]], prices[implied], spots[implied])
        self.quotes["volatility"][opening], self.quotes["volatility_source"][opening] = given, OWN
        self.quotes["bad_price"][opening] = given <= 0
        for row in np.flatnonzero(given <= 0).tolist():
            found = self._borrowed_volatility(opening[row], too_cheap=given[row] == 0 and listed[row].price is not None)
            self.quotes["volatility"][opening[row]], self.quotes["volatility_source"][opening[row]] = found
        self.mark_stale(opening)

    def _borrowed_volatility(self, index: int, too_cheap: bool) -> tuple[float, int]:
        """That of the nearest strike of the same expiry; at equal distance, of the same right, then the lower strike.

        A default must not contradict a known price, so an option that is too cheap to imply one takes the least.
        """
        terms, driver = self.terms, self.terms["driver"][index]
        chain = self._options[self._option_starts[driver] : self._option_starts[driver + 1]]
        solved = (self.quotes["volatility"][chain] > 0) & (self.quotes["volatility_source"][chain] == OWN)
        chain = chain[solved & ~terms["otc"][chain] & (terms["expiry"][chain] == terms["expiry"][index])]
        if len(chain):
            strikes = terms["strike"][chain]
            distances = np.round(np.abs(strikes - terms["strike"][index]), 9)
            nearest = np.lexsort((strikes, terms["sign"][chain] != terms["sign"][index], distances))[0]
            return float(self.quotes["volatility"][chain[nearest]]), NEIGHBOURS
        if volatility := self.catalog.by_index[driver].terms.volatility:
            return volatility, UNDERLYINGS
        least = too_cheap and self.rules.least_volatility_fallback
        return self.rules.min_volatility if least else self.rules.default_volatility, DEFAULT
