"""A copy of an engine's state to experiment on."""

import copy
from collections.abc import Iterable
from dataclasses import replace
from typing import TypeVar

import msgspec
import numpy as np

from margind_core.books.bulkhead import Bulkhead
from margind_core.books.ledger import Ledger
from margind_core.books.members import MemberBooks, Members
from margind_core.books.outbox import Outbox
from margind_core.books.seen_ids import IdMemory
from margind_core.books.trade_log import TradeLog
from margind_core.compiled import grown
from margind_core.journal.house_books import HouseBooks
from margind_core.prices.arrivals import Restatement
from margind_core.state import EngineState

_Part = TypeVar("_Part")


def _with_own_tables(part: _Part, but: tuple[str, ...] = ()) -> _Part:
    twin = copy.copy(part)
    for name, value in vars(part).items():
        if isinstance(value, np.ndarray | dict | list) and name not in but:
            is_table = isinstance(value, np.ndarray) and value.dtype.names
            setattr(twin, name, grown(value, len(value)) if is_table else value.copy())  # type: ignore[arg-type]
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
    twin.book = _with_own_tables(state.book, but=("cells", "pool"))
    if only is None:
        twin.book.keep_all()
    else:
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
    twin.restatement = Restatement()
    return _on_its_own(twin, member)


def excerpt_of(state: EngineState, member: MemberBooks, accounts: Iterable[str], with_own_ledger: bool) -> EngineState:
    """A member that is fresh, with just some accounts, in which it can be sent trades at this instant.

    What it costs does not depend on the rest of the house, or on the member's other accounts unless they have unsettled items.
    A listed trade leaves a ledger as it is, so only other trades need it to have its own.
    """
    items, owners = member.items, state.members.accounts
    rows = list(dict.fromkeys([*(member.accounts[name] for name in accounts), *(items.accounts if items else ())]))
    twin = copy.copy(state)
    twin.book = state.book.excerpt(member.index, rows)
    twin.market, twin.members = twin.book.market, Members(twin.book, state.members.holds, state.members.bulkhead)
    twin.members.accounts = [owners[row] for row in rows]
    twin.members[member.name] = MemberBooks(
        index=0,
        ledger=_copy_of(member.ledger) if with_own_ledger else member.ledger,
        book=twin.book,
        owners=twin.members.accounts,
        accounts={owner.account: number for number, owner in enumerate(twin.members.accounts)},
        items=items and items._replace(accounts={rows.index(row): own for row, own in items.accounts.items()}),
        valuation=member.valuation,
    )
    return _on_its_own(twin, member.name)


def _on_its_own(twin: EngineState, member: str) -> EngineState:
    twin.ids, twin.trades = IdMemory(twin.today, frees_rejected=True), TradeLog(twin.book, twin.today)
    twin.outbox = Outbox(twin.clock, twin.ids, member.__eq__)
    twin.members.holds, twin.members.bulkhead = member.__eq__, Bulkhead(twin.outbox, twin.book, twin.trades)
    twin.members.keep_house(HouseBooks())
    return twin
