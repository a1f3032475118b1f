"""A SPAN file's combined commodities: their tiers, spreads, delivery charges and minimums."""

from collections import defaultdict
from typing import Final, NamedTuple
from xml.etree.ElementTree import Element

from margind.span.fields import amount_in, id_in, is_true, needed_in, number_in, period_in, text_in
from margind.span.model import Commodity, Delivery, Rates, Spread, Tier
from margind.span.parts import BadElement
from margind_core.reference.periods import (
    EVERY_PERIOD,
    Period,
    Periods,
    clashing_leg,
    code_of,
    month_of,
    period_of_code,
)
from margind_core.risk.schedule import UnitRisk

# SPAN has no name for the last, which margind writes under `offset_risk = "scanning"`.
UNIT_RISKS: Final = {
    "NORMAL": UnitRisk.PRICE_RISK,
    "SCANRANGE": UnitRisk.SCAN_RANGE,
    "SCANRANGE_CAP": UnitRisk.CAPPED_PRICE_RISK,
    "MARGIND_SCANNING_RISK": UnitRisk.CAPPED_SCANNING_RISK,
}
_KNOWN_METHODS: Final = {
    "procMeth": ("NORMAL",),
    "spotMeth": ("NORMAL", "NONE"),
    "somMeth": ("GROSS", "MAX"),
    "marginMeth": ("SPAN", "NORMAL"),
}
_OTHER_CHARGES: Final = {
    "concAdjRate": "concentration charges",
    "liqRate": "liquidity charges",
    "vmRate": "value maintenance",
    "cdsRate": "charges on credit default swaps",
}
_STANDARD_PAIRS: Final = [2, 1, 4, 3, 6, 5, 8, 7, 10, 9, 12, 11, 14, 13, 15, 16]


class Link(NamedTuple):
    exchange: str
    family: str
    scale: float
    delta_method: str


class Definition(NamedTuple):
    """`caps_option_value` is None where the clearing house's setting holds."""

    commodity: Commodity
    links: list[Link]
    missed: list[str]  # what it asks for that margind does not do
    caps_option_value: bool | None


def definition_of(element: Element) -> Definition:
    commodity = Commodity((needed_in(element, "cc").text or "").strip(), text_in(element, "currency").upper())
    missed = _unknown_charges(element)
    commodity.unit_risk = UNIT_RISKS.get(text_in(element, "wfprMeth").upper() or "NORMAL")
    if not all(map(has_standard_pairs, element.findall("pointDef"))):
        commodity.unit_risk = None
    commodity.minimum_of_greater_side = text_in(element, "somMeth").upper() == "MAX"
    commodity.scan_tiers = [
        one.periods for one in _tiers(element, "scanTiers", missed).values() if one.periods != EVERY_PERIOD
    ]
    minimums = _tiers(element, "somTiers", missed).values()
    commodity.minimums = sorted(minimums, key=lambda tier: tier.periods == EVERY_PERIOD)
    commodity.offset_tiers = _tiers(element, "interTiers", missed)
    tiers = _tiers(element, "intraTiers", missed)
    for spread in in_order(element.findall("dSpread")):
        if isinstance(found := _spread(spread, commodity.name, tiers), str):
            missed.append(found)
        else:
            commodity.spreads.append(found)
    commodity.deliveries = [
        Delivery(
            int(number_in(one, "r", 1)), period_in(one, "pe"), amount_in(one, "sprd", 0.0), amount_in(one, "outr", 0.0)
        )
        for one in element.findall("spotRate")
    ]
    commodity.derived = {
        int(number_in(one, "r")): (int(number_in(one, "baseR")), amount_in(one, "val"))
        for one in element.findall("adjRate")
    }
    links = [
        Link(text_in(one, "exch"), id_in(one, "pfId"), amount_in(one, "sc", 1.0), text_in(one, "oopDeltaMeth"))
        for one in element.findall("pfLink")
    ]
    return Definition(commodity, links, missed, is_true(cap) if (cap := text_in(element, "capAnov")) else None)


def widen_months(commodity: Commodity) -> None:
    """A leg or a delivery charge on a month takes in that month's days, unless some contract is of the month itself."""
    periods = {series.delta_period for family in commodity.families for series in family.series}
    days: dict[Period, list[Period]] = defaultdict(list)
    for period in sorted(period for period in periods if month_of(period) not in periods):
        days[month_of(period)].append(period)

    def widened(own: Periods) -> Periods:
        return Periods(own.first, period_of_code(code_of(own.first), True)) if own.first == own.last in days else own

    for number, (rates, legs) in enumerate(commodity.spreads):
        if clashing_leg(wider := [(widened(own), ratio) for own, ratio in legs]) is None:
            commodity.spreads[number] = Spread(rates, tuple(wider))
    by_month = [one._replace(period=day) for one in commodity.deliveries for day in days.get(one.period, ())]
    commodity.deliveries = by_month + [one for one in commodity.deliveries if one.period not in days]


