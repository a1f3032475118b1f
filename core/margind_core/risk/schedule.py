"""What is charged and credited besides the risk arrays, as plain values. It comes from a catalog or from a SPAN file."""

import math
from dataclasses import dataclass, field
from enum import IntEnum
from typing import NamedTuple

from margind_core.reference.catalog import Catalog
from margind_core.reference.periods import EVERY_PERIOD, Legs, Period, Periods
from margind_core.rulebooks import Rulebook
from margind_core.rulebooks.rulebook import SIXTEEN_SCENARIOS, Scenario
from margind_schemas import Offset


class UnitRisk(IntEnum):
    """What an offset's credit is a share of, for each delta. The first two are at most the price scan range."""

    CAPPED_PRICE_RISK = 0
    CAPPED_SCANNING_RISK = 1
    PRICE_RISK = 2
    SCAN_RANGE = 3


class SpreadRule(NamedTuple):
    charge: float
    legs: Legs


class DeliveryRule(NamedTuple):
    period: Period
    in_spreads: float
    outright: float


class OffsetLeg(NamedTuple):
    """Legs whose ratios differ in sign must be on opposite sides of the market. A tier has a `scan_range` of its own."""

    commodity: int
    ratio: float
    relief: float
    periods: Periods = EVERY_PERIOD
    scan_range: float = 0.0


@dataclass(slots=True)
class CommodityRules:
    """Spreads are in the order in which they are formed. A period outside every tier is in one more, with its like.

    With `minimum_of_greater_side`, each of `minimum_tiers` is charged for its short calls or its short puts, not for both.
    """

    spreads: list[SpreadRule] = field(default_factory=list)
    scan_tiers: list[Periods] = field(default_factory=list)
    deliveries: list[DeliveryRule] = field(default_factory=list)
    minimum_tiers: list[Periods] = field(default_factory=list)
    minimum_of_greater_side: bool = False
    unit_risk: UnitRisk = UnitRisk.PRICE_RISK
    caps_option_value: bool = False
    has_offsets_elsewhere: bool = False  # against fixed income, which is margined apart


@dataclass(slots=True)
class Schedule:
    """`commodities` go by their indices, and `offsets` in the order in which they are taken."""

    commodities: list[CommodityRules]
    offsets: list[tuple[OffsetLeg, ...]]
    scenarios: tuple[Scenario, ...] = SIXTEEN_SCENARIOS
    default_spread_share: float = 0.0
    share_futures_offset: bool = False


def schedule_of(catalog: Catalog, rules: Rulebook) -> Schedule:
    unit_risk = UnitRisk.CAPPED_PRICE_RISK if rules.offset_risk == "price" else UnitRisk.CAPPED_SCANNING_RISK
    own = {name: CommodityRules(unit_risk=unit_risk) for name in catalog.commodities}
    for (name, legs), spread in sorted(
        catalog.spreads.items(),
        key=lambda item: (_rank(item[1].priority), item[1].charge, [periods for periods, _ in item[0][1]]),
    ):
        if not spread.remove:
            own[name].spreads.append(SpreadRule(spread.charge, legs))
    for (name, periods), tier in catalog.scan_tiers.items():
        if not tier.remove:
            own[name].scan_tiers.append(periods)
    for (name, period), charge in catalog.delivery_charges.items():
        if not charge.remove:
            own[name].deliveries.append(DeliveryRule(period, charge.in_spreads, charge.outright))
    offsets: list[tuple[OffsetLeg, ...]] = []
    for row in ranked_offsets(catalog):
        sides = {row.commodity_a: row.ratio_a, row.commodity_b: row.ratio_b * (1 if row.direction == "same" else -1)}
        if sides.keys() <= own.keys():
            offsets.append(tuple(OffsetLeg(catalog.commodities[name], sides[name], row.relief) for name in sides))
        else:
            for name in sides.keys() & own.keys():
                own[name].has_offsets_elsewhere = True
    return Schedule(
        list(own.values()), offsets, rules.scenarios, rules.default_spread_share, rules.share_futures_offset
    )


def ranked_offsets(catalog: Catalog) -> list[Offset]:
    return sorted((row for row in catalog.offsets.values() if not row.remove), key=lambda row: _rank(row.priority))


def _rank(priority: int | None) -> float:
    return math.inf if priority is None else priority
