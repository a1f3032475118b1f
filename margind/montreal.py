"""The terms of the Montreal Exchange's futures, from their symbols. docs/portfolio-margin.md gives the sources."""

from collections.abc import Callable
from datetime import date, timedelta
from typing import Final, Literal, NamedTuple

from margind.portfolio.expiries import MONTH_CODES, Symbol
from margind_core.reference.calendar import Calendar
from margind_core.refusal import Refusal

_WEDNESDAY, _FRIDAY = 2, 4
_QUARTERLY: Final = (3, 6, 9, 12)
_MONTHLY: Final = tuple(range(1, 13))


def _months_on(month: date, count: int) -> date:
    years, index = divmod(month.month - 1 + count, 12)
    return date(month.year + years, index + 1, 1)


def _third(weekday: int, month: date) -> date:
    return month.replace(day=15 + (weekday - month.replace(day=15).weekday()) % 7)


def _third_friday(calendar: Calendar, month: date) -> date:
    return calendar.previous_business_day(_third(_FRIDAY, month) + timedelta(1))


def _last_business_day(calendar: Calendar, month: date) -> date:
    return calendar.previous_business_day(_months_on(month, 1))


def _seventh_before_the_last(calendar: Calendar, month: date) -> date:
    return calendar.business_days_from(_last_business_day(calendar, month), -7)


def _end_of_its_quarter(calendar: Calendar, month: date) -> date:
    """It is named for the month in which its quarter starts."""
    return calendar.previous_business_day(_third(_WEDNESDAY, _months_on(month, 3)))


class Product(NamedTuple):
    """`multiplier` is dollars for a point of its price. A mini is in the `commodity` of its standard contract."""

    multiplier: float
    asset_class: Literal["index", "rate", "bond"] = "index"
    ends: Callable[[Calendar, date], date] = _third_friday
    months: tuple[int, ...] = _QUARTERLY
    commodity: str = ""


_SECTORS: Final = {500: "SXH", 200: "SXA SXB SXU SXY", 50: "SXD SXG SXS SXT SXW", 20: "SXK SXR"}
PRODUCTS: Final = {
    "SXF": Product(200),
    "SXM": Product(50, commodity="SXF"),
    "SCF": Product(5),
    **{root: Product(multiplier) for multiplier, roots in _SECTORS.items() for root in roots.split()},
    "CRA": Product(2500, "rate", _end_of_its_quarter),
    "COA": Product(2500, "rate", _last_business_day, _MONTHLY),
    **dict.fromkeys(("CGZ", "CGF", "CGB", "LGB"), Product(1000, "bond", _seventh_before_the_last)),
}


class Future(NamedTuple):
    instrument: str
    asset_class: Literal["index", "rate", "bond"]
    commodity: str
    multiplier: float
    expiry: date


def future_of(symbol: Symbol, calendar: Calendar) -> Future:
    product = PRODUCTS[symbol.root]
    if symbol.month not in product.months:
        codes = ", ".join(MONTH_CODES[month - 1] for month in product.months)
        raise Refusal("instrument", f"{symbol} is not listed; the months of {symbol.root} are {codes}")
    expiry = product.ends(calendar, date(symbol.year, symbol.month, 1))
    return Future(str(symbol), product.asset_class, product.commodity or symbol.root, product.multiplier, expiry)
