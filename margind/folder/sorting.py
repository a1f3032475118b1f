"""Events in time order, in bounded memory, from files in any order."""

import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Final, NamedTuple

import msgspec
import numpy as np

from margind_core.journal.frame import TICK, Entry, Frame

_PIECE: Final = 4096  # events; a shuffled file costs one piece in memory for each block that was read
_FRAME: Final = 65_536
_decode_entries: Final = msgspec.msgpack.Decoder(list[Entry]).decode


class _Piece(NamedTuple):
    first_key: tuple[int, int]
    offset: int
    entry_bytes: int
    tick_bytes: int


@dataclass(slots=True)
class Contents:
    """What a spill's file holds."""

    names: Sequence[str] = ()
    last_us: int = 0
    count: int = 0
    pieces: list[_Piece] = field(default_factory=list)
    amendments: list[Entry] = field(default_factory=list)


class SortedSpill:
    """Takes sorted frames into a temporary file, in pieces, and gives them back merged."""

    def __init__(self) -> None:
        self.contents = Contents()
        self._file = tempfile.TemporaryFile()  # noqa: SIM115 (it lives as long as this object)

    @property
    def count(self) -> int:
        return self.contents.count

    def start(self, names: Sequence[str], at_us: int) -> None:
        """Forget what was added. Tick rows that are added from now on use these names."""
        self.contents = Contents(names, at_us)
        self._file.seek(0)

    def flush(self) -> None:
        self._file.flush()

    def close(self) -> None:
        self._file.close()

    def add(self, frame: Frame) -> None:
        self.contents.count += len(frame)
        self.contents.last_us = max(self.contents.last_us, frame.last_key()[0])
        for start in range(0, len(frame.entries), _PIECE):
            self._write(Frame(frame.entries[start : start + _PIECE]))
        for start in range(0, len(frame.ticks), _PIECE):
            self._write(Frame([], frame.ticks[start : start + _PIECE]))

    def frames(self) -> Iterator[Frame]:
        pieces = sorted(self.contents.pieces)
        waiting: list[Frame] = []
        loaded = 0
        for number, piece in enumerate(pieces, 1):
            waiting.append(self._read(piece))
            loaded += len(waiting[-1])
            if number == len(pieces):
                yield Frame.merge(waiting)
            elif loaded >= _FRAME:
                halves = [frame.split(*pieces[number].first_key) for frame in waiting]
                waiting, loaded = [later for _, later in halves if len(later)], 0
                yield Frame.merge([ready for ready, _ in halves])

    def _write(self, frame: Frame) -> None:
        entries, ticks = msgspec.msgpack.encode(frame.entries), frame.ticks.tobytes()
        self.contents.pieces.append(_Piece(frame.first_key(), self._file.tell(), len(entries), len(ticks)))
        self._file.write(entries)
        self._file.write(ticks)

    def _read(self, piece: _Piece) -> Frame:
        self._file.seek(piece.offset)
        entries = _decode_entries(self._file.read(piece.entry_bytes))
        return Frame(entries, np.frombuffer(bytearray(self._file.read(piece.tick_bytes)), TICK), self.contents.names)
