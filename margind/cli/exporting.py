"""`margind export`."""

import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from datetime import datetime
from enum import StrEnum
from pathlib import Path
from typing import IO, TYPE_CHECKING, Annotated, Any

import typer

from margind.cli.days import end_of_run_us, view_at
from margind.cli.options import CycleName, Sender, usable_day
from margind.cli.terminal import warn
from margind.problems import Problem, UnusableInput
from margind_streams.gateway.names import DEFAULT_SENDER

if TYPE_CHECKING:
    from margind.converters.choosing import Choice
    from margind_schemas import Output


_CURVE = ("ts", "member", "requirement", "collateral")


class Export(StrEnum):
    spn = "spn"
    calls = "calls"
    statements = "statements"
    accounts = "accounts"
    commodities = "commodities"
    fines = "fines"
    settlements = "settlements"
    alerts = "alerts"
    curve = "curve"
    events = "events"
    colr003 = "colr003"
    secl005 = "secl005"
    fix = "fix"


class TableFormat(StrEnum):
    csv = "csv"
    parquet = "parquet"


def export(
    what: Annotated[
        Export,
        typer.Argument(
            metavar="WHAT",
            help="A table: calls, statements, accounts, commodities, fines, settlements, alerts, curve. "
            "Messages: colr003, secl005, fix. Or events, as a Parquet file for each type; or spn.",
        ),
    ],
    source: Annotated[
        Path,
        typer.Argument(
            metavar="DAY", help="A day folder; but for spn, also a history or an events.jsonl.", exists=True
        ),
    ],
    at: Annotated[
        str | None,
        typer.Option(
            metavar="TIME", help="Replay to this time. By default spn is of the opening, and the rest of the whole run."
        ),
    ] = None,
    date: Annotated[
        datetime | None, typer.Option("--date", "--day", formats=["%Y-%m-%d"], help="Only what was published that day.")
    ] = None,
    cycle: Annotated[
        CycleName | None, typer.Option(help="Only that cycle's, and what followed from its calls.")
    ] = None,
    member: Annotated[str | None, typer.Option(help="Only that member's.")] = None,
    out: Annotated[
        Path | None,
        typer.Option(file_okay=False, help="A folder to write to. XML messages go by default to one named like WHAT."),
    ] = None,
    sender: Sender = DEFAULT_SENDER,
    table_format: Annotated[
        TableFormat, typer.Option("--format", help="Of a table. Parquet goes to --out, or else the current folder.")
    ] = TableFormat.csv,
) -> None:
    """Write events as CSV that is safe in a spreadsheet, as Parquet, or as ISO 20022 or FIX; or risk arrays as SPAN XML."""
    from margind.converters.choosing import Choice
    from margind.converters.event_tables import TABLES, cells_of
    from margind_streams.gateway.translation import SOURCES

    choice = Choice(date and date.date(), cycle and cycle.value, member)
    if table_format == TableFormat.parquet and what not in (*TABLES, Export.curve, Export.events):
        raise typer.BadParameter(f"is for tables, and {what} is none", param_hint="--format")
    if what == Export.spn:
        if choice != Choice():
            raise typer.BadParameter(
                "spn is of the whole market, at the time of --at", param_hint="--date, --cycle and --member"
            )
        _write_span(source, at, out)
    elif what == Export.curve:
        _write_table(what, _CURVE, (), _curve_rows(source, choice), table_format, out)
    elif what == Export.events:
        _write_events(source, at, choice, out or Path("events"))
    elif what in TABLES:
        table = TABLES[what]
        with _events(source, at, choice, table.subjects, table.sequels) as events:
            _write_table(what, table.columns, table.subjects, cells_of(table, events), table_format, out)
    else:
        form: Any = what.value
        with _events(source, at, choice, SOURCES[form]) as events:
            _write_messages(form, events, sender, out)


@contextmanager
def _opened(out: Path | None, name: str) -> Iterator[IO[str]]:
    from margind.replay_page.run import made_whole

    if out is None:
        sys.stdout.reconfigure(encoding="utf-8")  # type: ignore[union-attr]
        yield sys.stdout
        return
    out.mkdir(parents=True, exist_ok=True)
    with made_whole(out / name) as path, path.open("w", encoding="utf-8", newline="") as file:
        yield file
    print(f"Wrote {out / name}")


