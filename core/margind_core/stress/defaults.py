"""The house's view of a stress test: by member, by group of affiliates, and the worst defaults."""

from collections.abc import Mapping, Sequence
from decimal import Decimal

from msgspec import Struct

from margind_core.house_step.fund import groups_of, worst_defaults
from margind_core.money import Cents, dollars
from margind_core.stress.losses import StressLoss, ties_of
from margind_schemas import Member


class Exposure(Struct):
    """What some members lose together in a scenario, and how much of it their own collateral leaves uncovered."""

    members: tuple[str, ...]
    scenario: str
    loss: Decimal
    shortfall: Decimal


class StressTest(Struct):
    """`worst` has the worst default of one group, and then of two. It is empty if no scenario leaves a shortfall."""

    members: list[Exposure]
    groups: list[Exposure]
    worst: list[Exposure]


def stress_test(losses: Sequence[StressLoss], members: Mapping[str, Member]) -> StressTest:
    by_key, shortfalls = {(loss.member, loss.scenario): loss for loss in losses}, dict[str, dict[str, Cents]]()
    for loss in losses:
        shortfalls.setdefault(loss.member, {})[loss.scenario] = loss.shortfall_cents
    scenarios, groups = (
        dict.fromkeys(loss.scenario for loss in losses),
        groups_of({name: ties_of(members[name]) for name in shortfalls}),
    )

    def exposure(names: tuple[str, ...], scenario: str) -> Exposure:
        own = [by_key[name, scenario] for name in names]
        return Exposure(
            names,
            scenario,
            dollars(sum(row.loss_cents for row in own)),
            dollars(sum(row.shortfall_cents for row in own)),
        )

    worst = (worst_defaults(shortfalls, groups, count) for count in (1, 2))
    return StressTest(
        [exposure((name,), scenario) for name in members if name in shortfalls for scenario in scenarios],
        [exposure(group, scenario) for group in groups for scenario in scenarios],
        [exposure(names, scenario) for amount, scenario, names in worst if amount],
    )
