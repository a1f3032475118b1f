"""An engine's state as plain data: what cannot be worked out again, and nothing that can."""

from collections.abc import Callable, Iterator
from datetime import date
from decimal import Decimal
from typing import Any, Final

import msgspec
import numpy as np
from msgspec import Struct

from margind_core.books.ledger import Ledger
from margind_core.books.outbox import Rejections
from margind_core.books.portfolios import Portfolios
from margind_core.books.trade_log import TradesByMember
from margind_core.compiled import Array, rows_of
from margind_core.journal.frame import Entry
from margind_core.journal.house_books import HouseBooks
from margind_core.journal.inquiries import Directory
from margind_core.money import Cents
from margind_core.prices.arrivals import Restatement
from margind_core.reference.amendments import RuleHistory
from margind_core.risk.positions import B_QUANTITY, BOOKING_WIDTH, COVER, OPEN
from margind_core.risk.quotes import NO_OVERRIDE, NO_PRICE, QUOTE, TICK
from margind_core.rulebooks.revisions import as_stored
from margind_core.state import EngineState
from margind_core.toronto import NEVER_US
from margind_schemas import (
    Account,
    AmendRules,
    Deliverable,
    DeliveryCharge,
    House,
    Instrument,
    Member,
    Offset,
    Parameters,
    ScanTier,
    Spread,
    ZeroCurve,
)

SNAPSHOT_VERSION: Final = 2  # version 1 lacks only fields that have defaults

Anchor = tuple[float, int, bool]  # a row of `risk.leads.ANCHOR`


class Quote(Struct, omit_defaults=True, gc=False):
    """An instrument's prices and volatility. The fields are those of `risk.quotes.QUOTE`, and its anchors by lead."""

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
    own_price: float | None = None
    followed_us: int = 0
    limit_base: float = 0.0
    official: float = NO_PRICE
    last_official: float = NO_PRICE
    volatility_spot: float = 0.0
    held_volatility_spot: float = 0.0
    doubted_spot: float = 0.0
    refused_price: float = 0.0
    refused_us: int = 0
    alerts: int = 0
    source: int = TICK
    override: int = NO_OVERRIDE
    closed_by_operator: bool = False
    closed_unconfirmed: bool = False
    before_override: float = 0.0
    before_unconfirmed: float = 0.0
    anchors: dict[str, tuple[Anchor, Anchor]] | None = None


_QUOTE_COLUMNS: Final = [name for name in Quote.__struct_fields__ if name != "anchors"]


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
    restate_us: int = NEVER_US
    restatements: int = 0
    expiry_prices: dict[str, float] = {}
    standstill_us: tuple[int, int] = (0, 0)
    amendments: tuple[AmendRules, ...] = ()
    rules_date: date = date.min
    books: HouseBooks | None = None


class Reference(Struct):
    """The catalog's rows, in the order in which they first came."""

    members: list[Member]
    instruments: list[Instrument]
    parameters: list[Parameters]
    spreads: list[Spread]
    offsets: list[Offset]
    curves: list[ZeroCurve]
    baskets: list[Deliverable] = []
    directories: list[Directory] = []
    scan_tiers: list[ScanTier] = []
    delivery_charges: list[DeliveryCharge] = []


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
    portfolios: dict[str, Portfolios] = {}

    def to_bytes(self) -> bytes:
        return msgspec.msgpack.encode(self)

    @classmethod
    def from_bytes(cls, data: bytes) -> "Snapshot":
        version = msgspec.msgpack.decode(data, type=_Versioned).version
        if not 1 <= version <= SNAPSHOT_VERSION:
            raise ValueError(
                f"the snapshot is of version {version}; this margind reads versions 1 to {SNAPSHOT_VERSION}"
            )
        return msgspec.msgpack.decode(data, type=cls)


def progress_of(state: EngineState, steps_done: int) -> Progress:
    rejections = state.outbox.last_rejections
    rejections = (
        Rejections(rejections.at_us, dict(rejections.counts))
        if rejections.at_us == state.clock.now_us
        else Rejections(0, {})
    )
    return Progress(
        state.house,
        state.today,
        state.clock.now_us,
        steps_done,
        dict(state.pledged_face),
        rejections,
        state.clock.outage_until_us,
        list(state.scheduled),
        list(state.noticed),
        dict(state.market.final_prices),
        state.restatement.due_us,
        state.restatement.count,
        dict(state.market.expiry_prices),
        state.clock.standstill_us,
        state.history.amendments,
        state.rules_date,
        state.members.house,
    )


