"""Where positions are kept, and what a trade does to them.

A cell is one account's part in one combined commodity. Its positions lie side by side in one pool, sorted by
instrument, so that a sum over them is the same however they came about.
"""

from typing import Final, NamedTuple

from margind_core.compiled import Array, Record, inlined, kernel, table
from margind_core.money import rounded_cents
from margind_core.risk.terms import FUTURE

POSITION: Final = table(instrument="i8", long="i8", short="i8", covered="i8")
CELL: Final = table(
    account="i4",
    commodity="i4",
    start="i8",
    count="i4",
    capacity="i4",
    next_in_account="i4",
    next_in_commodity="i4",
    futures_cost="i8",  # what its futures were worth at the last close, or were traded at since; cents, as below
    premiums="i8",  # owed on today's option trades
    futures_value="i8",  # these three are in the commodity's currency, and the rest in Canadian dollars
    exchange_rate="f8",
    loss="i8",
    option_value="i8",
    wrong_way="i8",
    scanning_risk="i8",
    spread_charge="i8",
    delivery_charge="i8",  # a part of the spread charge
    offset_credit="i8",
    short_option_minimum="i8",
    initial_margin="i8",
    offset_delta="f8",  # the part of its net delta that may earn an offset
    unit_risk="f8",  # dollars of risk for each unit of net delta
    active_scenario="i4",
    stale="?",
    default_spread="?",  # some of its spread charge is for months that no spread joins
    caps_value="?",  # its long options count for no more than its margin
)
ACCOUNT: Final = table(
    member="i4",
    first_cell="i4",
    client="?",
    stale="?",
    offsets_stale="?",
    initial_margin="i8",
    variation_margin="i8",
    requirement="i8",
    loss="i8",
    of_commodities="i8",
    option_value="i8",
    wrong_way="i8",
    of_losses="i8",  # sums over its cells
    items_margin="i8",
    items_value="i8",  # of unsettled items and fixed income, which are worked out apart
)
MEMBER: Final = table(effective_ratio="f8", initial_margin="i8", variation_margin="i8", requirement="i8", loss="i8")
USED: Final = table(cells="i8", pool="i8", stale_cells="i8")

# A booking is a row of floats, which hold these whole numbers exactly.
B_ACCOUNT, B_INSTRUMENT, B_ACTION, B_QUANTITY, B_PRICE, BOOKING_WIDTH = range(6)
OPEN, CLOSE, CARRY, COVER = range(4)  # the quantity is negative for a sale or a release

NONE: Final = 0  # cell 0 is never used, so that a zeroed link leads nowhere
AHEAD: Final = 8  # how many cells before its turn one is fetched


to_cents = inlined(rounded_cents)


class PositionTables(NamedTuple):
    """One partition's positions and their totals. `first_cells` has each commodity's, and `used` has one row."""

    members: Array
    accounts: Array
    cells: Array
    pool: Array
    first_cells: Array
    stale_cells: Array
    used: Array


@inlined
def _cell_of(account: int, commodity: int, tables: PositionTables) -> int:
    accounts, cells, first_cells, used = tables.accounts, tables.cells, tables.first_cells, tables.used[0]
    previous, index = NONE, accounts[account].first_cell
    while index != NONE and cells[index].commodity < commodity:
        previous, index = index, cells[index].next_in_account
    if index != NONE and cells[index].commodity == commodity:
        return int(index)
    added: int = used.cells
    used.cells += 1
    cell = cells[added]
    cell.account, cell.commodity, cell.start = account, commodity, used.pool
    cell.next_in_account, cell.next_in_commodity, first_cells[commodity] = index, first_cells[commodity], added
    if previous == NONE:
        accounts[account].first_cell = added
    else:
        cells[previous].next_in_account = added
    return added


@inlined
def _place_of(instrument: int, cell: Record, pool: Array, used: Record) -> int:
    """The position's row in the pool, made if need be; -1 if the pool must grow first."""
    low, high = 0, int(cell.count)
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if pool[cell.start + middle].instrument < instrument else (low, middle)
    if low < cell.count and pool[cell.start + low].instrument == instrument:
        return int(cell.start + low)
    if cell.count == cell.capacity:
        capacity = cell.capacity + 2 + cell.capacity // 4
        start = cell.start if cell.start + cell.capacity == used.pool else used.pool
        if start + capacity > len(pool):
            return -1
        for row in range(cell.count):
            pool[start + row] = pool[cell.start + row]
        cell.start, cell.capacity, used.pool = start, capacity, start + capacity
    for row in range(cell.start + cell.count, cell.start + low, -1):
        pool[row] = pool[row - 1]
    cell.count += 1
    position = pool[cell.start + low]
    position.instrument, position.long, position.short, position.covered = instrument, 0, 0, 0
    return int(cell.start + low)


