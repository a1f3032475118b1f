"""A file's lines as UTF-8, a block at a time, whatever its compression, encoding and line ends."""

import codecs
import gzip
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO, Final

from margind.problems import Problem, UnusableInput
from margind_core.journal.records import MAX_RECORD_BYTES

MAX_LINE_BYTES: Final = MAX_RECORD_BYTES
MAX_EXPANSION: Final = 500  # times the compressed size, once past `FREE_EXPANSION_BYTES`
FREE_EXPANSION_BYTES: Final = 32 << 20

_BLOCK_BYTES: Final = 2 << 20
_BYTE_ORDER_MARKS: Final = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)

OnBytes = Callable[[int], None]


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return bytes(error.object[error.start : error.end]).decode("cp1252", "replace"), error.end


codecs.register_error("margind-windows-1252", _as_windows_1252)


def require_modest_expansion(name: str, packed_bytes: int, unpacked_bytes: int) -> None:
    if unpacked_bytes > max(FREE_EXPANSION_BYTES, MAX_EXPANSION * packed_bytes):
        raise UnusableInput(Problem(name, 0, "", f"expands more than {MAX_EXPANSION} times, which is the limit"))


def line_blocks(path: Path, on_bytes: OnBytes | None = None) -> Iterator[list[bytes]]:
    return map(bytes.splitlines, text_blocks(path, on_bytes))


def text_blocks(path: Path, on_bytes: OnBytes | None = None) -> Iterator[bytes]:
    """Whole lines, each ending with a line feed. One over `MAX_LINE_BYTES` may be cut short, but stays over it."""
    try:
        with path.open("rb") as file:
            yield from text_blocks_of(path.name, file, on_bytes)
    except OSError as error:
        raise UnusableInput(Problem(path.name, 0, "", f"cannot be read: {error.strerror or error}")) from None


def text_blocks_of(name: str, file: IO[bytes], on_bytes: OnBytes | None = None) -> Iterator[bytes]:
    rest = b""
    for block in _utf8_blocks(name, _raw_blocks(name, file, on_bytes)):
        data = rest + block
        # A final carriage return waits for the next block, which may start with its line feed.
        end = max(data.rfind(b"\n"), data.rfind(b"\r", 0, -1)) + 1
        rest = data[end:]
        if len(rest) > MAX_LINE_BYTES + 2:
            rest = rest[: MAX_LINE_BYTES + 1] + rest[-1:]
        if end:
            yield _repaired(data[:end])
    if rest.strip(b"\x1a"):  # DOS ended a file with this byte
        yield _repaired(rest.rstrip(b"\x1a\r") + b"\n")


def characters_of(name: str, file: IO[bytes], on_bytes: OnBytes | None = None) -> Iterator[str]:
    """For a file whose lines may be of any length."""
    decoder = codecs.getincrementaldecoder("utf-8-sig")("margind-windows-1252")
    for block in _utf8_blocks(name, _raw_blocks(name, file, on_bytes)):
        yield decoder.decode(block).rstrip("\x1a")


def whole_text(path: Path) -> str:
    """A small file."""
    lines: list[bytes] = []
    for block in line_blocks(path):
        lines += block
        if sum(map(len, lines)) > MAX_LINE_BYTES:
            raise UnusableInput(Problem(path.name, 0, "", f"is longer than the limit of {MAX_LINE_BYTES:,} bytes"))
    return b"\n".join(lines).decode()


def _repaired(data: bytes) -> bytes:
    """Bytes that are not UTF-8 are Windows-1252. A byte-order mark can be anywhere in files that were joined."""
    if b"\r" in data:
        data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    if data.isascii():
        return data
    return data.decode("utf-8", "margind-windows-1252").replace("\ufeff", "").encode()


def _raw_blocks(name: str, file: IO[bytes], on_bytes: OnBytes | None) -> Iterator[bytes]:
    compressed = file.read(2) == b"\x1f\x8b"
    file.seek(0)
    stream = gzip.GzipFile(fileobj=file) if compressed else file
    unpacked = packed = 0
    try:
        while block := stream.read(_BLOCK_BYTES):
            unpacked += len(block)
            if on_bytes is not None:
                on_bytes(file.tell() - packed)
            packed = file.tell()
            require_modest_expansion(name, packed, unpacked)
            yield block
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise UnusableInput(Problem(name, 0, "", f"the compressed data is damaged or cut short: {error}")) from None


def _wide_encoding(start: bytes) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if start.startswith(mark):
            return encoding
    for offset, encoding in ((1, "utf-16-le"), (0, "utf-16-be")):
        if start[offset:200:2].count(0) > 0.4 * len(start[:200]) and start[1 - offset] != 0:
            return encoding
    return None


def _utf8_blocks(name: str, blocks: Iterator[bytes]) -> Iterator[bytes]:
    first = next(blocks, b"")
    encoding = _wide_encoding(first) if len(first) > 1 else None
    if encoding is None:
        if first.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"PAR1")):
            raise UnusableInput(Problem(name, 0, "", "is a workbook, an archive or Parquet under a text file's name"))
        yield first
        yield from blocks
        return
    decoder = codecs.getincrementaldecoder(encoding)()
    try:
        yield decoder.decode(first).encode()
        for block in blocks:
            yield decoder.decode(block).encode()
        decoder.decode(b"", final=True)
    except UnicodeDecodeError as error:
        raise UnusableInput(Problem(name, 0, "", f"starts as {encoding} but is damaged: {error.reason}")) from None
