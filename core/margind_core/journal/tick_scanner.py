"""Reads ordinary ticks straight from bytes, many times faster than a JSON decoder can make objects of them.

It takes a flat JSON object with an ISO 8601 `ts`, a known `instrument` and a plain `price`, in any order and with any
other plain fields. Whatever it is not sure of it leaves to the general decoder, with which it must otherwise agree.
"""

from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
from typing import Final

import numpy as np

from margind_core.compiled import Array, inlined, kernel, table
from margind_core.refusal import Refusal
from margind_core.toronto import HOUR_US, micros

# `name` is -1 for a line that is left to the general decoder. A price too long to convert exactly here is left as a span.
LINE: Final = table(
    start="i8", end="i8", name="i8", stamp_us="i8", price="f8", long_start="i8", long_end="i8", local="?"
)

_UNREAD: Final = -(2**63)
_ZERO, _DASH, _COLON, _DOT, _PLUS, _T, _Z, _SPACE, _NEWLINE, _QUOTE, _BACKSLASH, _COMMA, _OPEN, _CLOSE = (
    b'0-:.+TZ \n"\\,{}'
)
_PADDING: Final = b"\n" * 40  # so that looking ahead never leaves the buffer
_TS, _INSTRUMENT, _PRICE, _TYPE, _TICK, _VERSION, _RECORDED, _TRUE, _FALSE, _NULL = (
    np.frombuffer(word, np.uint8)
    for word in (
        b"ts",
        b"instrument",
        b"price",
        b"type",
        b"tick",
        b"schema_version",
        b"recorded",
        b"true",
        b"false",
        b"null",
    )
)
_POWERS_OF_TEN: Final = 10.0 ** np.arange(16)


class NameTable:
    """Names by their bytes, in a hash table that a kernel can search."""

    def __init__(self, names: Sequence[str]) -> None:
        encoded = [name.encode() for name in names]
        self.count = len(names)
        self.text = np.frombuffer(b"".join(encoded) + b"\n", np.uint8)
        self.starts = np.cumsum([0, *map(len, encoded)])
        self.slots = np.full(4 << len(names).bit_length(), -1, np.int32)
        _fill_slots(self.text, self.starts, self.slots)


