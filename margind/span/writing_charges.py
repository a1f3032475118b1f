"""A schedule's tiers, spreads, delivery charges and offsets as a SPAN file has them."""

from collections.abc import Iterator, Mapping, Sequence

from margind.span.markup import node
from margind_core.reference.periods import Period, Periods, code_of, month_of
from margind_core.risk.schedule import CommodityRules, OffsetLeg


def _rate(value: float) -> str:
    return node("rate", r=1, val=float(value))


def _tier(number: int, periods: Periods, *content: str) -> str:
    return node("tier", *content, tn=number, sPe=code_of(periods.first), ePe=code_of(periods.last))


def _side(ratio: float, first: float) -> dict[str, object]:
    return {"rs": "A" if ratio * first > 0 else "B", "i": abs(float(ratio))}


def charges_of(name: str, rules: CommodityRules, minimums: Mapping[Period, float]) -> Iterator[str]:
    """What follows the links in a `ccDef`. `minimums` has the short option minimum of each period."""
    if rules.scan_tiers:
        yield node("scanTiers", *(_tier(number, tier) for number, tier in enumerate(rules.scan_tiers, 1)))
    ranges = (periods for spread in rules.spreads for periods, _ in spread.legs if periods.first != periods.last)
    if tiers := {periods: number for number, periods in enumerate(dict.fromkeys(ranges), 1)}:
        yield node("intraTiers", *(_tier(number, periods) for periods, number in tiers.items()))
    yield node("somTiers", *_minimum_tiers(minimums))
    for priority, (charge, legs) in enumerate(rules.spreads, 1):
        written = (
            node("tLeg", cc=name, tn=tiers[periods], **_side(ratio, legs[0][1]))
            if periods in tiers
            else node("pLeg", cc=name, pe=code_of(periods.first), **_side(ratio, legs[0][1]))
            for periods, ratio in legs
        )
        yield node("dSpread", _rate(charge), *written, spread=priority, chargeMeth="F")
    for period, in_spreads, outright in rules.deliveries:
        yield node("spotRate", r=1, pe=code_of(period), sprd=float(in_spreads), outr=float(outright))


def _minimum_tiers(minimums: Mapping[Period, float]) -> list[str]:
    """A month's tier takes in its days, so theirs go first."""
    if len(set(minimums.values())) < 2:
        return [node("tier", _rate(max(minimums.values(), default=0.0)), tn=0)]
    periods = sorted(minimums, key=lambda period: (period == month_of(period), period))
    return [_tier(number, Periods(period, period), _rate(minimums[period])) for number, period in enumerate(periods, 1)]


def offset_of(priority: int, legs: Sequence[OffsetLeg], names: Sequence[str]) -> str:
    written = (node("tLeg", cc=names[leg.commodity], tn=0, **_side(leg.ratio, legs[0].ratio)) for leg in legs)
    return node("dSpread", _rate(legs[0].relief), *written, spread=priority, chargeMeth="W")
