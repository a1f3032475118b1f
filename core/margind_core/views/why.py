"""Why a member stands where it does: the change since its last cycle, one cause at a time.

Causes interact, so the split depends on their order: prices, then parameters, then trades, then collateral. Each step
is a full margin run, and the steps add up to the whole exactly.
"""

from dataclasses import replace
from datetime import datetime
from decimal import Decimal
from itertools import pairwise

import numpy as np
from msgspec import Struct

from margind_core.books.accounts import post
from margind_core.books.members import MemberBooks
from margind_core.fork import fork
from margind_core.margin.requirement import standing_in_fresh_book, standing_of
from margind_core.money import Cents, dollars
from margind_core.state import EngineState
from margind_core.toronto import moment_of


class Why(Struct):
    """`before` and `now` are requirement less collateral. Parameters include the passing of days and the house's add-ons."""

    since: datetime
    before: Decimal
    prices: Decimal
    parameters: Decimal
    trades: Decimal
    collateral: Decimal
    now: Decimal


def _exposure(state: EngineState, member: MemberBooks) -> Cents:
    standing = standing_of(state.market, member)
    return standing.requirement - standing.collateral


def _take_quotes(twin: EngineState, current: EngineState) -> None:
    twin.market.fix_opening_volatilities()
    rows = np.arange(len(twin.market.quotes))
    for column in ("price", "volatility"):
        twin.market.quotes[column] = current.market.quotes[column][rows]
    twin.market.mark_stale(rows)


def why(then: EngineState, current: EngineState, name: str) -> Why:
    """`then` is a fork that was taken at the cycle."""
    held = current.members.named(name)
    now, twin = _exposure(current, held), fork(then, only=name)
    member = twin.members.named(name)
    steps = [_exposure(twin, member)]

    _take_quotes(twin, current)
    steps.append(_exposure(twin, member))

    twin.market.catalog = current.catalog
    twin.market.move_to(current.today)
    _take_quotes(twin, current)
    member.ledger.capital_add_on_cents = held.ledger.capital_add_on_cents
    member.ledger.discretionary_cents = held.ledger.discretionary_cents
    steps.append(_exposure(twin, member))

    post(member.ledger, "accrued", "counterparty", held.ledger.accrued_cents - member.ledger.accrued_cents)
    member.ledger.held_premiums = held.ledger.held_premiums
    member.ledger.otc_premiums_cents = held.ledger.otc_premiums_cents
    traded = standing_in_fresh_book(current.market, replace(held, ledger=member.ledger))
    steps += [traded.requirement - traded.collateral, now]
    prices, parameters, trades, collateral = (dollars(after - before) for before, after in pairwise(steps))
    return Why(moment_of(then.clock.now_us), dollars(steps[0]), prices, parameters, trades, collateral, dollars(now))
