"""A copy of an engine's state to experiment on."""

import copy
from decimal import localcontext
from typing import TypeVar

import msgspec
import numpy as np

from margind_core.books.ledger import Ledger
from margind_core.margin.items import refresh_margins
from margind_core.money import EXACT
from margind_core.risk.market import Market
from margind_core.rulebooks import Rulebook
from margind_core.state import ClearingState, HeldMember

_Part = TypeVar("_Part")


def _with_own_tables(part: _Part) -> _Part:
    twin = copy.copy(part)
    for name, value in vars(part).items():
        if isinstance(value, np.ndarray | dict | list):
            setattr(twin, name, value.copy())
    return twin


def _copy_of(ledger: Ledger) -> Ledger:
    return msgspec.json.decode(msgspec.json.encode(ledger), type=Ledger)


def fork(state: ClearingState, with_ledgers: bool = True) -> ClearingState:
    """Its prices, positions and ledgers are its own. It shares the ids and trades, so it must not be sent events."""
    with localcontext(EXACT):
        refresh_margins(state)
    state.market.solve()
    twin = _with_own_tables(state)
    twin.catalog, twin.market, twin.book = map(_with_own_tables, (state.catalog, state.market, state.book))  # type: ignore[assignment]
    twin.market.catalog, twin.book.market, twin.book.touched, twin.on_cycle = twin.catalog, twin.market, None, None
    twin.members = {
        name: HeldMember(held.index, _copy_of(held.ledger) if with_ledgers else held.ledger, dict(held.accounts))
        for name, held in state.members.items()
    }
    return twin


def change_rules(twin: ClearingState, rules: Rulebook) -> None:
    """Margin a fork by other rules, at the same prices and volatilities."""
    quotes, anchors = twin.market.quotes, twin.market.anchors()
    twin.rules, twin.market = rules, Market(twin.house, twin.catalog, rules, twin.calendar, twin.today)
    twin.market.restore(quotes, anchors)
    if not rules.hold_option_ticks:
        twin.market.release_held_ticks()
    twin.book.follow(twin.market)
