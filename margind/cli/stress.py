"""`margind stress`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from margind.cli.days import view_at
from margind.cli.options import At, Day, usable_day
from margind.cli.terminal import warn
from margind.spreadsheet import write_csv


def stress(
    day: Day,
    scenarios: Annotated[
        Path | None,
        typer.Option(
            exists=True, dir_okay=False, help="More scenarios: a table of scenario, target, price, volatility, yield."
        ),
    ] = None,
    at: At = None,
    by_group: Annotated[bool, typer.Option("--by-group", help="Add affiliates together.")] = False,
) -> None:
    """Print each member's loss and shortfall in each scenario, as CSV. The worst defaults go to standard error."""
    from margind.folder.scenarios import read_scenarios
    from margind_core.stress.worst_cases import stress_test

    folder = usable_day(day)
    view = view_at(folder, at)
    published, targets = view.rules.stress_scenarios, view.stress_targets()
    known = set[str]().union(*targets.values(), *(scenario.prices for scenario in published)) - {""}
    own = read_scenarios(scenarios, known, folder.conventions) if scenarios else []
    chosen = {scenario.name: scenario for scenario in (*published, *own)}.values()
    moved = {target for scenario in chosen for target in scenario.prices}
    for name, its_targets in targets.items():
        if moved.isdisjoint(its_targets) and (product := view.product(name)) and product.terms.kind == "future":
            warn(f"warning: no scenario moves the price of {name!r}; give it an asset_class, or a scenario of its own")
    test = stress_test(view.stress_losses(chosen), view.member_details())
    rows = (
        (" ".join(row.members), row.scenario, row.loss, row.shortfall)
        for row in (test.groups if by_group else test.members)
    )
    write_csv(sys.stdout, ("member", "scenario", "loss", "shortfall"), rows)
    for words, row in zip(("one default", "two defaults"), test.worst, strict=False):
        warn(f"Worst of {words}: {', '.join(row.members)} in {row.scenario}, short {row.shortfall:,}")
    if not test.worst:
        warn("No scenario leaves a shortfall.")
