"""Scanning: a cell's losses by scenario, as a whole or tier by tier, and the risks that follow from them."""

import math
from typing import Final, NamedTuple

from margind_core.compiled import Array, Record, inlined, instruction, subroutine
from margind_core.risk.arrays import MAX_SCENARIOS, SCALED_DELTA, SHORT_MINIMUM
from margind_core.risk.charges import Charges
from margind_core.risk.positions import to_cents
from margind_core.risk.schedule import UnitRisk
from margind_core.risk.terms import OPTION, SPOT

NO_DELTA: Final = 1e-9  # less than this is float noise, and forms no spread or offset
# A period's row of `Scratch.sums` is its losses, and then:
NET_DELTA, DELTA_LEFT, SHORT_CALLS, SHORT_PUTS, SUMS_WIDTH = range(MAX_SCENARIOS, MAX_SCENARIOS + 5)
_BY_SCANNING_RISK: Final = int(UnitRisk.CAPPED_SCANNING_RISK)
_UNCAPPED: Final = int(UnitRisk.PRICE_RISK)
_BY_SCAN_RANGE: Final = int(UnitRisk.SCAN_RANGE)


class RiskTables(NamedTuple):
    """Each instrument's terms and risk array; and for each commodity, whether it is stale, its futures risk and its exchange rate."""

    terms: Array
    arrays: Array
    stale_commodities: Array
    futures_risks: Array
    exchange_rates: Array


class Scratch(NamedTuple):
    """Room to work in: losses by scenario, deltas and sums by period, and the rest by commodity or offset."""

    losses: Array
    deltas: Array
    sums: Array
    cell_of: Array
    left: Array
    credits: Array
    queue: Array


@instruction
def add_scaled(losses: Array, row: Array, contracts: float) -> None:
    """Over all scenarios, as vector instructions, which a loop this short does not get."""
    losses[:MAX_SCENARIOS] += contracts * row[:MAX_SCENARIOS]


@inlined
def counted_contracts(position: Record, net: bool, client: bool) -> int:
    """Net contracts, less those under a specific deposit. Of a client's listed options only the shorts count."""
    short = position.short - min(position.covered, position.short)
    return int(-short if client and not net else position.long - short)


@inlined
def scanning_risk(losses: Array, scenarios: int) -> tuple[int, int]:
    """The largest loss, not below zero, and the lowest-numbered scenario that equals it to the cent."""
    largest = losses[0]
    for scenario in range(1, scenarios):
        largest = max(largest, losses[scenario])
    worst, active = to_cents(largest), 0
    while losses[active] < largest - 0.02 or to_cents(losses[active]) != worst:
        active += 1
    return max(worst, 0), active + 1


@inlined
def _price_risk(losses: Array, active: int, scenarios: Array) -> float:
    """The active scenario's loss without what volatility and time add to it, as SPAN estimates it."""
    time_risk = 0.0
    for scenario in range(len(scenarios)):
        time_risk += scenarios[scenario].time_weight * losses[scenario]
    risk: float = max((losses[active] + losses[scenarios[active].pair]) / 2.0 - time_risk, 0.0)
    return risk


@inlined
def unit_risk(losses: Array, net_delta: float, method: int, scan_range: float, scenarios: Array) -> float:
    """Dollars of risk for each delta, of which an offset credits a share. A `scan_range` of 0 is no cap."""
    if abs(net_delta) <= NO_DELTA:
        return 0.0
    if method == _BY_SCAN_RANGE:
        return scan_range
    worst, active = scanning_risk(losses, len(scenarios))
    risk = worst / 100.0 if method == _BY_SCANNING_RISK else _price_risk(losses, active - 1, scenarios)
    return min(risk / abs(net_delta), scan_range if scan_range > 0.0 and method != _UNCAPPED else math.inf)


@inlined
def is_wrong_way(account: Record, instrument: int, contracts: float, charges: Charges) -> bool:
    return bool(charges.affiliated[account.member, charges.affiliate_columns[instrument]] and contracts < 0.0)


@inlined
def clear(row: Array) -> None:
    for place in range(len(row)):
        row[place] = 0.0


@subroutine
def sum_by_period(cell: Record, account: Record, pool: Array, risk: RiskTables, charges: Charges, sums: Array) -> None:
    """Fill in the rows of a commodity that has tiers, in Canadian dollars."""
    for row in range(charges.commodities[cell.commodity].period, charges.commodities[cell.commodity + 1].period):
        clear(sums[row])
    for place in range(cell.start, cell.start + cell.count):
        index = pool[place].instrument
        listed, array, own = risk.terms[index], risk.arrays[index], sums[charges.period_rows[index]]
        contracts = float(counted_contracts(pool[place], listed.net, account.client))
        if listed.is_item or is_wrong_way(account, index, contracts, charges):
            continue
        add_scaled(own, array, contracts * cell.exchange_rate)
        if listed.kind != SPOT:
            own[NET_DELTA] = own[DELTA_LEFT] = own[NET_DELTA] + contracts * array[SCALED_DELTA]
        if listed.kind == OPTION and contracts < 0.0:
            own[SHORT_CALLS if listed.sign > 0.0 else SHORT_PUTS] -= (
                contracts * array[SHORT_MINIMUM] * cell.exchange_rate
            )


@subroutine
def scan_by_tier(cell: Record, charges: Charges, scratch: Scratch) -> None:
    """A gain in one tier sets off no loss in another. The active scenario is that of the tier with the most risk."""
    own, end = charges.commodities[cell.commodity], charges.commodities[cell.commodity + 1].period
    cell.scanning_risk = largest = 0
    for tier in range(own.scan_tiers):
        clear(scratch.losses)
        for row in range(own.period, end):
            if charges.periods[row].scan_tier == tier:
                add_scaled(scratch.losses, scratch.sums[row], 1.0)
        worst, active = scanning_risk(scratch.losses, len(charges.scenarios))
        cell.scanning_risk += worst
        if worst > largest:
            largest, cell.active_scenario = worst, active


@subroutine
def minimum_of_greater_side(cell: Record, charges: Charges, sums: Array) -> int:
    own, end = charges.commodities[cell.commodity], charges.commodities[cell.commodity + 1].period
    minimum = 0.0
    for tier in range(own.minimum_tiers):
        calls = puts = 0.0
        for row in range(own.period, end):
            if charges.periods[row].minimum_tier == tier:
                calls, puts = calls + sums[row, SHORT_CALLS], puts + sums[row, SHORT_PUTS]
        minimum += max(calls, puts)
    return to_cents(minimum)
