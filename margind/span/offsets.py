"""A SPAN file's spreads between commodities."""

from collections.abc import Mapping
from typing import Final, NamedTuple
from xml.etree.ElementTree import Element

from margind.span.commodities import commodities_of, odd_part_of, rates_in, signed_ratio, tier_of
from margind.span.fields import id_in, number_in, period_in, text_in
from margind.span.model import Commodity, Gap, OffsetLeg, Rates, SpanFile
from margind.span.parts import BadElement

SECTIONS: Final = ("interSpreads", "superSpreads", "interClearSpreads", "superInterClearSpreads")


class Listed(NamedTuple):
    """A spread as its section has it. Its commodities may not have been read yet."""

    priority: float
    commodities: tuple[str, ...]
    legs: list[tuple[Element, float, Rates]]
    undone: str = ""


def listed_spread(section: str, element: Element) -> Listed | None:
    if not (names := commodities_of(element)):
        return None
    if undone := _why_not(section, element):
        return Listed(0, names, [], undone)
    rates, legs = rates_in(element), []
    for leg in (child for child in element if child.tag in ("pLeg", "tLeg")):
        if leg.tag == "pLeg":
            period_in(leg, "pe")
        if not (own := rates_in(leg) or rates):
            raise BadElement(element, "has no <rate>")
        if max(own.values()) > 100:
            raise BadElement(element, f"has a credit rate of {max(own.values()):g}, which is over 100%")
        legs.append((leg, signed_ratio(leg), own))
    return Listed(number_in(element, "spread"), names, legs, "" if len(legs) > 1 else "credits with one leg")


def _why_not(section: str, element: Element) -> str:
    if section != "interSpreads":
        kind = "super spreads" if section == "superSpreads" else "spreads with another clearing house"
        return f"{kind} (<{section}>)"
    if element.tag != "dSpread":
        return f"scanning-based spreads (<{element.tag[:40]}>)"
    if (method := text_in(element, "chargeMeth").upper() or "W") != "W":
        return (
            "flat credits (<chargeMeth> F)" if method == "F" else f"credits by the method {method[:40]} (<chargeMeth>)"
        )
    return f"credits with <{odd}>" if (odd := odd_part_of(element)) else ""


def add_offsets(listed: list[Listed], commodities: Mapping[str, Commodity], file: SpanFile) -> None:
    """One clearing house's. A spread with a leg that is not in the file can never be formed."""
    in_percent = any(rate > 1 for spread in listed for _, _, rates in spread.legs for rate in rates.values())
    if in_percent:
        file.warnings.append("some credit rates in <interSpreads> are above 1, so all are read as percentages")
    for spread in sorted(listed, key=lambda spread: spread.priority):
        known = tuple(commodities[name].name for name in spread.commodities if name in commodities)
        legs = (
            spread.undone
            or len(known) < len(spread.commodities)
            or _legs(spread, commodities, 100 if in_percent else 1)
        )
        if isinstance(legs, tuple):
            file.offsets.append(legs)
        elif isinstance(legs, str) and known:
            needs = 1 if "another clearing house" in legs else min(2, len(spread.commodities))
            file.gaps.append(Gap(legs, known, may_understate=False, needs=needs))


def _legs(spread: Listed, commodities: Mapping[str, Commodity], divisor: int) -> tuple[OffsetLeg, ...] | str:
    legs: list[OffsetLeg] = []
    for leg, ratio, rates in spread.legs:
        if (commodity := commodities.get(text_in(leg, "cc"))) is None:
            return "credits with a leg that names no commodity"
        if commodity.unit_risk is None:
            return (
                "credits by a price-risk method or a pairing of scenarios that is not standard (<wfprMeth>, <pointDef>)"
            )
        if (tier := tier_of(leg, commodity.offset_tiers)) is None:
            return f"credits on tier {id_in(leg, 'tn')[:40]}, which <interTiers> does not define"
        if any(other.commodity is commodity and other.tier.periods.meets(tier.periods) for other in legs):
            return "credits whose legs share a period"
        legs.append(OffsetLeg(commodity, ratio, {key: rate / divisor for key, rate in rates.items()}, tier))
    return tuple(legs)
