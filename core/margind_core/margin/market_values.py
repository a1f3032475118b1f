"""What securities, and the legs that deliver them, are worth before any haircut."""

from datetime import date, timedelta
from decimal import Decimal

from margind_core.journal.items import Leg
from margind_core.money import Cents, capped, cents, exact
from margind_core.pricing.bonds import accrued_interest, bond_of, coupons_between
from margind_core.reference.catalog import Catalog, Listing
from margind_core.risk.market import Market


def worth(catalog: Catalog, listing: Listing, quantity: Decimal, price: float, day: date) -> Cents:
    """A bond's quantity is its face, and it is worth its interest accrued to `day` too."""
    if listing.terms.kind != "bond":
        return cents(quantity * exact(price))
    unit_value = exact(price) / 100 + accrued_interest(bond_of(listing.terms), day)
    return cents(quantity * unit_value * catalog.index_ratio(listing))


def market_value(market: Market, asset: str, quantity: Decimal, day: date, price: float | None = None) -> Cents:
    listing = market.catalog.listings[asset]
    return capped(worth(market.catalog, listing, quantity, price or market.price(listing), day))


def value_of_leg(market: Market, leg: Leg, price: float | None = None) -> Cents:
    """A repo's bond is valued today, or as the repo starts. Any other is valued as it will be delivered."""
    listing = market.catalog.listings[leg.asset]
    if leg.source != "repo_end":
        is_late = leg.due < market.today and listing.terms.kind == "bond" and market.rules.fixed_income.pass_coupons
        claimed = coupons_of(market.catalog, listing, leg.quantity, leg.due, market.today) if is_late else 0
        return market_value(market, leg.asset, leg.quantity, leg.due, price) - claimed
    day = min(max(market.today, leg.repo_start or date.min), bond_of(listing.terms).maturity - timedelta(1))
    to_come = coupons_of(market.catalog, listing, leg.quantity, day, leg.due) if leg.net_of_coupons else 0
    return market_value(market, leg.asset, leg.quantity, day, price) - to_come


def coupons_of(catalog: Catalog, bond: Listing, face: Decimal, after: date, through: date) -> Cents:
    return cents(face * coupons_between(bond_of(bond.terms), after, through) * catalog.index_ratio(bond))
