"""Who defaults together, what that would cost, and how large the clearing fund must be."""

from collections.abc import Mapping, Sequence

from margind_core.journal.house_messages import FundSize, MemberRisk
from margind_core.money import Cents, cents
from margind_core.rulebooks.post_trade import ClearingFund

Group = tuple[str, ...]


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


def size_fund(risks: Sequence[MemberRisk], rules: ClearingFund) -> FundSize | None:
    """None until the house has `least_days` of residual risk to average."""
    if max((risk.days for risk in risks), default=0) < min(rules.least_days, rules.average_days):
        return None
    averages = {risk.member: risk.average_residual_cents for risk in sorted(risks, key=lambda risk: risk.member)}
    groups = groups_of({risk.member: risk.ties for risk in risks})
    stressed, _, _ = worst_defaults({risk.member: risk.shortfalls_cents for risk in risks}, groups, 1)
    size = max(stressed, *averages.values())
    sized_by_stress = stressed > max(averages.values())
    return FundSize(
        size + len(risks) * cents(rules.base_deposit),
        "stress" if sized_by_stress else "residual_risk",
        _shares(size, averages),
    )


def _shares(total: Cents, weights: dict[str, Cents]) -> dict[str, Cents]:
    """In proportion, and with the odd cents to the largest remainders, so that they sum to the total."""
    weights = weights if any(weights.values()) else dict.fromkeys(weights, 1)
    parts = {name: divmod(total * weight, sum(weights.values())) for name, weight in weights.items()}
    rounded_up = sorted(parts, key=lambda name: -parts[name][1])[: total - sum(share for share, _ in parts.values())]
    return {name: share + (name in rounded_up) for name, (share, _) in parts.items()}
