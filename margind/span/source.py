"""The text of a SPAN file, which may be zipped or gzipped."""

import re
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path, PurePosixPath
from typing import IO, Final

from margind.problems import Problem, UnusableInput
from margind.tabular.text import OnBytes, characters_of, require_modest_expansion

MAX_BYTES: Final = 4 << 30
_DEFAULT_NAMESPACE: Final = re.compile(r"""(<spanFile\b[^>]{0,1000}?)[ \t]xmlns=(?:"[^"]*"|'[^']*')""")
_POSITIONAL_HEADER: Final = re.compile(r"0 .{6}\d{8}")


def text_of(path: Path, on_bytes: OnBytes | None = None) -> Iterator[str]:
    """In blocks, with the lines where the file has them."""
    try:
        with path.open("rb") as file:
            if file.read(2) != b"PK":
                _require_within_limit(path.name, path.stat().st_size)
                file.seek(0)
                yield from _as_plain_xml(path.name, file, on_bytes)
                return
            with zipfile.ZipFile(file) as archive:
                member = _risk_file_in(path.name, archive)
                _require_within_limit(path.name, member.file_size)
                require_modest_expansion(path.name, member.compress_size, member.file_size)
                share = member.compress_size / max(member.file_size, 1)
                with archive.open(member) as unpacked:
                    yield from _as_plain_xml(
                        path.name, unpacked, on_bytes and (lambda count: on_bytes(int(count * share)))
                    )
    except (zipfile.BadZipFile, zlib.error, NotImplementedError, UnicodeDecodeError) as error:
        raise UnusableInput(Problem(path.name, 0, "", f"is a zip archive that cannot be read: {error}")) from None
    except OSError as error:
        raise UnusableInput(Problem(str(path), 0, "", f"cannot be read: {error.strerror or error}")) from None


def _require_within_limit(name: str, size: int) -> None:
    if size > MAX_BYTES:
        raise UnusableInput(Problem(name, 0, "", f"is larger than the limit of {MAX_BYTES >> 30} GiB"))


def _risk_file_in(name: str, archive: zipfile.ZipFile) -> zipfile.ZipInfo:
    files = [
        one for one in archive.infolist() if not one.is_dir() and not PurePosixPath(one.filename).name.startswith(".")
    ]
    by_suffix = ([one for one in files if one.filename.lower().endswith(suffix)] for suffix in (".spn", ".xml", ""))
    found = next(filter(None, by_suffix), [])
    if len(found) != 1:
        listed = ", ".join(one.filename[:60] for one in found[:5]) or "none"
        raise UnusableInput(Problem(name, 0, "", f"must hold one SPAN file, and holds {listed}; unpack the one to use"))
    if found[0].flag_bits & 1:
        raise UnusableInput(Problem(name, 0, "", "is locked with a password; unpack it first"))
    return found[0]


def _as_plain_xml(name: str, file: IO[bytes], on_bytes: OnBytes | None) -> Iterator[str]:
    blocks = characters_of(name, file, on_bytes)
    first = next(blocks, "")
    start = first.lstrip()
    if _POSITIONAL_HEADER.match(start):
        raise UnusableInput(
            Problem(name, 0, "", "is in SPAN's positional format (.pa2); margind reads the XML one (.spn)")
        )
    if not start.startswith("<"):
        raise UnusableInput(Problem(name, 0, "", "is not XML, as a SPAN file is" if start else "is empty"))
    # XML allows nothing before its declaration, so blank lines there go after it.
    declaration = start[: start.find("?>") + 2] if start.startswith("<?xml") else ""
    yield _DEFAULT_NAMESPACE.sub(r"\1", declaration + first[: -len(start)] + start[len(declaration) :], 1)
    size = len(first)
    for block in blocks:
        size += len(block)
        _require_within_limit(name, size)
        yield block
