"""The credits for offsets between an account's commodities."""

import math

from margind_core.compiled import Array, Record, inlined, prefetch, subroutine
from margind_core.risk.charges import Charges
from margind_core.risk.positions import NONE, PositionTables
from margind_core.risk.scanning import (
    DELTA_LEFT,
    NET_DELTA,
    NO_DELTA,
    RiskTables,
    Scratch,
    add_scaled,
    clear,
    sum_by_period,
    unit_risk,
)
from margind_core.risk.spreading import use_up


@inlined
def _queue_offsets(account: Record, cells: Array, charges: Charges, scratch: Scratch) -> int:
    """Those whose first two commodities the account holds, in the order in which they are taken."""
    offsets, queue, index, queued = charges.offsets, scratch.queue, account.first_cell, 0
    while index != NONE:
        commodity = cells[index].commodity
        for row in range(charges.commodities[commodity].offset, charges.commodities[commodity + 1].offset):
            if scratch.cell_of[offsets[row].b] != NONE:
                place = queued
                while place > 0 and offsets[queue[place - 1]].rank > offsets[row].rank:
                    queue[place], place = queue[place - 1], place - 1
                queue[place], queued = row, queued + 1
        index = cells[index].next_in_account
    return queued


@inlined
def _delta_left(leg: Record, charges: Charges, scratch: Scratch) -> float:
    if scratch.cell_of[leg.commodity] == NONE:
        return 0.0
    if not charges.commodities[leg.commodity].offsets_by_tier:
        return float(scratch.left[leg.commodity])
    left = 0.0
    for row in range(leg.first, leg.end):
        left += scratch.sums[row, DELTA_LEFT]
    return left


@subroutine
def _take_from_tier(leg: Record, used: float, cell: Record, charges: Charges, scratch: Scratch) -> float:
    """Use some of a tier's deltas up, and give its unit risk."""
    use_up(scratch.sums[:, DELTA_LEFT], leg.first, leg.end, used)
    clear(scratch.losses)
    net_delta = 0.0
    for row in range(leg.first, leg.end):
        add_scaled(scratch.losses, scratch.sums[row], 1.0)
        net_delta += scratch.sums[row, NET_DELTA]
    method = charges.commodities[leg.commodity].unit_risk
    return unit_risk(scratch.losses, net_delta, method, leg.scan_range * cell.exchange_rate, charges.scenarios)


@inlined
def _take_offset(offset: Record, cells: Array, charges: Charges, scratch: Scratch) -> None:
    legs, formed = charges.offset_legs, math.inf
    direction = math.copysign(1.0, _delta_left(legs[offset.first_leg], charges, scratch) * legs[offset.first_leg].ratio)
    for at in range(offset.first_leg, offset.end_leg):
        left = _delta_left(legs[at], charges, scratch) * math.copysign(1.0, direction * legs[at].ratio)
        if left <= NO_DELTA:
            return
        formed = min(formed, left / abs(legs[at].ratio))
    for at in range(offset.first_leg, offset.end_leg):
        leg = legs[at]
        cell, used = cells[scratch.cell_of[leg.commodity]], direction * formed * leg.ratio
        if charges.commodities[leg.commodity].offsets_by_tier:
            risk = _take_from_tier(leg, used, cell, charges, scratch)
        else:
            risk = cell.unit_risk
            scratch.left[leg.commodity] -= used
        scratch.credits[leg.commodity] += leg.relief * formed * abs(leg.ratio) * risk


@inlined
def take_offsets(account: Record, tables: PositionTables, risk: RiskTables, charges: Charges, scratch: Scratch) -> None:
    """For each of the account's commodities that has offsets, fill in `scratch.credits`, and its cell in `scratch.cell_of`."""
    cells, index = tables.cells, account.first_cell
    while index != NONE:
        cell = cells[index]
        prefetch(cells, index + 1)  # the same commodity's next, in an account that soon has its turn
        if charges.commodities[cell.commodity].in_offset:
            scratch.cell_of[cell.commodity], scratch.left[cell.commodity] = index, cell.offset_delta
            scratch.credits[cell.commodity] = 0.0
        if charges.commodities[cell.commodity].offsets_by_tier:
            sum_by_period(cell, account, tables.pool, risk, charges, scratch.sums)
        index = cell.next_in_account
    for place in range(_queue_offsets(account, cells, charges, scratch)):
        _take_offset(charges.offsets[scratch.queue[place]], cells, charges, scratch)
