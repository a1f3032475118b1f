"""Commands that make up a day."""

import shutil
from dataclasses import replace
from datetime import datetime
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from margind.cli.days import run_replay
from margind.cli.options import usable_day
from margind.cli.terminal import progress, warn
from margind.simulator.sizes import SIZES

if TYPE_CHECKING:
    from margind.simulator.simulation import Plan


class SizeName(StrEnum):
    small = "small"
    large = "large"
    house = "house"


Seed = Annotated[int, typer.Option(min=0, help="The same seed gives the same folder.")]


def simulate(
    day: Annotated[Path, typer.Argument(metavar="DAY", help="The folder to write; new or empty.", show_default=False)],
    seed: Seed = 1,
    size: Annotated[
        SizeName,
        typer.Option(help="8 members and 1,920 positions, or 40 and 1,000,000; `house` is the same as `large`."),
    ] = SizeName.small,
    events: Annotated[
        int | None,
        typer.Option(
            min=0, max=500_000_000, help="Ticks and trades in all; by default 30,000 a day, or 5,000,000 if large."
        ),
    ] = None,
    days: Annotated[int, typer.Option(min=1, max=130, help="Business days.")] = 1,
    date: Annotated[datetime, typer.Option(formats=["%Y-%m-%d"], help="The first business day.")] = "2022-06-27",  # type: ignore[assignment]
    move: Annotated[float, typer.Option(min=-0.5, max=0.5, help="The equity market's move on the first day.")] = -0.08,
    rulebook: Annotated[str, typer.Option(help="cdcc-2013, cdcc-2014, cdcc-2016 or cdcc-2021.")] = "cdcc-2021",
    histories: Annotated[
        bool,
        typer.Option("--histories", help="Instead write twelve years of daily prices up to --date, for `calibrate`."),
    ] = False,
) -> None:
    """Write a seeded, simulated day folder, with members who pay on time, late or never."""
    from margind.simulator.histories import simulate_histories
    from margind.simulator.simulation import Plan

    if histories:
        if not 2016 <= date.year <= 2090:
            raise typer.BadParameter(
                "must be in the years 2016 to 2090, to have a calendar behind it", param_hint="--date"
            )
        simulate_histories(day, seed, date.date())
        print(f"Simulated price histories: {day}")
        return
    scale = SIZES["large" if size is SizeName.house else size]
    scale = replace(scale, events=scale.events * days if events is None else events)
    write_simulation(day, Plan(scale, seed, date.date(), days, move, rulebook))
    print(f"Simulated day folder: {day}")


def write_simulation(folder: Path, plan: "Plan") -> None:
    from margind.simulator import simulation
    from margind_core.refusal import Refusal

    try:
        with progress("Simulating", plan.size.events) as advance:
            simulation.simulate(folder, plan, advance)
    except Refusal as refusal:
        raise typer.BadParameter(refusal.cause, param_hint=f"--{refusal.field}") from None


def demo(
    out: Annotated[
        Path, typer.Option(help="The folder for the simulated day, its events and its report.", file_okay=False)
    ] = Path("margind-demo"),
    seed: Seed = 1,
) -> None:
    """Simulate a crash day, replay it, print its calls and fines, and write its report."""
    from margind.simulator.simulation import Plan

    warn("Simulating a day on which equities fall 8%. The first run also compiles the pricing kernels.")
    day = out / "crash-day"
    marker = day / ".written-by-demo"
    if marker.exists():
        shutil.rmtree(day)
    write_simulation(day, Plan(SIZES["small"], seed))
    marker.touch()
    run_replay(usable_day(day), out)
