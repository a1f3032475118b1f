"""What the folder's instrument says that an imported price should be like."""

from typing import Final

from margind_core.reference.catalog import Listing

LEAST_RATE_FUTURE: Final = 50  # a lower figure is a rate
_FAR_FROM_THE_CLOSE: Final = 2


def is_an_option(listing: Listing | None) -> bool:
    return listing is not None and listing.terms.kind == "option"


def is_a_rate_future(listing: Listing | None) -> bool:
    return listing is not None and not is_an_option(listing) and listing.asset_class == "rate"


def distant_close(price: float, listing: Listing | None) -> float | None:
    """The last close, if the price is under half of it or over twice it. An option's may be."""
    close = listing.terms.price if listing is not None and not is_an_option(listing) else None
    return close if close and price > 0 and not 1 / _FAR_FROM_THE_CLOSE < price / close < _FAR_FROM_THE_CLOSE else None
