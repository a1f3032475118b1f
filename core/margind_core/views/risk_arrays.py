"""The risk arrays, spreads and offsets, by name: all that another system needs to work out the same margins."""

from datetime import date
from itertools import combinations
from typing import Final, Literal

from msgspec import Struct

from margind_core.pricing.option import BAW, BINOMIAL, BLACK
from margind_core.reference.catalog import Catalog
from margind_core.reference.periods import Legs, Periods, first_day_of_month
from margind_core.risk.arrays import DELTA, MARK, SHORT_MINIMUM
from margind_core.risk.book import Book
from margind_core.risk.flags import Flags
from margind_core.risk.market import Market
from margind_core.risk.schedule import Schedule, SpreadRule, ranked_offsets, schedule_of
from margind_core.views.products import product_of
from margind_core.views.values import Product
from margind_schemas import Offset

Model = Literal["baw", "binomial", "black"]
_MODELS: Final[dict[int, Model]] = {BAW: "baw", BINOMIAL: "binomial", BLACK: "black"}
_FROM_TERMS: Final = {
    **{
        name: name
        for name in ("expired", "vol_scan", "delta_scale", "years", "american", "period", "in_spreads", "rate")
    },
    "is_share_future": "share_future",
    "dividend_yield": "yield_",
    "in_us_dollars": "in_us_dollars",
}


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
    period: int
    in_spreads: bool
    is_share_future: bool
    rate: float
    dividend_yield: float
    in_us_dollars: bool


class SpreadCharge(Struct, frozen=True):
    """A leg is the first day of its first month, or None for futures with no expiry, and its ratio."""

    commodity: str
    charge: float
    legs: tuple[tuple[date | None, float], ...]


def risk_arrays(market: Market, now_us: int) -> tuple[RiskArray, ...]:
    """In the order of listing. They must be fresh."""
    flags, count, found = Flags(market, now_us), len(market.rules.scenarios), []
    prices, volatilities = market.quotes["price"].tolist(), market.quotes["volatility"].tolist()
    copied = market.terms[list(_FROM_TERMS.values())].tolist()
    used = market.terms[["driver", "margin_interval", "model"]].tolist()
    for listing, terms, (driver, interval, model), row in zip(
        market.catalog.by_index, copied, used, market.arrays.tolist(), strict=True
    ):
        array = RiskArray(
            number=listing.index + 1,
            product=product_of(market, listing),
            mark=row[MARK],
            delta=row[DELTA],
            losses=tuple(row[:count]),
            scan_range=prices[driver] * interval * listing.multiplier,
            short_minimum=row[SHORT_MINIMUM],
            volatility=volatilities[listing.index],
            model=_MODELS[model],
            flags=tuple(flags.of(listing.index)),
            **dict(zip(_FROM_TERMS, terms, strict=True)),
        )
        found.append(array)
    return tuple(found)


def full_schedule(market: Market, book: Book) -> Schedule:
    """After a commodity's spreads comes the default charge, as a spread for each pair of its periods that has none.

    Its deltas pay the outright delivery charge, so it carries what that adds to the one in spreads.
    """
    schedule, placed = schedule_of(market.catalog, market.rules), market.terms[market.terms["in_spreads"]]
    for commodity, own in enumerate(schedule.commodities):
        default = schedule.default_spread_share * float(book.futures_risks[commodity])
        pairs = (legs for _, legs in own.spreads if len(legs) == 2 and legs[0][1] == -legs[1][1])
        joined = {(near, far) for (near, _), (far, _) in pairs}
        periods = [
            Periods(one, one) for one in sorted(set(placed["period"][placed["commodity"] == commodity].tolist()))
        ]
        dearer = {one.period: one.outright - one.in_spreads for one in own.deliveries}
        for near, far in combinations(periods, 2):
            if default and (near, far) not in joined:
                charge = max(default + dearer.get(near.first, 0.0) + dearer.get(far.first, 0.0), 0.0)
                own.spreads.append(SpreadRule(charge, ((near, 1.0), (far, -1.0))))
    schedule.default_spread_share = 0.0
    return schedule


def spread_charges(market: Market, book: Book) -> tuple[SpreadCharge, ...]:
    """By commodity, in the order in which they are formed."""

    def by_month(legs: Legs) -> tuple[tuple[date | None, float], ...]:
        return tuple((first_day_of_month(periods.first), ratio) for periods, ratio in legs)

    rules = zip(market.catalog.commodity_names, full_schedule(market, book).commodities, strict=True)
    return tuple(SpreadCharge(name, charge, by_month(legs)) for name, own in rules for charge, legs in own.spreads)


def offsets_between_commodities(catalog: Catalog) -> tuple[Offset, ...]:
    """In the order in which they are taken."""
    listed = catalog.commodities
    return tuple(row for row in ranked_offsets(catalog) if row.commodity_a in listed and row.commodity_b in listed)
