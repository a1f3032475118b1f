"""A day folder for one desk's own book, with a comment at the head of each file."""

import csv
import math
from collections.abc import Iterable, Mapping, Sequence
from decimal import Decimal
from pathlib import Path
from typing import Any, Final, NamedTuple

import msgspec

from margind.folder.day import DayFolder
from margind.folder.house_file import house_file_text
from margind.folder.writing import make_empty_folder
from margind.playback import Playback
from margind_core.money import dollars
from margind_core.views.engine import EngineView
from margind_schemas import CASH, House, InputEvent
from margind_schemas.base import AccountType

_ROUND_DOLLARS: Final = 1000
_NO_FINES: Final = """
# This is a desk's own book, so a late payment is not fined, and counts as a default only after a week.
# Delete these three lines to have the clearing house's own fines.
intraday_fines = [{ minutes_late = 10080, fine = 0 }]
first_overnight_fines = [{ minutes_late = 10080, fine = 0 }]
repeat_overnight_fines = [{ minutes_late = 10080, fine = 0 }]
"""


class _Table(NamedTuple):
    comment: str
    columns: str
    is_always_written: bool = True


_TABLES: Final = {
    "members": _Table("Whoever answers for the accounts. With a capital column it can get capital calls.", "member"),
    "accounts": _Table("No account offsets another. A type is firm or multi_purpose or client.", "member account type"),
    "instruments": _Table(
        "Each price is the last close. A multiplier is money for a point of price.", "instrument kind price"
    ),
    "parameters": _Table(
        "A margin interval is the fraction of its price that a contract may lose in two days.",
        "instrument margin_interval",
    ),
    "positions": _Table("Contracts held at the last close.", "member account instrument long short"),
    "holdings": _Table("Collateral. Put what you have really pledged here.", "member fund asset quantity"),
    "spreads": _Table(
        "The charge for a long in one month against a short in another. Legs are like 2026-09:1 2026-12:-1.",
        "commodity legs charge",
    ),
    "offsets": _Table("Relief between two commodities.", "commodity_a commodity_b", False),
    "scan_tiers": _Table(
        "Periods that are scanned apart from the rest of their commodity.", "commodity periods", False
    ),
    "delivery_charges": _Table("Charges for each delta of a period that is in delivery.", "commodity period", False),
    "ticks": _Table("Add the day's prices here. A time is like 2026-09-01T10:15 in Toronto.", "ts instrument price"),
    "trades": _Table(
        "Add the day's trades here. A side is buy or sell.", "id ts member account instrument side quantity price"
    ),
}
_TABLE_OF: Final = {
    "instrument": "instruments",
    "parameters": "parameters",
    "spread": "spreads",
    "offset": "offsets",
} | {
    "scan_tier": "scan_tiers",
    "delivery_charge": "delivery_charges",
}


class Desk(NamedTuple):
    """Without `collateral`, it gets its opening requirement in cash, rounded up."""

    member: str
    account: str
    account_type: AccountType
    positions: Mapping[str, tuple[int, int]]
    collateral: Decimal | None


class Started(NamedTuple):
    view: EngineView
    requirement: Decimal
    collateral: Decimal


def start_folder(
    path: Path, house: House, notes: Sequence[str], reference: Iterable[InputEvent], desk: Desk
) -> Started:
    """`notes` head `house.toml`. The folder is then opened as a replay would open it."""
    owner = {"member": desk.member, "account": desk.account}
    tables: dict[str, list[dict[str, Any]]] = {name: [] for name in _TABLES}
    tables["members"], tables["accounts"] = [{"member": desk.member}], [owner | {"type": desk.account_type}]
    for name, (long, short) in desk.positions.items():
        netted = 0 if desk.account_type == "client" else min(long, short)
        tables["positions"].append({**owner, "instrument": name, "long": long - netted, "short": short - netted})
    for fields in map(msgspec.to_builtins, reference):
        row = {name: value for name, value in fields.items() if name not in ("type", "ts", "schema_version")}
        tables[_TABLE_OF[fields["type"]]].append(
            {name: value for name, value in row.items() if value is not None and value is not False}
        )
    make_empty_folder(path)
    comments = "".join(f"# {' '.join(note.split())}\n" for note in notes)
    (path / "house.toml").write_text(comments + house_file_text(house) + _NO_FINES, encoding="utf-8")
    for name, rows in tables.items():
        if rows or _TABLES[name].is_always_written:
            _write(path, name, rows)
    view = Playback(DayFolder(path).require_usable()).engine.view
    requirement = dollars(view.standings()[desk.member].requirement)
    cash = (
        Decimal(math.ceil(requirement / _ROUND_DOLLARS) * _ROUND_DOLLARS)
        if desk.collateral is None
        else desk.collateral
    )
    _write(
        path,
        "holdings",
        [{"member": desk.member, "fund": "margin", "asset": CASH, "quantity": f"{cash:f}"}] * bool(cash),
    )
    return Started(view, requirement, cash)


def _write(folder: Path, name: str, rows: Sequence[Mapping[str, Any]]) -> None:
    columns = list(dict.fromkeys([*_TABLES[name].columns.split(), *(column for row in rows for column in row)]))
    with (folder / f"{name}.csv").open("w", newline="", encoding="utf-8") as file:
        file.write(f"# {_TABLES[name].comment}\n")
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(columns)
        writer.writerows([_cell(row.get(column, "")) for column in columns] for row in rows)


def _cell(value: object) -> object:
    return repr(value).removesuffix(".0") if isinstance(value, float) else value
