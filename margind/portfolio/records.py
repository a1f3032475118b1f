"""Records and dataframes as a table of text, so that they are read as a file is."""

from collections.abc import Iterable, Mapping, Sequence
from datetime import date
from decimal import Decimal
from itertools import islice
from numbers import Integral, Real
from typing import Any

from margind.problems import Problem, UnusableInput
from margind.tabular.columns import Column
from margind.tabular.grid import Block
from margind.tabular.layout import Layout, find_layout


def table_of(name: str, source: Any, columns: Sequence[Column], limit: int) -> tuple[Layout | None, Block]:
    """A record's line is its number, from 1. Past `limit`, one more is taken and the rest are left."""
    records = list(islice(_records_of(name, source), limit + 1))
    for line, record in enumerate(records, 1):
        if not isinstance(record, Mapping):
            raise UnusableInput(
                Problem(name, line, "", f"is a {type(record).__name__}, not a mapping of columns to values")
            )
    keys = list(dict.fromkeys(key for record in records for key in record))
    layout = find_layout(name, [(0, ",", list(map(str, keys)))], columns)
    if layout is None and records:
        raise UnusableInput(Problem(name, 0, "", "has no columns"))
    places = layout.places if layout else {}
    cells = {column: [_text(record.get(keys[place])) for record in records] for column, place in places.items()}
    return layout, Block(range(1, len(records) + 1), cells)


def _records_of(name: str, source: Any) -> Iterable[Any]:
    if hasattr(source, "reset_index"):  # pandas
        if source.ndim == 1:
            return ({"instrument": key, "quantity": value} for key, value in source.items())
        is_indexed = any(level is not None and level not in source.columns for level in source.index.names)
        source = source.reset_index() if is_indexed else source
        if not source.columns.is_unique:
            raise UnusableInput(Problem(name, 0, "", "has a column twice"))
        return list(source.to_dict("records"))
    for method in ("to_dicts", "to_pylist"):  # polars and pyarrow
        if hasattr(source, method):
            return list(getattr(source, method)())
    if isinstance(source, Mapping):
        if not all(isinstance(value, list | tuple) for value in source.values()):
            return ({"instrument": key, "quantity": value} for key, value in source.items())
        if len(set(map(len, source.values()))) > 1:
            raise UnusableInput(Problem(name, 0, "", "has columns of different lengths"))
        return (dict(zip(source, row, strict=True)) for row in zip(*source.values(), strict=True))
    if not isinstance(source, Iterable) or isinstance(source, bytes) or hasattr(source, "read"):
        raise TypeError(f"{name} must be a path, records or a dataframe, not {type(source).__name__}")
    return (record._asdict() if hasattr(record, "_asdict") else record for record in source)


def _text(value: object) -> str:
    if value is None or type(value).__name__ in ("NAType", "NaTType"):
        return ""
    if isinstance(value, date):
        return f"{value.year:04}-{value.month:02}-{value.day:02}"
    if isinstance(value, Decimal):
        return "" if value.is_nan() else f"{value:f}"
    if isinstance(value, Real) and not isinstance(value, Integral):
        return "" if value != value else f"{float(value):.15g}"
    return str(value)
