"""Initial margin: of a cell from its positions, of an account from its cells, of a member from its accounts."""

import math
from typing import Any, Final, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from margind_core.compiled import Array, Record, inlined, kernel, subroutine
from margind_core.risk.arrays import CONTRACT_VALUE, MAX_SCENARIOS, SCALED_DELTA, SHORT_MINIMUM
from margind_core.risk.charges import Charges
from margind_core.risk.positions import NONE, PositionTables, to_cents
from margind_core.risk.terms import FUTURE, SPOT, UNDATED_MONTH

_NO_DELTA: Final = 1e-9  # less than this is float noise, and forms no spread or offset


class RiskTables(NamedTuple):
    """Each instrument's terms and risk array; and for each commodity, whether it is stale, its futures risk and its exchange rate."""

    terms: Array
    arrays: Array
    stale_commodities: Array
    futures_risks: Array
    exchange_rates: Array


class _Scratch(NamedTuple):
    """Room to work in: losses by scenario, deltas by month, and the rest by commodity or offset."""

    losses: Array
    deltas: Array
    cell_of: Array
    left: Array
    credits: Array
    queue: Array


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
def _unjoined_spreads(deltas: Array, months: Array, first: int, end: int) -> float:
    """The deltas that are still long in one month and short in another."""
    long = short = 0.0
    for at in range(first, end):
        long, short = long + max(deltas[months[at]], 0.0), short - min(deltas[months[at]], 0.0)
    return min(long, short)


@inlined
def _charge_spreads(cell: Record, deltas: Array, futures_risk: float, charges: Charges) -> None:
    first, end = charges.starts[cell.commodity], charges.starts[cell.commodity + 1]
    charge, unjoined_risk = _spread_charge(deltas, charges.legs, first.leg, end.leg), 0.0
    if end.month - first.month > 1:
        unjoined = _unjoined_spreads(deltas, charges.months, first.month, end.month)
        unjoined_risk = unjoined * futures_risk if unjoined > _NO_DELTA else 0.0
    cell.spread_charge = to_cents(charge * cell.exchange_rate + charges.method[0].default_spread_share * unjoined_risk)
    cell.default_spread = unjoined_risk >= 0.01


@inlined
def _price_risk(losses: Array, active: int, scenarios: Array) -> float:
    """The active scenario's loss without what volatility and time add to it, as SPAN estimates it."""
    time_risk = 0.0
    for scenario in range(len(scenarios)):
        time_risk += scenarios[scenario].time_weight * losses[scenario]
    risk: float = max((losses[active] + losses[scenarios[active].pair]) / 2.0 - time_risk, 0.0)
    return risk


@inlined
def _prepare_offsets(
    cell: Record, losses: Array, net_delta: float, of_shares: float, cap: float, charges: Charges
) -> None:
    """Share futures earn no offset, but they can hedge away the delta that would have earned one."""
    method, cell.offset_delta, cell.unit_risk = charges.method[0], net_delta, 0.0
    if of_shares != 0.0 and not method.share_futures_offset:
        cell.offset_delta = min(max(net_delta - of_shares, min(net_delta, 0.0)), max(net_delta, 0.0))
    if charges.in_offset[cell.commodity] and abs(net_delta) > _NO_DELTA:
        risk = cell.scanning_risk / 100.0
        if method.by_price_risk:
            risk = _price_risk(losses, cell.active_scenario - 1, charges.scenarios)
        cell.unit_risk = min(risk / abs(net_delta), cap if cap > 0.0 else math.inf)


@inlined
def _margin_cell(
    cell: Record, account: Record, pool: Array, risk: RiskTables, charges: Charges, scratch: _Scratch
) -> None:
    """Every step that needs only one commodity."""
    terms, arrays, losses, deltas = risk.terms, risk.arrays, scratch.losses, scratch.deltas
    for scenario in range(MAX_SCENARIOS):
        losses[scenario] = 0.0
    first, end = charges.starts[cell.commodity], charges.starts[cell.commodity + 1]
    for leg in range(first.leg, end.leg):
        deltas[charges.legs[leg].month] = 0.0
    for at in range(first.month, end.month):
        deltas[charges.months[at]] = 0.0
    net_delta = of_shares = short_minimum = option_value = wrong_way = 0.0
    bare_calls = bare_puts = (
        0.0  # a default minimum is only for the shorts that no long of the same right stands against
    )
    futures_value = 0
    for place in range(cell.start, cell.start + cell.count):
        position = pool[place]
        index = position.instrument
        listed = terms[index]
        contracts = 0.0 if listed.is_item else float(counted_contracts(position, listed.net, account.client))
        if listed.kind == FUTURE:
            futures_value += to_cents((position.long - position.short) * arrays[index, CONTRACT_VALUE])
            of_shares += contracts * arrays[index, SCALED_DELTA] if listed.share_future else 0.0
        elif listed.kind == SPOT:  # shares still to be delivered: scanned, but in no spread, offset or minimum
            option_value -= contracts * arrays[index, CONTRACT_VALUE]
            _add_scaled(losses, arrays[index], contracts)
            continue
        elif charges.affiliated[account.member, charges.affiliate_columns[index]] and contracts < 0.0:
            wrong_way -= contracts * listed.strike * listed.multiplier
            continue
        else:
            option_value -= contracts * arrays[index, CONTRACT_VALUE]
            minimum = -contracts * arrays[index, SHORT_MINIMUM]
            if not listed.default_som_rate:
                short_minimum += max(minimum, 0.0)
            elif listed.sign > 0.0:
                bare_calls += minimum
            else:
                bare_puts += minimum
        _add_scaled(losses, arrays[index], contracts)
        net_delta += contracts * arrays[index, SCALED_DELTA]
        if listed.month >= 0:
            deltas[listed.month] += contracts * arrays[index, SCALED_DELTA]
    rate = cell.exchange_rate = risk.exchange_rates[cell.commodity]
    if rate != 1.0:
        for scenario in range(MAX_SCENARIOS):
            losses[scenario] *= rate
    cell.scanning_risk, cell.active_scenario = _scanning_risk(losses, len(charges.scenarios))
    _charge_spreads(cell, deltas, rate * risk.futures_risks[cell.commodity], charges)
    _prepare_offsets(cell, losses, net_delta, of_shares, rate * risk.futures_risks[cell.commodity], charges)
    cell.short_option_minimum = to_cents(rate * (short_minimum + max(bare_calls, 0.0) + max(bare_puts, 0.0)))
    cell.option_value, cell.wrong_way = to_cents(rate * option_value), to_cents(rate * wrong_way)
    cell.futures_value = futures_value


