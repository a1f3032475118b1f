"""An engine's state as plain data: what cannot be worked out again, and nothing that can."""

from collections.abc import Callable
from datetime import date
from decimal import Decimal
from typing import Final

import msgspec
import numpy as np
from msgspec import Struct

from margind_core.clearing.ledger import Ledger
from margind_core.clearing.state import ClearingState, Rejections
from margind_core.clearing.trade_log import TradeLog, TradesByMember
from margind_core.compiled import Array
from margind_core.journal.frame import Entry
from margind_core.money import Cents
from margind_core.risk.positions import B_QUANTITY, BOOKING_WIDTH, COVER, OPEN
from margind_core.risk.quotes import QUOTE
from margind_core.rulebooks.revisions import as_stored
from margind_schemas import Account, House, Instrument, Member, Offset, Parameters, Spread, ZeroCurve

SNAPSHOT_VERSION: Final = 1


class Quote(Struct, omit_defaults=True, gc=False):
    """An instrument's prices and volatility. The fields are those of `risk.quotes.QUOTE`."""

    price: float
    priced_us: int
    settlement: float
    volatility: float = 0.0
    held_volatility: float = 0.0
    priced_spot: float = 0.0
    doubted_price: float = 0.0
    doubted_us: int = 0
    volatility_source: int = 0
    bad_price: bool = False
    opening: bool = False


class AccountState(Struct):
    """An account's (long, short, covered) by instrument, and its (futures cost, premiums) by commodity."""

    account: Account
    positions: dict[str, tuple[int, int, int]]
    costs_cents: dict[str, tuple[Cents, Cents]]


class Progress(Struct):
    """The house, and how far its clock has come."""

    house: House
    today: date
    now_us: int
    steps_done: int
    pledged_face: dict[str, Decimal]
    last_rejections: Rejections
    outage_until_us: int
    scheduled: list[Entry]
    noticed: list[str]
    final_prices: dict[str, float]


class Reference(Struct):
    """The catalog's rows, in the order in which they first came."""

    members: list[Member]
    instruments: list[Instrument]
    parameters: list[Parameters]
    spreads: list[Spread]
    offsets: list[Offset]
    curves: list[ZeroCurve]


class _Versioned(Struct):
    version: int


class Snapshot(_Versioned):
    """An engine that is restored from this goes on exactly as the one that made it."""

    progress: Progress
    reference: Reference
    quotes: dict[str, Quote]
    ledgers: list[Ledger]
    accounts: list[AccountState]
    ids: dict[str, dict[str, int]]
    trades: dict[date, TradesByMember]

    def to_bytes(self) -> bytes:
        return msgspec.msgpack.encode(self)

    @classmethod
    def from_bytes(cls, data: bytes) -> "Snapshot":
        version = msgspec.msgpack.decode(data, type=_Versioned).version
        if version != SNAPSHOT_VERSION:
            raise ValueError(f"the snapshot is of version {version}; this margind reads version {SNAPSHOT_VERSION}")
        return msgspec.msgpack.decode(data, type=cls)


def progress_of(state: ClearingState, steps_done: int) -> Progress:
    rejections = state.last_rejections if state.last_rejections.at_us == state.now_us else Rejections(0, {})
    return Progress(
        state.house,
        state.today,
        state.now_us,
        steps_done,
        dict(state.pledged_face),
        rejections,
        state.outage_until_us,
        list(state.scheduled),
        list(state.noticed),
        dict(state.final_prices),
    )


def reference_of(state: ClearingState) -> Reference:
    catalog = state.catalog
    return Reference(
        list(catalog.members.values()), [listing.terms for listing in catalog.by_index],
        list(catalog.parameters.values()), list(catalog.spreads.values()), list(catalog.offsets.values()),
        list(catalog.curves.values()),
    )  # fmt: skip


def quotes_of(state: ClearingState, indices: Array) -> dict[str, Quote]:
    state.market.solve()
    rows = state.market.quotes.take(indices)[list(Quote.__struct_fields__)].tolist()
    return {state.catalog.by_index[index].name: Quote(*row) for index, row in zip(indices.tolist(), rows, strict=True)}


def take_snapshot(state: ClearingState, steps_done: int) -> Snapshot:
    """The result shares the ledgers, ids and trades with `state`: encode it before the engine goes on."""
    state.market.follow_catalog()
    state.book.flush()
    names, commodities = [listing.name for listing in state.catalog.by_index], list(state.catalog.commodities)
    accounts = [AccountState(account, {}, {}) for account in state.accounts]
    cells = state.book.all_cells()
    cells = cells.take(np.lexsort((cells["commodity"], cells["account"])))
    held, owners = state.book.positions_in(cells)
    figures = held[["long", "short", "covered"]].tolist()
    for owner, instrument, position in zip(owners.tolist(), held["instrument"].tolist(), figures, strict=True):
        accounts[owner].positions[names[instrument]] = position
    for owner, commodity, futures_cost, premiums in cells[
        ["account", "commodity", "futures_cost", "premiums"]
    ].tolist():
        if futures_cost or premiums:
            accounts[owner].costs_cents[commodities[commodity]] = (futures_cost, premiums)
    return Snapshot(
        SNAPSHOT_VERSION, progress_of(state, steps_done), reference_of(state), quotes_of(state, np.arange(len(names))),
        [member.ledger for member in state.members.values()], accounts, state.ids.seen, state.trades.days,
    )  # fmt: skip


def restore_state(snapshot: Snapshot, holds: Callable[[str], bool]) -> ClearingState:
    """The state takes over the snapshot's ledgers, ids and trades."""
    progress, reference = snapshot.progress, snapshot.reference
    state = ClearingState(as_stored(progress.house), holds, progress.today)
    state.now_us, state.pledged_face, state.ids.seen = progress.now_us, progress.pledged_face, snapshot.ids
    state.last_rejections, state.outage_until_us = progress.last_rejections, progress.outage_until_us
    state.scheduled, state.noticed, state.final_prices = progress.scheduled, progress.noticed, progress.final_prices
    state.trades = TradeLog(snapshot.trades, progress.today)
    for rows in msgspec.structs.astuple(reference):
        for row in rows:
            state.catalog.add(row)
    quotes = np.zeros(len(reference.instruments), QUOTE)
    saved = [snapshot.quotes[terms.instrument] for terms in reference.instruments]
    for column in Quote.__struct_fields__:
        quotes[column] = [getattr(quote, column) for quote in saved]
    state.market.restore(quotes)
    for ledger in snapshot.ledgers:
        state.admit(ledger)
    for account in snapshot.accounts:
        state.open_account(account.account)
    for index, account in enumerate(snapshot.accounts):
        _restore_account(state, index, account)
    return state


def _restore_account(state: ClearingState, index: int, saved: AccountState) -> None:
    figures = np.array(list(saved.positions.values()), np.float64).reshape(-1, 3)
    bookings = np.zeros((3, len(figures), BOOKING_WIDTH))
    instruments = [state.catalog.listings[name].index for name in saved.positions]
    for part, (action, sign) in enumerate([(OPEN, 1), (OPEN, -1), (COVER, 1)]):
        bookings[part].T[:4] = np.broadcast_arrays(index, instruments, action, sign * figures[:, part])
    state.book.book(bookings[bookings[:, :, B_QUANTITY] != 0])
    for commodity, (futures_cost, premiums) in saved.costs_cents.items():
        state.book.set_costs(index, state.catalog.commodities[commodity], futures_cost, premiums)
