"""`margind import`."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime, timedelta
from decimal import Decimal, InvalidOperation
from enum import StrEnum
from pathlib import Path
from typing import IO, TYPE_CHECKING, Annotated

import typer

from margind.cli.options import DateOrderOption, DecimalMarkOption, RepeatedHourOption, conventions, pairs_of
from margind.cli.terminal import printable
from margind.converters.tick_formats import PRESETS, ROLES, TickFormat
from margind.problems import Problem, UnusableInput

if TYPE_CHECKING:
    from margind.converters.tally import Tally

importing = typer.Typer(
    no_args_is_help=True, help="Bring vendors' price files, FIX trade reports and SPAN files into a day folder."
)

Files = Annotated[list[Path], typer.Argument(metavar="FILE...", exists=True, dir_okay=False, show_default=False)]
Into = Annotated[Path, typer.Option(metavar="DAY", help="The day folder; it is made if need be.", file_okay=False)]
Force = Annotated[bool, typer.Option("--force", help="Replace an earlier import of the same file.")]


class Unit(StrEnum):
    s = "s"
    ms = "ms"
    us = "us"
    ns = "ns"


class Side(StrEnum):
    buy = "buy"
    sell = "sell"


def _bar_of(text: str | None) -> timedelta | None:
    if text is None:
        return None
    if (found := re.fullmatch(r"(\d{1,5})\s*(s|m|min|h)|0", text)) is None:
        raise typer.BadParameter(
            "must be a length like 30s, 1m or 1h, or 0 for bars stamped at their end", param_hint="--bar"
        )
    return timedelta(seconds=int(found[1]) * {"s": 1, "m": 60, "h": 3600}[found[2][0]] if found[1] else 0)


def _scale_of(text: str | None) -> Decimal | None:
    try:
        if text is None or Decimal("1e-12") <= Decimal(text) <= Decimal("1e12"):
            return None if text is None else Decimal(text)
    except InvalidOperation:
        pass
    raise typer.BadParameter("must be a number above zero, like 0.0001", param_hint="--price-scale")


@contextmanager
def _imported(folder: Path, stream: str, source: Path, suffix: str, force: bool, tally: "Tally") -> Iterator[IO[bytes]]:
    """The file appears only if something was read."""
    from margind.replay_page.run import written_whole

    path = folder / f"{stream}-{re.sub(r'[^A-Za-z0-9._-]', '_', source.name)}.{suffix}"
    if path.exists() and not force:
        raise UnusableInput(Problem(str(path), 0, "", "is there from an earlier import; --force replaces it"))
    folder.mkdir(parents=True, exist_ok=True)
    with written_whole(path) as file:
        yield file
        for line in tally.lines(stream):
            print(printable(line))
        if not tally.written:
            raise UnusableInput(Problem(source.name, 0, "", f"has no {stream} that could be read"))
    print(f"Wrote {printable(path)}")


@importing.command()
def ticks(
    files: Files,
    into: Into,
    preset: Annotated[
        str | None, typer.Option(help=f"{', '.join(PRESETS)}; by default, what the file's name suggests.")
    ] = None,
    instrument: Annotated[str | None, typer.Option(help="For a file that names none.")] = None,
    rename: Annotated[
        list[str] | None, typer.Option(metavar="THEIRS=OURS", help="Give instruments the day folder's names.")
    ] = None,
    columns: Annotated[
        list[str] | None,
        typer.Option(
            metavar="ROLE=COLUMN",
            help=f"A heading, or a position from 1 if there is no header, for any of: {', '.join(ROLES)}.",
        ),
    ] = None,
    time_zone: Annotated[str | None, typer.Option(help="Of times with no offset; Toronto's by default.")] = None,
    price_scale: Annotated[str | None, typer.Option(metavar="N", help="Multiply each price by this.")] = None,
    date: Annotated[
        datetime | None, typer.Option(formats=["%Y-%m-%d"], help="For a file with only times of day.")
    ] = None,
    since_midnight: Annotated[Unit | None, typer.Option(help="Times are counted from midnight, in this unit.")] = None,
    bar: Annotated[
        str | None, typer.Option(metavar="1m", help="From a bar's stamp to its end; by default the shortest step.")
    ] = None,
    force: Force = False,
    decimal_mark: DecimalMarkOption = None,
    date_order: DateOrderOption = None,
    repeated_hour: RepeatedHourOption = None,
) -> None:
    """Trades, quotes or bars, as CSV, zip, gzip, .xlsx or Parquet. It says what it read, and what it skipped and why."""
    import csv
    import gzip

    from margind.converters.tally import Tally
    from margind.converters.ticks import read_ticks
    from margind.folder.house_file import conventions_of
    from margind_core.refusal import Refusal, suggestion

    mapping, tally = pairs_of(columns, "--columns"), Tally()
    for flag, names, known in (("--columns", mapping, ROLES), ("--preset", [preset] if preset else [], PRESETS)):
        for name in set(names) - set(known):
            raise typer.BadParameter(
                f"{name!r} is not one of {', '.join(known)}{suggestion(name, known)}", param_hint=flag
            )
    try:
        stated = conventions_of(
            conventions(decimal_mark, date_order, repeated_hour) | ({"time_zone": time_zone} if time_zone else {})
        )
    except Refusal as refusal:
        raise typer.BadParameter(refusal.cause, param_hint="--time-zone") from None
    form = TickFormat(
        mapping, time_zone, _scale_of(price_scale), _bar_of(bar), since_midnight, date and date.date(), instrument
    )
    with (
        _imported(into, "ticks", files[0], "csv.gz", force, tally) as file,
        gzip.open(file, "wt", 3, "utf-8", newline="") as text,
    ):
        writer = csv.writer(text, lineterminator="\n")
        writer.writerow(("ts", "instrument", "price"))
        for ts, name, price in read_ticks(files, preset, form, stated, pairs_of(rename, "--rename"), tally):
            writer.writerow((ts.isoformat(), name, f"{price.normalize():f}"))


@importing.command()
def trades(
    files: Files,
    into: Into,
    member: Annotated[str | None, typer.Option(help="For a side that names no clearing or executing firm.")] = None,
    account: Annotated[str | None, typer.Option(help="For a side that names no account.")] = None,
    side: Annotated[Side | None, typer.Option(help="For a report that has no sides.")] = None,
    ignore_checksums: Annotated[
        bool, typer.Option("--ignore-checksums", help="Read messages that were edited by hand.")
    ] = False,
    force: Force = False,
) -> None:
    """FIX 4.4 and 5.0 trade capture reports (35=AE), from a log or a file of messages.

    Each side becomes a trade, a cancel or a correction.
    """
    from margind.converters.fix import FixDefaults, read_trades
    from margind.converters.tally import Tally
    from margind_schemas import encode

    tally, defaults = Tally(), FixDefaults(member, account, side and side.value, not ignore_checksums)
    with _imported(into, "trades", files[0], "jsonl", force, tally) as file:
        file.writelines(encode(trade) + b"\n" for trade in read_trades(files, defaults, tally))
