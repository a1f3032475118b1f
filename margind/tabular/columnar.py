"""A large, clean table read by pyarrow, with no object for each cell. Whatever else is left to `table.read_table`."""

import re
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any, Final

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from margind.problems import UnusableInput
from margind.tabular.columns import Column, as_named
from margind.tabular.conventions import Conventions
from margind.tabular.table import open_table
from margind.tabular.text import text_blocks
from margind_core.compiled import Array

_LONGEST_CELL: Final = 200
_PLAIN_COUNT: Final = re.compile("0?|[1-9][0-9]{0,17}")


class NotClean(Exception):
    """Something needs interpreting, or is wrong."""


class CleanTable:
    """Its header is its first line, each later line is a row with the header's cells, and nothing is quoted."""

    def __init__(self, path: Path, columns: Sequence[Column], conventions: Conventions) -> None:
        try:
            layout, _ = open_table(path, as_named(columns, conventions.columns))
            if layout is None or layout.header_line != 1:
                raise NotClean
            names = [str(place) for place in range(len(layout.header))]
            parsing = csv.ParseOptions(delimiter=layout.delimiter, quote_char=False, ignore_empty_lines=False)
            as_text = csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string()))
            parts: list[Any] = []
            for text in text_blocks(path):
                if b'"' in text:
                    raise NotClean
                reading = csv.ReadOptions(column_names=names, skip_rows=int(not parts), use_threads=False)
                parts.append(csv.read_csv(pa.BufferReader(text), reading, parsing, as_text))
        except (UnusableInput, pa.ArrowInvalid):
            raise NotClean from None
        table = pa.concat_tables(parts)
        if not len(table) or any(pc.max(pc.binary_length(cells)).as_py() > _LONGEST_CELL for cells in table.columns):
            raise NotClean
        self._cells = {name: table.column(place) for name, place in layout.places.items()}
        self.lines = np.arange(2, len(table) + 2)

    def places_among(self, known: Collection[str], *columns: str) -> Array:
        """Where each row's cells, joined by line feeds, are among names that must have them all, just as written."""
        cells = pc.binary_join_element_wise(*map(self._cells.__getitem__, columns), "\n")
        return _whole(pc.index_in(cells, value_set=pa.array(list(known), pa.string())))

    def counts(self, column: str, most: int) -> Array:
        """An empty cell is 0."""
        written = pc.unique(self._cells[column]).to_pylist()
        if not all(_PLAIN_COUNT.fullmatch(cell) and int(cell or 0) <= most for cell in written):
            raise NotClean
        values = np.array([int(cell or 0) for cell in written], np.int64)
        counts: Array = values[self.places_among(written, column)]
        return counts


def _whole(places: Any) -> Array:
    if places.null_count:
        raise NotClean
    return np.concatenate([np.from_dlpack(part) for part in places.chunks])
