"""Bonds and bills on Canadian conventions. Prices are for 100 of face, and coupons are half-yearly."""

import calendar
from datetime import date
from decimal import Decimal
from functools import lru_cache
from typing import Final, NamedTuple

import numpy as np

from margind_core.compiled import Array
from margind_core.refusal import Refusal, require_between
from margind_schemas import Instrument

YEAR_DAYS: Final = 365
HIGHEST_COUPON: Final = 0.25
_HALF: Final = Decimal("0.5")


class Bond(NamedTuple):
    """Coupon dates count back from maturity. With an `issue_date` off that grid, or a later `first_coupon`, the first is odd."""

    maturity: date
    coupon: Decimal = Decimal(0)
    issue_date: date | None = None
    first_coupon: date | None = None
    steps: tuple[tuple[date, Decimal], ...] = ()

    def coupon_from(self, start: date) -> Decimal:
        """The rate of the period that starts to accrue on a day."""
        return next((rate for since, rate in reversed(self.steps) if since <= start), self.coupon)


class CashFlows(NamedTuple):
    """What is still to be paid: in how many days, in how many coupon periods, and how much."""

    days: Array
    periods: Array
    amounts: Array


def bond_of(terms: Instrument) -> Bond:
    steps = parse_steps(terms.coupon_steps) if terms.coupon_steps else ()
    return Bond(terms.expiry or date.min, terms.coupon or Decimal(0), terms.issue_date, terms.first_coupon, steps)


@lru_cache(maxsize=4096)
def parse_steps(text: str) -> tuple[tuple[date, Decimal], ...]:
    steps = {}
    for step in text.split():
        try:
            day, _, rate = step.partition(":")
            steps[date.fromisoformat(day)] = coupon = Decimal(rate)
        except (ValueError, ArithmeticError):
            raise Refusal("coupon_steps", f"{step[:40]!r} is not a date and a coupon, like 2026-06-01:0.03") from None
        require_between("coupon_steps", coupon, 0, HIGHEST_COUPON)
    return tuple(sorted(steps.items()))


def _coupon_date(bond: Bond, periods_before: int) -> date:
    year, month = divmod(bond.maturity.year * 12 + bond.maturity.month - 1 - 6 * periods_before, 12)
    return date(year, month + 1, min(bond.maturity.day, calendar.monthrange(year, month + 1)[1]))


def _next_on_grid(bond: Bond, day: date) -> int:
    """The first coupon date after `day`, in periods before maturity."""
    periods = ((bond.maturity.year - day.year) * 12 + bond.maturity.month - day.month) // 6 + 1
    while _coupon_date(bond, periods) <= day:
        periods -= 1
    return periods


def _period(bond: Bond, day: date) -> tuple[date, int]:
    """When the coupon that runs on `day` started to accrue, and in how many periods before maturity it is paid."""
    paid = _next_on_grid(bond, day)
    if bond.issue_date is not None:
        first = _next_on_grid(
            bond, date.fromordinal(bond.first_coupon.toordinal() - 1) if bond.first_coupon else bond.issue_date
        )
        if paid >= first:
            return bond.issue_date, first
    return _coupon_date(bond, paid + 1), paid


def _accrual(bond: Bond, start: date, end: date, paid: int, american: bool = False) -> Decimal:
    """Actual/365, but from half a year on it counts back from the coupon, so as never to pass it."""
    days, period_days = max((end - start).days, 0), (_coupon_date(bond, paid) - _coupon_date(bond, paid + 1)).days
    coupon = bond.coupon_from(start)
    if american:
        return coupon * days / (2 * period_days)
    if 2 * days < YEAR_DAYS:
        return coupon * days / YEAR_DAYS
    return coupon * (_HALF - Decimal(period_days - days) / YEAR_DAYS)


def accrued_interest(bond: Bond, day: date, american: bool = False) -> Decimal:
    """For each dollar of face. The U.S. Treasury's bonds accrue actual/actual."""
    if not bond.coupon or day >= bond.maturity:
        return Decimal(0)
    start, paid = _period(bond, day)
    return _accrual(bond, start, day, paid, american)


def _coupon(bond: Bond, start: date, paid: int) -> Decimal:
    """An odd first coupon is its accrual."""
    is_regular = start == _coupon_date(bond, paid + 1)
    return bond.coupon_from(start) / 2 if is_regular else _accrual(bond, start, _coupon_date(bond, paid), paid)


def coupons_between(bond: Bond, after: date, through: date) -> Decimal:
    """For each dollar of face. The last is left out, since it is paid with the principal."""
    total = Decimal(0)
    while bond.coupon and after < bond.maturity:
        start, paid = _period(bond, after)
        if not paid or (after := _coupon_date(bond, paid)) > through:
            break
        total += _coupon(bond, start, paid)
    return total


@lru_cache(maxsize=4096)
def cash_flows(bond: Bond, day: date) -> CashFlows:
    """The bond must mature after `day`."""
    (start, paid), following = _period(bond, day), _next_on_grid(bond, day)
    left = range(paid if bond.coupon else 0, -1, -1)
    amounts = np.full(len(left), float(50 * bond.coupon))
    if bond.steps:
        amounts[:] = [float(50 * bond.coupon_from(_coupon_date(bond, n + 1))) for n in left]
    amounts[0] = float(100 * _coupon(bond, start, paid)) if bond.coupon else 0.0
    amounts[-1] += 100
    ends = _coupon_date(bond, following)
    part = (ends - day).days / (ends - _coupon_date(bond, following + 1)).days
    return CashFlows(
        np.array([(_coupon_date(bond, n) - day).days for n in left]), part + following - np.array(left), amounts
    )


def _value_and_slope(flows: CashFlows, yield_: float) -> tuple[float, float]:
    """A bill, or a bond with one payment left within a year, has a money-market yield."""
    if len(flows.days) == 1 and flows.days[0] <= YEAR_DAYS + 1:
        years = flows.days[0] / YEAR_DAYS
        value = float(flows.amounts[0] / (1 + yield_ * years))
        return value, -value * years / (1 + yield_ * years)
    values = flows.amounts * (1 + yield_ / 2) ** -flows.periods
    return float(values.sum()), -float((values * flows.periods).sum()) / (2 + yield_)


def price_at(bond: Bond, day: date, yield_: float) -> float:
    """The clean price."""
    return _value_and_slope(cash_flows(bond, day), yield_)[0] - float(100 * accrued_interest(bond, day))


@lru_cache(maxsize=4096)
def yield_of(bond: Bond, day: date, price: float) -> float:
    """From a clean price, and held between -50% and 1,000%."""
    flows, dirty, yield_ = cash_flows(bond, day), price + float(100 * accrued_interest(bond, day)), 0.03
    for _ in range(200):
        value, slope = _value_and_slope(flows, yield_)
        before, yield_ = yield_, min(max(yield_ - (value - dirty) / slope, -0.5), 10.0)
        if abs(yield_ - before) < 1e-13:
            break
    return yield_


def duration_of(bond: Bond, day: date, price: float) -> float:
    """Modified duration, in years."""
    value, slope = _value_and_slope(cash_flows(bond, day), yield_of(bond, day, price))
    return -slope / value
