"""Where the rows of a book lie: finding them, tidying them, and cutting a copy down to some of them."""

from typing import Final

import numpy as np

from margind_core.compiled import Array, grown
from margind_core.risk import positions
from margind_core.risk.positions import ACCOUNT, CELL, MEMBER, NONE, POSITION, USED, PositionTables

_INITIAL_ROWS: Final = 16
_UNTIDY_ROWS: Final = 100


class Layout:
    """The tables of members, accounts, cells and positions. It knows nothing of prices."""

    def __init__(self) -> None:
        self.account_count = 0
        self.members = np.zeros(0, MEMBER)
        self.accounts = np.zeros(_INITIAL_ROWS, ACCOUNT)
        self.cells = np.zeros(_INITIAL_ROWS, CELL)
        self.pool = np.zeros(_INITIAL_ROWS, POSITION)
        self._used = np.array([(NONE + 1, 0, 0)], USED)
        self._first_cells = np.zeros(0, np.int32)
        self._stale_cells = np.zeros(_INITIAL_ROWS, np.int32)
        self._tidy_size = 0
        self._by_member = self._members_in_order = np.zeros(0, np.int64)

    @property
    def _tables(self) -> PositionTables:
        return PositionTables(
            self.members,
            self.accounts,
            self.cells,
            self.pool,
            self._first_cells,
            self._stale_cells,
            self._used,
        )

    def add_account(self, member: int, client: bool) -> int:
        index = self.account_count
        if index == len(self.accounts):
            self.accounts = grown(self.accounts, 2 * index)
        self.accounts["member"][index], self.accounts["client"][index] = member, client
        self.account_count += 1
        return index

    def _grow_cells_if_full(self) -> bool:
        full = bool(self._used["cells"][0] == len(self.cells))
        if full:
            self.cells = grown(self.cells, 2 * len(self.cells))
            self._stale_cells = grown(self._stale_cells, len(self.cells))
        return full

    @property
    def position_count(self) -> int:
        return int(self.all_cells()["count"].sum())

    def all_cells(self) -> Array:
        return self.cells[NONE + 1 : self._used["cells"][0]]

    def cells_of_member(self, member: int) -> Array:
        """A copy of a member's cells, by account and commodity."""
        cells = self.all_cells()
        if len(self._by_member) != len(cells):
            members = self.accounts["member"][cells["account"]]
            self._by_member = np.lexsort((cells["commodity"], cells["account"], members))
            self._members_in_order = members[self._by_member]
        start, end = np.searchsorted(self._members_in_order, [member, member + 1])
        return cells.take(self._by_member[start:end])

    def _cells_of(self, account: int) -> Array:
        rows, index, links = [], self.accounts["first_cell"][account], self.cells["next_in_account"]
        while index != NONE:
            rows.append(index)
            index = links[index]
        return self.cells.take(np.array(rows, np.int64))

    def positions_in(self, cells: Array) -> tuple[Array, Array]:
        """The positions of some cells, in their order, and the account of each."""
        counts = cells["count"]
        rows = np.repeat(cells["start"] - (np.cumsum(counts) - counts), counts) + np.arange(counts.sum())
        return self.pool.take(rows), np.repeat(cells["account"], counts)

    @property
    def _is_untidy(self) -> bool:
        return bool(self._used["pool"][0] > 1.5 * self._tidy_size + _UNTIDY_ROWS)

    def _tidy(self) -> None:
        """Lay cells and positions out by commodity, the order in which a tick has them read, and close the pool's gaps."""
        used = self._used[0]
        order = np.r_[NONE, 1 + np.lexsort((self.all_cells()["account"], self.all_cells()["commodity"]))]
        moved_to = np.argsort(order)
        cells = self.cells.take(order)
        pool = np.zeros(int(1.25 * cells["capacity"].sum()) + _INITIAL_ROWS, POSITION)
        used["pool"] = self._tidy_size = positions.pack(cells, self.pool, pool)
        for links in (
            cells["next_in_account"],
            cells["next_in_commodity"],
            self.accounts["first_cell"],
            self._first_cells,
            self._stale_cells,
        ):
            links[:] = moved_to[links]
        self.cells, self.pool = grown(cells, len(self.cells)), pool
        self._by_member = np.zeros(0, np.int64)

    def keep_all(self) -> None:
        """For a fork's book: take its own cells and positions. Their spare room takes no memory until it is used."""
        self.cells = grown(self.cells[: self._used["cells"][0]], len(self.cells))
        self.pool = grown(self.pool[: self._used["pool"][0]], len(self.pool))

    def keep_only(self, member: int) -> None:
        """For a fork's book, which is fresh: drop the other members' cells, so that margining it costs only this one's."""
        every = self.all_cells()
        own = NONE + 1 + np.flatnonzero(self.accounts["member"][every["account"]] == member)
        order = np.r_[NONE, own[np.argsort(self.cells["commodity"][own], kind="stable")]]
        moved_to = np.zeros(len(self.cells), np.int32)  # a link to a dropped cell leads nowhere
        moved_to[order] = np.arange(len(order))
        cells = self.cells.take(order)
        pool = np.zeros(int(cells["capacity"].sum()) + _INITIAL_ROWS, POSITION)
        self._tidy_size = positions.pack(cells, self.pool, pool)
        cells["next_in_account"] = moved_to[cells["next_in_account"]]
        self.accounts["first_cell"] = moved_to[self.accounts["first_cell"]]
        rows, commodities = np.arange(NONE + 1, len(cells)), cells["commodity"][NONE + 1 :]
        cells["next_in_commodity"][rows] = np.where(np.diff(commodities, append=-1) == 0, rows + 1, NONE)
        self._first_cells[:] = NONE
        starts = np.diff(commodities, prepend=-1) != 0
        self._first_cells[commodities[starts]] = rows[starts]
        self.cells, self.pool, self._stale_cells = cells, pool, np.zeros(len(cells), np.int32)
        self._used = np.array([(len(cells), self._tidy_size, 0)], USED)
        self._by_member = np.zeros(0, np.int64)

    def _keep_accounts(self, member: int, accounts: list[int]) -> None:
        """For a shallow copy: take its own tables, of one member and some of its accounts, numbered from 0."""
        own, self.members = list(map(self._cells_of, accounts)), self.members[member : member + 1].copy()
        self.accounts, self.account_count = self.accounts.take(np.array(accounts, np.int64)), len(accounts)
        counts = np.array(list(map(len, own)), np.int64)
        used, firsts = NONE + 1 + int(counts.sum()), NONE + 1 + np.cumsum(counts) - counts
        self.accounts["member"], self.accounts["first_cell"] = 0, np.where(counts, firsts, NONE)
        self.cells = cells = np.zeros(used + _INITIAL_ROWS, CELL)
        for number, (first, rows) in enumerate(zip(firsts.tolist(), own, strict=True)):
            rows["account"], rows["stale"], rows["next_in_commodity"] = number, False, NONE
            rows["next_in_account"][:-1] = np.arange(first + 1, first + len(rows))
            cells[first : first + len(rows)].view(np.uint8)[:] = rows.view(np.uint8)
        pool = np.zeros(2 * int(cells["capacity"].sum()) + _INITIAL_ROWS, POSITION)
        self._tidy_size = len(pool)
        self._used = np.array([(used, positions.pack(cells[:used], self.pool, pool), 0)], USED)
        self.pool = pool
        self._first_cells, self._stale_cells = np.zeros_like(self._first_cells), np.zeros(len(cells), np.int32)
        self._by_member = np.zeros(0, np.int64)
