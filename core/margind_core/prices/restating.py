"""A close, settled again at the exchange's prices that came after it."""

import re
from collections import Counter
from contextlib import suppress
from datetime import date

import numpy as np

from margind_core.books.postings import enter_cash, settlement_price
from margind_core.calls.cycles import note_baselines
from margind_core.engine.overnight import instruct_again
from margind_core.fork import fork
from margind_core.margin.requirement import standing_of
from margind_core.money import Cents, capped, rounded_cents
from margind_core.positions.exercise import restated_value_cents
from margind_core.reference.catalog import Listing
from margind_core.risk.set_prices import correct_last_close
from margind_core.risk.terms import FUTURE, OPTION
from margind_core.state import ClearingState
from margind_core.toronto import NEVER_US
from margind_schemas import CashEntry, Output, SettlementInstruction

Place = tuple[int, int]  # an account and an instrument


def restate_close(state: ClearingState) -> None:
    """Each member whose cash or margin changes gets one instruction that replaces its last."""
    day, state.restate_us = state.calendar.previous_business_day(state.today), NEVER_US
    state.restatements += 1
    before = _as_at_the_close(state, day)
    standings = {name: standing_of(before, member) for name, member in before.members.items()}
    cash_flows = _enter_differences(state, day, correct_last_close(state.market, day))
    after = _as_at_the_close(state, day)
    for name, member in state.members.items():
        if cash_flows[name] or standing_of(after, member) != standings[name]:
            instruct_again(state, member, (day, "restated", state.restatements), cash_flows[name], margined_in=after)
    note_baselines(state, state.members.values())


def _as_at_the_close(state: ClearingState, day: date) -> ClearingState:
    """A fork on that day's date and at its settlement prices. It shares the ledgers."""
    twin = fork(state, with_ledgers=False)
    twin.market.move_to(day)
    rows = np.flatnonzero(twin.market.terms["kind"] != OPTION)
    twin.market.quotes["price"][rows] = twin.market.quotes["settlement"][rows]
    twin.market.mark_stale(rows)
    return twin


def _enter_differences(state: ClearingState, day: date, replaced: dict[int, float]) -> Counter[str]:
    """What each member pays more. `replaced` has the settlement prices that no longer hold."""
    differences, cash_flows = _of_contracts_that_left(state, replaced), Counter[str]()
    for (account, row), contracts in _carried_futures(state, replaced).items():
        future = state.catalog.by_index[row]
        differences[account, row] -= (gain_cents := _gain_cents(state, future, contracts, replaced[row]))
        state.book.add_cost(account, future.commodity, gain_cents)
    for (account, row), cash_cents in sorted(differences.items()):
        owner, reference = state.accounts[account], f"settlement_price/{day}/{state.catalog.by_index[row].name}"
        enter_cash(state, state.members[owner.member], "adjustment", owner.account, cash_cents, reference)
        cash_flows[owner.member] += capped(cash_cents)
    return cash_flows


def restated_day(event: Output) -> date | None:
    """The day whose close an event restates, if it does."""
    if isinstance(event, SettlementInstruction) and (facts := event.id.split("/"))[3:4] == ["restated"]:
        return date.fromisoformat(facts[2])
    found = isinstance(event, CashEntry) and re.match(r"settlement_price/(20\d\d-[01]\d-[0-3]\d)/", event.reference)
    with suppress(ValueError):  # an operator's own reference can be any text
        return date.fromisoformat(found[1]) if found else None
    return None


def _gain_cents(state: ClearingState, future: Listing, contracts: int, before: float) -> Cents:
    now = settlement_price(state, future)
    return rounded_cents(contracts * now * future.multiplier) - rounded_cents(contracts * before * future.multiplier)


def _carried_futures(state: ClearingState, replaced: dict[int, float]) -> Counter[Place]:
    """The contracts whose cost is the last settlement price: all that are held, but for those traded since."""
    wanted = np.isin(np.arange(len(state.market.terms)), list(replaced)) & (state.market.terms["kind"] == FUTURE)
    carried = Counter({(account, row): long - short for account, row, long, short, _ in state.book.holders(wanted)})
    for name in state.members:
        for account, row, _, bought, _ in state.trades.of(state.today, name).values():
            if wanted[row]:
                carried[account, row] -= bought
    return carried


def _of_contracts_that_left(state: ClearingState, replaced: dict[int, float]) -> Counter[Place]:
    """Futures that expired or were transferred at the settlement price, and options that were settled in cash at it."""
    differences = Counter[Place]()
    for member in state.members.values():
        for name, accounts in member.ledger.left_at_close.items():
            listing = state.catalog.listings[name]
            priced_on = listing.underlying if listing.terms.kind == "option" and listing.underlying else listing
            if (before := replaced.get(priced_on.index)) is None:
                continue
            for account, contracts in accounts.items():
                if priced_on is listing:
                    gain_cents = _gain_cents(state, listing, contracts, before)
                else:
                    now = settlement_price(state, priced_on)
                    gain_cents = contracts * (
                        restated_value_cents(state, listing, now) - restated_value_cents(state, listing, before)
                    )
                differences[member.accounts[account], listing.index] -= gain_cents
    return differences
