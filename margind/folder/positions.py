"""`positions.csv`, which can have millions of rows, as one event for each account."""

from collections.abc import Callable, Iterable, Mapping
from datetime import datetime
from itertools import repeat
from pathlib import Path
from typing import Final, NamedTuple

import numpy as np

from margind.tabular.columns import usual
from margind.tabular.conventions import Conventions
from margind.tabular.grid import Block
from margind.tabular.table import respeller
from margind_core.compiled import Array
from margind_core.journal.records import convert
from margind_core.reference.catalog import Catalog
from margind_core.refusal import MAX_CONTRACTS, Refusal, require_between
from margind_schemas import Account, Positions

_POSITIONS_IN_AN_EVENT: Final = 1000  # keeps the event under the limit on a record
_LINE, _ACCOUNT, _INSTRUMENT, _LONG, _SHORT = range(5)
_LARGE_BYTES: Final = 1 << 20
_SIDES: Final = ("long", "short")
COLUMNS: Final = (
    *(usual(name, required=True) for name in ("member", "account", "instrument")),
    *(usual(name, "whole", required=True) for name in _SIDES),
)

Refuse = Callable[[int, Refusal, object], None]


class PositionsFile(NamedTuple):
    """`blocks` reads it the general way, and is not started unless that is needed."""

    path: Path | None
    conventions: Conventions
    blocks: Iterable[Block]


def read_positions(
    file: PositionsFile, ts: datetime, catalog: Catalog, accounts: Mapping[tuple[str, str], Account], refuse: Refuse
) -> list[Positions]:
    keys = list(accounts)
    if (rows := _numbered_by_column(file, keys, catalog.contract_rows)) is None:
        account_numbers = {key: number for number, key in enumerate(keys)}
        parts = [_numbered(block, account_numbers, catalog.contract_rows, catalog, refuse) for block in file.blocks]
        rows = np.concatenate([np.zeros((5, 0), np.int64), *parts], axis=1)
    rows = rows[:, np.argsort(rows[_ACCOUNT] * len(catalog.by_index) + rows[_INSTRUMENT], kind="stable")]
    for row in np.flatnonzero((np.diff(rows[_ACCOUNT]) == 0) & (np.diff(rows[_INSTRUMENT]) == 0)).tolist():
        refuse(int(rows[_LINE, row + 1]), Refusal("", f"repeats the position of line {rows[_LINE, row]}"), None)

    names = np.array(list(catalog.listings), object)[rows[_INSTRUMENT]].tolist()
    longs, shorts = rows[_LONG].tolist(), rows[_SHORT].tolist()
    bounds = np.searchsorted(rows[_ACCOUNT], np.arange(len(keys) + 1)).tolist()
    events = []
    for number, ((member, account), start, end) in enumerate(zip(keys, bounds, bounds[1:], strict=False)):
        for part, first in enumerate(range(start, end, _POSITIONS_IN_AN_EVENT)):
            own = slice(first, min(first + _POSITIONS_IN_AN_EVENT, end))
            events.append(
                Positions(
                    ts=ts,
                    id=f"positions/{number}/{part}",
                    member=member,
                    account=account,
                    instruments=tuple(names[own]),
                    long=tuple(longs[own]),
                    short=tuple(shorts[own]),
                )
            )
    return events


def _numbered_by_column(
    file: PositionsFile, accounts: list[tuple[str, str]], contracts: dict[str, int]
) -> Array | None:
    """Every row as numbers, if the file is large and has no fault or oddity."""
    path = file.path
    if path is None or path.suffix.lower() == ".xlsx" or not path.is_file() or path.stat().st_size < _LARGE_BYTES:
        return None
    from margind.tabular.columnar import CleanTable, NotClean  # slow to import

    try:
        table = CleanTable(path, COLUMNS, file.conventions)
        owners = table.places_among(list(map("\n".join, accounts)), "member", "account")
        instruments = np.array(list(contracts.values()), np.int64)[table.places_among(contracts, "instrument")]
        return np.stack([table.lines, owners, instruments, *(table.counts(side, MAX_CONTRACTS) for side in _SIDES)])
    except NotClean:
        return None


def _numbered(
    block: Block, accounts: dict[tuple[str, str], int], contracts: dict[str, int], catalog: Catalog, refuse: Refuse
) -> Array:
    """A block's good rows as numbers; -1 marks a cell that is wrong."""
    cells = block.columns
    rows = np.empty((5, len(block.lines)), np.int64)
    rows[_LINE] = block.lines
    rows[_ACCOUNT] = list(map(accounts.get, zip(cells["member"], cells["account"], strict=True), repeat(-1)))
    rows[_INSTRUMENT] = list(map(contracts.get, cells["instrument"], repeat(-1)))
    if (rows[_INSTRUMENT] < 0).any():  # seldom, so other letter cases are not looked for beforehand
        cells["instrument"] = list(map(respeller(catalog.listings), cells["instrument"]))
        rows[_INSTRUMENT] = list(map(contracts.get, cells["instrument"], repeat(-1)))
    for row, column in ((_LONG, "long"), (_SHORT, "short")):
        counts = {cell: _count_or_fault(column, cell) for cell in set(cells[column])}
        good = {cell: count for cell, count in counts.items() if isinstance(count, int)}
        rows[row] = list(map(good.get, cells[column], repeat(-1)))
    bad = (rows < 0).any(axis=0)
    for row in np.flatnonzero(bad).tolist():
        for refusal in _faults({name: column[row] for name, column in cells.items()}, accounts, catalog):
            refuse(block.lines[row], refusal, cells[refusal.field][row])
    return rows[:, ~bad]


def _count_or_fault(column: str, cell: str) -> int | Refusal:
    try:
        count: int = convert(cell or "0", int)
        require_between(column, count, 0, MAX_CONTRACTS)
    except Refusal:
        return Refusal(column, f"{cell[:40]!r} is not a whole number of contracts from 0 to {MAX_CONTRACTS:,}")
    return count


def _faults(row: dict[str, str], accounts: dict[tuple[str, str], int], catalog: Catalog) -> list[Refusal]:
    faults = []
    if row["member"] not in catalog.members:
        faults.append(Refusal("member", f"{row['member']!r} is not a member"))
    elif (row["member"], row["account"]) not in accounts:
        faults.append(Refusal("account", f"{row['account']!r} is not an account of {row['member']!r}"))
    try:
        catalog.contract(row["instrument"])
    except Refusal as refusal:
        faults.append(refusal)
    counts = (_count_or_fault(column, row[column]) for column in _SIDES)
    return faults + [count for count in counts if isinstance(count, Refusal)]
