"""A scenario's moves, put on a market."""

from collections.abc import Mapping
from datetime import timedelta

import numpy as np

from margind_core.money import exact
from margind_core.pricing.bonds import YEAR_DAYS, Bond, bond_of, price_at, yield_of
from margind_core.reference.catalog import Listing
from margind_core.reference.issuers import is_provincial, placing_of
from margind_core.risk.market import Market
from margind_core.risk.terms import OPTION
from margind_core.rulebooks.stress import StressScenario

_SHORT_RATE_YEARS = 0.25


def names_of(market: Market, listing: Listing) -> list[str]:
    """The names that a scenario can move it by, narrowest first. An issuer's own bucket is also one of the manual's."""
    buckets = []
    if listing.terms.kind == "bond":
        placing = placing_of(listing.terms, market.today, market.rules, market.catalog)
        published = placing._replace(family="provincial" if is_provincial(listing.terms, market.rules) else "canada")
        buckets = [
            placing.name,
            *[published.name] * (published != placing and market.rules.oversight.stress_as_close_out),
        ]
    return [listing.name, *buckets, listing.commodity_name, listing.asset_class or ""]


def _move_of(moves: Mapping[str, float], targets: list[str]) -> float:
    return next((moves[target] for target in targets if target in moves), 0.0)


def shock(market: Market, scenario: StressScenario) -> None:
    is_option, shifts = market.terms["kind"] == OPTION, np.zeros(len(market.terms))
    for row in np.flatnonzero(~is_option).tolist():
        listing = market.catalog.by_index[row]
        targets = names_of(market, listing)
        price = market.price(listing) * (1 + _move_of(scenario.prices, targets))
        market.quotes["price"][row] = _at_shifted_yield(market, listing, price, scenario) if scenario.yields else price
        shifts[row] = _move_of(scenario.volatilities, targets)
    moved = market.quotes["volatility"] + shifts[market.terms["driver"]]
    market.quotes["volatility"][is_option] = np.maximum(moved[is_option], market.rules.min_volatility)
    market.mark_stale(np.arange(len(is_option)))
    market.refresh()


def _at_shifted_yield(market: Market, listing: Listing, price: float, scenario: StressScenario) -> float:
    """A bond future moves as its notional bond does, and a rate future as the three-month rate."""

    def shift(years: float) -> float:
        return float(np.interp(years, *np.array(sorted(scenario.yields)).T))

    terms, today, rules = listing.terms, market.today, market.rules
    commodity = listing.commodity_name
    asset_class = listing.asset_class or {"BAX": "rate", "CGB": "bond"}.get(commodity)
    if asset_class == "rate":
        return price - 100 * shift(terms.term_days / YEAR_DAYS if terms.term_days else _SHORT_RATE_YEARS)
    bond = bond_of(terms)
    if terms.kind == "future":
        years = rules.bond_future_years.get(commodity, rules.bond_future_years.get("other", 10))
        bond = Bond(today + timedelta(years * YEAR_DAYS), exact(rules.lifecycle.notional_coupon))
    if asset_class != "bond" or bond.maturity <= today:
        return price
    return price_at(bond, today, yield_of(bond, today, price) + shift((bond.maturity - today).days / YEAR_DAYS))
