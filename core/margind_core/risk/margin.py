"""Initial margin: of a cell from its positions, of an account from its cells, of a member from its accounts."""

import math
from typing import Any, Final

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from margind_core.compiled import Array, Record, inlined, kernel
from margind_core.risk.arrays import CONTRACT_VALUE, MAX_SCENARIOS, SCALED_DELTA, SHORT_MINIMUM
from margind_core.risk.positions import NONE, to_cents
from margind_core.risk.terms import FUTURE, SPOT

_NO_DELTA: Final = 1e-9  # less than this is float noise, and forms no spread or offset


@intrinsic  # type: ignore[untyped-decorator]
def _add_scaled(_typing: Any, losses: Any, row: Any, contracts: Any) -> Any:
    """losses += contracts * row over all scenarios, as vector instructions, which a loop this short does not get."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        vector = ir.VectorType(ir.DoubleType(), MAX_SCENARIOS)
        into, source = (
            builder.bitcast(
                context.make_array(signature.args[n])(context, builder, arguments[n]).data, vector.as_pointer()
            )
            for n in (0, 1)
        )
        scale = ir.Constant(vector, None)
        for lane in range(MAX_SCENARIOS):
            scale = builder.insert_element(scale, arguments[2], ir.Constant(ir.IntType(32), lane))
        scaled = builder.fmul(scale, builder.load(source, align=8))
        builder.store(builder.fadd(builder.load(into, align=8), scaled), into, align=8)

    return types.void(losses, row, types.float64), generate


@inlined
def counted_contracts(position: Record, net: bool, client: bool) -> int:
    """Net contracts, less those under a specific deposit. Of a client's listed options only the shorts count."""
    short = position.short - min(position.covered, position.short)
    return int(-short if client and not net else position.long - short)


@inlined
def _scanning_risk(losses: Array, scenarios: int) -> tuple[int, int]:
    """The largest loss, not below zero, and the lowest-numbered scenario that equals it to the cent."""
    largest = losses[0]
    for scenario in range(1, scenarios):
        largest = max(largest, losses[scenario])
    worst, active = to_cents(largest), 0
    while losses[active] < largest - 0.02 or to_cents(losses[active]) != worst:
        active += 1
    return max(worst, 0), active + 1


@inlined
def _spread_charge(deltas: Array, legs: Array, first: int, end: int) -> float:
    """Form each spread in turn, in whichever direction the months' deltas allow, and use those deltas up."""
    charge = 0.0
    while first < end:
        last = first + legs[first].legs
        direction = 1.0 if deltas[legs[first].month] * legs[first].ratio > 0.0 else -1.0
        formed = math.inf
        for leg in range(first, last):
            formed = min(formed, direction * deltas[legs[leg].month] / legs[leg].ratio)
        if formed > _NO_DELTA:
            charge += formed * legs[first].charge
            for leg in range(first, last):
                deltas[legs[leg].month] -= direction * formed * legs[leg].ratio
        first = last
    return charge


