"""Each member's loss in a stress scenario, by full revaluation."""

from collections.abc import Iterable, Mapping
from datetime import timedelta
from typing import NamedTuple

import numpy as np

from margind_core.books.ledger import Ledger
from margind_core.books.members import Members
from margind_core.margin.market_values import value_of_leg
from margind_core.margin.requirement import standing_of
from margind_core.money import CEILING_CENTS, Cents, exact
from margind_core.positions.repo_marks import rate_mark
from margind_core.pricing.bonds import YEAR_DAYS, Bond, bond_of, price_at, yield_of
from margind_core.reference.catalog import Listing
from margind_core.reference.issuers import placing_of
from margind_core.risk.arrays import CONTRACT_VALUE
from margind_core.risk.market import Market
from margind_core.risk.terms import OPTION
from margind_core.rulebooks.stress import StressScenario
from margind_schemas import Member

_SHORT_RATE_YEARS = 0.25


class StressLoss(NamedTuple):
    """A gain is a negative loss. The shortfall is what the margin and difference funds would not cover."""

    member: str
    scenario: str
    loss_cents: Cents
    shortfall_cents: Cents


def ties_of(member: Member) -> tuple[str, ...]:
    """Members with the same `group`, or with an affiliate in common, default together."""
    return (*(f"affiliate {name}" for name in member.affiliates), *([f"group {member.group}"] if member.group else ()))


def stress_losses(market: Market, members: Members, scenarios: Iterable[StressScenario]) -> list[StressLoss]:
    """Positions count as they do for margin, and collateral at today's prices. It moves the market, so give it a fork's."""
    book = members.book
    market.fix_opening_volatilities()
    collateral = {name: standing_of(market, member).collateral for name, member in members.items()}
    held, accounts = book.positions_in(book.all_cells())
    contracts = book.counted_contracts(held, accounts)
    values, quotes = market.arrays[:, CONTRACT_VALUE].copy(), market.quotes.copy()
    before = {name: _value_of_items(market, member.ledger) for name, member in members.items()}
    losses = []
    for scenario in scenarios:
        market.quotes[:] = quotes
        _shock(market, scenario)
        each = 100 * contracts * (values - market.arrays[:, CONTRACT_VALUE])[held["instrument"]]
        totals = np.zeros(len(book.members), np.int64)
        np.add.at(
            totals,
            book.accounts["member"][accounts],
            np.rint(np.clip(each, -CEILING_CENTS, CEILING_CENTS)).astype(np.int64),
        )
        for name, member in members.items():
            loss = int(totals[member.index]) + before[name] - _value_of_items(market, member.ledger)
            losses.append(StressLoss(name, scenario.name, loss, max(loss - collateral[name], 0)))
    return losses


def _value_of_items(market: Market, ledger: Ledger) -> Cents:
    legs = sum(value_of_leg(market, leg) for leg in ledger.legs if leg.treatment not in ("scanned", "none"))
    return legs - sum(rate_mark(market, repo) for repo in ledger.repos)


def names_of(market: Market, listing: Listing) -> list[str]:
    """The names that a scenario can move it by, narrowest first."""
    bucket = (
        [placing_of(listing.terms, market.today, market.rules, market.catalog).name]
        if listing.terms.kind == "bond"
        else []
    )
    return [listing.name, *bucket, listing.commodity_name, listing.asset_class or ""]


def _move_of(moves: Mapping[str, float], targets: list[str]) -> float:
    return next((moves[target] for target in targets if target in moves), 0.0)


def _shock(market: Market, scenario: StressScenario) -> None:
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
