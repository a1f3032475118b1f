"""What securities, and the legs that deliver them, are worth before any haircut."""

from datetime import date
from decimal import Decimal

from margind_core.books.items import Leg
from margind_core.money import Cents, capped, cents, exact
from margind_core.pricing.bonds import accrued_interest, bond_of
from margind_core.reference.catalog import Catalog, Listing
from margind_core.risk.market import Market


def worth(catalog: Catalog, listing: Listing, quantity: Decimal, price: float, day: date) -> Cents:
    """A bond's quantity is its face, and it is worth its interest accrued to `day` too."""
    if listing.terms.kind != "bond":
        return cents(quantity * exact(price))
    unit_value = exact(price) / 100 + accrued_interest(bond_of(listing.terms), day)
    return cents(quantity * unit_value * catalog.index_ratio(listing))


def market_value(market: Market, asset: str, quantity: Decimal, day: date) -> Cents:
    listing = market.catalog.listings[asset]
    return capped(worth(market.catalog, listing, quantity, market.price(listing), day))


def value_of_leg(market: Market, leg: Leg) -> Cents:
    """A repo's bond is valued today. Any other is valued as it will be delivered, so that only its price matters."""
    return market_value(market, leg.asset, leg.quantity, market.today if leg.source == "repo_end" else leg.due)