@inlined
def _margin_cell(
    cell: Record, account: Record, pool: Array, terms: Array, arrays: Array, scenarios: int, legs: Array,
    leg_starts: Array, affiliate_columns: Array, affiliated: Array, losses: Array, deltas: Array,
) -> None:  # fmt: skip
    """Every step that needs only one commodity."""
    for scenario in range(MAX_SCENARIOS):
        losses[scenario] = 0.0
    first_leg, end_leg = leg_starts[cell.commodity], leg_starts[cell.commodity + 1]
    for leg in range(first_leg, end_leg):
        deltas[legs[leg].month] = 0.0
    net_delta = short_minimum = option_value = wrong_way = 0.0
    futures_value = 0
    for place in range(cell.start, cell.start + cell.count):
        position = pool[place]
        index = position.instrument
        listed = terms[index]
        contracts = float(counted_contracts(position, listed.net, account.client))
        if listed.kind == FUTURE:
            futures_value += to_cents((position.long - position.short) * arrays[index, CONTRACT_VALUE])
        elif listed.kind == SPOT:  # shares still to be delivered: scanned, but in no spread, offset or minimum
            option_value -= contracts * arrays[index, CONTRACT_VALUE]
            _add_scaled(losses, arrays[index], contracts)
            continue
        elif affiliated[account.member, affiliate_columns[index]] and contracts < 0.0:
            wrong_way -= contracts * listed.strike * listed.multiplier
            continue
        else:
            option_value -= contracts * arrays[index, CONTRACT_VALUE]
            short_minimum += max(-contracts, 0.0) * arrays[index, SHORT_MINIMUM]
        _add_scaled(losses, arrays[index], contracts)
        net_delta += contracts * arrays[index, SCALED_DELTA]
        if listed.month >= 0:
            deltas[listed.month] += contracts * arrays[index, SCALED_DELTA]
    cell.scanning_risk, cell.active_scenario = _scanning_risk(losses, scenarios)
    cell.spread_charge = to_cents(_spread_charge(deltas, legs, first_leg, end_leg))
    cell.short_option_minimum, cell.net_delta = to_cents(short_minimum), net_delta
    cell.futures_value, cell.option_value, cell.wrong_way = futures_value, to_cents(option_value), to_cents(wrong_way)


@inlined
def _unit_risk(cell: Record, caps: Array) -> float:
    """Dollars of scanning risk for each unit of net delta, at most what one future has."""
    risk: float = min(cell.scanning_risk / 100.0 / abs(cell.net_delta), caps[cell.commodity])
    return risk


@inlined
def _credit_offsets(
    account: Record, cells: Array, offsets: Array, offset_starts: Array, caps: Array, cell_of: Array, left: Array,
    credits: Array, queue: Array,
) -> None:  # fmt: skip
    """Take the offsets between the account's commodities in order. `cell_of` is all `NONE` before and after."""
    index = account.first_cell
    while index != NONE:
        commodity = cells[index].commodity
        cell_of[commodity], left[commodity], credits[commodity] = index, cells[index].net_delta, 0.0
        index = cells[index].next_in_account
    index, queued = account.first_cell, 0
    while index != NONE:
        for row in range(offset_starts[cells[index].commodity], offset_starts[cells[index].commodity + 1]):
            if cell_of[offsets[row].b] != NONE:
                place = queued
                while place > 0 and offsets[queue[place - 1]].rank > offsets[row].rank:
                    queue[place], place = queue[place - 1], place - 1
                queue[place], queued = row, queued + 1
        index = cells[index].next_in_account
    for place in range(queued):
        offset = offsets[queue[place]]
        a, b = offset.a, offset.b
        if min(abs(left[a]), abs(left[b])) > _NO_DELTA and (left[a] * left[b] > 0.0) == offset.same:
            formed = min(abs(left[a]) / offset.ratio_a, abs(left[b]) / offset.ratio_b)
            credits[a] += offset.relief * formed * offset.ratio_a * _unit_risk(cells[cell_of[a]], caps)
            credits[b] += offset.relief * formed * offset.ratio_b * _unit_risk(cells[cell_of[b]], caps)
            left[a] -= math.copysign(formed * offset.ratio_a, left[a])
            left[b] -= math.copysign(formed * offset.ratio_b, left[b])
    index = account.first_cell
    while index != NONE:
        cell = cells[index]
        _count_cell(cell, account, -1)
        cell.offset_credit = to_cents(credits[cell.commodity]) if queued else 0
        _count_cell(cell, account, 1)
        cell_of[cell.commodity], index = NONE, cell.next_in_account


