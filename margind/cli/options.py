"""Arguments and options that several commands share."""

from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from margind.cli.connection import setting
from margind.cli.terminal import report_problems

if TYPE_CHECKING:
    from margind.folder.day import DayFolder


Day = Annotated[
    Path,
    typer.Argument(metavar="DAY", help="A day folder: house.toml, its tables and its event files.", show_default=False),
]
At = Annotated[
    str | None, typer.Option(metavar="TIME", help="Replay the folder to this time first; the opening book by default.")
]


def usable_day(path: Path, overrides: dict[str, Any] | None = None, read_ahead: bool = False) -> "DayFolder":
    """Open a day folder and show its warnings."""
    from margind.folder.day import DayFolder

    day = DayFolder(path, overrides, read_ahead).require_usable()
    report_problems(day.problems)
    return day


class CycleName(StrEnum):
    capital = "09:30"
    morning = "10:30"
    afternoon = "13:15"
    close = "close"
    unscheduled = "unscheduled"


def _some_text(text: str) -> str:
    if not text.strip():
        raise typer.BadParameter("must not be empty")
    return text


Sender = Annotated[str, setting("sender", "The house's name in ISO 20022 and FIX messages.", callback=_some_text)]


def repeatable(metavar: str, help: str) -> Any:
    return typer.Option(metavar=metavar, help=f"{help} May be repeated.")


def records_of(option: str, texts: list[str] | None, fields: tuple[str, ...], least: int) -> list[dict[str, object]]:
    """Values are separated by commas, and quoted as in CSV if a name has one."""
    import csv

    records: list[dict[str, object]] = []
    for values in csv.reader(texts or (), skipinitialspace=True):
        if not least <= len(values) <= len(fields):
            raise typer.BadParameter(
                f"takes {','.join(fields).upper()}, or at least the first {least}", param_hint=option
            )
        records.append({field: value for field, value in zip(fields, values, strict=False) if value})
    return records


def pairs_of(texts: list[str] | None, flag: str) -> dict[str, str]:
    pairs = [part.partition("=") for text in texts or () for part in text.split(",")]
    if not all(left.strip() and right.strip() for left, _, right in pairs):
        raise typer.BadParameter("takes pairs like a=b, separated by commas", param_hint=flag)
    return {left.strip(): right.strip() for left, _, right in pairs}
