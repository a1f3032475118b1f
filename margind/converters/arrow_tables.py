"""Output events as typed tables, one for each type of event. A table's columns follow from its event's class."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from decimal import Decimal
from functools import cache
from itertools import accumulate, chain, islice
from operator import attrgetter
from pathlib import Path
from typing import Any, Final, get_args

import pyarrow as pa
import pyarrow.parquet
from msgspec import inspect

from margind.replay_page.run import made_whole
from margind_core.money import EXACT
from margind_schemas import SCHEMA_VERSION, MarginUpdate, Output, OutputEvent

MONEY: Final = pa.decimal128(38, 2)
TIME: Final = pa.timestamp("us", "America/Toronto")
KINDS: Final = {kind.__struct_config__.tag: kind for kind in get_args(OutputEvent) if kind is not MarginUpdate}

_FINE_PLACES: Final = 18
_FINER_THAN_CENTS: Final = ("quantity", "in_the_money", "debit", "credit")  # they can be shares, or part of a price
_SCALARS: Final = {
    inspect.StrType: pa.string(),
    inspect.LiteralType: pa.string(),
    inspect.IntType: pa.int64(),
    inspect.FloatType: pa.float64(),
    inspect.BoolType: pa.bool_(),
    inspect.DateType: pa.date32(),
    inspect.DateTimeType: TIME,
}
_VERSION: Final = {"margind.schema_version": str(SCHEMA_VERSION)}
_ROWS_AT_ONCE: Final = 10_000


def _arrow_type(name: str, kind: inspect.Type) -> Any:
    match kind:
        case inspect.StructType():
            return pa.struct([(field.name, _arrow_type(field.name, field.type)) for field in kind.fields])
        case inspect.VarTupleType():
            return pa.list_(_arrow_type(name, kind.item_type))
        case inspect.UnionType():
            (given,) = (one for one in kind.types if not isinstance(one, inspect.NoneType))
            return _arrow_type(name, given)
        case inspect.DecimalType():
            return pa.decimal128(38, _FINE_PLACES) if name in _FINER_THAN_CENTS else MONEY
    return _SCALARS[type(kind)]


@cache
def schema_of(kind: type) -> Any:
    return pa.schema([("type", pa.string()), *_arrow_type("", inspect.type_info(kind))], _VERSION)


def _array(values: Sequence[Any], kind: Any) -> Any:
    if pa.types.is_struct(kind):
        parts = [_array(list(map(attrgetter(field.name), values)), field.type) for field in kind]
        return pa.StructArray.from_arrays(parts, fields=list(kind))
    if pa.types.is_list(kind):
        starts = pa.array(accumulate(map(len, values), initial=0), pa.int32())
        return pa.ListArray.from_arrays(starts, _array(list(chain.from_iterable(values)), kind.value_type))
    if pa.types.is_decimal(kind) and kind.scale == _FINE_PLACES:
        values = [value and EXACT.quantize(value, Decimal(f"1e-{_FINE_PLACES}")) for value in values]
    return pa.array(values, kind)


class EventTables:
    """Events are turned into columns as they come, so that few are held as objects."""

    def __init__(self, events: Iterable[Output] = ()) -> None:
        self._waiting: dict[str, list[Output]] = {}
        self._batches: dict[str, list[Any]] = {name: [] for name in KINDS}
        for event in events:
            self.add(event)

    def add(self, event: Output) -> None:
        waiting = self._waiting.setdefault(event.type, [])
        waiting.append(event)
        if len(waiting) == _ROWS_AT_ONCE:
            self._convert(event.type)

    def _convert(self, name: str) -> None:
        events = self._waiting.pop(name)
        schema = schema_of(type(events[0]))
        columns = [_array(list(map(attrgetter(field.name), events)), field.type) for field in schema]
        self._batches.setdefault(name, []).append(pa.record_batch(columns, schema=schema))

    def tables(self) -> dict[str, Any]:
        """Every type has one, with its columns, even if it has no rows."""
        for name in list(self._waiting):
            self._convert(name)
        return {
            name: pa.Table.from_batches(batches, None if batches else schema_of(KINDS[name]))
            for name, batches in self._batches.items()
        }

    def write(self, folder: Path) -> None:
        for name, table in self.tables().items():
            write_parquet(folder / f"{name}.parquet", table)


def table_of_rows(columns: Mapping[str, Any], rows: Iterable[Sequence[Any]]) -> Any:
    """`columns` has each one's type."""

    def batches(left: Iterator[Sequence[Any]]) -> Iterator[Any]:
        while some := list(islice(left, _ROWS_AT_ONCE)):
            yield pa.record_batch(list(map(_array, zip(*some, strict=True), schema.types)), schema=schema)

    schema = pa.schema(columns, _VERSION)
    return pa.Table.from_batches(batches(iter(rows)), schema)


def column_types(names: Sequence[str], kinds: Sequence[type]) -> dict[str, Any]:
    """Of a table that `export` writes, whose rows come from these classes."""
    known = {field.name: field.type for kind in reversed(kinds) for field in schema_of(kind)}
    added = {"covered": TIME, "non_conforming": TIME, "fine": MONEY, "details": pa.string()}
    return {name: known[name] if name in known else added[name] for name in names}


def write_parquet(path: Path, table: Any) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with made_whole(path) as partial_path:
        pyarrow.parquet.write_table(table, partial_path)
