"""Dates and times as people write them, to ISO 8601."""

import re
from collections.abc import Iterable, Sequence
from datetime import UTC, date, datetime, time, timedelta, tzinfo
from decimal import Decimal
from functools import lru_cache
from typing import Final
from zoneinfo import ZoneInfo

from dateutil import parser

from margind.tabular.conventions import Ambiguous, Conventions
from margind.tabular.zones import Zone, zone_at, zone_named
from margind_core.toronto import TORONTO

_ISO_STAMPS: Final = re.compile(r"(?:\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(?:\.\d++)?+(?:Z|[+-]\d\d:\d\d)\n)*+")
_YEAR_FIRST: Final = re.compile(r"(\d{4})(?:[-/.](\d\d?)[-/.](\d\d?)|(\d\d)(\d\d))")
_YEAR_LAST: Final = re.compile(r"(\d\d?)([-/.])(\d\d?)[-/.](\d{4}|\d\d)(?!\d)")
_NUMBER: Final = re.compile(r"\d+(?:[.,]\d+)?(?:[eE]\+?\d\d?)?")
_COMPACT: Final = re.compile(
    r"((?:20|19)\d{6}|\d{4}[-/.]\d\d[-/.]\d\d(?=[T _]))[T _-]?(\d\d)(\d\d)(\d\d)((?:\.\d+)?(?:\s*[A-Z].*|[+-]\d\d:?\d\d)?)"
)
_CLOCK: Final = re.compile(
    r"(?i)(?P<day>.*?)(?:^|[T\s,_-]+|(?<=\d)D|(?<=\d{4}):)(?P<hour>\d\d?)[:h](?P<minute>\d\d)"
    r"(?::(?P<second>\d\d)(?:[.,:](?P<fraction>\d+))?)?\s*(?:(?P<half>[ap])\.?m\b\.?)?"
    r"\s*\(?(?P<zone>[a-z]+(?:/[a-z_]+){0,2})?\)?\s*(?P<offset>[+-]\d\d?(?::?\d\d)?)?(?:\[[\w/+-]+\]| [a-z]{3,4})?"
)
_DIGITS_OF_A_CLOCK: Final = re.compile(r"(\d{1,9})(?:\.(\d+))?")
_ENOUGH_TO_TELL: Final = 20  # so many counts of seconds would not all look like hhmmss by chance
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


class _UnknownZone(Ambiguous):
    pass


