"""When requests are taken, and when contracts end."""

from datetime import date, time, timedelta

from margind_core.books.clock import EngineClock
from margind_core.reference.calendar import Calendar
from margind_core.reference.catalog import Listing
from margind_core.refusal import Refusal
from margind_core.risk.market import Market
from margind_core.toronto import micros_at


def day_in_time(market: Market, clock: EngineClock, cutoff: time, on_expiry_evening: bool = False) -> date:
    """The business day that a request belongs to. After the close, only Expiry Friday's windows are open."""
    day, windows = clock.calendar_day, market.rules.lifecycle.expiry_windows
    if day == market.today and clock.now_us <= micros_at(day, cutoff):
        return day
    is_evening = on_expiry_evening and market.house.date <= day < market.today and market.calendar.is_expiry_friday(day)
    if is_evening and any(micros_at(day, start) <= clock.now_us <= micros_at(day, end) for start, end in windows):
        return day
    later = "".join(f", and {start:%H:%M} to {end:%H:%M}" for start, end in windows) if is_evening else ""
    raise Refusal(
        "ts",
        f"it is late: such a request is taken on business days until {min(cutoff, market.rules.close):%H:%M}{later}",
    )


def day_ends_us(calendar: Calendar, day: date) -> int:
    """When nothing more can be asked for a day."""
    rules = calendar.rules_on(day)
    windows = rules.lifecycle.expiry_windows if calendar.is_expiry_friday(day) else ()
    return micros_at(day, max([rules.close, *(end for _, end in windows)]))


def awaits_the_house_step(market: Market, clock: EngineClock) -> bool:
    """From when nothing more can be asked for the last business day, until the answer for it."""
    calendar, day = market.calendar, market.calendar.previous_business_day(market.today)
    return market.today != market.house.date and day_ends_us(calendar, day) < clock.now_us < calendar.night_us(day)


def has_expired_by(calendar: Calendar, listing: Listing, day: date) -> bool:
    """By the end of `day`. An expiry on a closed day falls on the business day before."""
    return (listing.terms.expiry or date.max) < calendar.next_business_day(day)


def tender_period(market: Market, future: Listing) -> tuple[date, date]:
    """The first and the last day for a tender."""
    calendar, rules, expiry = market.calendar, market.rules.lifecycle, future.terms.expiry
    if expiry is None:
        return date.max, date.max
    later = future.commodity_name in rules.later_tender_commodities
    first_of_month = calendar.next_business_day(expiry.replace(day=1) - timedelta(1))
    next_month = (expiry.replace(day=1) + timedelta(31)).replace(day=1)
    return (
        calendar.business_days_from(first_of_month, later - rules.tender_days_before),
        max(calendar.business_days_from(next_month, later - rules.tender_days_from_end), expiry),
    )


def has_ended_by(market: Market, listing: Listing, day: date) -> bool:
    """A future that is delivered lasts until its last tender day."""
    if not has_expired_by(market.calendar, listing, day):
        return False
    is_tendered = listing.terms.kind == "future" and listing.is_physical
    return not is_tendered or tender_period(market, listing)[1] < market.calendar.next_business_day(day)


def require_live(market: Market, listing: Listing, day: date) -> None:
    """A cash-settled future is gone from its close; anything else from the end of its day."""
    settled_at_close = listing.terms.kind == "future" and not listing.is_physical and day < market.today
    if has_ended_by(market, listing, day if settled_at_close else market.calendar.previous_business_day(day)):
        raise Refusal("instrument", f"{listing.name!r} expired on {listing.terms.expiry}")


def is_retired(market: Market, listing: Listing) -> bool:
    """As of the last close. Such a series can leave at midnight on each partition's word, so no member may take it up."""
    if not (days := market.rules.expired_series_days) or market.today == market.house.date:
        return False
    return has_ended_by(market, listing, market.calendar.previous_business_day(market.today) - timedelta(days + 1))
