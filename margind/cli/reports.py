"""`margind report`."""

import datetime as dt
import sys
from datetime import datetime
from pathlib import Path
from typing import IO, TYPE_CHECKING, Annotated

import typer

from margind.cli.options import Day, usable_day

if TYPE_CHECKING:
    from margind.folder.day import DayFolder
    from margind.member_reports.archive import Archive


def archive_of(day: "DayFolder", closing: datetime | None, at: dt.time | None = None) -> "Archive":
    """Replay through one business day's night, or until a time of its evening. By default it is the last event's day."""
    from margind.member_reports.archive import Archive
    from margind.playback import Playback
    from margind_core.toronto import micros_at, moment_of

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
        playback.engine.on_night(lambda: archive.note_night(view))
        end_us = _last_restatement_us(day, wanted) if at is None else micros_at(wanted, at)
        if end_us < close_us:
            raise typer.BadParameter(f"must not be before the close, at {moment_of(close_us):%H:%M}", param_hint="--at")

        def note_balances(_at_us: int) -> None:
            archive.trial_balance = view.trial_balance()

        for event in playback.run(events, end_us, [min(day.calendar.night_us(wanted), end_us)], note_balances):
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
    at: Annotated[
        datetime | None,
        typer.Option(formats=["%H:%M"], help="A time after the close, like 19:15. By default the night is over."),
    ] = None,
) -> None:
    """Write members' reports and the house's trial balance, TB: a CSV file for each code, and pages to print."""
    from urllib.parse import quote

    from margind.member_reports.catalogue import REPORTS
    from margind.member_reports.sheets import render_sheets, sheet_of, write_sheets
    from margind.member_reports.trial_balance import TRIAL_BALANCE, trial_balance_sheets, write_trial_balance
    from margind_core.refusal import suggestion

    known = [*REPORTS, TRIAL_BALANCE]
    wanted = [word.upper() for word in code or (REPORTS if member else known)]
    for word in (word for word in wanted if word not in known):
        raise typer.BadParameter(f"{word!r} is not one of {', '.join(known)}", param_hint="--code")
    folder = usable_day(day)
    archive = archive_of(folder, date, at.time() if at else None)
    for name in (name for name in member or () if name not in archive.members):
        raise typer.BadParameter(f"{name!r} is not a member{suggestion(name, archive.members)}", param_hint="--member")
    days = [own for name in member or archive.members if (own := archive.day_of(name))]
    codes, closed = [word for word in wanted if word in REPORTS], days[0].close.today if days else folder.house.date
    sheets = [[sheet_of(word, own) for word in codes] for own in days if codes]

    def write(file: IO[str], word: str) -> None:
        if word == TRIAL_BALANCE:
            write_trial_balance(file, closed, archive.trial_balance)
        else:
            write_sheets(file, word, [own[codes.index(word)] for own in sheets])

    if out is None and len(wanted) == 1:
        write(sys.stdout, wanted[0])
        return
    (out := out or Path("reports")).mkdir(parents=True, exist_ok=True)
    for word in wanted:
        with (out / f"{word}.csv").open("w", newline="", encoding="utf-8") as file:
            write(file, word)
    pages = {f"{number:02}-{quote(own[0].member, safe='')[:200]}": own for number, own in enumerate(sheets, 1)}
    if TRIAL_BALANCE in wanted:
        pages["trial-balance"] = trial_balance_sheets(closed, archive.trial_balance)
    for name, page in pages.items():
        (out / f"{name}.html").write_text(render_sheets(page, folder.simulated), encoding="utf-8")
    print(f"Reports: {out}")