@inlined
def _count_cell(cell: Record, account: Record, sign: int) -> None:
    """Whole cents cannot drift, so totals take a cell's old figures out and put its new ones in."""
    if sign > 0:
        cell.initial_margin = max(
            cell.scanning_risk + cell.spread_charge - cell.offset_credit, cell.short_option_minimum
        )
        cell.loss = cell.futures_cost - cell.futures_value + cell.premiums
    account.of_commodities += sign * cell.initial_margin
    account.option_value += sign * cell.option_value
    account.wrong_way += sign * cell.wrong_way
    account.of_losses += sign * cell.loss


@inlined
def _total_account(account: Record, member: Record) -> None:
    margin, value = account.of_commodities + account.items_margin, account.option_value + account.items_value
    if member.effective_ratio != 1.0:
        margin = to_cents(margin * member.effective_ratio / 100.0)
    margin += account.wrong_way
    requirement = max(margin + value, 0)
    member.initial_margin += margin - account.initial_margin
    member.variation_margin += value - account.variation_margin
    member.requirement += requirement - account.requirement
    member.loss += account.of_losses - account.loss
    account.initial_margin, account.variation_margin = margin, value
    account.requirement, account.loss = requirement, account.of_losses


@kernel
def set_items(index: int, margin: int, value: int, accounts: Array, members: Array) -> None:
    """Take in an account's figures for unsettled items and fixed income. Its cells must be fresh."""
    account = accounts[index]
    account.items_margin, account.items_value = margin, value
    _total_account(account, members[account.member])


@inlined
def _largest_futures_risk(futures: Array, first: int, end: int, terms: Array, arrays: Array) -> float:
    largest = 0.0
    for at in range(first, end):
        listed = terms[futures[at]]
        if not listed.expired:
            largest = max(largest, arrays[futures[at], CONTRACT_VALUE] * listed.margin_interval / listed.delta_scale)
    return largest if largest > 0.0 else math.inf


@kernel
def refresh_margins(
    stale_commodities: Array, stale_cells: Array, counts: Array, first_cells: Array, cells: Array, pool: Array,
    accounts: Array, members: Array, terms: Array, arrays: Array, scenarios: int, legs: Array, leg_starts: Array,
    offsets: Array, offset_starts: Array, in_offset: Array, futures: Array, future_starts: Array, caps: Array,
    affiliate_columns: Array, affiliated: Array, deltas: Array, stale_accounts: Array,
) -> None:  # fmt: skip
    """Recompute the stale cells from their positions, then the accounts and members that they belong to."""
    used, commodities = counts[0], len(stale_commodities)
    for commodity in range(commodities):
        if stale_commodities[commodity]:
            stale_commodities[commodity] = False
            first, end = future_starts[commodity], future_starts[commodity + 1]
            caps[commodity] = _largest_futures_risk(futures, first, end, terms, arrays)
            index = first_cells[commodity]
            while index != NONE:
                if not cells[index].stale:
                    stale_cells[used.stale_cells] = index
                    used.stale_cells += 1
                index = cells[index].next_in_commodity
    losses, touched = np.empty(MAX_SCENARIOS), 0
    for at in range(used.stale_cells):
        cell = cells[stale_cells[at]]
        account = accounts[cell.account]
        _count_cell(cell, account, -1)
        _margin_cell(
            cell,
            account,
            pool,
            terms,
            arrays,
            scenarios,
            legs,
            leg_starts,
            affiliate_columns,
            affiliated,
            losses,
            deltas,
        )
        _count_cell(cell, account, 1)
        cell.stale = False
        account.offsets_stale |= in_offset[cell.commodity]
        if not account.stale:
            account.stale, stale_accounts[touched] = True, cell.account
            touched += 1
    used.stale_cells = 0
    cell_of, queue = np.zeros(commodities, np.int64), np.empty(len(offsets), np.int64)
    left, credits = np.empty(commodities), np.empty(commodities)
    for at in range(touched):
        account = accounts[stale_accounts[at]]
        if account.offsets_stale:
            _credit_offsets(account, cells, offsets, offset_starts, caps, cell_of, left, credits, queue)
        _total_account(account, members[account.member])
        account.stale = account.offsets_stale = False
