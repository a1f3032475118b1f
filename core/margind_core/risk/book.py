"""The positions of one partition's accounts, and their margins."""

import copy
from collections.abc import Callable, Iterator
from typing import Final

import numpy as np

from margind_core.compiled import Array, grown
from margind_core.risk import positions
from margind_core.risk.charges import charges_of
from margind_core.risk.layout import Layout
from margind_core.risk.margin import set_items
from margind_core.risk.market import Market
from margind_core.risk.positions import B_ACTION, BOOKING_WIDTH, CLOSE, COVER, OPEN
from margind_core.risk.refreshing import EVERY_ACCOUNT, refresh_margins, refresh_margins_with_stops
from margind_core.risk.scanning import RiskTables
from margind_core.risk.schedule import schedule_of

_QUEUED_AT_ONCE: Final = 1000


class Book(Layout):
    """Bookings pile up in `pending`, a flat list of rows, and are applied together when their effect is needed."""

    def __init__(self, market: Market) -> None:
        super().__init__()
        self.market = market
        self.pending: list[float] = []
        self._queued: list[Array] = []  # bookings that come before `pending`
        self._queued_rows = 0
        self._watchers: list[tuple[int, Callable[[int], None]]] = []  # each with the row that it waits for
        self.touched: list[Array] | None = None  # the (account, instrument) pairs booked, if anyone is keeping track
        self.earlier: list[Array] | None = None  # what `look_up` gave before each booking, while one may be undone
        self.member_names: list[str] = []
        # At the close just run: each account's loss, and the premiums in it, in Canadian dollars and then in U.S. dollars
        self.settled = np.zeros((0, 2, 2), np.int64)
        self.futures_risks, self._exchange_rates = np.zeros(0), np.ones(0)
        self._us_dollar_commodities = np.zeros(0, np.int32)
        self._schedule = schedule_of(market.catalog, market.rules)
        self._charges = charges_of(self._schedule, market.terms, [])
        self._member_terms: tuple[list[float], list[list[int]]] = ([], [])
        self._revision = -1

    @property
    def risk(self) -> RiskTables:
        market = self.market
        return RiskTables(
            market.terms, market.arrays, market.stale_commodities, self.futures_risks, self._exchange_rates
        )

    def add_member(self, name: str) -> int:
        self.member_names.append(name)
        self.members = grown(self.members, len(self.member_names))
        self._revision = -1
        return len(self.member_names) - 1

    def flush(self) -> None:
        """Apply the pending bookings."""
        self._queue_pending()
        if self._queued:
            queued, watchers = self._queued, self._watchers
            self._queued, self._queued_rows, self._watchers = [], 0, []
            self.book(bookings := queued[0] if len(queued) == 1 else np.concatenate(queued))
            actions = bookings[[row for row, _ in watchers], B_ACTION].tolist() if watchers else ()
            for action, (_, on_opened) in zip(actions, watchers, strict=True):
                if action < 0:
                    on_opened(int(-action))

    def watch_last(self, on_opened: Callable[[int], None]) -> None:
        """If the last pending booking is a client's close that finds too little, have a function told how many it opened."""
        self._watchers.append((self._queued_rows + len(self.pending) // BOOKING_WIDTH - 1, on_opened))

    def queue(self, bookings: Array) -> None:
        """Add many pending bookings at once."""
        self._queue_pending()
        self._queued.append(bookings)
        self._queued_rows += len(bookings)
        if len(self._queued) >= _QUEUED_AT_ONCE:
            self.flush()

    def _queue_pending(self) -> None:
        if self.pending:
            self._queued.append(np.fromiter(self.pending, np.float64, len(self.pending)).reshape(-1, BOOKING_WIDTH))
            self._queued_rows += len(self._queued[-1])
            self.pending.clear()

    def book(self, bookings: Array) -> None:
        self._follow_catalog()
        if self.touched is not None:
            self.touched.append(bookings[:, :2].astype(np.int64))
        if self.earlier is not None:
            self.earlier.append(self.look_up(bookings[:, :2]))
        while True:
            applied = positions.book(bookings, self.market.terms, self.market.quotes, self._tables)
            bookings = bookings[applied:]
            if not len(bookings):
                return
            if not self._grow_cells_if_full():
                self.pool = grown(self.pool, 2 * len(self.pool))

    def look_up(self, places: Array) -> Array:
        """For each account and instrument: those two, long, short, covered, and the futures cost and premiums of its cell."""
        rows = np.zeros((len(places), 7), np.int64)
        rows[:, :2] = places
        positions.look_up(rows, self.market.terms, self.accounts, self.cells, self.pool)
        return rows

    def undo(self, member: int, since: int) -> None:
        """Take back one member's bookings, from a place in `earlier` on."""
        self.flush()
        for before in reversed((self.earlier or [])[since:]):
            own = np.unique(before[self.accounts["member"][before[:, 0]] == member], axis=0)
            for then, now in zip(own.tolist(), self.look_up(own[:, :2]).tolist(), strict=True):
                account, instrument, long, short, covered, futures_cost, premiums = then
                steps = ((CLOSE, -now[2]), (CLOSE, now[3]), (OPEN, long), (OPEN, -short), (COVER, covered - now[4]))
                self.book(np.array([(account, instrument, action, bought, 0.0) for action, bought in steps]))
                self.set_costs(account, int(self.market.terms["commodity"][instrument]), futures_cost, premiums)

    def set_costs(self, account: int, commodity: int, futures_cost: int, premiums: int) -> None:
        self._follow_catalog()
        self._grow_cells_if_full()
        positions.set_costs(account, commodity, futures_cost, premiums, self._tables)

    def add_cost(self, account: int, instrument: int, futures_cents: int, premiums_cents: int = 0) -> None:
        """To the cell of an instrument."""
        self.flush()
        self._follow_catalog()
        before = self.look_up(np.array([(account, instrument)]))
        if self.earlier is not None:
            self.earlier.append(before)
        futures_cost, premiums = before[0, 5:].tolist()
        commodity = int(self.market.terms["commodity"][instrument])
        self.set_costs(account, commodity, futures_cost + futures_cents, premiums + premiums_cents)

    def refresh(self, only: Array = EVERY_ACCOUNT) -> None:
        """Bring every cell, account and member up to date; or `only` some accounts, and their parts of their members' totals."""
        if self._has_stale_cells(may_tidy=not len(only)):
            refresh_margins(self._tables, self.risk, self._charges, only)

    def refresh_with_stops(self, should_stop: Callable[[], bool]) -> Iterator[None]:
        """`refresh`, with stops at which the book may be looked at but not changed."""
        if self._has_stale_cells(may_tidy=True):
            yield from refresh_margins_with_stops(self._tables, self.risk, self._charges, should_stop)

    def _has_stale_cells(self, may_tidy: bool) -> bool:
        """Once all that cells are worked out from is up to date."""
        self.flush()
        self._follow_catalog()
        self.market.refresh()
        if may_tidy and self._is_untidy:
            self.tidy()
        if len(self._us_dollar_commodities):
            self._follow_exchange_rate()
        return bool(self._used["stale_cells"][0] or self.market.stale_commodities.any())

    def _follow_exchange_rate(self) -> None:
        rates = np.ones(len(self.market.stale_commodities))
        rates[self._us_dollar_commodities] = self.market.us_dollar_rate()
        self.market.stale_commodities[: len(self._exchange_rates)] |= (
            rates[: len(self._exchange_rates)] != self._exchange_rates
        )
        self._exchange_rates = rates

    def unsettled(self, cells: Array) -> Array:
        """For each of some fresh cells, its loss and the premiums in it, by currency as `settled` has them."""
        figures = np.stack(
            [cells["futures_cost"] - cells["futures_value"] + cells["premiums"], cells["premiums"]], axis=1
        )
        in_us_dollars = np.isin(cells["commodity"], self._us_dollar_commodities)[:, None]
        return np.stack([figures * ~in_us_dollars, figures * in_us_dollars], axis=1)

    def set_items(self, account: int, margin_cents: int, value_cents: int) -> None:
        set_items(account, margin_cents, value_cents, self.accounts, self.members)

    def holders(self, wanted: Array) -> list[tuple[int, int, int, int, int]]:
        """Account, instrument, long, short and covered, in that order, of the instruments that a mask picks."""
        self.flush()
        self._follow_catalog()
        cells = self.all_cells()
        held, accounts = self.positions_in(cells[np.isin(cells["commodity"], self.market.terms["commodity"][wanted])])
        rows = np.flatnonzero(wanted[held["instrument"]])
        rows = rows[np.lexsort((held["instrument"][rows], accounts[rows]))]
        return [
            (account, *position) for account, position in zip(accounts[rows].tolist(), held[rows].tolist(), strict=True)
        ]

    def tidy(self) -> None:
        self.flush()
        self._tidy()

    def excerpt(self, member: int, accounts: list[int]) -> "Book":
        """A book of one member and some of its accounts, which are fresh, numbered from 0 in that order.

        It shares the market's prices and arrays, so it must be dropped before they move.
        """
        self.flush()
        twin = copy.copy(self)
        twin.market = copy.copy(self.market)
        twin.market.stale_commodities = np.zeros_like(self.market.stale_commodities)
        twin.pending, twin._queued, twin._watchers, twin.touched, twin.earlier = [], [], [], None, None
        twin.member_names = [self.member_names[member]]
        twin._charges = self._charges._replace(affiliated=self._charges.affiliated[member : member + 1])
        twin._keep_accounts(member, accounts)
        return twin

    def settle(self) -> None:
        """The day's losses and premiums have gone into settlement instructions."""
        self.refresh()
        self.settled = np.zeros((self.account_count, 2, 2), np.int64)
        np.add.at(self.settled, self.all_cells()["account"], self.unsettled(self.all_cells()))
        self.cells["futures_cost"] = self.cells["futures_value"]
        self.cells["premiums"] = self.cells["loss"] = self.accounts["of_losses"] = self.accounts["loss"] = self.members[
            "loss"
        ] = 0

    def is_wrong_way(self, member: int, instrument: int) -> bool:
        """Whether a short position in this instrument is a wrong-way put for this member."""
        return bool(self._charges.affiliated[member, self._charges.affiliate_columns[instrument]])

    def are_wrong_way(self, held: Array, accounts: Array) -> Array:
        """The same for what `positions_in` gives."""
        columns = self._charges.affiliate_columns[held["instrument"]]
        found: Array = self._charges.affiliated[self.accounts["member"][accounts], columns]
        return found

    def follow(self, market: Market) -> None:
        """Margin the same positions on another market of the same catalog."""
        self.market, self._revision = market, -1
        market.stale_commodities[:] = True

    def cells_of_account(self, account: int) -> Array:
        """A copy of an account's cells, by commodity."""
        self.flush()
        return self._cells_of(account)

    def counted_contracts(self, held: Array, accounts: Array) -> Array:
        """As `margin.counted_contracts`, for what `positions_in` gives."""
        gross = self.accounts["client"][accounts] & ~self.market.terms["net"][held["instrument"]]
        counted: Array = np.where(gross, 0, held["long"]) - held["short"] + np.minimum(held["covered"], held["short"])
        counted[self.market.terms["is_item"][held["instrument"]]] = 0
        return counted

    def position(self, account: int, instrument: int) -> tuple[int, int, int]:
        """Long, short, and covered by a specific deposit."""
        held, _ = self.positions_in(self.cells_of_account(account))
        for _, long, short, covered in held[held["instrument"] == instrument].tolist():
            return long, short, covered
        return 0, 0, 0

    def _follow_catalog(self) -> None:
        market, catalog = self.market, self.market.catalog
        if self._revision == catalog.revision:
            return
        self._revision = catalog.revision
        market.follow_catalog()
        members = [catalog.members[name] for name in self.member_names]
        ratios = [member.effective_ratio for member in members]
        affiliates = [
            [catalog.listings[name].index for name in member.affiliates if name in catalog.listings]
            if market.rules.wrong_way_puts
            else []
            for member in members
        ]
        before, self._schedule = self._schedule, schedule_of(catalog, market.rules)
        self._charges = charges_of(self._schedule, market.terms, affiliates)
        pairs = zip(before.commodities, self._schedule.commodities, strict=False)
        market.stale_commodities[[number for number, (old, new) in enumerate(pairs) if old != new]] = True
        if before.offsets != self._schedule.offsets or (ratios, affiliates) != self._member_terms:
            market.stale_commodities[:] = True
        self._member_terms, self.members["effective_ratio"] = (ratios, affiliates), ratios
        self.futures_risks = grown(self.futures_risks, len(catalog.commodities))
        self._first_cells = grown(self._first_cells, len(catalog.commodities))
        self._us_dollar_commodities = np.unique(market.terms["commodity"][market.terms["in_us_dollars"]])
        self._follow_exchange_rate()
