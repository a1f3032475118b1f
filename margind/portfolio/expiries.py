"""An expiry as a position list has it, and the contracts that it can mean."""

import calendar
import re
from collections.abc import Callable, Iterable
from datetime import date
from typing import Final, NamedTuple, TypeVar

from margind.tabular.times import Times
from margind_core.reference.periods import (
    NO_PERIOD,
    UNDATED,
    Period,
    day_period,
    month_of,
    period_of_code,
    text_of,
)
from margind_core.refusal import Refusal

MONTH_CODES: Final = "FGHJKMNQUVXZ"
_MONTH_NAMES: Final = (
    {
        name.upper(): number
        for names in (calendar.month_abbr, calendar.month_name)
        for number, name in enumerate(names)
        if name
    }
    | {"SEPT": 9}
    | {code: number for number, code in enumerate(MONTH_CODES, 1)}
)
_YEAR_FIRST: Final = re.compile(
    r"(?P<year>[12]\d{3})(?:[-/. ](?P<short>[1-9])|[-/. ]?(?P<month>\d\d)(?:-?(?P<rest>00|[A-Z]\w{1,2}))?)"
)
_YEAR_LAST: Final = re.compile(r"(?P<month>\d\d?(?=[-/. ]\d{4})|[A-Z]{1,9})[-/. ']{0,2}(?P<year>\d{4}|\d\d)")
_SYMBOL: Final = re.compile(rf"/?(\w+?) ?([{MONTH_CODES}])(\d\d?)(?: (?:INDEX|COMDTY|CURNCY))?")
_SYMBOL_WITH_A_MONTH: Final = re.compile(
    r"(?P<root>\w+) (?P<month>0[1-9]|1[0-2])-(?P<year>\d\d)|(\w+)(\d\d)([A-Z]{3})FUT"
)
_BLANKS: Final = ("", "-", "0", "na", "n/a", "null", "none", "nan", "nat", "000000", "00000000")

_Contract = TypeVar("_Contract")


class Expiry(NamedTuple):
    """A month, a week of one, or a `day`."""

    period: Period
    day: date | None = None

    def __str__(self) -> str:
        return text_of(self.period)


class Dates(NamedTuple):
    """A contract's period, and the days on which it is said to end."""

    period: Period
    days: tuple[date, ...]
    is_future: bool


def _month(year: int, month: int, rest: str = "") -> Expiry:
    return Expiry(period_of_code(f"{date(year, month, 1):%Y%m}{rest}"))


def parse_expiry(field: str, text: str, times: Times) -> Expiry | None:
    if text.lower() in _BLANKS:
        return None
    try:
        if found := _YEAR_FIRST.fullmatch(text.upper()):
            return _month(int(found["year"]), int(found["month"] or found["short"]), found["rest"] or "")
        if found := _YEAR_LAST.fullmatch(text.upper()):
            year = int(found["year"])
            return _month(year + 2000 * (year < 100), _MONTH_NAMES.get(found["month"]) or int(found["month"]))
    except ValueError:
        pass
    plain = times.plain_date(text)
    try:
        day = date.fromisoformat(plain) if re.fullmatch(r"\d{4}-\d\d-\d\d", plain) else None
    except ValueError:
        day = None
    if day is None:
        raise Refusal(field, f"{text[:40]!r} is not a day like 2026-11-17 or a month like 2026-11")
    return Expiry(day_period(day), day)


class Symbol(NamedTuple):
    root: str
    year: int
    month: int

    @property
    def expiry(self) -> Expiry:
        return _month(self.year, self.month)

    def __str__(self) -> str:
        return f"{self.root}{MONTH_CODES[self.month - 1]}{self.year % 100:02}"


def parse_symbol(text: str, today: date) -> Symbol | None:
    """A future's, like SXFU26. A year of one digit is the first that fits from last year on."""
    if len(text) <= 40 and (spelt := _SYMBOL_WITH_A_MONTH.fullmatch(text.upper())):
        month = int(spelt["month"]) if spelt["month"] else _MONTH_NAMES.get(spelt[6])
        return Symbol(spelt["root"] or spelt[4], 2000 + int(spelt["year"] or spelt[5]), month) if month else None
    if len(text) > 40 or (found := _SYMBOL.fullmatch(text.upper())) is None:
        return None
    digits, last_year = int(found[3]), today.year - 1
    year = 2000 + digits if len(found[3]) == 2 else last_year + (digits - last_year) % 10
    return Symbol(found[1], year, MONTH_CODES.index(found[2]) + 1)


def expiring(
    expiry: Expiry | None, contracts: Iterable[_Contract], dates_of: Callable[[_Contract], Dates]
) -> list[_Contract]:
    """Those that fit best. A day means no monthly option that ends on another day, since it may be a weekly one's."""
    ranked = [(_fit(expiry, dates_of(contract)), contract) for contract in contracts]
    best = max((fit for fit, _ in ranked), default=0)
    return [contract for fit, contract in ranked if fit == best > 0]


def _fit(expiry: Expiry | None, dates: Dates) -> int:
    if expiry is None:
        return dates.period in (NO_PERIOD, UNDATED)
    month = month_of(expiry.period)
    if expiry.period == dates.period:
        return 3
    if expiry.day is None:
        return expiry.period == month == month_of(dates.period)
    if expiry.day in dates.days:
        return 2
    ends_that_month = dates.is_future and any(month_of(day_period(day)) == month for day in dates.days)
    return dates.period == month and (ends_that_month or not dates.days)


def nearest_expiries(expiry: Expiry | None, listed: Iterable[Dates]) -> str:
    """A few, in order, with the day on which each ends where that says more."""
    names = {one.period: text_of(one.period) + _ending(one) for one in listed if one.period not in (NO_PERIOD, UNDATED)}
    periods = sorted(names)
    place = sum(period < expiry.period for period in periods) if expiry else 0
    start = max(min(place - 2, len(periods) - 4), 0)
    return ", ".join(names[period] for period in periods[start : start + 4])


def _ending(dates: Dates) -> str:
    return f" ({dates.days[0]})" if dates.days and day_period(dates.days[0]) != dates.period else ""
