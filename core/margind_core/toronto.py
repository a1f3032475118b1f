"""Instants. The engine counts microseconds since 1970; people read Toronto time."""

from datetime import UTC, date, datetime, time, timedelta
from functools import lru_cache
from typing import Final
from zoneinfo import ZoneInfo

from margind_core.refusal import Refusal

TORONTO: Final = ZoneInfo("America/Toronto")
MINUTE_US: Final = 60_000_000
HOUR_US: Final = 60 * MINUTE_US
DAY_US: Final = 24 * HOUR_US
NEVER_US: Final = 2**62

_EPOCH: Final = datetime(1970, 1, 1, tzinfo=UTC)
_MICROSECOND: Final = timedelta(microseconds=1)


def localized(moment: datetime) -> datetime:
    """`moment` with an offset: its own, or Toronto's."""
    if moment.tzinfo is not None:
        return moment
    local = moment.replace(tzinfo=TORONTO)
    if local.utcoffset() != local.replace(fold=1).utcoffset():
        raise Refusal("ts", f"{moment} is repeated or skipped by Toronto's clock change; add its offset, like -05:00")
    return local


def micros(moment: datetime) -> int:
    """The instant of a date and time."""
    return (localized(moment) - _EPOCH) // _MICROSECOND


def micros_at(day: date, clock: time) -> int:
    """The instant at which Toronto's clocks show `clock` on `day`."""
    return micros(datetime.combine(day, clock, TORONTO))


@lru_cache(maxsize=64)
def moment_of(at_us: int) -> datetime:
    """An instant in Toronto time."""
    return (_EPOCH + at_us * _MICROSECOND).astimezone(TORONTO)


def minutes_us(minutes: float) -> int:
    """A duration given in minutes."""
    return round(minutes * MINUTE_US)
