"""How large the clearing fund must be, and each member's share; and the worst defaults that it must meet."""

from collections.abc import Sequence

from margind_core.house_step.reconciling import stamped
from margind_core.journal.house_messages import FundSize, MemberRisk
from margind_core.journal.inquiries import Reply
from margind_core.money import Cents, cents, dollars
from margind_core.rulebooks.post_trade import ClearingFund
from margind_core.stress.worst_cases import groups_of, worst_defaults
from margind_schemas import HouseStress, WorstDefault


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
        shares_of(size, averages),
    )


def house_stress(replies: Sequence[Reply]) -> list[HouseStress]:
    """One, if the partitions have run a stress test."""
    risks = sorted((risk for reply in replies for risk in reply.stress), key=lambda risk: risk.member)
    if not risks:
        return []
    groups, inquiry = groups_of({risk.member: risk.ties for risk in risks}), replies[0].inquiry
    worst = {
        count: worst_defaults({risk.member: risk.shortfalls_cents for risk in risks}, groups, count) for count in (1, 2)
    }
    found = (
        WorstDefault(count, names, scenario, dollars(cost)) for count, (cost, scenario, names) in worst.items() if cost
    )
    held = dollars(sum(sum(reply.deposits_cents.values()) for reply in replies))
    return [HouseStress(date=inquiry.date, clearing_fund=held, worst=tuple(found), **stamped(inquiry, "house_stress"))]


def shares_of(total: Cents, weights: dict[str, Cents]) -> dict[str, Cents]:
    """In proportion, and with the odd cents to the largest remainders, so that they sum to the total."""
    weights = weights if any(weights.values()) else dict.fromkeys(weights, 1)
    parts = {name: divmod(total * weight, sum(weights.values())) for name, weight in weights.items()}
    rounded_up = sorted(parts, key=lambda name: -parts[name][1])[: total - sum(share for share, _ in parts.values())]
    return {name: share + (name in rounded_up) for name, (share, _) in parts.items()}
