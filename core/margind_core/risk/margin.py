"""Initial margin: of a cell from its positions, of an account from its cells, of a member from its accounts."""

import numpy as np

from margind_core.compiled import Array, Record, inlined, kernel, prefetch
from margind_core.risk.arrays import CONTRACT_VALUE, MAX_SCENARIOS, SCALED_DELTA, SHORT_MINIMUM
from margind_core.risk.charges import Charges
from margind_core.risk.offsetting import take_offsets
from margind_core.risk.positions import AHEAD, NONE, PositionTables, to_cents
from margind_core.risk.scanning import (
    SUMS_WIDTH,
    RiskTables,
    Scratch,
    add_scaled,
    counted_contracts,
    is_wrong_way,
    minimum_of_greater_side,
    scan_by_tier,
    scanning_risk,
    sum_by_period,
    unit_risk,
)
from margind_core.risk.spreading import charge_spreads
from margind_core.risk.terms import FUTURE, SPOT


@inlined
def _prepare_offsets(
    cell: Record, losses: Array, net_delta: float, of_shares: float, scan_range: float, charges: Charges
) -> None:
    """Share futures earn no offset, but they can hedge away the delta that would have earned one."""
    own, cell.offset_delta, cell.unit_risk = charges.commodities[cell.commodity], net_delta, 0.0
    if of_shares != 0.0 and not charges.method[0].share_futures_offset:
        cell.offset_delta = min(max(net_delta - of_shares, min(net_delta, 0.0)), max(net_delta, 0.0))
    if own.in_offset:
        cell.unit_risk = unit_risk(losses, net_delta, own.unit_risk, scan_range, charges.scenarios)
    else:
        cell.offset_credit = 0  # an offset that gave it one may be gone


@inlined
def _margin_cell(
    cell: Record, account: Record, pool: Array, risk: RiskTables, charges: Charges, scratch: Scratch
) -> None:
    """Every step that needs only one commodity."""
    terms, arrays, losses, deltas = risk.terms, risk.arrays, scratch.losses, scratch.deltas
    for scenario in range(MAX_SCENARIOS):
        losses[scenario] = 0.0
    own = charges.commodities[cell.commodity]
    for row in range(own.period, charges.commodities[cell.commodity + 1].period):
        deltas[row] = 0.0
    net_delta = of_shares = short_minimum = option_value = wrong_way = 0.0
    # A default minimum is only for the shorts that no long of the same right stands against.
    bare_calls = bare_puts = 0.0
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
            add_scaled(losses, arrays[index], contracts)
            continue
        elif is_wrong_way(account, index, contracts, charges):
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
        add_scaled(losses, arrays[index], contracts)
        net_delta += contracts * arrays[index, SCALED_DELTA]
        if listed.in_spreads:
            deltas[charges.period_rows[index]] += contracts * arrays[index, SCALED_DELTA]
    rate = cell.exchange_rate = risk.exchange_rates[cell.commodity]
    if rate != 1.0:
        for scenario in range(MAX_SCENARIOS):
            losses[scenario] *= rate
    cell.scanning_risk, cell.active_scenario = scanning_risk(losses, len(charges.scenarios))
    charge_spreads(cell, deltas, rate * risk.futures_risks[cell.commodity], charges)
    _prepare_offsets(cell, losses, net_delta, of_shares, rate * risk.futures_risks[cell.commodity], charges)
    cell.short_option_minimum = to_cents(rate * (short_minimum + max(bare_calls, 0.0) + max(bare_puts, 0.0)))
    cell.option_value, cell.wrong_way = to_cents(rate * option_value), to_cents(rate * wrong_way)
    cell.futures_value, cell.caps_value = futures_value, own.caps_value
    if own.scan_tiers or own.minimum_tiers:
        sum_by_period(cell, account, pool, risk, charges, scratch.sums)
        if own.scan_tiers:
            scan_by_tier(cell, charges, scratch)
        if own.minimum_tiers:
            cell.short_option_minimum = minimum_of_greater_side(cell, charges, scratch.sums)


@inlined
def _credit_offsets(
    account: Record, tables: PositionTables, risk: RiskTables, charges: Charges, scratch: Scratch
) -> None:
    """`scratch.cell_of` is all `NONE` before and after."""
    take_offsets(account, tables, risk, charges, scratch)
    index = account.first_cell
    while index != NONE:
        cell = tables.cells[index]
        if charges.commodities[cell.commodity].in_offset:
            _count_cell(cell, account, -1)
            cell.offset_credit = to_cents(scratch.credits[cell.commodity])
            _count_cell(cell, account, 1)
        scratch.cell_of[cell.commodity], index = NONE, cell.next_in_account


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
    account.option_value += sign * (
        max(cell.option_value, -cell.initial_margin) if cell.caps_value else cell.option_value
    )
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


@kernel
def refresh_cells(
    listed: Array, to_total: Array, stay_stale: bool, tables: PositionTables, risk: RiskTables, charges: Charges
) -> None:
    """Margin some cells, which makes their accounts stale. Then total those of some accounts that are stale."""
    cells, accounts, commodities = tables.cells, tables.accounts, len(risk.stale_commodities)
    scratch = Scratch(
        losses=np.empty(MAX_SCENARIOS),
        deltas=np.empty(len(charges.periods)),
        sums=np.empty((len(charges.periods), SUMS_WIDTH)),
        cell_of=np.zeros(commodities, np.int64),
        left=np.empty(commodities),
        credits=np.empty(commodities),
        queue=np.empty(len(charges.offsets), np.int64),
    )
    for at in range(len(listed)):
        if at + 2 * AHEAD < len(listed):
            prefetch(cells, listed[at + 2 * AHEAD])
            _prefetch_for(cells[listed[at + AHEAD]], tables)
        cell = cells[listed[at]]
        account = accounts[cell.account]
        _count_cell(cell, account, -1)
        _margin_cell(cell, account, tables.pool, risk, charges, scratch)
        _count_cell(cell, account, 1)
        cell.stale &= stay_stale
        account.offsets_stale |= charges.commodities[cell.commodity].in_offset
        account.stale = True
    for index in to_total:
        account = accounts[index]
        if account.stale:
            if account.offsets_stale:
                _credit_offsets(account, tables, risk, charges, scratch)
            _total_account(account, tables.members[account.member])
            account.stale = account.offsets_stale = False


@inlined
def _prefetch_for(cell: Record, tables: PositionTables) -> None:
    prefetch(tables.accounts, cell.account)
    for place in range(cell.start, cell.start + cell.count, 2):
        prefetch(tables.pool, place)
