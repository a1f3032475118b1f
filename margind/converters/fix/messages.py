"""The messages in a log, as lists of fields. A log may have anything before a message, and need have no line ends."""

import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Final

from margind.problems import Problem, UnusableInput
from margind.tabular.text import MAX_LINE_BYTES, characters_of
from margind_core.refusal import Refusal

SOH: Final = "\x01"
# Each gives the length of the next field, which may hold any byte.
DATA_LENGTHS: Final = frozenset(map(str, (
    90, 93, 95, 212, 348, 350, 352, 354, 356, 358, 360, 362, 364, 445, 618, 621, 1184, 1277, 1280, 1282, 1397, 1401, 1403,
    1468, 1525, 1578, 1620, 1664, 1678, 1733, 1871, 1874,
)))  # fmt: skip
_START: Final = re.compile(r"8=FIXT?\.\d\.\d(?:SP\d)?(\x01|\||\^A|\^|;|<SOH>|\\x01|\\001|\\u0001|\u2401)")
_TRAILER: Final = re.compile(r"\x0110=(\d{3})(?!\d)", re.ASCII)

Fields = list[tuple[str, str]]


def texts_in(path: Path) -> Iterator[tuple[int, str, str]]:
    """Each message's line, its text up to the next one, and its separator. A line with no message has no separator."""
    line, rest = 1, ""
    try:
        with path.open("rb") as file:
            for block in characters_of(path.name, file):
                text = rest + block
                starts = (found.start() for found in _START.finditer(text, max(len(text) - MAX_LINE_BYTES, 0)))
                end = max(text.rfind("\n") + 1, max(starts, default=0), len(text) - MAX_LINE_BYTES)
                yield from _split(text[:end], line)
                line, rest = line + text.count("\n", 0, end), text[end:]
    except OSError as error:
        raise UnusableInput(Problem(path.name, 0, "", f"cannot be read: {error.strerror or error}")) from None
    yield from _split(rest, line)


def _split(text: str, first_line: int) -> Iterator[tuple[int, str, str]]:
    lines = text.split("\n")
    for line, own in enumerate(lines, first_line):
        starts = list(_START.finditer(own))
        if not starts and own.strip() and line < first_line + len(lines) - 1:  # the last may lead up to a message
            yield line, "", ""
        for start, end in zip(starts, [*(later.start() for later in starts[1:]), len(own)], strict=False):
            yield line, own[start.start() : end], start[1]


def fields_of(text: str, separator: str, verify: bool) -> Fields:
    if not separator or len(text) > MAX_LINE_BYTES:
        raise Refusal("", "it is no FIX message, or is too long")
    message = text.replace(separator, SOH)
    if (trailer := _TRAILER.search(message)) is None:
        raise Refusal("", "the message is cut short")
    body = message[: trailer.start() + 1]
    encoding = next(
        (name for name in ("utf-8", "cp1252") if int(trailer[1]) in _checksums(body, separator, name)), None
    )
    if verify and encoding is None:
        raise Refusal("", "its checksum is wrong; --ignore-checksums reads it anyway")
    return _parsed(body, encoding or "utf-8")


def _checksums(body: str, separator: str, encoding: str) -> Iterator[int]:
    """A text in a message may hold the character that the log uses as its separator."""
    with suppress(UnicodeEncodeError):
        total = sum(body.encode(encoding))
        yield total % 256
        if len(separator) == 1:
            yield (total + len(re.findall(r"\x01(?!\d+=|$)", body)) * (ord(separator) - 1)) % 256


def _parsed(text: str, encoding: str) -> Fields:
    body, at, fields = text.encode(encoding, "replace"), 0, list[tuple[str, str]]()
    while (equals := body.find(b"=", at)) >= 0:
        is_data = bool(fields) and fields[-1][0] in DATA_LENGTHS and fields[-1][1].isdecimal()
        if (end := body.find(b"\x01", equals + 1 + (int(fields[-1][1][:7]) if is_data else 0))) < 0:
            raise Refusal("", "a data field is longer than its message")
        tag = body[at:equals].rpartition(b"\x01")[2]
        fields.append((tag.decode(encoding, "replace"), body[equals + 1 : end].decode(encoding, "replace").strip()))
        at = end + 1
    return fields
