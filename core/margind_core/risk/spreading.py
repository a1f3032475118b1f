"""The charges on one commodity's deltas: for spreads between its periods, and for periods in delivery."""

import math

from margind_core.compiled import Array, Record, inlined
from margind_core.risk.charges import Charges
from margind_core.risk.positions import to_cents
from margind_core.risk.scanning import NO_DELTA


@inlined
def _on_side(deltas: Array, first: int, end: int, side: float) -> float:
    """A tier keeps its long periods and its short ones apart."""
    total = 0.0
    for row in range(first, end):
        total += max(side * deltas[row], 0.0)
    return total


@inlined
def use_up(deltas: Array, first: int, end: int, used: float) -> None:
    """Take signed deltas from the periods of a tier that have them, nearest first."""
    side, wanted = math.copysign(1.0, used), abs(used)
    for row in range(first, end):
        taken = min(max(side * deltas[row], 0.0), wanted)
        deltas[row] -= side * taken
        wanted -= taken


@inlined
def _form(deltas: Array, legs: Array, first: int, end: int, direction: float) -> float:
    """As many of one spread as the deltas allow, in one direction."""
    formed = math.inf
    for at in range(first, end):
        leg = legs[at]
        formed = min(
            formed, _on_side(deltas, leg.first, leg.end, math.copysign(1.0, direction * leg.ratio)) / abs(leg.ratio)
        )
        if formed <= NO_DELTA:
            return 0.0
    for at in range(first, end):
        use_up(deltas, legs[at].first, legs[at].end, direction * formed * legs[at].ratio)
    return formed


@inlined
def _spread_charge(deltas: Array, legs: Array, first: int, end: int) -> float:
    """Form each spread in turn, with its first leg long and then with it short."""
    charge = 0.0
    while first < end:
        last, direction = first + legs[first].legs, math.copysign(1.0, legs[first].ratio)
        for _ in range(2):
            charge += _form(deltas, legs, first, last, direction) * legs[first].charge
            direction = -direction
        first = last
    return charge


@inlined
def _weighted(deltas: Array, periods: Array, first: int, end: int) -> tuple[float, float]:
    """The periods' deltas at their delivery rates for spreads, and at those for outrights."""
    in_spreads = outright = 0.0
    for row in range(first, end):
        in_spreads += abs(deltas[row]) * periods[row].in_spreads
        outright += abs(deltas[row]) * periods[row].outright
    return in_spreads, outright


@inlined
def charge_spreads(cell: Record, deltas: Array, futures_risk: float, charges: Charges) -> None:
    own, end = charges.commodities[cell.commodity], charges.commodities[cell.commodity + 1]
    delivery = _weighted(deltas, charges.periods, own.period, end.period)[0] if own.has_deliveries else 0.0
    charge = _spread_charge(deltas, charges.legs, own.leg, end.leg)
    unjoined = min(_on_side(deltas, own.period, end.period, 1.0), _on_side(deltas, own.period, end.period, -1.0))
    unjoined_risk = unjoined * futures_risk if unjoined > NO_DELTA else 0.0
    cell.spread_charge = to_cents(charge * cell.exchange_rate + charges.method[0].default_spread_share * unjoined_risk)
    cell.default_spread, cell.delivery_charge = unjoined_risk >= 0.01, 0
    if own.has_deliveries:
        not_in_spreads, outright = _weighted(deltas, charges.periods, own.period, end.period)
        cell.delivery_charge = to_cents((delivery - not_in_spreads + outright) * cell.exchange_rate)
        cell.spread_charge += cell.delivery_charge
