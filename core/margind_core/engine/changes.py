"""What has changed in an engine since it was last asked, so that a store writes only that."""

from collections.abc import Callable, Iterator, Sequence
from copy import copy
from dataclasses import dataclass
from datetime import date, timedelta
from decimal import Decimal
from itertools import zip_longest
from operator import itemgetter
from typing import Any, Final

import msgspec
import numpy as np

from margind_core.books.ledger import Call
from margind_core.books.members import MemberBooks
from margind_core.books.portfolios import Portfolios
from margind_core.books.seen_ids import day_of_mark
from margind_core.books.trade_log import Booking
from margind_core.compiled import Array
from margind_core.engine.loop import Engine
from margind_core.engine.snapshot import Progress, Quote, progress_of, quotes_of, reference_of
from margind_core.margin.requirement import Standing
from margind_core.state import EngineState
from margind_schemas import Account, Instrument
from margind_schemas.base import Fund

_ADDED_LATER: Final = ("baskets", "directories", "scan_tiers", "delivery_charges")


@dataclass(frozen=True, slots=True)
class MemberChange:
    """`ledger` is JSON that reads back as a `Ledger`."""

    standing: Standing | None
    ledger: bytes
    holdings: dict[Fund, dict[str, Decimal]]
    calls: list[Call]
    portfolios: Portfolios | None  # if they have changed


@dataclass(frozen=True, slots=True)
class Changes:
    """It shares nothing with the engine that the engine will change, so it can be written while that goes on.

    Numbers stand for the rows of `accounts`, `instruments` and `commodities`.
    """

    is_whole: bool  # whatever was written before is void
    progress: Progress
    census: dict[str, Any]
    reference: list[tuple[str, int, Any]]  # the kind of row, its number, and the row
    members: dict[str, MemberChange]
    quotes: Iterator[tuple[str, Quote]]
    positions: Array  # account, instrument, long, short, covered
    costs: Array  # account, commodity, futures cost, premiums
    margins: Array  # account, initial margin, variation margin, requirement
    ids: list[tuple[str, str, int]]  # scope, id, mark
    freed_ids: list[tuple[str, str, int]]  # to be deleted after `ids` are written
    trades: list[tuple[date, str, str, Booking | None]]  # day, member, id; None was cancelled
    forgotten_id_days: list[date]
    forgotten_trade_days: set[date]
    accounts: Sequence[Account]
    instruments: Sequence[Instrument]
    commodities: Sequence[str]


def _reference_rows(state: EngineState) -> dict[str, list[Any]]:
    return msgspec.structs.asdict(reference_of(state)) | {"accounts": list(state.members.accounts)}


def census(engine: Engine) -> dict[str, Any]:
    """Counts and sums that a stored state with a part missing would not have. The first release had fewer kinds of row."""
    state = engine.state
    cells = state.book.all_cells()
    return {
        "reference": [len(rows) for kind, rows in _reference_rows(state).items() if rows or kind not in _ADDED_LATER],
        "positions": int(cells["count"].sum()),
        "costs": int(cells["futures_cost"].sum() + cells["premiums"].sum()),
        "ids": sum(map(len, state.ids.seen.values())),
        "trades": sum(len(own) for trades in state.trades.days.values() for own in trades.values()),
    }


