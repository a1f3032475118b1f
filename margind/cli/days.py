"""Commands on a day folder."""

from collections import deque
from collections.abc import Callable
from enum import StrEnum
from functools import partial
from pathlib import Path
from socket import socket
from typing import TYPE_CHECKING, Annotated

import typer

from margind.cli.conventions import Overrides, with_conventions
from margind.cli.listening import Host, Port, Tokens, listen, run_service
from margind.cli.options import Day, usable_day
from margind.cli.terminal import print_table, printable, progress, warn
from margind.problems import UnusableInput

if TYPE_CHECKING:
    from margind.console.access import Gate
    from margind.converters.arrow_tables import EventTables
    from margind.folder.day import DayFolder, SortedEvents
    from margind.playback import Playback
    from margind.replay_page.history import History
    from margind_core.views.engine import EngineView

Until = Annotated[
    str | None,
    typer.Option(
        metavar="TIME",
        help="Run the clock to 2020-03-13T09:00, to 13:15 on the last event's day, or to the close of 2020-03-13. "
        "By default it stops after the close of the last event's day.",
    ),
]


class EventFormat(StrEnum):
    jsonl = "jsonl"
    parquet = "parquet"


@with_conventions
def replay(
    overrides: Overrides,
    day: Day,
    out: Annotated[
        Path, typer.Option(help="The folder for events.jsonl, history.sqlite and report.html.", file_okay=False)
    ] = Path("out"),
    until: Until = None,
    event_format: Annotated[
        EventFormat, typer.Option("--format", help="With parquet, also write a typed table for each type of event.")
    ] = EventFormat.jsonl,
    serve: Annotated[
        bool, typer.Option("--serve", help="Then play the day in the console, with pause, speed and jump.")
    ] = False,
    speed: Annotated[
        float, typer.Option(min=0, max=100_000, help="With --serve: times real time; 0 starts paused.")
    ] = 60,
    host: Host = "127.0.0.1",
    port: Port = 8080,
    tokens: Tokens = None,
) -> None:
    """Run a day folder in one process, print its calls and fines, and write its events and report.

    A bad event becomes a rejection and the run goes on. Unusable reference data stops it before anything is written.
    """
    listening = listen(host, port, tokens) if serve else None
    folder = usable_day(day, overrides, read_ahead=True)
    then = listening and partial(_serve_replay, folder, speed, *listening)
    run_replay(folder, out, until, then, with_tables=event_format == EventFormat.parquet)


def _serve_replay(
    day: "DayFolder", speed: float, listener: socket, gate: "Gate", events: "SortedEvents", end_us: int
) -> None:
    from tempfile import TemporaryDirectory

    from margind.console.player import Player
    from margind.service.serving import address_of, serve_replay
    from margind_streams.logs import log_as_json

    log_as_json("warning", [])
    with TemporaryDirectory(prefix="margind-") as folder:
        player = Player(day, events, end_us, Path(folder, "history.sqlite"), speed or 60, playing=speed > 0)
        print(f"Console: {address_of(listener)}", flush=True)
        run_service(serve_replay(player, listener, gate))


def run_replay(
    day: "DayFolder",
    out: Path,
    until: str | None = None,
    then: "Callable[[SortedEvents, int], None] | None" = None,
    with_tables: bool = False,
) -> None:
    from contextlib import ExitStack

    from margind.playback import Playback
    from margind.replay_page.run import write_replay
    from margind_streams.history.file import is_a_services

    playback, tables = Playback(day), _event_tables() if with_tables else None
    with ExitStack() as stack:
        with progress("Reading events", day.event_bytes()) as advance:
            events = stack.enter_context(day.sorted_events(advance))
        end_us = end_of_run_us(day, events, until)
        with progress("Replaying", events.spill.count) as advance:
            history = write_replay(day, playback, events, end_us, out, advance, tables.add if tables else None)
        if tables:
            tables.write(out)
        if is_a_services(out / "history.sqlite"):
            warn(f"warning: {out / 'history.sqlite'} is a service's history, so the replay has written none")
        if end_us < events.last_us:
            warn("warning: --until is before the last event; later events were not applied")
        _print_calls_and_fines(history)
        print(
            f"Events: {out / 'events.jsonl'}\nReport: {out / 'report.html'}"
            + f"\nTables: {out / '*.parquet'}" * with_tables
        )
        if then is not None:
            del playback, history
            then(events, end_us)


def _event_tables() -> "EventTables":
    from margind.converters.arrow_tables import EventTables  # slow to import

    return EventTables()


