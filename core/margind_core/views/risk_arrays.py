"""The risk arrays, spreads and offsets, by name: all that another system needs to work out the same margins."""

from datetime import date
from itertools import combinations
from typing import Final, Literal

from msgspec import Struct

from margind_core.pricing.option import BAW, BINOMIAL, BLACK
from margind_core.reference.catalog import Catalog
from margind_core.risk.arrays import DELTA, MARK, SHORT_MINIMUM
from margind_core.risk.book import Book
from margind_core.risk.charges import ranked_offsets, spread_legs, spread_months
from margind_core.risk.flags import Flags
from margind_core.risk.market import Market
from margind_core.risk.terms import month_of
from margind_core.views.products import product_of
from margind_core.views.values import Product
from margind_schemas import Offset

Model = Literal["baw", "binomial", "black"]
_MODELS: Final[dict[int, Model]] = {BAW: "baw", BINOMIAL: "binomial", BLACK: "black"}


class RiskArray(Struct, frozen=True):
    """`losses`, `scan_range` and `short_minimum` are dollars for one contract. `number` counts listings from 1."""

    number: int
    product: Product
    expired: bool
    mark: float
    delta: float
    losses: tuple[float, ...]
    scan_range: float
    vol_scan: float
    delta_scale: float
    short_minimum: float
    volatility: float
    years: float
    american: bool
    model: Model
    flags: tuple[str, ...]


class SpreadCharge(Struct, frozen=True):
    """A leg is the first day of its month, or None for futures with no expiry, and its ratio."""

    commodity: str
    charge: float
    legs: tuple[tuple[date | None, float], ...]


def risk_arrays(market: Market, now_us: int) -> tuple[RiskArray, ...]:
    """In the order of listing. They must be fresh."""
    flags, count, found = Flags(market, now_us), len(market.rules.scenarios), []
    columns = ["expired", "driver", "margin_interval", "vol_scan", "delta_scale", "years", "american", "model"]
    prices, volatilities = market.quotes["price"].tolist(), market.quotes["volatility"].tolist()
    for listing, terms, row in zip(
        market.catalog.by_index, market.terms[columns].tolist(), market.arrays.tolist(), strict=True
    ):
        expired, driver, interval, vol_scan, delta_scale, years, american, model = terms
        array = RiskArray(
            number=listing.index + 1,
            product=product_of(market, listing),
            expired=expired,
            mark=row[MARK],
            delta=row[DELTA],
            losses=tuple(row[:count]),
            scan_range=prices[driver] * interval * listing.multiplier,
            vol_scan=vol_scan,
            delta_scale=delta_scale,
            short_minimum=row[SHORT_MINIMUM],
            volatility=volatilities[listing.index],
            years=years,
            american=american,
            model=_MODELS[model],
            flags=tuple(flags.of(listing.index)),
        )
        found.append(array)
    return tuple(found)


def spread_charges(market: Market, book: Book) -> tuple[SpreadCharge, ...]:
    """In the order in which they are formed. Last comes the default charge, for each pair of months that has none."""
    names, legs, spreads = market.catalog.commodity_names, spread_legs(market.catalog).tolist(), []
    while legs:
        own, legs = legs[: legs[0][2]], legs[legs[0][2] :]
        spreads.append(SpreadCharge(names[own[0][0]], own[0][4], tuple((month_of(leg[1]), leg[3]) for leg in own)))
    pairs = (spread for spread in spreads if len(spread.legs) == 2 and spread.legs[0][1] == -spread.legs[1][1])
    joined = {(spread.commodity, spread.legs[0][0], spread.legs[1][0]) for spread in pairs}
    commodities, months = spread_months(market.terms)
    for commodity, name in enumerate(names):
        default = market.rules.default_spread_share * float(book.futures_risks[commodity])
        for near, far in combinations(map(month_of, months[commodities == commodity].tolist()), 2):
            if default and (name, near, far) not in joined:
                spreads.append(SpreadCharge(name, default, ((near, 1.0), (far, -1.0))))
    return tuple(spreads)


def offsets_between_commodities(catalog: Catalog) -> tuple[Offset, ...]:
    """In the order in which they are taken."""
    listed = catalog.commodities
    return tuple(row for row in ranked_offsets(catalog) if row.commodity_a in listed and row.commodity_b in listed)