@inlined
def _move(position: Record, quantity: int, closes: bool) -> int:
    """A close larger than the position closes it and opens the rest. It says how many were opened."""
    if quantity > 0:
        closed = min(quantity, position.short) if closes else 0
        position.short -= closed
        position.long += quantity - closed
    else:
        closed = min(-quantity, position.long) if closes else 0
        position.long -= closed
        position.short += -quantity - closed
    return abs(quantity) - closed


@inlined
def _mark_stale(index: int, cell: Record, stale_cells: Array, used: Record) -> None:
    if not cell.stale:
        cell.stale, stale_cells[used.stale_cells] = True, index
        used.stale_cells += 1


@kernel
def book(bookings: Array, terms: Array, quotes: Array, tables: PositionTables) -> int:
    """Apply bookings until a table is full, and say how many were applied.

    Where a client's close opens contracts, its action is replaced by minus their number.
    """
    accounts, cells, pool, stale_cells, used = (
        tables.accounts,
        tables.cells,
        tables.pool,
        tables.stale_cells,
        tables.used[0],
    )
    for row in range(len(bookings)):
        account, instrument = int(bookings[row, B_ACCOUNT]), int(bookings[row, B_INSTRUMENT])
        action, quantity, listed = int(bookings[row, B_ACTION]), int(bookings[row, B_QUANTITY]), terms[instrument]
        if used.cells == len(cells):
            return row
        index = _cell_of(account, listed.commodity, tables)
        cell = cells[index]
        place = _place_of(instrument, cell, pool, used)
        if place < 0:
            return row
        position = pool[place]
        if action == COVER:
            position.covered += quantity
        else:
            opened = _move(position, quantity, action == CLOSE or not accounts[account].client)
            if opened and action == CLOSE and accounts[account].client:
                bookings[row, B_ACTION] = -opened
        price = quotes[instrument].settlement if action == CARRY else bookings[row, B_PRICE]
        if listed.kind == FUTURE:
            cell.futures_cost += to_cents(quantity * price * listed.multiplier)
        elif action != CARRY:
            cell.premiums += to_cents(quantity * price * listed.multiplier)
        if position.long == 0 and position.short == 0 and position.covered == 0:
            cell.count -= 1
            for later in range(place, cell.start + cell.count):
                pool[later] = pool[later + 1]
        _mark_stale(index, cell, stale_cells, used)
    return len(bookings)


@kernel
def set_costs(account: int, commodity: int, futures_cost: int, premiums: int, tables: PositionTables) -> None:
    """Restore a cell's costs. There must be room for one more cell."""
    index = _cell_of(account, commodity, tables)
    cell = tables.cells[index]
    cell.futures_cost, cell.premiums = futures_cost, premiums
    _mark_stale(index, cell, tables.stale_cells, tables.used[0])


@kernel
def look_up(rows: Array, terms: Array, accounts: Array, cells: Array, pool: Array) -> None:
    """After each row's account and instrument, fill in its long, short and covered contracts, and its cell's two costs."""
    for row in range(len(rows)):
        instrument, index = rows[row, 1], accounts[rows[row, 0]].first_cell
        while index != NONE and cells[index].commodity != terms[instrument].commodity:
            index = cells[index].next_in_account
        rows[row, 5], rows[row, 6] = cells[index].futures_cost, cells[index].premiums
        for place in range(cells[index].start, cells[index].start + cells[index].count):
            if pool[place].instrument == instrument:
                rows[row, 2], rows[row, 3], rows[row, 4] = pool[place].long, pool[place].short, pool[place].covered


@kernel
def pack(cells: Array, pool: Array, packed: Array) -> int:
    """Copy every cell's positions into a new pool, in the cells' order, and say how much of it they take."""
    used = 0
    for index in range(len(cells)):
        cell = cells[index]
        for row in range(cell.count):
            packed[used + row] = pool[cell.start + row]
        cell.start, used = used, used + cell.capacity
    return used


@kernel
def sum_trades(trades: Array, terms: Array, totals: Array) -> None:
    """Add each trade's contracts and cents to its instrument's row of `totals`, rounded as `book` rounds them."""
    for row in range(len(trades)):
        index, bought = trades[row].instrument, trades[row].bought
        totals[index, 0] += bought
        totals[index, 1] += to_cents(bought * trades[row].price * terms[index].multiplier)