class ChangeTracker:
    """With `everything`, the first changes are the engine's whole state. So are those after instruments have left."""

    def __init__(self, engine: Engine, everything: bool, on_error: Callable[[str, Exception], None]) -> None:
        """`on_error` is told of a member whose totals cannot be worked out."""
        self._engine, self._state, self._on_error = engine, engine.state, on_error
        self._start(everything)

    def _start(self, everything: bool) -> None:
        state, self._is_whole, self._generation = self._state, everything, self._state.generation
        self._engine.view.standings(self._on_error)
        self._rows, self._revision = {} if everything else _reference_rows(state), (-1, 0, list[tuple[int, bool]]())
        self._portfolios = {} if everything else {name: member.portfolios for name, member in state.members.items()}
        self._today, self._trade_days = state.today, set(state.trades.days)
        self._oldest_id_day = min(map(day_of_mark, _oldest_marks(state)), default=state.today)
        state.book.touched, state.ids.added, state.trades.changed = [], [], []
        self._costs, self._margins = np.zeros((0, 2), np.int64), np.zeros((0, 3), np.int64)
        if everything:
            held, accounts = state.book.positions_in(state.book.all_cells())
            state.book.touched.append(np.stack([accounts, held["instrument"]], axis=1))
            state.ids.added += ((scope, *pair) for scope, ids in state.ids.seen.items() for pair in ids.items())
            for day, trades in state.trades.days.items():
                state.trades.changed += ((day, member, *pair) for member, own in trades.items() for pair in own.items())
            state.market.quotes["changed"] = True
        else:
            self._changed_costs()

    def take(self) -> Changes:
        if self._generation != self._state.generation:
            self._start(everything=True)
        state, standings = self._state, self._engine.view.standings(self._on_error)
        is_whole, self._is_whole = self._is_whole, False
        changed = np.flatnonzero(state.market.quotes["changed"])
        state.market.quotes["changed"][changed] = False
        ids, state.ids.added = state.ids.added or [], []
        trades, state.trades.changed = state.trades.changed or [], []
        reference, known_days = self._changed_reference(), self._trade_days.union(map(itemgetter(0), trades))
        self._trade_days = set(state.trades.days)
        return Changes(
            is_whole=is_whole,
            progress=progress_of(state, self._engine.steps_done),
            census=census(self._engine),
            reference=reference,
            members={name: self._member_change(standings.get(name), member) for name, member in state.members.items()},
            quotes=quotes_of(state, changed),
            positions=self._changed_positions(),
            costs=self._changed_costs(),
            margins=self._changed_margins(),
            ids=ids,
            freed_ids=self._freed_ids(),
            trades=[row for row in trades if row[3] is not None or row[2] not in state.trades.of(row[0], row[1])],
            forgotten_id_days=self._forgotten_id_days(),
            forgotten_trade_days=known_days - self._trade_days,
            accounts=self._rows["accounts"],
            instruments=self._rows["instruments"],
            commodities=tuple(state.catalog.commodity_names),
        )

    def _member_change(self, standing: Standing | None, member: MemberBooks) -> MemberChange:
        ledger, portfolios = member.ledger, member.portfolios
        holdings = {fund: dict(assets) for fund, assets in ledger.holdings.items()}
        changed = None if self._portfolios.get(member.name, ()) is portfolios else portfolios
        self._portfolios[member.name] = portfolios
        return MemberChange(standing, msgspec.json.encode(ledger), holdings, list(map(copy, ledger.calls)), changed)

    def _changed_reference(self) -> list[tuple[str, int, Any]]:
        catalog = self._state.catalog
        listed = [(len(directory.accounts), directory.is_closed) for directory in catalog.directories.values()]
        if self._revision == (revision := (catalog.revision, len(self._state.members.accounts), listed)):
            return []
        self._revision, before, self._rows = revision, self._rows, _reference_rows(self._state)
        return [
            (kind, number, row)
            for kind, rows in self._rows.items()
            for number, (row, written) in enumerate(zip_longest(rows, before.get(kind, ())))
            if written is not row
        ]

    def _freed_ids(self) -> list[tuple[str, str, int]]:
        """But for those that were used again on the same business day."""
        ids = self._state.ids
        freed, ids.freed = ids.freed, []
        marks = ((row, ids.seen.get(row[0], {}).get(row[1])) for row in freed)
        return [row for row, now in marks if now is None or day_of_mark(now) != day_of_mark(row[2])]

    def _forgotten_id_days(self) -> list[date]:
        if self._today == self._state.today:
            return []
        self._today, before = self._state.today, self._oldest_id_day
        self._oldest_id_day = min(map(day_of_mark, _oldest_marks(self._state)), default=self._today)
        return [before + timedelta(days) for days in range((self._oldest_id_day - before).days)]

    def _changed_positions(self) -> Array:
        book, instruments = self._state.book, len(self._state.catalog.by_index)
        pairs, book.touched = np.concatenate([np.zeros((0, 2), np.int64), *(book.touched or ())]), []
        keys = np.sort(pairs[:, 0] * instruments + pairs[:, 1])  # `np.unique` hashes them, which is far slower
        return book.look_up(np.stack(np.divmod(keys[np.diff(keys, prepend=-1) != 0], instruments), axis=1))[:, :5]

    def _changed_costs(self) -> Array:
        cells = self._state.book.all_cells()
        before, self._costs = self._costs, np.stack([cells["futures_cost"], cells["premiums"]], axis=1)
        rows = _differing(before, self._costs, fill=0)
        return np.column_stack([cells["account"][rows], cells["commodity"][rows], self._costs[rows]])

    def _changed_margins(self) -> Array:
        accounts = self._state.book.accounts[: self._state.book.account_count]
        figures = [accounts[column] for column in ("initial_margin", "variation_margin", "requirement")]
        before, self._margins = self._margins, np.stack(figures, axis=1)
        rows = _differing(before, self._margins, fill=-1)
        return np.column_stack([rows, self._margins[rows]])


def _oldest_marks(state: EngineState) -> list[int]:
    return [min(ids.values()) for ids in state.ids.seen.values() if ids]


def _differing(before: Array, now: Array, fill: int) -> Array:
    """The rows that differ, where a row that is new was `fill` before."""
    padded = np.full_like(now, fill)
    padded[: len(before)] = before
    return np.flatnonzero((padded != now).any(axis=1))
