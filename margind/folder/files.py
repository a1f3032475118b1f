"""Which file of a day folder is which."""

import difflib
from dataclasses import dataclass, field
from pathlib import Path
from typing import Final, get_args

from margind.problems import Problem, UnusableInput
from margind_core.journal.records import CONTROL, STREAMS, TRADES, Stream
from margind_schemas import InputEvent, Repo, RequestEvent, SettlementPrice, Trade, TwoSidedTrade

REQUIRED_TABLES: Final = ("members", "accounts", "instruments", "parameters")
TABLES: Final = (
    *REQUIRED_TABLES,
    "spreads",
    "offsets",
    "scan_tiers",
    "delivery_charges",
    "baskets",
    "positions",
    "holdings",
    "curves",
)

_EVENT_FILES: Final[dict[str, tuple[Stream, tuple[type[InputEvent], ...]]]] = {
    stream.name: (stream, stream.types) for stream in STREAMS
} | {
    "trades": (TRADES, (Trade,)),
    "two_sided_trades": (TRADES, (TwoSidedTrade,)),
    "repos": (TRADES, (Repo,)),
    "requests": (TRADES, get_args(RequestEvent)),
    "settlement_price": (CONTROL, (SettlementPrice,)),
}
_TABLE_SUFFIXES: Final = ("csv", "tsv", "txt", "xlsx")
_LINES_SUFFIXES: Final = ("jsonl", "ndjson", "json")


@dataclass(frozen=True, slots=True)
class EventFile:
    path: Path
    stream: Stream
    is_table: bool
    types: tuple[type[InputEvent], ...]  # whose fields are a table's columns


@dataclass(slots=True)
class Files:
    """A folder's files by their job. Event files are in the order in which equal stamps are taken."""

    house: Path | None = None
    tables: dict[str, Path] = field(default_factory=dict)
    events: list[EventFile] = field(default_factory=list)
    problems: list[Problem] = field(default_factory=list)


def find_files(folder: Path) -> Files:
    if not folder.is_dir():
        raise UnusableInput(Problem(str(folder), 0, "", "is not a folder" if folder.exists() else "does not exist"))
    files = Files()
    for path in sorted(folder.iterdir(), key=lambda path: (path.name.lower(), path.name)):
        if not path.is_dir() and not path.name.startswith((".", "~")):
            _classify(files, path)
    for path in (*files.tables.values(), *(file.path for file in files.events)):
        if path.is_file() and not path.stat().st_size:
            files.problems.append(
                Problem(path.name, 0, "", "is empty, as a failed export would leave it", warning=True)
            )
    if files.house is None:
        files.problems.append(Problem("house.toml", 0, "", f"is missing from {folder}"))
    for name in () if (folder / "opening.snapshot").is_file() else REQUIRED_TABLES:
        if name not in files.tables:
            files.problems.append(Problem(f"{name}.csv", 0, "", f"is missing from {folder}"))
    return files


def _classify(files: Files, path: Path) -> None:
    stem, _, suffix = path.name.lower().removesuffix(".gz").rpartition(".")
    stem = stem.removesuffix(".csv").strip()  # Windows hides suffixes, so people type them twice
    spelt = stem.replace(" ", "_").replace("-", "_")
    stream, types = next((kind for name, kind in _EVENT_FILES.items() if spelt.startswith(name)), (None, ()))
    if (stem, suffix) == ("house", "toml"):
        files.house = path
    elif stem in TABLES and suffix in _TABLE_SUFFIXES:
        if files.tables.setdefault(stem, path) != path:
            files.problems.append(
                Problem(path.name, 0, "", f"and {files.tables[stem].name} are the same table; keep one")
            )
    elif stream is not None and suffix in (*_TABLE_SUFFIXES, *_LINES_SUFFIXES):
        files.events.append(EventFile(path, stream, suffix in _TABLE_SUFFIXES, types))
    elif stream is not None or stem in TABLES:
        cause = "is not read: tables are .csv or .xlsx, and events may also be .jsonl"
        files.problems.append(Problem(path.name, 0, "", cause, warning=suffix not in ("xls", "ods", "zip", "parquet")))
    elif suffix in (*_TABLE_SUFFIXES, *_LINES_SUFFIXES):
        for name in difflib.get_close_matches(
            stem, [*TABLES, "settlement_prices", *(stream.name for stream in STREAMS)], 1, 0.8
        ):
            files.problems.append(
                Problem(path.name, 0, "", f"is not a file of a day folder; did you mean {name}.{suffix}?")
            )