def reference_of(state: EngineState) -> Reference:
    catalog = state.catalog
    return Reference(
        list(catalog.members.values()),
        [listing.terms for listing in catalog.by_index],
        list(catalog.parameters.values()),
        list(catalog.spreads.values()),
        list(catalog.offsets.values()),
        list(catalog.curves.values()),
        list(catalog.baskets.values()),
        list(catalog.directories.values()),
        list(catalog.scan_tiers.values()),
        list(catalog.delivery_charges.values()),
    )


def quotes_of(state: EngineState, indices: Array) -> Iterator[tuple[str, Quote]]:
    """Each with its instrument. They are those of this moment, though they are built only as they are read."""
    state.market.solve()
    listings, rows = state.catalog.by_index, state.market.quotes.take(indices)[_QUOTE_COLUMNS]
    anchors: dict[str, dict[str, Any]] = {}
    for (follower, lead), pair in state.market.anchors().items():
        anchors.setdefault(listings[follower].name, {})[listings[lead].name] = tuple(pair)
    pairs = zip(list(map(listings.__getitem__, indices.tolist())), rows_of(rows), strict=True)
    return ((listing.name, Quote(*row, anchors=anchors.get(listing.name))) for listing, row in pairs)  # type: ignore[misc]


def take_snapshot(state: EngineState, steps_done: int) -> Snapshot:
    """The result shares the ledgers, ids and trades with `state`: encode it before the engine goes on."""
    state.market.follow_catalog()
    state.book.flush()
    names, commodities = [listing.name for listing in state.catalog.by_index], state.catalog.commodity_names
    accounts = [AccountState(account, {}, {}) for account in state.members.accounts]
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
        SNAPSHOT_VERSION,
        progress_of(state, steps_done),
        reference_of(state),
        dict(quotes_of(state, np.arange(len(names)))),
        [member.ledger for member in state.members.values()],
        accounts,
        state.ids.seen,
        state.trades.days,
        {name: member.portfolios for name, member in state.members.items() if member.portfolios},
    )


def restore_state(snapshot: Snapshot, holds: Callable[[str], bool]) -> EngineState:
    """The state takes over the snapshot's ledgers, ids and trades."""
    progress, reference = snapshot.progress, snapshot.reference
    history = RuleHistory(as_stored(progress.house), progress.amendments)
    state = EngineState(history, holds, progress.today, progress.rules_date)
    state.clock.now_us, state.clock.outage_until_us = progress.now_us, progress.outage_until_us
    state.clock.standstill_us = progress.standstill_us
    state.pledged_face, state.scheduled, state.noticed = progress.pledged_face, progress.scheduled, progress.noticed
    state.market.final_prices, state.market.expiry_prices = progress.final_prices, progress.expiry_prices
    state.outbox.last_rejections = progress.last_rejections
    state.restatement = Restatement(progress.restate_us, progress.restatements)
    state.ids.seen, state.trades.days = snapshot.ids, snapshot.trades
    state.trades.start_day(progress.today)
    for rows in msgspec.structs.astuple(reference):
        for row in rows:
            state.catalog.restore(row)
    _restore_market(state, [snapshot.quotes[terms.instrument] for terms in reference.instruments])
    state.members.keep_house(progress.books)
    for ledger in snapshot.ledgers:
        state.members.admit(ledger)
    for name, member in state.members.items():
        member.portfolios = snapshot.portfolios.get(name, ())
    for account in snapshot.accounts:
        state.members.open_account(state.members[account.account.member], account.account)
    for index, account in enumerate(snapshot.accounts):
        _restore_account(state, index, account)
    return state


def _restore_market(state: EngineState, saved: list[Quote]) -> None:
    quotes = np.zeros(len(saved), QUOTE)
    for column in _QUOTE_COLUMNS:
        quotes[column] = [getattr(quote, column) for quote in saved]
    quotes["own_price"] = np.where(np.isnan(quotes["own_price"]), quotes["price"], quotes["own_price"])
    anchors = {
        (row, state.catalog.listings[lead].index): pair
        for row, quote in enumerate(saved)
        for lead, pair in (quote.anchors or {}).items()
    }
    state.market.restore(quotes, anchors)


def _restore_account(state: EngineState, index: int, saved: AccountState) -> None:
    figures = np.array(list(saved.positions.values()), np.float64).reshape(-1, 3)
    bookings = np.zeros((3, len(figures), BOOKING_WIDTH))
    instruments = [state.catalog.listings[name].index for name in saved.positions]
    for part, (action, sign) in enumerate([(OPEN, 1), (OPEN, -1), (COVER, 1)]):
        bookings[part].T[:4] = np.broadcast_arrays(index, instruments, action, sign * figures[:, part])
    state.book.book(bookings[bookings[:, :, B_QUANTITY] != 0])
    for commodity, (futures_cost, premiums) in saved.costs_cents.items():
        state.book.set_costs(index, state.catalog.commodities[commodity], futures_cost, premiums)
