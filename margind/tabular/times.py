"""Dates and times as people write them, to ISO 8601."""

import re
from collections.abc import Iterable, Sequence
from datetime import UTC, date, datetime, time, timedelta, timezone, tzinfo
from decimal import Decimal
from functools import lru_cache
from typing import Final
from zoneinfo import ZoneInfo

from dateutil import parser

from margind.tabular.conventions import Ambiguous, Conventions

_ISO_STAMPS: Final = re.compile(r"(?:\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(?:\.\d++)?+(?:Z|[+-]\d\d:\d\d)\n)*+")
_YEAR_FIRST: Final = re.compile(r"(\d{4})(?:[-/.](\d\d?)[-/.](\d\d?)|(\d\d)(\d\d))")
_YEAR_LAST: Final = re.compile(r"(\d\d?)([-/.])(\d\d?)[-/.](\d{4}|\d\d)(?!\d)")
_NUMBER: Final = re.compile(r"\d+(?:[.,]\d+)?(?:[eE]\+?\d\d?)?")
_COMPACT: Final = re.compile(r"(20\d{6})[T _-]?(\d\d)(\d\d)(\d\d)((?:\.\d+)?(?:Z|[+-]\d\d:?\d\d)?)")
_CLOCK: Final = re.compile(
    r"(?i)(?P<day>.*?)(?:^|[T\s,_-]+)(?P<hour>\d\d?)[:h](?P<minute>\d\d)(?::(?P<second>\d\d)(?:[.,](?P<fraction>\d+))?)?"
    r"\s*(?:(?P<half>[ap])\.?m\.?)?\s*(?P<zone>z|utc|gmt|e[sd]?t)?\s*(?P<offset>[+-]\d\d?(?::?\d\d)?)?"
)
_ZONE_HOURS: Final = {"z": 0, "utc": 0, "gmt": 0, "est": -5, "edt": -4}
_SPREADSHEET_EPOCH: Final = date(1899, 12, 30)
_SPREADSHEET_DAYS: Final = (20_000, 80_000)  # 1954 to 2119
_UNIX_EPOCH: Final = datetime(1970, 1, 1, tzinfo=UTC)


@lru_cache(maxsize=4096)
def _spelt_date(text: str) -> date:
    """A date with its month in letters. dateutil fills in what is missing, so two defaults must give one answer."""
    first, second = (parser.parse(text, default=datetime(2000 + n, n, n, tzinfo=UTC), dayfirst=True) for n in (1, 3))
    if first != second or not re.search("[A-Za-z]{3}", text):
        raise ValueError(text)
    return first.date()