@contextmanager
def _events(
    source: Path, at: str | None, choice: "Choice", subjects: Sequence[str], sequels: Sequence[str] = ()
) -> Iterator[Iterable["Output"]]:
    from margind.converters.choosing import Chooser
    from margind.playback import Playback

    chooser = Chooser(choice, subjects, sequels)
    if source.is_dir():
        day = usable_day(source)
        with day.sorted_events() as events:
            yield chooser.among(Playback(day).run(events, end_of_run_us(day, events, at)))
    else:
        if at is not None:
            warn("warning: --at is for a day folder, and is ignored; --date and --cycle choose from a file")
        yield chooser.from_file(source)
    if choice != type(choice)() and not chooser.found:
        warn(f"warning: {source} has none {choice}")


def _write_table(
    name: str,
    columns: Sequence[str],
    subjects: Sequence[str],
    rows: Iterable[Sequence[Any]],
    form: TableFormat,
    out: Path | None,
) -> None:
    from margind.spreadsheet import write_csv
    from margind_schemas import CommodityMargin, MarginStatement

    if form == TableFormat.csv:
        with _opened(out, f"{name}.csv") as file:
            write_csv(
                file,
                columns,
                ([cell.isoformat() if isinstance(cell, datetime) else cell for cell in row] for row in rows),
            )
        return
    from margind.converters.arrow_tables import KINDS, column_types, table_of_rows, write_parquet

    types = column_types(columns, [*map(KINDS.__getitem__, subjects), CommodityMargin, MarginStatement])
    write_parquet(path := (out or Path()) / f"{name}.parquet", table_of_rows(types, rows))
    print(f"Wrote {path}")


def _write_events(source: Path, at: str | None, choice: "Choice", out: Path) -> None:
    from margind.converters.arrow_tables import KINDS, EventTables

    with _events(source, at, choice, list(KINDS)) as events:
        EventTables(events).write(out)
    print(f"Wrote a Parquet file for each type of event in {out}")


def _write_span(source: Path, at: str | None, out: Path | None) -> None:
    from margind.span.writing import SpanWriter
    from margind_core.refusal import Refusal

    view = view_at(usable_day(source), at)
    try:
        writer = SpanWriter(view)
        with _opened(out, "arrays.spn") as file:
            file.writelines(f"{line}\n" for line in writer.lines())
    except Refusal as refusal:
        raise UnusableInput(Problem("house.toml", 0, refusal.field, refusal.cause)) from None
    for warning in writer.warnings:
        warn(f"warning: in the SPAN file, {warning}")


def _curve_rows(source: Path, choice: "Choice") -> Sequence[Sequence[Any]]:
    from margind.converters.choosing import curve_rows
    from margind_streams.history.file import is_sqlite

    if source.is_dir() or not is_sqlite(source):
        raise typer.BadParameter(
            "only a history has the curve; `margind replay` writes history.sqlite", param_hint="DAY"
        )
    if choice.cycle is not None:
        raise typer.BadParameter("the curve runs between the cycles; export statements for one", param_hint="--cycle")
    if not (rows := curve_rows(source, choice)):
        warn(f"warning: {source} has none {choice}")
    return rows


def _write_messages(form: Any, events: Iterable["Output"], sender: str, out: Path | None) -> None:
    from margind.replay_page.run import written_whole
    from margind_streams.gateway.names import file_name_of
    from margind_streams.gateway.translation import Translator

    translator = Translator(sender, (form,))
    messages = (message for event in events for message in translator.messages_of(event))
    if form == "fix":
        with _opened(out, "margin.fix") as lines:
            lines.writelines(f"{message.body.decode()}\n" for message in messages)
        return
    (out := out or Path(form)).mkdir(parents=True, exist_ok=True)
    count = 0
    for message in messages:
        page = f"-page-{message.page}" * (message.page > 1)
        with written_whole(out / f"{file_name_of(message.event.id)}{page}.xml") as file:
            file.write(message.body)
        count += 1
    print(f"Messages: {count:,}, in {out}")