class Times:
    """One file's dates and times. A date that can be read only one way shows how to read the others."""

    def __init__(self, conventions: Conventions, zone: Zone | None = None) -> None:
        """`zone` is one that a heading names."""
        zone = None if zone and zone.region and conventions.time_zone else zone
        self._conventions, self._heading_zone = conventions, zone
        self.zone = zone.clock if zone else ZoneInfo(conventions.time_zone or TORONTO.key)
        self._orders: set[str] = set()
        self._clocks: set[str] = set()  # times of day that are only digits
        self._clock_form: str | None = None

    def learn_clocks(self, cells: Iterable[str]) -> None:
        found = (clock[1] for clock in map(_DIGITS_OF_A_CLOCK.fullmatch, set(cells)) if clock)
        self._clocks.update(found if len(self._clocks) < 100_000 else ())
        self._clock_form = None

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
        if (day := self.day_in(text)) is not None:
            return day.isoformat()
        return "" if text.lower() in ("-", "na", "n/a", "null", "none") else text

    def day_in(self, text: str) -> date | None:
        clock = _CLOCK.fullmatch(text) if len(text) < 80 else None
        try:
            return self.day_of(clock["day"] if clock else text)
        except Ambiguous:
            raise
        except (ValueError, OverflowError):
            return None

    def plain_stamp(self, text: str, day: date | None = None) -> str:
        """A cell as an ISO 8601 time with its offset, or unchanged if it is none. `day` serves a bare time of day."""
        try:
            return self.moment_of(text, day).isoformat()
        except _UnknownZone:
            return text  # its event is rejected, and the others stand
        except Ambiguous:
            raise
        except (ValueError, OverflowError):
            return text

    def whole_day(self, text: str) -> date | None:
        """Of a cell that has a date and no time."""
        is_counted = _NUMBER.fullmatch(text) is not None and len(text) not in (5, 8)
        return None if is_counted or _COMPACT.fullmatch(text) or _CLOCK.fullmatch(text[:80]) else self.day_in(text)

    @staticmethod
    def is_a_time_of_day(text: str) -> bool:
        clock = _CLOCK.fullmatch(text[:80])
        return not clock["day"] if clock else _DIGITS_OF_A_CLOCK.fullmatch(text) is not None and len(text) in (6, 9)

    def day_of(self, text: str) -> date:
        if found := _YEAR_FIRST.fullmatch(text):
            return date(*(int(part) for part in found.groups() if part))
        if found := _YEAR_LAST.fullmatch(text):
            first, second, year = int(found[1]), int(found[3]), int(found[4])
            day, month = (first, second) if first == second or self._order(text) == "dmy" else (second, first)
            return date(year if year > 99 else year + (2000 if year < 80 else 1900), month, day)
        if text.isdecimal() and _SPREADSHEET_DAYS[0] <= int(text) <= _SPREADSHEET_DAYS[1]:
            return _SPREADSHEET_EPOCH + timedelta(int(text))
        if text.isdecimal() and len(text) >= 9:
            moment = self.moment_of(text)
            return (utc if (utc := moment.astimezone(UTC)).time() == time() else moment).date()
        return _spelt_date(text[:60])

    def moment_of(self, text: str, day: date | None = None) -> datetime:
        if compact := _COMPACT.fullmatch(
            text + "00" * (len(text) == len("yyyymmddhhmm") and text.isdecimal() and text[0] == "2")
        ):
            text = compact.expand(r"\1 \2:\3:\4\5")
        elif day is not None and (digits := _DIGITS_OF_A_CLOCK.fullmatch(text)):
            return self.localize(datetime.combine(day, time()) + self._since_midnight(digits), text)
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
        return self.localize(naive, text, self._zone_after(clock, naive))

    def _zone_after(self, clock: re.Match[str], naive: datetime) -> tzinfo | None:
        if clock["offset"] or not clock["zone"]:
            return zone_at(clock["offset"]).clock if clock["offset"] else None
        zone = zone_named(clock["zone"])
        if zone is not None and (clock["zone"].upper() in ("EST", "EDT") or not zone.is_in_doubt(naive)):
            return zone.clock
        if not re.fullmatch("[A-Z]{2,5}", clock["zone"]):
            raise ValueError(clock[0])
        if not self._conventions.time_zone:
            raise _UnknownZone(
                f"{clock[0]!r} has a zone that is unknown, or out of its season",
                "time_zone",
                "one like America/Chicago",
            )
        return None

    def _since_midnight(self, digits: re.Match[str]) -> timedelta:
        whole, fraction = digits[1], Decimal(f"0.{digits[2] or 0}")
        form = self._clock_form = self._conventions.clock_digits or self._clock_form or self._form_of_clocks(digits[0])
        if form == "hhmmss" and max(map(len, self._clocks), default=len(whole)) > 6:
            whole, fraction = whole[:-3] or "0", Decimal(whole[-3:]) / 1000
        if form.startswith("hhmm"):
            clock = time.fromisoformat(whole.zfill(len(form)))
            return timedelta(
                hours=clock.hour, minutes=clock.minute, seconds=clock.second, microseconds=round(fraction * 10**6)
            )
        microseconds = {"days": 86_400 * 10**6, "seconds": 10**6, "milliseconds": 1000}[form] * (int(whole) + fraction)
        return timedelta(microseconds=int(round(microseconds, -3 if form == "days" else 0)))

    def _form_of_clocks(self, text: str) -> str:
        """From all that the file has. A spreadsheet writes a time as a part of a day."""
        clocks = self._clocks or {text.partition(".")[0]}
        if clocks == {"0"}:
            return "days"
        longest = max(map(len, clocks))
        width = 4 if longest <= 4 else 6 if longest <= 6 else 9
        are_clocks = all(re.match(r"([01]\d|2[0-3])([0-5]\d){1,2}(\d{3})?$", clock.zfill(width)) for clock in clocks)
        could_be_counts = width > 4 and max(map(int, clocks)) < (86_400 if width == 6 else 86_400_000)
        if are_clocks and (
            not could_be_counts or len(clocks) >= _ENOUGH_TO_TELL or any(one[0] == "0" != one for one in clocks)
        ):
            return "hhmm" if width == 4 else "hhmmss"
        cause = f"{text!r} may be a time of day, or be counted from midnight"
        raise Ambiguous(cause, "clock_digits", '"hhmmss", "hhmm", "seconds" or "milliseconds"')

    def localize(self, naive: datetime, text: str, zone: tzinfo | None = None) -> datetime:
        if zone is None and self._heading_zone and self._heading_zone.is_in_doubt(naive):
            cause = f"the heading names a zone that is out of its season at {text!r}"
            raise Ambiguous(cause, "time_zone", "one like America/Toronto, or Etc/GMT+5 for a fixed offset,")
        first, second = (naive.replace(tzinfo=zone or self.zone, fold=fold) for fold in (0, 1))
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
                return (_UNIX_EPOCH + timedelta(microseconds=round(number * 10**6 / per_second))).astimezone(self.zone)
        raise ValueError(text)

    def _order(self, text: str) -> str:
        if self._conventions.date_order is not None:
            return self._conventions.date_order
        if len(self._orders) == 1:
            return next(iter(self._orders))
        clue = "the file has dates in both orders" if self._orders else "no other date shows which"
        raise Ambiguous(f"{text!r} may be day first or month first, and {clue}", "date_order", '"dmy" or "mdy"')
