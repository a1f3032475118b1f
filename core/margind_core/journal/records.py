"""One raw record to one event, or to the reason why it is none."""

import re
from dataclasses import dataclass
from datetime import datetime
from typing import Any, Final, NamedTuple, get_args

import msgspec
from msgspec.structs import replace

from margind_core.journal.frame import Entry, Unreadable
from margind_core.refusal import Refusal, require_between, suggestion
from margind_core.toronto import localized, moment_of
from margind_schemas import SCHEMA_VERSION, CollateralEvent, ControlEvent, InputEvent, Tick, TradeEvent, encode

MAX_RECORD_BYTES: Final = 256 * 1024
MAX_DEPTH: Final = 16
KEPT_BYTES: Final = 16_384  # of a record's text, for its rejection

_STRING: Final = re.compile(rb'"(?:[^"\\]|\\.)*+"?')
_BRACKET: Final = re.compile(rb"[][{}]")
_NOT_FINITE: Final = re.compile(rb'"(?:[^"\\]|\\.)*+"?|(-?Infinity|NaN|-?\d[\d.]*+[eE]\+?\d{3,})')
_NO_SECONDS: Final = re.compile(r"^(\d{4}-\d\d-\d\d[T ]\d\d:\d\d)(?=$|[Z+-])")
_WANTED: Final = {
    "`int": "a whole number",
    "`float": "a number",
    "decimal": "a number",
    "date": "a date like 2020-03-12",
}
_NAMES: Final = (
    "id",
    "member",
    "account",
    "instrument",
    "asset",
    "underlying",
    "commodity",
    "trade_id",
    "notice_id",
    "to_account",
    *("buyer", "buyer_account", "seller", "seller_account"),
)
_WORDS: Final = (
    "type",
    "side",
    "effect",
    "fund",
    "kind",
    "right",
    "style",
    "account_type",
    "direction",
    "buyer_effect",
    "seller_effect",
)


@dataclass(frozen=True, slots=True)
class Stream:
    """One of the four inputs. Events with equal stamps go by `rank`."""

    name: str
    rank: int
    types: tuple[type[InputEvent], ...]


CONTROL: Final = Stream("control", 0, get_args(ControlEvent))
TICKS: Final = Stream("ticks", 1, (Tick,))
TRADES: Final = Stream("trades", 2, get_args(TradeEvent))
COLLATERAL: Final = Stream("collateral", 3, get_args(CollateralEvent))
STREAMS: Final = (CONTROL, TICKS, TRADES, COLLATERAL)


class Recorded(msgspec.Struct, frozen=True, omit_defaults=True):
    """How a record once entered a journal. A replay of it then says what the service said."""

    at: datetime
    source: str
    input: str
    unreadable: Unreadable | None = None
    made: datetime | None = None


class Reading(NamedTuple):
    """What a record turned out to be. `stamp` is its `ts`, if that much could be read."""

    event: InputEvent | Unreadable
    stamp: datetime | None
    recorded: Recorded | None = None


def tag_of(kind: type[msgspec.Struct]) -> str:
    return str(kind.__struct_config__.tag)


def read_record(stream: Stream, record: bytes) -> Reading:
    """Read any record, however odd."""
    fields: dict[str, Any] = {}
    stamp = None
    try:
        fields = _fields_of(record)
        recorded = convert(fields["recorded"], Recorded) if "recorded" in fields else None
        if recorded is not None and recorded.unreadable is not None:
            return Reading(recorded.unreadable, localized(recorded.at), recorded)
        stamp = _stamp_of(fields)
        event = convert(fields, _type_of(stream, fields))
        for name in ("effective", "until", "live_since"):
            if isinstance(moment := getattr(event, name, None), datetime):
                require_between(name, moment.year, 1970, 2099)
                event = replace(event, **{name: localized(moment)})
        _require_storable(event)
        if recorded is not None:
            for moment in filter(None, (recorded.at, recorded.made)):
                require_between("recorded", moment.year, 1970, 2099)
            recorded = replace(recorded, at=localized(recorded.at), made=recorded.made and localized(recorded.made))
        return Reading(replace(event, ts=stamp), stamp, recorded)
    except Refusal as refusal:
        member, event_id = (_printable(fields.get(name)) for name in ("member", "id"))
        return Reading(Unreadable(member, event_id, str(refusal)[:500]), stamp)


def record_of(entry: Entry, with_origin: bool = False) -> bytes:
    """The record that reads back as an entry, at the same place in time; `with_origin`, with the same source too."""
    event = entry.event
    if not (with_origin or entry.late or entry.made_us or isinstance(event, Unreadable)):
        whole = 0 < len(entry.input) < KEPT_BYTES
        return entry.input if whole else encode(event)
    fields = {} if isinstance(event, Unreadable) else msgspec.to_builtins(event)
    unreadable = event if isinstance(event, Unreadable) else None
    made = None if entry.made_us is None else moment_of(entry.made_us)
    recorded = Recorded(moment_of(entry.at_us), entry.source, entry.text(), unreadable, made)
    return msgspec.json.encode(fields | {"recorded": recorded})


