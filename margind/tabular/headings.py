"""What a heading says besides its column's name: a zone, a percentage, or a unit that changes nothing."""

import re
from functools import lru_cache
from typing import Final, NamedTuple

from margind.tabular.zones import Zone, zone_at, zone_named

_BRACKETED: Final = re.compile(r"(.*?)\s*[(\[]([^()\[\]]{1,40})[)\]]\s*")
_OFFSET: Final = re.compile(r"(?i)(?:utc|gmt)\s*([+-](?:1[0-4]|0?\d)(?::?[0-5]\d)?)")
_PERCENT: Final = re.compile(r"(?i)(?:in )?(?:%|percent|per cent|pct)(?: p\.?a\.?)?")
_HARMLESS: Final = re.compile(
    r"(?i)(?:in )?(?:cad|usd|c?\$|dollars?|points?|pts|contracts?|shares?|local|s|ms|us|ns|seconds|"
    r"text|string|str|number|numeric|float|double|decimal|int|integer|date|time|datetime|timestamp|units?|"
    r"[ymdhs]{2,8}(?:[-/.: T][ymdhsf]{1,9}){0,6}|[-=_:\s]+)"
)
_OF_TIME: Final = re.compile(r"(?i)time|date|^ts")
_PARTS_OF_A_NAME: Final = re.compile(r"[A-Z]{2,}(?![a-z])|[A-Z]?[a-z]+|\d+|%")


class Heading(NamedTuple):
    """`key` is of the name alone."""

    key: str
    zone: Zone | None = None
    in_percent: bool = False


def key_of(heading: str) -> str:
    """A heading without its letter case, spacing and punctuation. A decimal point stays, or 1.5y would be 15y."""
    return re.sub(r"(?!(?<=\d)\.\d)[\W_]", "", heading.casefold())


def unit_of(text: str) -> Heading | None:
    """A unit that margind does not know, such as cents, is none: a column that has it must not pass for a plain one."""
    text = text.strip().strip("()[]")
    if offset := _OFFSET.fullmatch(text):
        return Heading("", zone_at(offset[1]))
    if (zone := zone_named("gmt" if text == "G" else text)) or _PERCENT.fullmatch(text):  # Refinitiv writes [G]
        return Heading("", zone, zone is None)
    return Heading("") if _HARMLESS.fullmatch(text) else None


@lru_cache(maxsize=4096)
def heading_of(text: str) -> Heading:
    if len(text) > 100:
        return Heading(key_of(text))
    if (found := _BRACKETED.fullmatch(text)) and found[1] and (unit := unit_of(found[2])):
        inner = heading_of(found[1])
        return Heading(inner.key, unit.zone or inner.zone, unit.in_percent or inner.in_percent)
    words = _PARTS_OF_A_NAME.findall(text) if text.isascii() else []
    for place in (-1, 0) if len(words) > 1 else ():
        rest = "".join(words[:-1] if place else words[1:])
        if _OF_TIME.search(rest) and (zone := zone_named(words[place])):
            return Heading(key_of(rest), zone)
        if place and _OF_TIME.search(rest) and words[place].lower() in ("ms", "us", "ns"):
            return Heading(key_of(rest))
        if place and _PERCENT.fullmatch(words[place]):
            return Heading(key_of(rest), in_percent=True)
    return Heading(key_of(text), in_percent="%" in text)
