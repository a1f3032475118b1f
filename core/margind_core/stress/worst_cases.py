"""A stress test's results: by member, by group of affiliates, and the worst defaults."""

from collections.abc import Mapping, Sequence
from decimal import Decimal

from msgspec import Struct

from margind_core.money import Cents, dollars
from margind_core.stress.losses import StressLoss, ties_of
from margind_schemas import Member

Group = tuple[str, ...]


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


def groups_of(ties: Mapping[str, Sequence[str]]) -> list[Group]:
    """Members that are tied to one another, directly or through others."""
    groups: list[tuple[set[str], set[str]]] = []
    for member, own in ties.items():
        joined = [group for group in groups if group[1].intersection(own)]
        groups = [group for group in groups if group not in joined]
        groups.append(
            ({member}.union(*(members for members, _ in joined)), set(own).union(*(shared for _, shared in joined)))
        )
    return sorted(tuple(sorted(members)) for members, _ in groups)


def worst_defaults(
    shortfalls: Mapping[str, Mapping[str, Cents]], groups: Sequence[Group], count: int
) -> tuple[Cents, str, Group]:
    """The largest shortfall of `count` groups in one scenario, that scenario, and their members.

    `shortfalls` is by member and scenario. One member's excess does not cover an affiliate.
    """
    worst: tuple[Cents, str, Group] = (0, "", ())
    for scenario in next(iter(shortfalls.values()), ()):
        ranked = sorted((-sum(shortfalls[member][scenario] for member in group), group) for group in groups)[:count]
        if (total := -sum(amount for amount, _ in ranked)) > worst[0]:
            worst = (total, scenario, tuple(member for amount, group in ranked if amount for member in group))
    return worst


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
