"""`house.toml`: the first business day, the edition, overrides of its figures, and how the other files are written."""

import re
import tomllib
import zlib
from collections.abc import Mapping
from datetime import date, datetime
from pathlib import Path
from typing import Any, Final, NamedTuple
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import msgspec
import orjson
from msgspec.structs import replace

from margind.problems import Problem, UnusableInput
from margind.tabular.conventions import Conventions
from margind.tabular.text import whole_text
from margind_core.engine.snapshot import Snapshot
from margind_core.journal.records import convert
from margind_core.reference.amendments import RuleHistory
from margind_core.reference.calendar import FIRST_YEAR, LAST_YEAR, Calendar
from margind_core.reference.catalog import rules_of
from margind_core.refusal import Refusal, suggestion
from margind_core.rulebooks import rulebook_of
from margind_core.rulebooks.revisions import as_opened, as_stored
from margind_core.toronto import localized, micros, moment_of
from margind_schemas import House

FOLDER_VERSION: Final = 1
_WITH_SNAPSHOT_VERSION: Final = 2  # a folder that opens with a snapshot in place of its tables
_SNAPSHOT_FILE: Final = "opening.snapshot"
_LARGEST_SNAPSHOT_BYTES: Final = 4 << 30


class HouseFile(NamedTuple):
    house: House
    conventions: Conventions
    simulated: bool
    until: datetime | None
    snapshot: bytes | None = None


def read_house_file(path: Path, overrides: Mapping[str, Any]) -> HouseFile:
    """`overrides` are conventions given on the command line."""
    text = whole_text(path)
    try:
        settings = {key.lower().replace("-", "_"): value for key, value in tomllib.loads(text).items()}
        files = convert(settings.pop("files", {}), dict[str, Any])
        columns = convert(files.get("columns", {}), dict[str, str]) | overrides.get("columns", {})
        conventions = conventions_of({**files, **overrides, "columns": columns})
        simulated = _typed("simulated", settings.pop("simulated", False), bool)
        if settings.get("version") == _WITH_SNAPSHOT_VERSION:
            until = _moment(settings, "until")
            house, snapshot = _opening_snapshot(path.with_name(_SNAPSHOT_FILE), settings)
            return HouseFile(house, conventions, simulated, until, snapshot)
        if settings.keys() >= {"version", "opened", "until"}:
            settings.setdefault("revision", 1)  # only the first release's recordings name none
        until = _moment(settings, "until")
        return HouseFile(_house_of(settings), conventions, simulated, until)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        line = re.search(r"at line (\d+)", str(error))
        raise UnusableInput(Problem(path.name, int(line[1]) if line else 0, "", f"is not TOML: {error}")) from None
    except Refusal as refusal:
        found = re.search(rf"(?mi)^[ \t\[]*{re.escape(refusal.field)}\b", text) if refusal.field else None
        number = text.count("\n", 0, found.start()) + 1 if found else 0
        raise UnusableInput(Problem(path.name, number, refusal.field, refusal.cause)) from None


def conventions_of(settings: Mapping[str, Any]) -> Conventions:
    for name in settings.keys() - set(Conventions.__struct_fields__):
        raise Refusal(name, "is not a setting of [files]" + suggestion(name, Conventions.__struct_fields__))
    base = {"price_fractions": str(settings["price_fractions"])} if "price_fractions" in settings else {}
    conventions: Conventions = convert({**settings, **base}, Conventions)
    try:
        ZoneInfo(conventions.time_zone or "UTC")
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise Refusal("time_zone", f"{conventions.time_zone!r} is not a zone like America/Toronto or UTC") from None
    return conventions


