"""`margind report`."""

import datetime as dt
import sys
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from margind.cli.options import Day, usable_day

if TYPE_CHECKING:
    from margind.folder.day import DayFolder
    from margind.member_reports.archive import Archive


def archive_of(day: "DayFolder", closing: datetime | None) -> "Archive":
    """Replay through one business day's night; by default, the last event's."""
    from margind.member_reports.archive import Archive
    from margind.playback import Playback
    from margind_core.toronto import moment_of

    archive, playback = Archive(), Playback(day)
    view = playback.engine.view
    with day.sorted_events() as events:
        last = max(moment_of(events.last_us).date(), day.house.date)
        last = last if day.calendar.is_business_day(last) else day.calendar.previous_business_day(last)
        wanted = closing.date() if closing else last
        if not (day.house.date <= wanted <= last and day.calendar.is_business_day(wanted)):
            raise typer.BadParameter(f"must be a business day from {day.house.date} to {last}", param_hint="--date")
        close_us = day.calendar.close_us(wanted)
        playback.engine.on_cycle(lambda _names: archive.note_cycle(view.copy()) if view.now_us == close_us else None)
        for event in playback.run(events, _last_restatement_us(day, wanted)):
            archive.note(event)
    return archive


def _last_restatement_us(day: "DayFolder", closed: dt.date) -> int:
    """When a close's instructions are due, or are replaced by those of a banking holiday."""
    return min(
        day.calendar.settlement_due_us(closed), day.calendar.close_us(day.calendar.next_business_day(closed)) - 1
    )


def report(
    day: Day,
    code: Annotated[list[str] | None, typer.Option(help="Like MS01; may be repeated. All of them by default.")] = None,
    member: Annotated[list[str] | None, typer.Option(help="May be repeated. All of them by default.")] = None,
    date: Annotated[
        datetime | None, typer.Option(formats=["%Y-%m-%d"], help="The business day; the last by default.")
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(file_okay=False, help="The folder; `reports` by default. Without it, one code is printed as CSV."),
    ] = None,
) -> None:
    """Write members' reports under their codes: a CSV file for each code, and a page to print for each member."""
    from urllib.parse import quote

    from margind.member_reports.catalogue import REPORTS
    from margind.member_reports.sheets import render_sheets, sheet_of, write_sheets
    from margind_core.refusal import suggestion

    codes = [word.upper() for word in code or REPORTS]
    for word in (word for word in codes if word not in REPORTS):
        raise typer.BadParameter(f"{word!r} is not one of {', '.join(REPORTS)}", param_hint="--code")
    folder = usable_day(day)
    archive = archive_of(folder, date)
    for name in (name for name in member or () if name not in archive.members):
        raise typer.BadParameter(f"{name!r} is not a member{suggestion(name, archive.members)}", param_hint="--member")
    days = [own for name in member or archive.members if (own := archive.day_of(name))]
    if out is None and len(codes) == 1:
        write_sheets(sys.stdout, codes[0], [sheet_of(codes[0], own) for own in days])
        return
    (out := out or Path("reports")).mkdir(parents=True, exist_ok=True)
    sheets = [[sheet_of(word, own) for word in codes] for own in days]
    for number, word in enumerate(codes):
        with (out / f"{word}.csv").open("w", newline="", encoding="utf-8") as file:
            write_sheets(file, word, [own[number] for own in sheets])
    for number, pages in enumerate(sheets, 1):
        path = out / f"{number:02}-{quote(pages[0].member, safe='')[:200]}.html"
        path.write_text(render_sheets(pages, folder.simulated), encoding="utf-8")
    print(f"Reports: {out}")
