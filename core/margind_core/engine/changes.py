"""What has changed in an engine since it was last asked, so that a store writes only that."""

from dataclasses import dataclass
from datetime import date
from decimal import localcontext

import numpy as np

from margind_core.books.trade_log import Booking
from margind_core.compiled import Array
from margind_core.engine.loop import Engine
from margind_core.engine.snapshot import Quote, quotes_of
from margind_core.margin.items import refresh_margins
from margind_core.money import EXACT
from margind_core.risk.positions import look_up


@dataclass(frozen=True, slots=True)
class Changes:
    """The parts of the state that are too large to compare whole."""

    quotes: dict[str, Quote]
    positions: list[list[int]]  # account, instrument, long, short, covered
    costs: list[tuple[int, int, int, int]]  # account, commodity, futures cost, premiums
    margins: list[tuple[int, int, int, int]]  # account, initial margin, variation margin, requirement
    ids: list[tuple[str, str, int]]  # scope, id, mark
    trades: list[tuple[date, str, str, Booking | None]]  # day, member, id; None was cancelled


class ChangeTracker:
    """With `everything`, the first changes are the engine's whole state."""

    def __init__(self, engine: Engine, everything: bool) -> None:
        self._state = state = engine.state
        with localcontext(EXACT):
            refresh_margins(state)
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
        state = self._state
        with localcontext(EXACT):
            refresh_margins(state)
        changed = np.flatnonzero(state.market.quotes["changed"])
        state.market.quotes["changed"][changed] = False
        ids, state.ids.added = state.ids.added or [], []
        trades, state.trades.changed = state.trades.changed or [], []
        return Changes(
            quotes_of(state, changed),
            self._changed_positions(),
            self._changed_costs(),
            self._changed_margins(),
            ids,
            trades,
        )

    def _changed_positions(self) -> list[list[int]]:
        book, instruments = self._state.book, len(self._state.catalog.by_index)
        touched, book.touched = book.touched, []
        if not touched:
            return []
        pairs = np.concatenate(touched)
        rows = np.zeros((len(keys := np.unique(pairs[:, 0] * instruments + pairs[:, 1])), 5), np.int64)
        rows[:, 0], rows[:, 1] = np.divmod(keys, instruments)
        look_up(rows, self._state.market.terms, book.accounts, book.cells, book.pool)
        found: list[list[int]] = rows.tolist()
        return found

    def _changed_costs(self) -> list[tuple[int, int, int, int]]:
        cells = self._state.book.all_cells()
        before, self._costs = self._costs, np.stack([cells["futures_cost"], cells["premiums"]], axis=1)
        rows = _differing(before, self._costs, fill=0)
        return list(
            zip(
                cells["account"][rows].tolist(),
                cells["commodity"][rows].tolist(),
                *self._costs[rows].T.tolist(),
                strict=True,
            )
        )

    def _changed_margins(self) -> list[tuple[int, int, int, int]]:
        accounts = self._state.book.accounts[: self._state.book.account_count]
        figures = [accounts[column] for column in ("initial_margin", "variation_margin", "requirement")]
        before, self._margins = self._margins, np.stack(figures, axis=1)
        rows = _differing(before, self._margins, fill=-1)
        return list(zip(rows.tolist(), *self._margins[rows].T.tolist(), strict=True))


def _differing(before: Array, now: Array, fill: int) -> Array:
    """The rows that differ, where a row that is new was `fill` before."""
    padded = np.full_like(now, fill)
    padded[: len(before)] = before
    return np.flatnonzero((padded != now).any(axis=1))
