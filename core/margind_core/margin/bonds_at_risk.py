"""The value at risk of an account's bonds, each on its issuer's curves."""

import math
from collections import defaultdict
from decimal import Decimal
from typing import Final, NamedTuple

from margind_core.compiled import Array
from margind_core.margin.market_values import market_value
from margind_core.money import Cents, rounded_cents
from margind_core.pricing.bonds import bond_of
from margind_core.reference.catalog import Listing
from margind_core.reference.issuer_names import CANADA
from margind_core.reference.issuers import curve_of, is_provincial
from margind_core.risk import curves
from margind_core.risk.market import Market
from margind_core.risk.value_at_risk import combined, value_at_risk
from margind_core.rulebooks import Rulebook
from margind_schemas import Flag

VAR: Final = "fixed_income:var"


class _Exposure(NamedTuple):
    value: float
    longer: float  # what its extra liquidation days multiply its moves by
    returns: Array
    as_canadas: Array
    curve: str


def bonds_at_risk(market: Market, held: list[tuple[Listing, Decimal]], flags: list[Flag]) -> Cents:
    """Issuers with curves of their own are netted. Any other moves as Canada does, but apart, since its spread is unknown."""
    rules, past = market.rules, curves.past_curves(market)
    groups, todays = defaultdict[str, list[_Exposure]](list), dict[str, tuple[Array, Array]]()
    longer = math.sqrt(1 + rules.fixed_income.provincial_extra_days / rules.liquidation_days)
    for listing, face in held:
        issuer = curve_of(listing.terms, rules)
        curve, group = (issuer, CANADA) if issuer in past else (CANADA, issuer)
        flags += [Flag(listing.name, "no_issuer_curve")] if curve != issuer else []
        if curve not in todays:
            todays[curve] = curves.zero_curve(market, curve, past[curve])
            doubts = {"old_curves": curves.has_old_history(market, curve), "narrow_curve": past[curve].is_narrow}
            flags += (Flag(VAR, flag) for flag, is_raised in doubts.items() if is_raised)
        value = market_value(market, listing.name, face, market.today) / 100
        returns, as_canadas = (
            past[name].scenarios.returns(bond_of(listing.terms), *todays[curve]) for name in (curve, CANADA)
        )
        scale = longer if is_provincial(listing.terms, rules) else 1.0
        groups[group].append(_Exposure(value, scale, returns, as_canadas, curve))
    at_risk = sum(_at_risk(rules, own, {one.curve: past[one.curve].observed for one in own}) for own in groups.values())
    return rounded_cents(at_risk * market.stress)


def _at_risk(rules: Rulebook, group: list[_Exposure], observed: dict[str, Array]) -> float:
    """The largest of a few readings, so that no risk hides behind a province's longer moves, or a short or frozen history."""
    readings = [combined((one.value * one.longer, one.returns) for one in group)]
    if observed.keys() - {CANADA}:
        readings.append(combined((one.value, one.returns) for one in group))
        readings += [gains[days] for gains in readings for days in observed.values()]
        readings.append(combined((one.value * one.longer, one.as_canadas) for one in group))
    return max(value_at_risk(gains, rules.fixed_income) for gains in readings)
