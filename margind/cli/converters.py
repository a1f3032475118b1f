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

from margind.cli.conventions import Overrides, stated_in, with_conventions
from margind.cli.options import pairs_of
from margind.cli.terminal import printable
from margind.converters.tick_formats import PRESETS, TickFormat
from margind.problems import Problem, UnusableInput

if TYPE_CHECKING:
    from margind.converters.tally import Tally
    from margind_core.reference.catalog import Catalog

importing = typer.Typer(
    no_args_is_help=True, help="Bring vendors' price files, FIX trade reports and SPAN files into a day folder."
)

Files = Annotated[list[Path], typer.Argument(metavar="FILE...", exists=True, dir_okay=False, show_default=False)]
Into = Annotated[Path, typer.Option(metavar="DAY", help="The day folder; it is made if need be.", file_okay=False)]
Rename = Annotated[
    list[str] | None, typer.Option(metavar="THEIRS=OURS", help="Give instruments the day folder's names.")
]
Force = Annotated[bool, typer.Option("--force", help="Replace an earlier import of the same file.")]


class Unit(StrEnum):
    s = "s"
    ms = "ms"
    us = "us"
    ns = "ns"


class LegSides(StrEnum):
    as_defined = "as-defined"
    as_traded = "as-traded"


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


def _catalog_of(folder: Path) -> "Catalog | None":
    """If the folder has a house yet."""
    from margind.folder.day import DayFolder

    try:
        catalog = DayFolder(folder).opening.catalog
    except UnusableInput:
        return None
    return catalog if catalog.listings else None


def _path_of(folder: Path, stream: str, source: Path, suffix: str) -> Path:
    return folder / f"{stream}-{re.sub(r'[^A-Za-z0-9._-]', '_', source.name)}.{suffix}"


@contextmanager
def _imported(folder: Path, stream: str, source: Path, suffix: str, force: bool, tally: "Tally") -> Iterator[IO[bytes]]:
    """The file appears only if something was read."""
    from margind.replay_page.run import written_whole

    path = _path_of(folder, stream, source, suffix)
    if path.exists() and not force:
        raise UnusableInput(Problem(str(path), 0, "", "is there from an earlier import; --force replaces it"))
    folder.mkdir(parents=True, exist_ok=True)
    with written_whole(path) as file:
        yield file
        for line in tally.lines(stream):
            print(printable(line))
        if not tally.written and not tally.has_repeats:
            raise UnusableInput(Problem(source.name, 0, "", f"has no {stream} that could be read"))
    print(f"Wrote {printable(path)}")


@importing.command()
@with_conventions
def ticks(
    overrides: Overrides,
    files: Files,
    into: Into,
    preset: Annotated[
        str | None, typer.Option(help=f"{', '.join(PRESETS)}; by default, what the file's name suggests.")
    ] = None,
    instrument: Annotated[str | None, typer.Option(help="For a file that names none.")] = None,
    rename: Rename = None,
    price_scale: Annotated[str | None, typer.Option(metavar="N", help="Multiply each price by this.")] = None,
    date: Annotated[
        datetime | None, typer.Option(formats=["%Y-%m-%d"], help="For a file with only times of day.")
    ] = None,
    since_midnight: Annotated[Unit | None, typer.Option(help="Times are counted from midnight, in this unit.")] = None,
    bar: Annotated[
        str | None, typer.Option(metavar="1m", help="From a bar's stamp to its end; by default the shortest step.")
    ] = None,
    force: Force = False,
) -> None:
    """Trades, quotes or bars, as CSV, zip, gzip, .xlsx or Parquet. It says what it read, and what it skipped and why."""
    import csv
    import gzip

    from margind.converters.tally import Tally
    from margind.converters.ticks import read_ticks
    from margind_core.refusal import suggestion

    if preset is not None and preset not in PRESETS:
        cause = f"{preset!r} is not one of {', '.join(PRESETS)}{suggestion(preset, PRESETS)}"
        raise typer.BadParameter(cause, param_hint="--preset")
    stated, tally, catalog = stated_in(overrides), Tally(), _catalog_of(into)
    form = TickFormat(
        stated.columns, None, _scale_of(price_scale), _bar_of(bar), since_midnight, date and date.date(), instrument
    )
    read = read_ticks(
        files, preset, form, stated, pairs_of(rename, "--rename"), tally, catalog.listings if catalog else None
    )
    with (
        _imported(into, "ticks", files[0], "csv.gz", force, tally) as file,
        gzip.open(file, "wt", 3, "utf-8", newline="") as text,
    ):
        writer = csv.writer(text, lineterminator="\n")
        writer.writerow(("ts", "instrument", "price"))
        for ts, name, price in read:
            writer.writerow((ts.isoformat(), name, f"{price.normalize():f}"))


@importing.command()
def trades(
    files: Files,
    into: Into,
    member: Annotated[str | None, typer.Option(help="For a side that names no clearing or executing firm.")] = None,
    account: Annotated[str | None, typer.Option(help="For a side that names no account.")] = None,
    side: Annotated[
        Side | None, typer.Option(help="For a report that has no sides, or does not say which is ours.")
    ] = None,
    rename: Rename = None,
    leg_sides: Annotated[
        LegSides | None,
        typer.Option(help="In the sale of a strategy, whether its legs' sides are a buyer's or the seller's."),
    ] = None,
    ignore_checksums: Annotated[
        bool, typer.Option("--ignore-checksums", help="Read messages that were edited by hand.")
    ] = False,
    force: Force = False,
) -> None:
    """FIX trade capture reports (35=AE) and execution reports (35=8), from a log or a file of messages.

    Each of our members' sides becomes a trade, a cancel or a correction, once.
    """
    from margind.converters.fix.fills import FixOptions
    from margind.converters.fix.reading import read_trades
    from margind.converters.fix.register import line_of
    from margind.converters.tally import Tally

    tally, renames = Tally(), pairs_of(rename, "--rename")
    options = FixOptions(
        member, account, side and side.value, not ignore_checksums, leg_sides, renames, _catalog_of(into)
    )
    earlier = sorted(set(into.glob("trades-*.jsonl")) - {_path_of(into, "trades", files[0], "jsonl")})
    with _imported(into, "trades", files[0], "jsonl", force, tally) as file:
        file.writelines(line_of(*imported) for imported in read_trades(files, options, tally, earlier))
        file.write(b"\n" * (not tally.written))  # an empty file would pass for a failed export
