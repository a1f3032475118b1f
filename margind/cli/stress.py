"""`margind stress` and `margind default`."""

import sys
from decimal import Decimal
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from margind.cli.days import played_to, view_at
from margind.cli.options import At, Day, usable_day
from margind.cli.terminal import print_table, warn
from margind.spreadsheet import write_csv

if TYPE_CHECKING:
    from margind.folder.day import DayFolder
    from margind_core.rulebooks.stress import StressScenario
    from margind_core.views.engine import EngineView

Scenarios = Annotated[
    Path | None,
    typer.Option(
        exists=True, dir_okay=False, help="More scenarios: a table of scenario, target, price, volatility, yield."
    ),
]


def _scenarios_for(folder: "DayFolder", view: "EngineView", path: Path | None) -> dict[str, "StressScenario"]:
    """The house's and the user's, by name. It warns of each future that none of them moves."""
    from margind.folder.scenarios import read_scenarios

    published, targets = view.rules.stress_scenarios, view.stress_targets()
    known = set[str]().union(*targets.values(), *(scenario.prices for scenario in published)) - {""}
    own = read_scenarios(path, known, folder.conventions) if path else []
    chosen = {scenario.name: scenario for scenario in (*published, *own)}
    moved = {target for scenario in chosen.values() for target in scenario.prices}
    for name, its_targets in targets.items():
        if moved.isdisjoint(its_targets) and (product := view.product(name)) and product.terms.kind == "future":
            warn(
                f"warning: no scenario moves the price of {name!r}; give it a scenario of its own, or an asset_class that one moves"
            )
    return chosen


def stress(
    day: Day,
    scenarios: Scenarios = None,
    at: At = None,
    by_group: Annotated[bool, typer.Option("--by-group", help="Add affiliates together.")] = False,
) -> None:
    """Print each member's loss and shortfall in each scenario, as CSV. The worst defaults go to standard error."""
    from margind_core.stress.worst_cases import stress_test

    view = view_at(folder := usable_day(day), at)
    test = stress_test(view.stress_losses(_scenarios_for(folder, view, scenarios).values()), view.member_details())
    rows = (
        (" ".join(row.members), row.scenario, row.loss, row.shortfall)
        for row in (test.groups if by_group else test.members)
    )
    write_csv(sys.stdout, ("member", "scenario", "loss", "shortfall"), rows)
    for words, row in zip(("one default", "two defaults"), test.worst, strict=False):
        warn(f"Worst of {words}: {', '.join(row.members)} in {row.scenario}, short {row.shortfall:,}")
    warn(_stress_factor_for(view, test.worst[0].shortfall) if test.worst else "No scenario leaves a shortfall.")


def _stress_factor_for(view: "EngineView", shortfall: Decimal) -> str:
    from margind_core.money import dollars

    for factor in sorted(view.rules.calibration.stress_factors):
        if (largest := dollars(max(view.residual_risks(factor).values()))) >= shortfall:
            return f"Stress factor: {factor:g} is the least at which the largest residual risk, {largest:,}, covers one default"
    return f"Stress factor: {factor:g}, where the cap binds; the largest residual risk, {largest:,}, does not cover one default"


def default(
    day: Day,
    member: Annotated[str, typer.Option(help="The member that fails.")],
    scenario: Annotated[str, typer.Option(help="Whose prices it is closed out at, like black_monday_1987.")],
    scenarios: Scenarios = None,
    at: At = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the drill's events instead, one to a line.")] = False,
) -> None:
    """Run a member's default as a drill, and show who would pay what. The folder is not changed."""
    from margind_core.house_step.drill import run_drill
    from margind_core.refusal import Refusal, suggestion
    from margind_schemas import DefaultLoss, LossShare, encode

    playback = played_to(folder := usable_day(day), at)
    view = playback.engine.view
    if member not in view.member_names:
        raise typer.BadParameter(
            f"{member!r} is not a member{suggestion(member, view.member_names)}", param_hint="--member"
        )
    if scenario not in (chosen := _scenarios_for(folder, view, scenarios)):
        raise typer.BadParameter(f"{scenario!r} is not one of {', '.join(chosen)}", param_hint="--scenario")
    try:
        outputs = run_drill(playback.house, member, chosen[scenario])
    except Refusal as refusal:
        raise typer.BadParameter(str(refusal), param_hint="DAY") from None
    if as_json:
        sys.stdout.buffer.writelines(encode(event) + b"\n" for event in outputs)
        return
    loss = next(event for event in outputs if isinstance(event, DefaultLoss))
    shares = sorted((one.member, one.amount) for one in outputs if isinstance(one, LossShare))
    rows = [
        (member, "its collateral", loss.own_collateral),
        (member, "its clearing fund deposit", loss.own_deposit),
        ("the house", "its own stake", loss.house_stake),
        *((name, "its clearing fund deposit", amount) for name, amount in shares),
        ("no one", "uncovered", loss.uncovered),
        ("in all", "the cost of closing out", loss.loss),
    ]
    warn(
        f"A drill: {member} defaults at {loss.ts:%Y-%m-%d %H:%M} in {scenario}."
        + " The data is simulated." * folder.simulated
    )
    print_table(("Who pays", "From", "Amount"), [(*words, f"{amount:,}") for *words, amount in rows], ["Amount"])
