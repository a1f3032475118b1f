"""Many ISO 8601 stamps to instants at once. Any other spelling is left to the general decoder."""

from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
from typing import Final

import numpy as np

from margind_core.compiled import Array, inlined, kernel
from margind_core.refusal import Refusal
from margind_core.toronto import HOUR_US, micros

UNREAD: Final = -(2**63)
_ZERO, _DASH, _COLON, _DOT, _PLUS, _T, _Z, _SPACE, _NEWLINE = b"0-:.+TZ \n"


def instants_of(stamps: Sequence[str]) -> Array:
    """Microseconds since 1970 for each stamp, or `UNREAD`."""
    instants, local = np.full(len(stamps), UNREAD), np.zeros(len(stamps), np.bool_)
    text = "\n".join(stamps).encode()
    if text.count(b"\n") != len(stamps) - 1:
        return instants
    _read_stamps(np.frombuffer(text + b"\n" * 40, np.uint8), instants, local)
    if local.any():
        hours, which = np.unique(instants[local] // HOUR_US, return_inverse=True)
        starts = np.array([_toronto_hour(hour) for hour in hours.tolist()])[which]
        instants[local] = np.where(starts == UNREAD, UNREAD, starts + instants[local] % HOUR_US)
    return instants


def _toronto_hour(hour: int) -> int:
    try:
        return micros((datetime(1970, 1, 1, tzinfo=UTC) + timedelta(hours=hour)).replace(tzinfo=None))
    except Refusal:
        return UNREAD


@inlined
def _pair(text: Array, at: int) -> int:
    """Two digits as a number, or a number that fails every range check."""
    tens, ones = np.int64(text[at]) - _ZERO, np.int64(text[at + 1]) - _ZERO
    return int(tens * 10 + ones) if 0 <= tens <= 9 and 0 <= ones <= 9 else 10_000


@inlined
def _day_number(year: int, month: int, day: int) -> int:
    """Days since 1970, for the years 1901 to 2099, in which every fourth is a leap year. Years start in March."""
    year, month = (year - 1, month + 9) if month < 3 else (year, month - 3)
    return year * 365 + year // 4 + (153 * month + 2) // 5 + day - 719_484


@kernel
def _read_stamps(text: Array, instants: Array, local: Array) -> None:
    end = -1
    for row in range(len(instants)):
        at = end = end + 1
        while text[end] != _NEWLINE:
            end += 1
        if end - at < 19 or text[at + 4] != _DASH or text[at + 7] != _DASH:
            continue
        if (text[at + 10] != _T and text[at + 10] != _SPACE) or text[at + 13] != _COLON or text[at + 16] != _COLON:
            continue
        year, month, day = _pair(text, at) * 100 + _pair(text, at + 2), _pair(text, at + 5), _pair(text, at + 8)
        hour, minute, second = _pair(text, at + 11), _pair(text, at + 14), _pair(text, at + 17)
        if not (1970 <= year <= 2099 and 1 <= month <= 12 and day >= 1 and hour < 24 and minute < 60 and second < 60):
            continue
        days = _day_number(year, month, day)
        if days >= _day_number(year, month + 1, 1):
            continue
        instant = (((days * 24 + hour) * 60 + minute) * 60 + second) * 1_000_000
        at += 19
        if text[at] == _DOT and _ZERO <= text[at + 1] <= _ZERO + 9:
            at, nanoseconds, place = at + 1, 0, 100_000_000
            while _ZERO <= text[at] <= _ZERO + 9:
                nanoseconds += int(np.int64(text[at]) - _ZERO) * place
                at, place = at + 1, place // 10
            instant += (nanoseconds + 500) // 1000  # half up, as msgspec rounds
        if at == end:
            instants[row], local[row] = instant, True
        elif at + 1 == end and text[at] == _Z:
            instants[row] = instant
        elif at + 6 == end and (text[at] == _PLUS or text[at] == _DASH) and text[at + 3] == _COLON:
            hours, minutes = _pair(text, at + 1), _pair(text, at + 4)
            if hours < 24 and minutes < 60:
                offset = (hours * 60 + minutes) * 60_000_000
                instants[row] = instant - offset if text[at] == _PLUS else instant + offset
