"""The columns that a reader wants, and how they are found in a header."""

import difflib
import types
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date, datetime
from decimal import Decimal
from functools import lru_cache
from itertools import islice
from typing import Annotated, Any, Final, Literal, Union, get_args, get_origin

import msgspec

from margind.problems import Problem
from margind.tabular.headings import heading_of, key_of
from margind.tabular.vocabulary import DATES, HEADINGS

ColumnKind = Literal["text", "word", "number", "price", "whole", "fraction", "date", "stamp"]

_FRACTIONS: Final = frozenset({
    "margin_interval", "vol_scan", "som_rate", "rate", "dividend_yield", "haircut", "volatility", "coupon", "relief",
    "liquidity_interval", "effective_ratio", "delta_scale",
})  # fmt: skip
# A folder of the first release may have a like heading, which was ignored.
_ADDED_LATER: Final = ("match", "spread_period")
_KINDS: Final[dict[Any, ColumnKind]] = {
    int: "whole",
    float: "number",
    Decimal: "number",
    date: "date",
    datetime: "stamp",
}


@dataclass(frozen=True, slots=True)
class Column:
    """A column by its name here. `known` holds the names that its cells may spell in another letter case.

    `heading` is the one that the user has named for it. A heading that is nearly its name is an error, unless it `is_incidental`.
    """

    name: str
    kind: ColumnKind = "text"
    required: bool = False
    aliases: tuple[str, ...] = ()
    known: Collection[str] = ()
    heading: str = ""
    is_incidental: bool = False
    preferred: tuple[str, ...] = ()  # headings that beat its own name


SPARE: Final = Column(
    "?", is_incidental=True
)  # it stands for every column that no other takes; each is named by this and its heading
DAY_BESIDE: Final = Column("the date", aliases=DATES, is_incidental=True)  # for times of day


def usual(name: str, kind: ColumnKind = "text", required: bool = False) -> Column:
    """With the headings that the vocabulary has for it."""
    return Column(name, kind, required, HEADINGS.get(name, ()))


def columns_of(kinds: Iterable[type[msgspec.Struct]], leave_out: Collection[str] = ()) -> list[Column]:
    """The columns of a table of events. One is required when every kind of event needs it."""
    fields = [{field.name: field for field in msgspec.structs.fields(kind)} for kind in kinds]
    columns: dict[str, Column] = {}
    for field in (field for own in fields for field in own.values() if field.name not in leave_out):
        required = all(field.name in own and own[field.name].required for own in fields)
        kind = "fraction" if field.name in _FRACTIONS else "price" if field.name == "price" else _kind_of(field.type)
        columns.setdefault(field.name, usual(field.name, kind, required))
    return list(columns.values())


def _kind_of(annotation: Any) -> ColumnKind:
    if get_origin(annotation) in (Union, types.UnionType, Annotated):
        return _kind_of(get_args(annotation)[0])
    return "word" if get_origin(annotation) is Literal or annotation is bool else _KINDS.get(annotation, "text")


def as_named(columns: Sequence[Column], headings: Mapping[str, str]) -> list[Column]:
    """With the headings that the user has given, by column."""
    return [replace(column, heading=headings.get(_shown(column), column.heading)) for column in columns]


def _shown(column: Column) -> str:
    return "type" if column.name == "account_type" else "date" if column.name == DAY_BESIDE.name else column.name


def match_header(header: Sequence[str], columns: Sequence[Column]) -> dict[str, int]:
    """Each wanted column's place in a row that may be the header.

    A heading that the user named comes first, then a column's own name, and then an alias. No place is taken twice.
    """
    whole, bare = dict[str, int](), dict[str, int]()
    for place, heading in reversed(list(enumerate(header))):
        whole[key_of(heading)] = bare[heading_of(heading).key] = place
    found, places = bare | whole, dict[str, int]()
    found.pop("", None)
    for spellings_of in (lambda one: [one.heading], lambda one: [*one.preferred, one.name], lambda one: one.aliases):
        for column in (column for column in columns if column.name not in places):
            free = (
                found[key]
                for key in map(_key, spellings_of(column))
                if key in found and found[key] not in places.values()
            )
            if (place := next(free, -1)) >= 0:
                places[column.name] = place
    if places and key_of(header[0]) in ("", "unnamed0"):  # pandas leaves an index of times without a name
        times = (
            one.name for one in columns if one.kind in ("date", "stamp") and one.required and one.name not in places
        )
        places |= dict.fromkeys(islice(times, 1), 0)
    return {column.name: places[column.name] for column in columns if column.name in places}


_key: Final = lru_cache(maxsize=4096)(key_of)


def header_problems(file: str, line: int, header: Sequence[str], columns: Sequence[Column]) -> list[Problem]:
    """Columns that are missing, repeated, or so nearly right that ignoring them would misread the file."""
    places, keys = match_header(header, columns), [key_of(heading) for heading in header]
    spare = {key: header[place] for place, key in enumerate(keys) if key and place not in places.values()}
    others = {_key(alias) for aliases in HEADINGS.values() for alias in aliases}
    unknown, problems = [key for key in spare if key not in others], []
    for column in columns:
        name = _shown(column)
        if column.name in places:
            if keys[places[column.name]] and keys.count(keys[places[column.name]]) > 1:
                problems.append(Problem(file, line, name, "the header has this column twice"))
        elif name in _ADDED_LATER or (column.is_incidental and not column.required):
            continue
        elif near := difflib.get_close_matches(key_of(name), unknown, 1, 0.7 if column.required else 0.83):
            problems.append(Problem(file, line, spare[near[0]][:60], f"is not a column; did you mean {name!r}?"))
        elif column.required:
            problems.append(Problem(file, line, name, f"this column is missing; {how_to_name(name, spare.values())}"))
    return problems


def how_to_name(column: str, headings: Iterable[str]) -> str:
    listed = ", ".join(heading.strip() for heading in islice(filter(str.strip, headings), 12))[:200]
    return f"--columns {column}=HEADING names it" + (f", among {listed}" if listed else "")