def convert(fields: Any, kind: Any) -> Any:
    """`fields` as a `kind`, taking numbers written as strings. A `Refusal` names the field that is wrong."""
    try:
        return msgspec.convert(fields, kind, strict=False)
    except msgspec.ValidationError as error:
        cause, _, path = str(error).rpartition(" - at `$.") if " - at `$." in str(error) else (str(error), "", "")
        if missing := re.fullmatch(r"Object missing required field `(\w+)`", cause):
            raise Refusal(missing[1], "is missing") from None
        name = path.rstrip("`")
        if cause.startswith("Invalid enum value") and (choices := choices_of(kind, name)):
            raise Refusal(name, f"{str(fields[name])[:40]!r} is not one of {', '.join(choices)}") from None
        wanted = next((words for clue, words in _WANTED.items() if clue in cause.partition(", got")[0]), None)
        if wanted and isinstance(fields, dict) and name in fields:
            raise Refusal(name, f"{str(fields[name])[:40]!r} is not {wanted}") from None
        raise Refusal(name, cause[:1].lower() + cause[1:].replace("`", "")) from None


def choices_of(kind: type[msgspec.Struct], name: str) -> list[str]:
    """The words that a field allows, if it is such a field."""
    for field in msgspec.structs.fields(kind):
        if field.name == name:
            return [word for part in get_args(field.type) for word in get_args(part) or [part] if isinstance(word, str)]
    return []


def _fields_of(record: bytes) -> dict[str, Any]:
    if len(record) > MAX_RECORD_BYTES:
        raise Refusal("", f"the record is longer than the limit of {MAX_RECORD_BYTES:,} bytes")
    depth = 0
    for bracket in _BRACKET.findall(_STRING.sub(b"", record)):
        depth += 1 if bracket in b"[{" else -1
        if depth > MAX_DEPTH:
            raise Refusal("", f"the record is nested deeper than the limit of {MAX_DEPTH} levels")
    try:
        # NaN and Infinity are not JSON, but Python writes them. Quoted, they are refused by field, member and id.
        fields = msgspec.json.decode(
            _NOT_FINITE.sub(lambda found: b'"%s"' % found[1] if found[1] else found[0], record)
        )
    except (msgspec.DecodeError, UnicodeDecodeError) as error:
        raise Refusal("", f"the record is not JSON: {str(error).removeprefix('JSON is malformed: ')}") from None
    if not isinstance(fields, dict):
        raise Refusal("", "the record is not a JSON object")
    for name in _NAMES:
        if type(fields.get(name)) is int:
            fields[name] = str(fields[name])
    for name in _WORDS:
        if isinstance(fields.get(name), str):
            fields[name] = fields[name].strip().lower()
    return {name: value for name, value in fields.items() if value is not None and value != ""}


def _stamp_of(fields: dict[str, Any]) -> datetime:
    if "ts" not in fields:
        raise Refusal("ts", "is missing")
    try:
        stamp = msgspec.convert(_NO_SECONDS.sub(r"\1:00", str(fields["ts"]).strip()), datetime, strict=False)
    except msgspec.ValidationError:
        raise Refusal(
            "ts", f"{str(fields['ts'])[:40]!r} is not an ISO 8601 time like 2020-03-12T10:30:00-04:00"
        ) from None
    if not 1970 <= stamp.year <= 2099:
        raise Refusal("ts", f"the year {stamp.year} is not between 1970 and 2099")
    fields["ts"] = localized(stamp)
    return localized(stamp)


def _type_of(stream: Stream, fields: dict[str, Any]) -> type[InputEvent]:
    if str(version := fields.pop("schema_version", SCHEMA_VERSION)) != str(SCHEMA_VERSION):
        raise Refusal("schema_version", f"{str(version)[:40]} is unknown; this margind reads version {SCHEMA_VERSION}")
    if "type" not in fields and stream in (TICKS, TRADES):
        return stream.types[0]
    types = {tag_of(kind): kind for kind in stream.types}
    name = str(fields.get("type", ""))[:40]
    if name not in types:
        found = f"{name!r} is not" if name else "is missing; it must be"
        raise Refusal("type", f"{found} one of {', '.join(types)}{suggestion(name, types)}")
    return types[name]


def _require_storable(event: InputEvent) -> None:
    try:
        msgspec.msgpack.encode(event)
    except OverflowError:
        raise Refusal("", "a whole number is out of all range") from None


def _printable(value: object) -> str:
    return value[:128] if isinstance(value, str) else ""
