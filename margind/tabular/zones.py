"""Time zones by the names that stand in a heading or after a time."""

from datetime import UTC, datetime, timedelta, timezone, tzinfo
from functools import cache
from typing import Final, NamedTuple
from zoneinfo import ZoneInfo, available_timezones

_REGIONS: Final = {
    "America/Toronto": ("et eastern toronto montreal newyork ny", "est", "edt", -5),
    "America/Chicago": ("ct central chicago", "cst", "cdt", -6),
    "America/Denver": ("mt mountain", "mst", "mdt", -7),
    "America/Los_Angeles": ("pt pacific", "pst", "pdt", -8),
    "Europe/London": ("london", "", "bst", 0),
    "Europe/Berlin": ("", "cet", "cest", 1),
    "Asia/Tokyo": ("tokyo", "jst", "", 9),
    "Asia/Hong_Kong": ("", "hkt", "", 8),
    "Asia/Singapore": ("", "sgt", "", 8),
}


class Zone(NamedTuple):
    """A name like EST is a fixed offset, but people also use it for the `region`'s clock all year."""

    clock: tzinfo
    region: tzinfo | None = None

    def is_in_doubt(self, naive: datetime) -> bool:
        offsets = (naive.replace(tzinfo=self.region, fold=fold).utcoffset() for fold in (0, 1))
        return self.region is not None and self.clock.utcoffset(naive) not in offsets


@cache
def _short_names() -> dict[str, Zone]:
    names = dict.fromkeys(("z", "utc", "gmt", "zulu"), Zone(UTC))
    for key, (all_year, winter, summer, hours) in _REGIONS.items():
        names |= dict.fromkeys(all_year.split(), Zone(ZoneInfo(key)))
        seasons = ((winter, hours), (summer, hours + 1))
        names |= {name: Zone(timezone(timedelta(hours=own)), ZoneInfo(key)) for name, own in seasons if name}
    return names


@cache
def _long_names() -> dict[str, str]:
    return {key.lower(): key for key in available_timezones()}


def zone_named(name: str) -> Zone | None:
    name = name.strip().lower()
    if "/" in name:
        key = _long_names().get(name.replace(" ", "_"))
        return Zone(ZoneInfo(key)) if key else None
    return _short_names().get(name.removesuffix(" time").replace(" ", ""))


def zone_at(offset: str) -> Zone:
    """Of one like -04:00, +0530 or -5."""
    digits = offset[1:].replace(":", "")
    hours, minutes = (digits, "0") if len(digits) <= 2 else (digits[:-2], digits[-2:])
    return Zone(timezone(timedelta(hours=int(hours), minutes=int(minutes)) * (-1 if offset[0] == "-" else 1)))