class Times:
    """One file's dates and times. A date that can be read only one way shows how to read the others."""

    def __init__(self, conventions: Conventions) -> None:
        self._conventions = conventions
        self._zone = ZoneInfo(conventions.time_zone)
        self._orders: set[str] = set()

    def learn(self, cells: Iterable[str]) -> None:
        for start in {cell[:10] for cell in cells}:
            if found := _YEAR_LAST.match(start):
                first, second = int(found[1]), int(found[3])
                if second <= 12 < first <= 31 or (found[2] == "." and second <= 12):
                    self._orders.add("dmy")
                elif first <= 12 < second <= 31:
                    self._orders.add("mdy")

    @staticmethod
    def are_plain(cells: Sequence[str]) -> bool:
        return _ISO_STAMPS.fullmatch("\n".join(cells) + "\n") is not None

    def plain_date(self, text: str) -> str:
        """A cell as YYYY-MM-DD, or unchanged if it is no date. A time of day after it is dropped."""
        clock = _CLOCK.fullmatch(text)
        try:
            return self.day_of(clock["day"] if clock else text).isoformat()
        except Ambiguous:
            raise
        except (ValueError, OverflowError):
            return "" if text.lower() in ("-", "na", "n/a", "null", "none") else text

    def plain_stamp(self, text: str, day: date | None = None) -> str:
        """A cell as an ISO 8601 time with its offset, or unchanged if it is none. `day` serves a bare time of day."""
        try:
            return self.moment_of(text, day).isoformat()
        except Ambiguous:
            raise
        except (ValueError, OverflowError):
            return text

    def day_of(self, text: str) -> date:
        if found := _YEAR_FIRST.fullmatch(text):
            return date(*(int(part) for part in found.groups() if part))
        if found := _YEAR_LAST.fullmatch(text):
            first, second, year = int(found[1]), int(found[3]), int(found[4])
            day, month = (first, second) if first == second or self._order(text) == "dmy" else (second, first)
            return date(year if year > 99 else year + (2000 if year < 80 else 1900), month, day)
        if text.isdecimal() and _SPREADSHEET_DAYS[0] <= int(text) <= _SPREADSHEET_DAYS[1]:
            return _SPREADSHEET_EPOCH + timedelta(int(text))
        return _spelt_date(text[:60])

    def moment_of(self, text: str, day: date | None = None) -> datetime:
        if compact := _COMPACT.fullmatch(text):
            text = compact.expand(r"\1 \2:\3:\4\5")
        elif _NUMBER.fullmatch(text):
            return self._counted(text)
        clock = _CLOCK.fullmatch(text) if len(text) < 80 else None
        if clock is None or not (clock["day"] or day):
            raise ValueError(text)
        hour = int(clock["hour"])
        if clock["half"]:
            hour = hour % 12 + (12 if clock["half"] in "pP" else 0) if hour <= 12 else -1
        fraction = timedelta(microseconds=(int((clock["fraction"] or "").ljust(7, "0")[:7]) + 5) // 10)
        when = self.day_of(clock["day"]) if clock["day"] or day is None else day
        naive = datetime.combine(when, time(hour, int(clock["minute"]), int(clock["second"] or 0))) + fraction
        zone = _zone_of((clock["zone"] or "").lower(), clock["offset"])
        return self.localize(naive, text, zone or self._zone)

    def localize(self, naive: datetime, text: str, zone: tzinfo | None = None) -> datetime:
        first, second = (naive.replace(tzinfo=zone or self._zone, fold=fold) for fold in (0, 1))
        shift = (first.utcoffset() or timedelta()) - (second.utcoffset() or timedelta())
        if shift < timedelta():
            raise ValueError(f"{text} was skipped by the clock change")
        if shift and self._conventions.repeated_hour is None:
            raise Ambiguous(f"{text!r} happened twice, as the clocks went back", "repeated_hour", '"first" or "second"')
        return second if self._conventions.repeated_hour == "second" else first

    def _counted(self, text: str) -> datetime:
        """A spreadsheet's day number, or seconds, milliseconds, microseconds or nanoseconds since 1970."""
        number = Decimal(text.replace(",", "."))
        if "e" in text.lower() and len(number.as_tuple().digits) < 10:
            raise ValueError(f"{text} was rounded by a spreadsheet")
        if _SPREADSHEET_DAYS[0] <= number <= _SPREADSHEET_DAYS[1] and not text.isdecimal():
            since = timedelta(milliseconds=round(number * 86_400_000))
            return self.localize(datetime.combine(_SPREADSHEET_EPOCH, time()) + since, text)
        for per_second in (1, 10**3, 10**6, 10**9):
            if 5 * 10**8 <= number / per_second < 41 * 10**8:  # 1985 to 2099
                return (_UNIX_EPOCH + timedelta(microseconds=round(number * 10**6 / per_second))).astimezone(self._zone)
        raise ValueError(text)

    def _order(self, text: str) -> str:
        if self._conventions.date_order is not None:
            return self._conventions.date_order
        if len(self._orders) == 1:
            return next(iter(self._orders))
        clue = "the file has dates in both orders" if self._orders else "no other date shows which"
        raise Ambiguous(f"{text!r} may be day first or month first, and {clue}", "date_order", '"dmy" or "mdy"')


def _zone_of(name: str, offset: str | None) -> tzinfo | None:
    if offset:
        digits = offset[1:].replace(":", "")
        hours, minutes = (digits, "0") if len(digits) <= 2 else (digits[:-2], digits[-2:])
        return timezone(timedelta(hours=int(hours), minutes=int(minutes)) * (-1 if offset[0] == "-" else 1))
    if name == "et":
        return ZoneInfo("America/Toronto")
    return timezone(timedelta(hours=_ZONE_HOURS[name])) if name else None
