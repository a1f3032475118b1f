"""Listings as values."""

from margind_core.positions.hours import has_expired_by, tender_period
from margind_core.positions.lots import is_fifo
from margind_core.reference.catalog import Listing
from margind_core.risk.market import Market
from margind_core.views.values import Product


def product_of(market: Market, listing: Listing) -> Product:
    return Product(
        name=listing.name,
        terms=listing.terms,
        underlying=listing.underlying.terms if listing.underlying else None,
        commodity=listing.commodity_name,
        multiplier=listing.multiplier,
        is_expiring=has_expired_by(market.calendar, listing, market.today),
        first_tender_day=tender_period(market, listing)[0] if is_fifo(listing) else None,
    )