def scan_ticks(text: bytes, names: NameTable) -> Array:
    """A row for each line of `text`, which ends with a newline."""
    lines = np.zeros(text.count(b"\n"), LINE)
    _scan_lines(np.frombuffer(text + _PADDING, np.uint8), names.text, names.starts, names.slots, lines)
    for row in np.flatnonzero(lines["long_end"]).tolist():
        lines["price"][row] = float(text[lines["long_start"][row] : lines["long_end"][row]])
    if len(local := np.flatnonzero(lines["local"])):
        hours, which = np.unique(lines["stamp_us"][local] // HOUR_US, return_inverse=True)
        starts_us = np.array([_toronto_hour(hour) for hour in hours.tolist()])[which]
        lines["stamp_us"][local] = starts_us + lines["stamp_us"][local] % HOUR_US
        lines["name"][local[starts_us == _UNREAD]] = -1
    return lines


def _toronto_hour(hour: int) -> int:
    try:
        return micros((datetime(1970, 1, 1, tzinfo=UTC) + timedelta(hours=hour)).replace(tzinfo=None))
    except Refusal:
        return _UNREAD


@inlined
def _first_slot(text: Array, start: int, end: int, slots: Array) -> int:
    digest = 2166136261  # FNV-1a
    for at in range(start, end):
        digest = ((digest ^ text[at]) * 16777619) & 0xFFFFFFFF
    return (digest ^ (digest >> 15)) & (len(slots) - 1)


@kernel
def _fill_slots(text: Array, starts: Array, slots: Array) -> None:
    for name in range(len(starts) - 1):
        slot = _first_slot(text, starts[name], starts[name + 1], slots)
        while slots[slot] >= 0:
            slot = (slot + 1) & (len(slots) - 1)
        slots[slot] = name


@inlined
def _is(text: Array, start: int, end: int, word: Array) -> bool:
    if end - start != len(word):
        return False
    for at in range(len(word)):  # noqa: SIM110 (a kernel has no generators)
        if text[start + at] != word[at]:
            return False
    return True


@inlined
def _name_of(text: Array, start: int, end: int, names: Array, starts: Array, slots: Array) -> int:
    slot = _first_slot(text, start, end, slots)
    while slots[slot] >= 0 and not _is(text, start, end, names[starts[slots[slot]] : starts[slots[slot] + 1]]):
        slot = (slot + 1) & (len(slots) - 1)
    return int(slots[slot])


@inlined
def _is_digit(byte: int) -> bool:
    return _ZERO <= byte <= _ZERO + 9


@inlined
def _pair(text: Array, at: int) -> int:
    """Two digits as a number, or a number that fails every range check."""
    return int(text[at] * 10 + text[at + 1] - 11 * _ZERO) if _is_digit(text[at]) and _is_digit(text[at + 1]) else 10_000


@inlined
def _day_number(year: int, month: int, day: int) -> int:
    """Days since 1970, for the years 1901 to 2099, in which every fourth is a leap year. Years start in March."""
    year, month = (year - 1, month + 9) if month < 3 else (year, month - 3)
    return year * 365 + year // 4 + (153 * month + 2) // 5 + day - 719_484


@inlined
def _stamp_of(text: Array, at: int, end: int) -> tuple[int, bool]:
    """Microseconds since 1970, and whether they are of a local clock for want of an offset."""
    if (
        end - at < 19
        or text[at + 4] != _DASH
        or text[at + 7] != _DASH
        or text[at + 13] != _COLON
        or text[at + 16] != _COLON
    ):
        return _UNREAD, False
    year, month, day = _pair(text, at) * 100 + _pair(text, at + 2), _pair(text, at + 5), _pair(text, at + 8)
    hour, minute, second = _pair(text, at + 11), _pair(text, at + 14), _pair(text, at + 17)
    if not (1970 <= year <= 2099 and 1 <= month <= 12 and day >= 1 and hour < 24 and minute < 60 and second < 60):
        return _UNREAD, False
    days = _day_number(year, month, day)
    if days >= _day_number(year, month + 1, 1) or (text[at + 10] != _T and text[at + 10] != _SPACE):
        return _UNREAD, False
    instant, at = (((days * 24 + hour) * 60 + minute) * 60 + second) * 1_000_000, at + 19
    if text[at] == _DOT and _is_digit(text[at + 1]):
        at, nanoseconds, place = at + 1, 0, 100_000_000
        while _is_digit(text[at]):
            nanoseconds, at, place = nanoseconds + (text[at] - _ZERO) * place, at + 1, place // 10
        instant += (nanoseconds + 500) // 1000  # half up, as msgspec rounds
    if at == end or (at + 1 == end and text[at] == _Z):
        return instant, at == end
    hours, minutes = _pair(text, at + 1), _pair(text, at + 4)
    if (
        at + 6 != end
        or (text[at] != _PLUS and text[at] != _DASH)
        or text[at + 3] != _COLON
        or hours > 23
        or minutes > 59
    ):
        return _UNREAD, False
    return instant + (hours * 60 + minutes) * (-60_000_000 if text[at] == _PLUS else 60_000_000), False


@inlined
def _number_of(text: Array, start: int, end: int) -> float:
    """A JSON number with no sign or exponent; -1 if it is not one, and 0 if it has too many digits to divide exactly."""
    digits, point = 0, end - 1
    if end == start or not (_is_digit(text[start]) and _is_digit(text[end - 1])):
        return -1.0
    for at in range(start, end):
        if text[at] == _DOT and point == end - 1:
            point = at
        elif _is_digit(text[at]) and not (at == start + 1 and text[start] == _ZERO):
            digits = digits * 10 + (text[at] - _ZERO)
        else:
            return -1.0
    return 0.0 if end - start > 15 else float(digits / _POWERS_OF_TEN[end - 1 - point])


@inlined
def _past_spaces(text: Array, at: int) -> int:
    while text[at] == _SPACE:
        at += 1
    return at


@inlined
def _token(text: Array, at: int) -> tuple[int, int, int]:
    """The start and end of a plain string's content or of a bare word, and what follows it; -1 for anything else."""
    end = start = at = _past_spaces(text, at)
    if text[at] != _QUOTE:
        while text[end] > _SPACE and text[end] != _COMMA and text[end] != _CLOSE:
            end += 1
        return start, end, _past_spaces(text, end)
    end = start = at + 1
    while _SPACE <= text[end] < 127 and text[end] != _QUOTE and text[end] != _BACKSLASH:
        end += 1
    return start, end, _past_spaces(text, end + 1) if text[end] == _QUOTE else -1


@inlined
def _is_plain_value(text: Array, start: int, end: int) -> bool:
    words = _is(text, start, end, _TRUE) or _is(text, start, end, _FALSE) or _is(text, start, end, _NULL)
    return words or (end - start < 30 and _number_of(text, start + (text[start] == _DASH), end) >= 0.0)


@kernel
def _scan_lines(text: Array, names: Array, starts: Array, slots: Array, lines: Array) -> None:
    next_start = 0
    for row in range(len(lines)):
        line, name, stamp_us, price = lines[row], -1, _UNREAD, -1.0
        line.start = next_start
        at = _past_spaces(text, next_start)
        sure = text[at] == _OPEN
        while sure and text[at] != _CLOSE:
            key, key_end, colon = _token(text, at + 1)
            if colon < 0 or text[key - 1] != _QUOTE or text[colon] != _COLON:
                sure = False
                break
            start, end, after = _token(text, colon + 1)
            if after < 0 or (text[after] != _COMMA and text[after] != _CLOSE):
                sure = False
                break
            at, quoted = after, text[start - 1] == _QUOTE
            if _is(text, key, key_end, _TS):
                stamp_us, line.local = _stamp_of(text, start, end)
                sure = quoted
            elif _is(text, key, key_end, _INSTRUMENT):
                name, sure = _name_of(text, start, end, names, starts, slots), quoted
            elif _is(text, key, key_end, _PRICE):
                price = _number_of(text, start, end)
                line.long_start, line.long_end, sure = start, end if price == 0.0 else 0, price >= 0.0
            elif _is(text, key, key_end, _TYPE):
                sure = quoted and _is(text, start, end, _TICK)
            elif _is(text, key, key_end, _VERSION):
                sure = end == start + 1 and text[start] == _ZERO + 1
            else:
                sure = (quoted or _is_plain_value(text, start, end)) and not _is(text, key, key_end, _RECORDED)
        sure = sure and text[_past_spaces(text, at + 1)] == _NEWLINE and stamp_us != _UNREAD and price >= 0.0
        while text[at] != _NEWLINE:
            at += 1
        line.end, line.name, line.stamp_us, line.price, next_start = at, name if sure else -1, stamp_us, price, at + 1
        line.local &= sure
