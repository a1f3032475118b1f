"""Bringing margins up to date: the stale cells from their positions, then their accounts and members, on every core."""

from collections import deque
from collections.abc import Callable, Iterator
from itertools import pairwise
from typing import Final

import numpy as np

from margind_core.compiled import Array
from margind_core.compiled.cores import on_every_core, usable_cores
from margind_core.risk.charges import Charges
from margind_core.risk.margin import refresh_cells
from margind_core.risk.positions import AHEAD, PositionTables
from margind_core.risk.scanning import RiskTables
from margind_core.risk.staleness import list_stale_cells

EVERY_ACCOUNT: Final = np.zeros(0, np.int64)
_CELLS_FOR_TWO_CORES: Final = 5000
_ROWS_IN_A_STEP: Final = 12_000  # a few milliseconds
_ONE_IN: Final = 61  # cells, to find where to divide the accounts

_Work = tuple[Array, Array]  # cells to margin, and then accounts to total


def refresh_margins(tables: PositionTables, risk: RiskTables, charges: Charges, only: Array) -> None:
    """If `only` lists any accounts, it does just theirs, and leaves all that was stale marked so."""
    try:
        shares = _shares_of(*list_stale_cells(tables, risk, charges, only), len(tables.accounts))
        if len(shares) == 1:
            refresh_cells(*shares[0], len(only) > 0, tables, risk, charges)
        else:
            _work_on([deque([share]) for share in shares], lambda: False, len(only) > 0, tables, risk, charges)
    except BaseException:  # such as Ctrl-C; cells that were listed may not have been done
        tables.cells["stale"], tables.used["stale_cells"], risk.stale_commodities[:] = False, 0, True
        raise


def refresh_margins_with_stops(
    tables: PositionTables, risk: RiskTables, charges: Charges, should_stop: Callable[[], bool]
) -> Iterator[None]:
    """For every account. At a stop the tables may be refreshed and read, but not changed.

    All that was stale stays marked so until the end, so it can be given up at any point.
    """
    commodities, traded = risk.stale_commodities.copy(), int(tables.used["stale_cells"][0])
    try:
        listed, owners = list_stale_cells(tables, risk, charges, EVERY_ACCOUNT)
    finally:
        risk.stale_commodities[:], tables.used["stale_cells"] = commodities, traded
    queues = [_in_steps(*share) for share in _shares_of(listed, owners, len(tables.accounts))]
    while any(queues):
        if should_stop():
            yield
            if tables.used["stale_cells"][0] != traded or (risk.stale_commodities != commodities).any():
                return  # it has been refreshed meanwhile
        _work_on(queues, should_stop, True, tables, risk, charges)
    tables.cells["stale"][listed[:traded]], tables.used["stale_cells"], risk.stale_commodities[:] = False, 0, False


def _shares_of(listed: Array, owners: Array, accounts: int) -> list[_Work]:
    """Each core has a range of accounts, with about as many of the cells as the others."""
    are_many = AHEAD * len(owners) > accounts  # and so are quicker to find in order
    to_total = np.arange(accounts, dtype=owners.dtype) if are_many else owners
    if len(listed) < _CELLS_FOR_TWO_CORES or (cores := usable_cores()) == 1:
        return [(listed, to_total)]
    sample = np.sort(owners[::_ONE_IN])
    bounds = [0, *(int(sample[len(sample) * core // cores]) for core in range(1, cores)), accounts]
    return [
        (listed[(first <= owners) & (owners < end)], to_total[(first <= to_total) & (to_total < end)])
        for first, end in pairwise(bounds)
    ]


def _in_steps(cells: Array, accounts: Array) -> deque[_Work]:
    def parts(rows: Array) -> list[Array]:
        return np.array_split(rows, 1 + len(rows) // _ROWS_IN_A_STEP)

    return deque([*((part, accounts[:0]) for part in parts(cells)), *((cells[:0], part) for part in parts(accounts))])


def _work_on(
    queues: list[deque[_Work]],
    should_stop: Callable[[], bool],
    stay_stale: bool,
    tables: PositionTables,
    risk: RiskTables,
    charges: Charges,
) -> None:
    """Take at least one step from each queue. Each has its own copy of the members' totals to add to."""
    parts = [(queue, tables._replace(members=tables.members.copy())) for queue in queues if queue]

    def work(part: tuple[deque[_Work], PositionTables]) -> None:
        queue, own = part
        while queue:
            refresh_cells(*queue.popleft(), stay_stale, own, risk, charges)
            if should_stop():
                return

    try:
        on_every_core(work, parts)
    finally:
        for total in ("initial_margin", "variation_margin", "requirement", "loss"):
            tables.members[total] += sum(own.members[total] - tables.members[total] for _, own in parts)