def has_standard_pairs(points: Element) -> bool:
    return [number_in(point, "pairedPoint", 0) for point in points.findall("scanPointDef")] == _STANDARD_PAIRS


def in_order(spreads: list[Element]) -> list[Element]:
    """By priority. One with no leg that names a commodity is a blank, as NSE's files have."""
    filled = (spread for spread in spreads if commodities_of(spread))
    return sorted(filled, key=lambda spread: number_in(spread, "spread"))


def commodities_of(spread: Element) -> tuple[str, ...]:
    return tuple(
        dict.fromkeys(name for leg in spread.iter() if leg.tag.endswith("Leg") and (name := text_in(leg, "cc")))
    )


def rates_in(element: Element) -> Rates:
    return {int(number_in(rate, "r", 1)): amount_in(rate, "val") for rate in element.findall("rate")}


def signed_ratio(leg: Element) -> float:
    side, ratio = text_in(leg, "rs").upper(), number_in(leg, "i")
    if side not in ("A", "B"):
        raise BadElement(needed_in(leg, "rs"), f"{side[:40]!r} is neither A nor B")
    if ratio <= 0:
        raise BadElement(needed_in(leg, "i"), f"a leg's ratio must be above 0, and is {ratio:g}")
    return ratio if side == "A" else -ratio


def tier_of(leg: Element, tiers: dict[str, Tier]) -> Tier | None:
    """Tier 0 is the whole commodity, and so is tier 1 where it has no tiers."""
    if leg.tag == "pLeg":
        return Tier(Periods(period := period_in(leg, "pe"), period), {})
    number = id_in(leg, "tn")
    return tiers.get(number, Tier(EVERY_PERIOD, {}) if number == "0" or (number == "1" and not tiers) else None)


def odd_part_of(spread: Element) -> str:
    """The tag of what a spread has besides plain legs and rates, if anything."""
    odd = (child.tag for child in spread if child.tag in ("rpLeg", "pmpsRate", "volRate", "dSpread"))
    return next(odd, "")


def _unknown_charges(element: Element) -> list[str]:
    found = [
        f"the method {method[:40]} (<{tag}>)"
        for tag, known in _KNOWN_METHODS.items()
        if (method := text_in(element, tag)) and method.upper() not in known
    ]
    found += (f"{what} (<{tag}>)" for tag, what in _OTHER_CHARGES.items() if element.find(tag) is not None)
    if any(is_true(text_in(link, "applyBasisRisk")) for link in element.findall("pfLink")):
        found.append("basis risk (<applyBasisRisk>)")
    if number_in(element, "concScaleUp", 0.0) not in (0, 1):
        found.append("concentration charges (<concScaleUp>)")
    return found


def _tiers(element: Element, tag: str, missed: list[str]) -> dict[str, Tier]:
    tiers = {}
    for tier in element.findall(f"{tag}/tier"):
        has_first, has_last = (bool(text_in(tier, end).strip("0")) for end in ("sPe", "ePe"))
        periods = Periods(
            period_in(tier, "sPe") if has_first else EVERY_PERIOD.first,
            period_in(tier, "ePe", ends_a_range=True) if has_last else EVERY_PERIOD.last,
        )
        if code_of(periods.first)[6:] == "01":  # a month sorts before its first day
            periods = periods._replace(first=month_of(periods.first))
        if periods.first > periods.last:
            raise BadElement(tier, "ends before it starts")
        if periods == EVERY_PERIOD and any(text_in(tier, other).strip("0") for other in ("tne", "tbn", "btn", "brk")):
            missed.append(f"tiers that are counted or broken, not dated (<{tag}>)")
        ranges = {
            int(number_in(one, "r", 1)): abs(number_in(one, "priceScan", 0.0)) for one in tier.findall("scanRate")
        }
        tiers[id_in(tier, "tn")] = Tier(periods, ranges if tag == "interTiers" else rates_in(tier))
    return tiers


def _spread(element: Element, commodity: str, tiers: dict[str, Tier]) -> Spread | str:
    """Or what it is, if it cannot be formed."""
    if (method := text_in(element, "chargeMeth").upper() or "F") != "F":
        return f"spreads that are charged by the method {method[:40]} (<chargeMeth>)"
    if odd := odd_part_of(element):
        return f"spreads with <{odd}>"
    if commodities_of(element) != (commodity,):
        return "spreads with a leg in another commodity"
    legs = []
    for leg in (child for child in element if child.tag in ("pLeg", "tLeg")):
        if (tier := tier_of(leg, tiers)) is None:
            return f"spreads on tier {id_in(leg, 'tn')[:40]}, which <intraTiers> does not define"
        if leg.find("rate") is not None:
            return "spreads with a rate for each leg"
        legs.append((tier.periods, signed_ratio(leg)))
    if len(legs) < 2 or clashing_leg(legs) is not None:
        return "spreads with one leg, or whose legs share a period on one side"
    if not (rates := rates_in(element)):
        raise BadElement(element, "has no <rate>")
    return Spread(rates, tuple(legs))
