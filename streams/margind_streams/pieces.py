"""A message that is too large for one record travels as several, in one transaction."""

from collections.abc import Iterable
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Final

if TYPE_CHECKING:
    from margind_streams.kafka import Message

PIECE_BYTES: Final = 900_000  # within what a broker takes by default
_PIECE: Final = "piece"


def in_pieces(message: "Message") -> list["Message"]:
    """The last has the message's own key, and the others keys of their own, so that compaction keeps them all."""
    value = message.value or b""
    if len(value) <= PIECE_BYTES:
        return [message]
    starts = range(0, len(value), PIECE_BYTES)
    return [
        message._replace(
            value=value[start : start + PIECE_BYTES],
            key=message.key if start == starts[-1] else b"%s/%d" % (message.key or b"", number),
            headers=[*message.headers, (_PIECE, b"%d/%d" % (number, len(starts)))],
        )
        for number, start in enumerate(starts)
    ]


class Joiner:
    """For one partition. Pieces whose first is missing are what is left of an older message, and are passed over."""

    def __init__(self) -> None:
        self._pieces: list[bytes] = []

    def whole(self, records: Iterable[Any]) -> list[Any]:
        """A message takes the offset of its last piece."""
        found = []
        for record in records:
            if not record.headers or (place := dict(record.headers).get(_PIECE)) is None:
                found.append(record)
                continue
            number, count = map(int, place.split(b"/"))
            if number in (0, len(self._pieces)):
                self._pieces[number:] = [record.value]
                if number == count - 1:
                    found.append(replace(record, value=b"".join(self._pieces)))
                    self._pieces = []
        return found
