"""Which cells a trade or a price has made stale."""

import numpy as np

from margind_core.compiled import Array, inlined, kernel, prefetch, subroutine
from margind_core.risk.arrays import CONTRACT_VALUE
from margind_core.risk.charges import Charges
from margind_core.risk.positions import AHEAD, NONE, PositionTables
from margind_core.risk.scanning import RiskTables


@inlined
def _futures_risk(commodity: int, risk: RiskTables, charges: Charges) -> float:
    """The largest scan range for a delta among a commodity's futures, or 0 if it has none."""
    largest = 0.0
    for at in range(charges.commodities[commodity].future, charges.commodities[commodity + 1].future):
        future = charges.futures[at]
        listed = risk.terms[future]
        if not listed.expired:
            largest = max(largest, risk.arrays[future, CONTRACT_VALUE] * listed.margin_interval / listed.delta_scale)
    return largest


@inlined
def _reverse(rows: Array) -> None:
    for at in range(len(rows) // 2):
        rows[at], rows[-1 - at] = rows[-1 - at], rows[at]


@inlined
def _list_all(tables: PositionTables, stale_commodities: Array, owners: Array) -> int:
    """Add the cells of the stale commodities to those of the trades, and take the list as dealt with."""
    cells, listed, used = tables.cells, tables.stale_cells, tables.used[0]
    count: int = used.stale_cells
    for at in range(count):
        owners[at] = cells[listed[at]].account
    for commodity in range(len(stale_commodities)):
        if stale_commodities[commodity]:
            stale_commodities[commodity] = False
            index, first = tables.first_cells[commodity], count
            while index != NONE:
                if not cells[index].stale:
                    listed[count], owners[count], count = index, cells[index].account, count + 1
                prefetch(cells, index - AHEAD)
                index = cells[index].next_in_commodity
            _reverse(listed[first:count])  # links run from the newest, and memory is read fastest forward
            _reverse(owners[first:count])
    used.stale_cells = 0
    return count


@subroutine
def _list_those_of(
    accounts: Array, tables: PositionTables, stale_commodities: Array, listed: Array, owners: Array
) -> int:
    """Count them all, and list as many as there is room for."""
    count = 0
    for account in accounts:
        index = tables.accounts[account].first_cell
        while index != NONE:
            if tables.cells[index].stale or stale_commodities[tables.cells[index].commodity]:
                if count < len(listed):
                    listed[count], owners[count] = index, account
                count += 1
            index = tables.cells[index].next_in_account
    return count


@kernel
def list_stale_cells(tables: PositionTables, risk: RiskTables, charges: Charges, only: Array) -> tuple[Array, Array]:
    """The cells, and the account of each: of all accounts, or `only` of some. It brings the futures risks up to date."""
    for commodity in range(len(risk.stale_commodities)):
        if risk.stale_commodities[commodity]:
            risk.futures_risks[commodity] = _futures_risk(commodity, risk, charges)
    if len(only):
        count = _list_those_of(only, tables, risk.stale_commodities, tables.stale_cells[:0], tables.stale_cells[:0])
        listed, owners = np.empty(count, np.int32), np.empty(count, np.int32)
        _list_those_of(only, tables, risk.stale_commodities, listed, owners)
        return listed, owners
    owners = np.empty(len(tables.stale_cells), np.int32)
    count = _list_all(tables, risk.stale_commodities, owners)
    return tables.stale_cells[:count], owners[:count]
