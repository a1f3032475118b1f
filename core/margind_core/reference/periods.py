"""Periods: what spreads, tiers and delivery charges know a contract by. Most are a month, and some a day or a week of one.

A period is kept as a number that sorts as SPAN's codes do: 202611, 20261117, 202611W2, 202612.
"""

import re
from datetime import date
from functools import lru_cache
from itertools import combinations
from typing import Final, NamedTuple, TypeAlias

from margind_core.refusal import Refusal

Period: TypeAlias = int

_LETTERS: Final = " 0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZ_~"  # the first pads a period, and the last the end of a range
_A_MONTH: Final = len(_LETTERS) ** 3
_CODE: Final = re.compile(r"([0-9]{6})([0-9A-Z_]{0,3})")
_TEXT: Final = re.compile(r"([0-9]{4})-(0?[1-9]|1[0-2])(?:-([0-9A-Z_]{2,3}))?")
_RATIO: Final = re.compile(r"[+-]?\d{1,4}(?:\.\d+)?")

NO_PERIOD: Final = 0  # of shares and indices
UNDATED: Final = 999_912 * _A_MONTH  # of futures with no expiry, which come after all others


class Periods(NamedTuple):
    """A range, with both its ends."""

    first: Period
    last: Period

    def holds(self, period: Period) -> bool:
        return self.first <= period <= self.last

    def meets(self, other: "Periods") -> bool:
        return self.first <= other.last and other.first <= self.last


EVERY_PERIOD: Final = Periods(NO_PERIOD, 1_000_000 * _A_MONTH)
Legs: TypeAlias = tuple[tuple[Periods, float], ...]


@lru_cache(maxsize=4096)
def period_of_code(code: str, ends_a_range: bool = False) -> Period:
    """Of a code as SPAN files have them. A month that ends a range takes in its days and weeks."""
    if (found := _CODE.fullmatch(code.upper())) is None:
        raise ValueError(f"{code[:20]!r} is not a period like 202611 or 20261117")
    period = int(found[1])
    for letter in ("" if found[2] == "00" else found[2]).ljust(3, "~" if ends_a_range else " "):
        period = period * len(_LETTERS) + _LETTERS.index(letter)
    return period


def code_of(period: Period) -> str:
    month, rest = divmod(period, _A_MONTH)
    letters = (_LETTERS[rest // len(_LETTERS) ** place % len(_LETTERS)] for place in (2, 1, 0))
    return f"{month:06}{''.join(letters).rstrip(' ~')}"


def text_of(period: Period) -> str:
    """As a day folder has it."""
    code = code_of(period)
    return "-".join(filter(None, (code[:4], code[4:6], code[6:])))


def range_text(periods: Periods) -> str:
    return text_of(periods.first) + f"..{text_of(periods.last)}" * (periods.first != periods.last)


def month_period(day: date) -> Period:
    return (day.year * 100 + day.month) * _A_MONTH


def day_period(day: date) -> Period:
    return period_of_code(f"{day.year:04}{day.month:02}{day.day:02}")


def month_of(period: Period) -> Period:
    return period - period % _A_MONTH


def first_day_of_month(period: Period) -> date | None:
    year, month = divmod(period // _A_MONTH, 100)
    return None if period >= UNDATED or not year else date(year, month, 1)


def parse_period(field: str, text: str, ends_a_range: bool = False) -> Period:
    if (found := _TEXT.fullmatch(text.strip().upper())) is None:
        raise Refusal(
            field, f"{text[:40]!r} is not a month like 2020-06, nor a day or a week like 2020-06-19 or 2020-06-W2"
        )
    return period_of_code(f"{found[1]}{found[2]:0>2}{found[3] or ''}", ends_a_range)


def parse_range(field: str, text: str) -> Periods:
    """`2020-03..2020-06`. A month alone is a range too, with its days and weeks."""
    first, dots, last = text.partition("..")
    periods = Periods(parse_period(field, first), parse_period(field, last if dots else first, ends_a_range=True))
    if periods.first > periods.last:
        raise Refusal(field, f"{text[:40]!r} ends before it starts")
    return periods


def parse_legs(text: str) -> Legs:
    """A spread's legs, nearest first. One that is no range is of exactly that period."""
    legs = sorted(map(_parse_leg, text.split()))
    if (clash := clashing_leg(legs)) is not None:
        raise Refusal("legs", f"{range_text(clash)!r} repeats a month")
    if not legs or min(ratio for _, ratio in legs) > 0 or max(ratio for _, ratio in legs) < 0:
        raise Refusal("legs", "a spread needs a long leg and a short leg, like 2020-03:1 2020-06:-1")
    return tuple(legs)


def clashing_leg(legs: list[tuple[Periods, float]]) -> Periods | None:
    """Two legs on one side must not share a period, or both would count its delta. A period cannot be spread against itself."""
    for (one, ratio), (other, other_ratio) in combinations(legs, 2):
        if one.meets(other) and (ratio * other_ratio > 0 or (one == other and one.first == one.last)):
            return other
    return None


def _parse_leg(text: str) -> tuple[Periods, float]:
    periods, _, ratio = text.rpartition(":")
    if not _RATIO.fullmatch(ratio) or float(ratio) == 0 or not all(map(_TEXT.fullmatch, periods.upper().split(".."))):
        raise Refusal("legs", f"{text!r} is not a month and a ratio, like 2020-06:-1")
    if ".." in periods:
        return parse_range("legs", periods), float(ratio)
    return Periods(period := parse_period("legs", periods), period), float(ratio)