def end_of_run_us(day: "DayFolder", events: "SortedEvents", until: str | None) -> int:
    from margind_core.refusal import Refusal

    try:
        return day.end_us(events, until)
    except Refusal as refusal:
        raise typer.BadParameter(refusal.cause, param_hint="--until") from None


def view_at(day: "DayFolder", at: str | None) -> "EngineView":
    return played_to(day, at).engine.view


def played_to(day: "DayFolder", at: str | None) -> "Playback":
    """The house at a time in a folder's run, or at its opening."""
    from margind.playback import Playback

    playback = Playback(day)
    if at is not None:
        with day.sorted_events() as events:
            deque(playback.run(events, end_of_run_us(day, events, at)), maxlen=0)
    return playback


def _print_calls_and_fines(history: "History") -> None:
    from margind.replay_page.wording import clock, money, outcome_of

    rows = []
    for name, member in history.members.items():
        rows += [
            (call.ts, name, f"{call.kind} call", money(call.amount), outcome_of(call, member)[0])
            for call in member.calls
        ]
        rows += [(call.ts, name, "deferred call", money(call.amount), "") for call in member.deferred]
        rows += [
            (fine.ts, name, "fine", money(fine.amount), fine.reason.replace("_", " ")) for fine in member.standing_fines
        ]
        rows += [(event.ts, name, "non-conforming", "", event.reason.replace("_", " ")) for event in member.defaults]
    if rows:
        shown = [(clock(ts, with_date=True), *rest) for ts, *rest in sorted(rows)]
        print_table(("Time", "Member", "Event", "Amount", "Note"), shown, amounts=["Amount"])
        print()
    counts = history.counts
    print(f"Calls: {counts['margin_call']:,}. Fines: {counts['fine']:,}. Rejected events: {counts['rejection']:,}.")
    for incident in history.incidents[:5]:
        whose = f" for {incident.member}" if incident.member else ""
        warn(f"warning: incident: {incident.step}{whose} was {incident.effect}: {incident.cause} {incident.source}")
    if counts["incident"] > 5:
        warn(f"warning: incidents: {counts['incident']:,} in all; the report lists them")
    if history.open_breaks:
        hint = "if this book has one side of the market, set one_sided_book"
        warn(f"warning: open reconciliation breaks: {len(history.open_breaks):,}; the report lists them; {hint}")
    if counts["price_alert"]:
        warn(f"warning: price alerts: {counts['price_alert']:,}; `margind check` gives their lines")


@with_conventions
def check(
    overrides: Overrides,
    day: Day,
    strict: Annotated[bool, typer.Option("--strict", help="Exit with 2 for warnings and rejected events too.")] = False,
) -> None:
    """List every problem in a day folder, with its file, line and column.

    Errors stop a replay, and give exit status 2. Warnings do not: they are for missing parameters, prices that
    would not be believed, and events that a replay would reject.
    """
    from margind.checking.folder import problems_of

    errors = warnings = 0
    try:
        for problem in problems_of(day, overrides):
            print(printable(problem))
            errors, warnings = errors + (not problem.warning), warnings + problem.warning
    except UnusableInput as unusable:
        print(*map(printable, unusable.problems), sep="\n")
        errors += len(unusable.problems)
    print(f"Errors: {errors:,}. Warnings: {warnings:,}." if errors or warnings else "No problems.")
    if errors or (strict and warnings):
        raise typer.Exit(2)


@with_conventions
def arrays(
    overrides: Overrides,
    day: Day,
) -> None:
    """Print the opening risk arrays as CSV: instrument,price,delta,a1,...

    Each is the loss of one long contract in a scenario, in dollars. The delta is the composite one, before scaling.
    """
    import sys

    import numpy as np

    from margind.spreadsheet import write_csv

    view = view_at(usable_day(day, overrides), None)
    contracts = [array for array in view.risk_arrays() if array.product.terms.kind in ("future", "option")]
    figures = np.round([(one.mark, one.delta, *one.losses) for one in contracts], 8) + 0.0  # adding zero clears -0.0
    header = ["instrument", "price", "delta", *(f"a{number + 1}" for number in range(len(view.rules.scenarios)))]
    write_csv(
        sys.stdout, header, ([one.product.name, *row] for one, row in zip(contracts, figures.tolist(), strict=True))
    )
    for array in contracts:
        if array.flags:
            warn(f"warning: {array.product.name}: {', '.join(array.flags)}")
