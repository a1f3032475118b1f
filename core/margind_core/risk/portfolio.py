"""One account that belongs to no house, through the kernel that margins every other."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from margind_core.compiled import Array, Record
from margind_core.risk.charges import charges_of
from margind_core.risk.positions import ACCOUNT, CELL, MEMBER, NONE, POSITION, USED, PositionTables
from margind_core.risk.refreshing import EVERY_ACCOUNT, refresh_margins
from margind_core.risk.scanning import RiskTables
from margind_core.risk.schedule import Schedule


class Owner(NamedTuple):
    """`affiliates` are rows of the terms: those on which its short puts are wrong-way."""

    is_client: bool = False
    effective_ratio: float = 1.0
    affiliates: Sequence[int] = ()


class Margined(NamedTuple):
    account: Record
    cells: Array
    positions: Array


def margin_alone(held: Sequence[tuple[int, int, int]], owner: Owner, risk: RiskTables, schedule: Schedule) -> Margined:
    """`held` has a row of the terms, and the contracts long and short in it. No commodity of `risk` may be stale."""
    pool = np.array([(*position, 0) for position in sorted(held)], POSITION)
    pool = pool.take(np.argsort(risk.terms["commodity"][pool["instrument"]], kind="stable"))
    commodities, starts, counts = np.unique(
        risk.terms["commodity"][pool["instrument"]], return_index=True, return_counts=True
    )
    cells, accounts, members = np.zeros(len(commodities) + 1, CELL), np.zeros(1, ACCOUNT), np.zeros(1, MEMBER)
    own, rows = cells[NONE + 1 :], np.arange(NONE + 1, len(cells), dtype=np.int32)
    own["commodity"], own["start"], own["count"], own["stale"] = commodities, starts, counts, True
    own["next_in_account"][:-1] = rows[1:]
    accounts["first_cell"], accounts["client"] = rows[0] if len(rows) else NONE, owner.is_client
    members["effective_ratio"] = owner.effective_ratio
    first_cells, used = (
        np.zeros(len(schedule.commodities), np.int32),
        np.array([(len(cells), len(pool), len(rows))], USED),
    )
    tables = PositionTables(members, accounts, cells, pool, first_cells, rows, used)
    refresh_margins(tables, risk, charges_of(schedule, risk.terms, [list(owner.affiliates)]), EVERY_ACCOUNT)
    return Margined(accounts[0], own, pool)
