"""The columns that a reader wants, and how they are found in a header."""

import difflib
import re
import types
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from datetime import date, datetime
from decimal import Decimal
from typing import Annotated, Any, Final, Literal, Union, get_args, get_origin

import msgspec

from margind.problems import Problem

ColumnKind = Literal["text", "word", "number", "whole", "fraction", "date", "stamp"]

_FRACTIONS: Final = frozenset({
    "margin_interval", "vol_scan", "som_rate", "rate", "dividend_yield", "haircut", "volatility", "coupon", "relief",
    "liquidity_interval", "effective_ratio", "delta_scale",
})  # fmt: skip
_ADDED_LATER: Final = (
    "match",
    "spread_period",
)  # a folder of the first release may have a like heading, which was ignored
_ALIASES: Final = {
    "ts": ("timestamp", "datetime", "time"),
    "instrument": ("symbol", "ticker"),
    "quantity": ("qty",),
    "account_type": ("type",),
}
_KINDS: Final[dict[Any, ColumnKind]] = {
    int: "whole",
    float: "number",
    Decimal: "number",
    date: "date",
    datetime: "stamp",
}


@dataclass(frozen=True, slots=True)
class Column:
    """A column by its name here. `known` holds the names that its cells may spell in another letter case."""

    name: str
    kind: ColumnKind = "text"
    required: bool = False
    aliases: tuple[str, ...] = ()
    known: Collection[str] = ()


def columns_of(kinds: Iterable[type[msgspec.Struct]], leave_out: Collection[str] = ()) -> list[Column]:
    """The columns of a table of events. One is required when every kind of event needs it."""
    fields = [{field.name: field for field in msgspec.structs.fields(kind)} for kind in kinds]
    columns: dict[str, Column] = {}
    for field in (field for own in fields for field in own.values() if field.name not in leave_out):
        required = all(field.name in own and own[field.name].required for own in fields)
        kind = "fraction" if field.name in _FRACTIONS else _kind_of(field.type)
        columns.setdefault(field.name, Column(field.name, kind, required, _ALIASES.get(field.name, ())))
    return list(columns.values())


def _kind_of(annotation: Any) -> ColumnKind:
    if get_origin(annotation) in (Union, types.UnionType, Annotated):
        return _kind_of(get_args(annotation)[0])
    return "word" if get_origin(annotation) is Literal or annotation is bool else _KINDS.get(annotation, "text")


def key_of(heading: str) -> str:
    """A heading without its letter case, spacing and punctuation."""
    return re.sub(r"[\W_]+", "", heading.casefold())


def match_header(header: Sequence[str], columns: Sequence[Column]) -> dict[str, int]:
    """Each wanted column's place in a row that may be the header. A column's own name beats an alias."""
    keys = [key_of(heading) for heading in header]
    places: dict[str, int] = {}
    own_names = {key_of(column.name) for column in columns}
    for column in columns:
        for spelling in (key_of(column.name), *(key for key in map(key_of, column.aliases) if key not in own_names)):
            if spelling in keys:
                places[column.name] = keys.index(spelling)
                break
    return places


def header_problems(file: str, line: int, header: Sequence[str], columns: Sequence[Column]) -> list[Problem]:
    """Columns that are missing, repeated, or so nearly right that ignoring them would misread the file."""
    places, keys = match_header(header, columns), [key_of(heading) for heading in header]
    spare = {key: header[place] for place, key in enumerate(keys) if key and place not in places.values()}
    problems = []
    for column in columns:
        name = column.aliases[0] if column.name == "account_type" else column.name
        if column.name in places:
            if keys.count(keys[places[column.name]]) > 1:
                problems.append(Problem(file, line, name, "the header has this column twice"))
        elif name in _ADDED_LATER:
            continue
        elif near := difflib.get_close_matches(key_of(name), list(spare), 1, 0.7 if column.required else 0.83):
            problems.append(Problem(file, line, spare[near[0]][:60], f"is not a column; did you mean {name!r}?"))
        elif column.required:
            problems.append(Problem(file, line, name, "this column is missing"))
    return problems
