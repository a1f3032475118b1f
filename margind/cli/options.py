"""Arguments and options that several commands share."""

from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from margind.cli.connection import setting
from margind.cli.terminal import report_problems

if TYPE_CHECKING:
    from margind.folder.day import DayFolder


class DateOrder(StrEnum):
    dmy = "dmy"
    mdy = "mdy"


class RepeatedHour(StrEnum):
    first = "first"
    second = "second"


_PANEL = "Ambiguous files"
Day = Annotated[
    Path,
    typer.Argument(metavar="DAY", help="A day folder: house.toml, its tables and its event files.", show_default=False),
]
At = Annotated[
    str | None, typer.Option(metavar="TIME", help="Replay the folder to this time first; the opening book by default.")
]
DecimalMarkOption = Annotated[
    str | None, typer.Option(metavar=".|,", help="Whether 1,234 is a fraction or a thousand.", rich_help_panel=_PANEL)
]
DateOrderOption = Annotated[
    DateOrder | None, typer.Option(help="Whether 03/04/2020 has its day or its month first.", rich_help_panel=_PANEL)
]
RepeatedHourOption = Annotated[
    RepeatedHour | None,
    typer.Option(help="Which 01:30 is meant on the night that the clocks go back.", rich_help_panel=_PANEL),
]


def conventions(
    decimal_mark: str | None, date_order: DateOrder | None, repeated_hour: RepeatedHour | None
) -> dict[str, str]:
    if decimal_mark not in (None, ".", ","):
        raise typer.BadParameter('must be "." or ","', param_hint="--decimal-mark")
    given = {"decimal_mark": decimal_mark, "date_order": date_order, "repeated_hour": repeated_hour}
    return {name: str(value) for name, value in given.items() if value is not None}


def usable_day(path: Path, overrides: dict[str, str] | None = None, read_ahead: bool = False) -> "DayFolder":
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
