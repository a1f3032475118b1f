"""The tables in a vendor's file: text, gzip, zip, a workbook or Parquet."""

import zipfile
import zlib
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path, PurePosixPath
from typing import Any, Final, NamedTuple

from margind.problems import Problem, UnusableInput
from margind.tabular import grid
from margind.tabular.columns import Column
from margind.tabular.grid import Block
from margind.tabular.layout import Layout, find_layout
from margind.tabular.text import require_modest_expansion, text_blocks, text_blocks_of

MAX_ARCHIVE_MEMBERS: Final = 10_000

Opened = tuple[Layout | None, Iterator[Block]]


class VendorTable(NamedTuple):
    """`open` takes the wanted columns, and a layout if the table has no header."""

    name: str
    open: Callable[[Sequence[Column], Layout | None], Opened]


def tables_in(path: Path) -> Iterator[VendorTable]:
    try:
        with path.open("rb") as file:
            start = file.read(4)
        if path.suffix.lower() == ".xlsx":
            yield VendorTable(path.name, lambda columns, _layout: grid.workbook(path, columns))
        elif start == b"PAR1":
            yield VendorTable(path.name, partial(_parquet, path))
        elif start[:2] == b"PK":
            yield from _archive(path)
        else:
            yield VendorTable(path.name, partial(_delimited, path.name, partial(text_blocks, path)))
    except (OSError, zipfile.BadZipFile) as error:
        raise UnusableInput(Problem(path.name, 0, "", f"cannot be read: {error}")) from None


def _delimited(
    name: str, blocks: Callable[[], Iterator[bytes]], columns: Sequence[Column], layout: Layout | None
) -> Opened:
    return grid.delimited(name, map(bytes.splitlines, blocks()), columns, layout)


def _archive(path: Path) -> Iterator[VendorTable]:
    """Nothing is extracted, so a member's name is only ever a name."""
    with zipfile.ZipFile(path) as archive:
        members = archive.infolist()
        if len(members) > MAX_ARCHIVE_MEMBERS:
            raise UnusableInput(
                Problem(path.name, 0, "", f"has more than {MAX_ARCHIVE_MEMBERS:,} files, which is the limit")
            )
        require_modest_expansion(path.name, path.stat().st_size, sum(member.file_size for member in members))

        def blocks(member: zipfile.ZipInfo) -> Iterator[bytes]:
            try:
                with archive.open(member) as file:
                    yield from text_blocks_of(member.filename, file)
            except (zipfile.BadZipFile, zlib.error, RuntimeError, EOFError) as error:
                raise UnusableInput(Problem(path.name, 0, member.filename, f"cannot be read: {error}")) from None

        for member in members:
            name = PurePosixPath(member.filename).name
            if not member.is_dir() and not name.startswith("."):
                yield VendorTable(name, partial(_delimited, name, partial(blocks, member)))


def _parquet(path: Path, columns: Sequence[Column], _layout: Layout | None) -> Opened:
    import pyarrow as pa  # slow to import, and seldom needed
    import pyarrow.parquet as pq

    def unreadable(error: Exception) -> UnusableInput:
        return UnusableInput(Problem(path.name, 0, "", f"is not readable Parquet: {error}"))

    def text_of(column: Any) -> list[str]:
        cells: list[str] = column.cast(pa.string()).fill_null("").to_pylist()
        return cells

    def blocks(file: Any, layout: Layout) -> Iterator[Block]:
        row = unpacked = 0
        try:
            for batch in file.iter_batches(columns=sorted({layout.header[place] for place in layout.places.values()})):
                unpacked += batch.nbytes
                require_modest_expansion(path.name, path.stat().st_size, unpacked)
                cells = {name: text_of(batch.column(layout.header[place])) for name, place in layout.places.items()}
                yield Block(range(row + 1, row + 1 + batch.num_rows), cells)
                row += batch.num_rows
        except (pa.ArrowException, OSError) as error:
            raise unreadable(error) from None

    try:
        file = pq.ParquetFile(path)
    except pa.ArrowException as error:
        raise unreadable(error) from None
    declared = sum(file.metadata.row_group(number).total_byte_size for number in range(file.metadata.num_row_groups))
    require_modest_expansion(path.name, path.stat().st_size, declared)
    layout = find_layout(path.name, [(0, ",", list(file.schema_arrow.names))], columns)
    return layout, blocks(file, layout) if layout else iter(())
