"""A user's stress scenarios: a table with a row for each move."""

from collections.abc import Collection
from pathlib import Path
from typing import Any, Final

from margind.problems import Problem, UnusableInput
from margind.tabular.columns import Column
from margind.tabular.conventions import Conventions
from margind.tabular.rates import term_years
from margind.tabular.table import read_table
from margind_core.journal.records import convert
from margind_core.refusal import Refusal, require_between, suggestion
from margind_core.rulebooks.stress import StressScenario

_MOST: Final = 1000
_RANGES: Final = {"price": (-0.99, 10.0), "volatility": (-10.0, 10.0), "yield": (-0.2, 0.2)}


def read_scenarios(path: Path, targets: Collection[str], conventions: Conventions) -> list[StressScenario]:
    columns = [Column("scenario", required=True), Column("target", required=True, known=targets)]
    columns += (Column(name, "fraction") for name in _RANGES)
    found: dict[str, dict[str, dict[Any, float]]] = {}
    for block in read_table(path, columns, conventions):
        for line, _, cause in block.broken[:1]:
            raise UnusableInput(Problem(path.name, line, "", cause))
        for line, cells in zip(block.lines, zip(*block.columns.values(), strict=True), strict=True):
            row = dict(zip(block.columns, cells, strict=True))
            try:
                _add_move(found.setdefault(row["scenario"], {name: {} for name in _RANGES}), row, targets)
            except Refusal as refusal:
                raise UnusableInput(Problem(path.name, line, refusal.field, refusal.cause)) from None
    if not 0 < len(found) <= _MOST:
        raise UnusableInput(Problem(path.name, 0, "", f"must have 1 to {_MOST:,} scenarios"))
    return [
        StressScenario(name, own["price"], own["volatility"], tuple(own["yield"].items()))
        for name, own in found.items()
    ]


def _add_move(moves: dict[str, dict[Any, float]], row: dict[str, str], targets: Collection[str]) -> None:
    target, given = row["target"], [name for name in _RANGES if row.get(name)]
    if not row["scenario"] or not given:
        raise Refusal("", "a row needs a scenario, and a price, volatility or yield")
    for name in given:
        key = term_years(target) if name == "yield" else target if target in targets else None
        if key is None:
            wanted = (
                "a term like 3m or 10y"
                if name == "yield"
                else f"an underlying, bucket, commodity or asset class{suggestion(target, targets)}"
            )
            raise Refusal("target", f"{target!r} is not {wanted}")
        if key in moves[name]:
            raise Refusal("target", f"{target!r} has two moves of {name} in this scenario")
        try:
            moves[name][key] = convert(row[name], float)
        except Refusal:
            raise Refusal(name, f"{row[name][:40]!r} is not a fraction like -0.1, or a percentage like -10%") from None
        require_between(name, moves[name][key], *_RANGES[name])