def _house_of(settings: dict[str, Any]) -> House:
    if (version := settings.pop("version", FOLDER_VERSION)) != FOLDER_VERSION:
        raise Refusal("version", f"{version} is unknown; this margind reads day folders of versions 1 and 2")
    edition = str(settings.pop("rulebook", "cdcc-2021")).strip().lower()
    revision = _typed("revision", settings.pop("revision"), int) if "revision" in settings else None
    first_day, opened, live_since = (
        settings.pop("date", None),
        _moment(settings, "opened"),
        _moment(settings, "live_since"),
    )
    settings = orjson.loads(msgspec.json.encode(settings))  # as they will be after a trip through the journal
    calendar = Calendar(rulebook_of(edition, settings, revision))
    if first_day is None:
        raise Refusal("date", "is missing; give the first business day, like date = 2020-03-12")
    first_day = _typed("date", first_day.date() if isinstance(first_day, datetime) else first_day, date)
    if not FIRST_YEAR <= first_day.year <= LAST_YEAR:
        raise Refusal("date", f"the exchange's calendar is known from {FIRST_YEAR} to {LAST_YEAR}")
    last_close = moment_of(calendar.close_us(calendar.previous_business_day(first_day)))
    house = House(
        ts=opened or last_close,
        date=first_day,
        rulebook=edition,
        settings=settings,
        live_since=live_since,
        revision=revision,
    )
    rules_of(house)
    return house


def _opening_snapshot(path: Path, settings: dict[str, Any]) -> tuple[House, bytes]:
    """The house as of the snapshot: its business date, its time, and the rules then in force."""
    if not path.is_file():
        raise Refusal("version", f"{_WITH_SNAPSHOT_VERSION} is for a recording that has {path.name}, which is missing")
    for name in sorted(settings.keys() - {"version"}):
        raise Refusal(name, f"cannot be set here, since the house comes from {path.name}; send an amend_rules event")
    try:
        stream = zlib.decompressobj()
        data = stream.decompress(path.read_bytes(), _LARGEST_SNAPSHOT_BYTES)
        if not stream.eof:
            raise ValueError("it is cut short, or unpacks to more than the limit of 4 GiB")
        progress = Snapshot.from_bytes(data).progress
    except (OSError, zlib.error, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise UnusableInput(Problem(path.name, 0, "", f"cannot be read: {cause}")) from None
    terms = RuleHistory(as_stored(progress.house), progress.amendments).terms_on(progress.today)
    return replace(terms, ts=moment_of(progress.now_us), date=progress.today), data


def write_opening_snapshot(folder: Path, snapshot: Snapshot, until: datetime) -> None:
    (folder / _SNAPSHOT_FILE).write_bytes(zlib.compress(snapshot.to_bytes()))
    since = moment_of(snapshot.progress.now_us).isoformat()
    lines = [
        f"# The house as of {since} is in {_SNAPSHOT_FILE}.",
        f"version = {_WITH_SNAPSHOT_VERSION}",
        f"until = {until.isoformat()}",
    ]
    (folder / "house.toml").write_text("\n".join(lines) + "\n", encoding="utf-8")


def _moment(settings: dict[str, Any], name: str) -> datetime | None:
    return localized(_typed(name, settings.pop(name), datetime)) if name in settings else None


def _typed(name: str, value: Any, kind: type) -> Any:
    try:
        return convert(value, kind)
    except Refusal:
        raise Refusal(name, f"{value!r} is not a {kind.__name__} as TOML writes one") from None


def house_file_text(house: House, until: datetime | None = None) -> str:
    """The file that reads back as `house`. A recording, which has an end, also keeps its exact start and its revision."""
    lines = [f"version = {FOLDER_VERSION}", f"date = {house.date}", f"rulebook = {_toml(house.rulebook)}"]
    if until is not None:
        lines.append(f"revision = {as_opened(house).revision}")
        moments = {"opened": house.ts, "live_since": house.live_since, "until": until}
        lines += [f"{name} = {moment_of(micros(moment)).isoformat()}" for name, moment in moments.items() if moment]
    lines += [f"{name} = {_toml(value)}" for name, value in msgspec.to_builtins(house.settings).items()]
    return "\n".join(lines) + "\n"


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{_toml(key)} = {_toml(item)}" for key, item in value.items()) + " }"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(_toml, value)) + "]"
    return orjson.dumps(value).decode()
