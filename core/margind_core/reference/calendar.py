"""Business days are the Toronto exchange's. Settlement days are those on which banks are open too."""

from bisect import bisect_right
from collections.abc import Callable, Sequence
from datetime import date, time, timedelta
from functools import cache, lru_cache
from operator import itemgetter
from typing import Final

import holidays

from margind_core.rulebooks import Rulebook
from margind_core.toronto import micros_at

FIRST_YEAR: Final = 2002  # the years that the `holidays` package has for the exchange
LAST_YEAR: Final = 2099
_FRIDAY: Final = 4
_SATURDAY: Final = 5


@cache
def _exchange_holidays(year: int) -> frozenset[date]:
    return frozenset(holidays.financial_holidays("XTSE", years=year))


def _step(day: date, direction: int, counts: Callable[[date], bool]) -> date:
    day += timedelta(direction)
    while not counts(day):
        day += timedelta(direction)
    return day


class Calendar:
    """The days of one house. `rules` are those in force; `editions` has every set of them with its first day, in order.

    Each day follows its own rules, so a holiday is known from the moment at which it is announced.
    """

    def __init__(self, rules: Rulebook, editions: Sequence[tuple[date, Rulebook]] = ()) -> None:
        self.rules, self._editions = rules, editions or [(date.min, rules)]
        self.is_banking_holiday = lru_cache(maxsize=64)(self._is_banking_holiday)

    def rules_on(self, day: date) -> Rulebook:
        return self._editions[bisect_right(self._editions, day, key=itemgetter(0)) - 1][1]

    def is_business_day(self, day: date) -> bool:
        rules = self.rules_on(day)
        if day in rules.extra_business_days:
            return True
        closed = day in _exchange_holidays(day.year) or day in rules.extra_closed_days
        return day.weekday() < _SATURDAY and not closed

    def _is_banking_holiday(self, day: date) -> bool:
        """Whether equity markets trade on `day` while payments do not."""
        for holiday in self.rules_on(day).banking_holidays:
            kept = date(day.year, holiday.month, holiday.day)
            if kept.weekday() >= _SATURDAY:
                kept += timedelta(7 - kept.weekday())
            if day == kept and day.year >= holiday.since:
                return self.is_business_day(day)
        return False

    def is_settlement_day(self, day: date) -> bool:
        return self.is_business_day(day) and not self.is_banking_holiday(day)

    def next_business_day(self, day: date) -> date:
        return _step(day, 1, self.is_business_day)

    def previous_business_day(self, day: date) -> date:
        return _step(day, -1, self.is_business_day)

    def next_settlement_day(self, day: date) -> date:
        return _step(day, 1, self.is_settlement_day)

    def settlement_days_after(self, day: date, count: int) -> date:
        for _ in range(count):
            day = self.next_settlement_day(day)
        return day

    def business_days_from(self, day: date, count: int) -> date:
        """Forward, or back if `count` is negative."""
        for _ in range(abs(count)):
            day = _step(day, 1 if count > 0 else -1, self.is_business_day)
        return day

    def is_expiry_friday(self, day: date) -> bool:
        """The month's third Friday, or the business day before it if the exchange is closed."""
        third = day.replace(day=15 + (_FRIDAY - day.replace(day=15).weekday()) % 7)
        return day == self.previous_business_day(third + timedelta(1))

    def ends_month(self, day: date) -> bool:
        return self.next_business_day(day).month != day.month

    def nears_banking_holiday(self, day: date) -> bool:
        """Whether equity and index products take one more liquidation day on this business day."""
        for _ in range(self.rules.holiday_lead_days + 1):
            if self.is_banking_holiday(day):
                return True
            day = self.next_business_day(day)
        return False

    def close_us(self, day: date) -> int:
        return micros_at(day, self.rules_on(day).close)

    def settlement_due_us(self, closed: date) -> int:
        """When the instructions of a day's close are due."""
        day = self.next_settlement_day(closed)
        return micros_at(day, self.rules_on(day).settlement_due)

    def next_day_starts_us(self, day: date) -> int:
        """Midnight at the start of the business day after `day`."""
        return micros_at(self.next_business_day(day), time())

    def night_us(self, day: date) -> int:
        """When the house step answers for a day. Expiry Friday's assignments do not wait over the weekend."""
        if self.rules_on(day).lifecycle.expiry_friday_clock and self.is_expiry_friday(day):
            return micros_at(day + timedelta(1), time())
        return self.next_day_starts_us(day)
