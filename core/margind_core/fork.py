"""A copy of an engine's state to experiment on."""

import copy
from dataclasses import replace
from typing import TypeVar

import msgspec
import numpy as np

from margind_core.books.bulkhead import Bulkhead
from margind_core.books.ledger import Ledger
from margind_core.books.members import Members
from margind_core.books.outbox import Outbox
from margind_core.books.seen_ids import IdMemory
from margind_core.books.trade_log import TradeLog
from margind_core.journal.house_books import HouseBooks
from margind_core.prices.arrivals import Restatement
from margind_core.state import EngineState

_Part = TypeVar("_Part")


def _with_own_tables(part: _Part, but: tuple[str, ...] = ()) -> _Part:
    twin = copy.copy(part)
    for name, value in vars(part).items():
        if isinstance(value, np.ndarray | dict | list) and name not in but:
            setattr(twin, name, value.copy())
    return twin


def _copy_of(ledger: Ledger) -> Ledger:
    return msgspec.json.decode(msgspec.json.encode(ledger), type=Ledger)


def fork(state: EngineState, with_ledgers: bool = True, only: str | None = None) -> EngineState:
    """Its time, prices, positions and ledgers are its own. It shares the ids and trades, so it must not be sent events.

    With `only`, it has that one member.
    """
    members = state.members if only is None else {only: state.members.named(only)}
    state.book.refresh()
    state.market.solve()
    twin = _with_own_tables(state)
    twin.clock, twin.on_cycle, twin.on_night = replace(state.clock), None, None
    twin.outbox = Outbox(twin.clock, state.ids, state.members.holds)
    twin.market = _with_own_tables(state.market)
    twin.book = _with_own_tables(state.book, but=() if only is None else ("cells", "pool"))
    if only is not None:
        twin.book.keep_only(members[only].index)
    twin.market.catalog, twin.book.market, twin.book.touched = _with_own_tables(state.catalog), twin.market, None
    twin.book.earlier = None
    twin.members = Members(
        twin.book, state.members.holds, Bulkhead(twin.outbox, twin.book, TradeLog(twin.book, twin.today))
    )
    twin.members.accounts, twin.members.house = list(state.members.accounts), state.members.house
    for name, member in members.items():
        ledger = _copy_of(member.ledger) if with_ledgers else member.ledger
        twin.members[name] = replace(
            member, ledger=ledger, book=twin.book, owners=twin.members.accounts, accounts=dict(member.accounts)
        )
    return twin


def rehearsal_of(state: EngineState, member: str) -> EngineState:
    """A fork of one member that can be sent its trades and pledges, and run on until the close.

    It remembers no id and no earlier trade, and takes every trade for matched.
    """
    twin = fork(state, only=member)
    twin.ids, twin.trades = IdMemory(twin.today, frees_rejected=True), TradeLog(twin.book, twin.today)
    twin.outbox, twin.restatement = Outbox(twin.clock, twin.ids, member.__eq__), Restatement()
    twin.members.holds, twin.members.bulkhead = member.__eq__, Bulkhead(twin.outbox, twin.book, twin.trades)
    twin.members.keep_house(HouseBooks())
    return twin