@inlined
def _credit_offsets(account: Record, cells: Array, charges: Charges, scratch: _Scratch) -> None:
    """Take the offsets between the account's commodities in order. `cell_of` is all `NONE` before and after."""
    offsets, starts = charges.offsets, charges.starts
    cell_of, left, credits, queue = scratch.cell_of, scratch.left, scratch.credits, scratch.queue
    index = account.first_cell
    while index != NONE:
        commodity = cells[index].commodity
        cell_of[commodity], left[commodity], credits[commodity] = index, cells[index].offset_delta, 0.0
        index = cells[index].next_in_account
    index, queued = account.first_cell, 0
    while index != NONE:
        for row in range(starts[cells[index].commodity].offset, starts[cells[index].commodity + 1].offset):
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
            credits[a] += offset.relief * formed * offset.ratio_a * cells[cell_of[a]].unit_risk
            credits[b] += offset.relief * formed * offset.ratio_b * cells[cell_of[b]].unit_risk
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
        if cell.exchange_rate != 1.0:
            cell.loss = to_cents(cell.loss / 100.0 * cell.exchange_rate)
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
def _futures_risk(commodity: int, risk: RiskTables, charges: Charges) -> float:
    """The largest scan range for a delta among a commodity's futures, or 0 if it has none."""
    largest = 0.0
    for at in range(charges.starts[commodity].future, charges.starts[commodity + 1].future):
        future = charges.futures[at]
        listed = risk.terms[future]
        if not listed.expired:
            largest = max(largest, risk.arrays[future, CONTRACT_VALUE] * listed.margin_interval / listed.delta_scale)
    return largest


@inlined
def _list_stale_cells(tables: PositionTables, risk: RiskTables, charges: Charges) -> None:
    cells, used = tables.cells, tables.used[0]
    for commodity in range(len(risk.stale_commodities)):
        if risk.stale_commodities[commodity]:
            risk.stale_commodities[commodity] = False
            risk.futures_risks[commodity] = _futures_risk(commodity, risk, charges)
            index = tables.first_cells[commodity]
            while index != NONE:
                if not cells[index].stale:
                    tables.stale_cells[used.stale_cells] = index
                    used.stale_cells += 1
                index = cells[index].next_in_commodity


@subroutine
def _refresh_accounts(tables: PositionTables, risk: RiskTables, charges: Charges, scratch: _Scratch) -> None:
    cells, accounts, used, touched = tables.cells, tables.accounts, tables.used[0], 0
    for at in range(used.stale_cells):
        cell = cells[tables.stale_cells[at]]
        account = accounts[cell.account]
        _count_cell(cell, account, -1)
        _margin_cell(cell, account, tables.pool, risk, charges, scratch)
        _count_cell(cell, account, 1)
        cell.stale = False
        account.offsets_stale |= charges.in_offset[cell.commodity] or cell.offset_credit != 0  # its offset may be gone
        if not account.stale:
            account.stale, tables.stale_accounts[touched] = True, cell.account
            touched += 1
    used.stale_cells = 0
    for at in range(touched):
        account = accounts[tables.stale_accounts[at]]
        if account.offsets_stale:
            _credit_offsets(account, cells, charges, scratch)
        _total_account(account, tables.members[account.member])
        account.stale = account.offsets_stale = False


@kernel
def refresh_margins(tables: PositionTables, risk: RiskTables, charges: Charges) -> None:
    """Recompute the stale cells from their positions, then the accounts and members that they belong to."""
    _list_stale_cells(tables, risk, charges)
    commodities = len(risk.stale_commodities)
    scratch = _Scratch(
        losses=np.empty(MAX_SCENARIOS),
        deltas=np.empty(UNDATED_MONTH + 1),
        cell_of=np.zeros(commodities, np.int64),
        left=np.empty(commodities),
        credits=np.empty(commodities),
        queue=np.empty(len(charges.offsets), np.int64),
    )
    _refresh_accounts(tables, risk, charges, scratch)
