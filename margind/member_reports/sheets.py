"""A report filled in for a member's day, as CSV or as a page to print."""

from collections.abc import Sequence
from datetime import date, datetime
from decimal import Decimal
from typing import IO, Any

from msgspec import Struct

from margind.member_reports.archive import MemberDay
from margind.member_reports.catalogue import REPORTS
from margind.pages import templates
from margind.spreadsheet import write_csv


class Sheet(Struct):
    """A cell is null where a row has no such figure. `amounts` names the columns that hold numbers."""

    code: str
    title: str
    member: str
    date: date
    columns: list[str]
    amounts: list[str]
    rows: list[list[Any]]
    totals: dict[str, Decimal]


def sheet_of(code: str, day: MemberDay) -> Sheet:
    report = REPORTS[code]
    rows, columns = list(report.view(day)), report.columns
    amounts = [name for name in columns if any(type(row.get(name)) in (Decimal, int, float) for row in rows)]
    totals = {name: sum((row.get(name, 0) for row in rows), Decimal(0)) for name in report.totalled}
    cells = [[_cell(row.get(name)) for name in columns] for row in rows]
    return Sheet(code, report.title, day.member.name, day.close.today, columns, amounts, cells, totals)


def _cell(value: object) -> object:
    if isinstance(value, bool):
        return "yes" if value else "no"
    return f"{value:%Y-%m-%d %H:%M}" if isinstance(value, datetime) else value


def write_sheets(file: IO[str], code: str, sheets: Sequence[Sheet]) -> None:
    """One report for several members. It has no totals, which a spreadsheet would count twice."""
    rows = ([sheet.member, sheet.date, *row] for sheet in sheets for row in sheet.rows)
    write_csv(file, ["member", "date", *REPORTS[code].columns], rows)


def render_sheets(sheets: Sequence[Sheet], simulated: bool = False) -> str:
    return templates().get_template("sheets.html").render(sheets=sheets, simulated=simulated)
