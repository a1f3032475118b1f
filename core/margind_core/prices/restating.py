"""What each account pays or receives when the exchange's prices for a close come after it."""

import re
from collections import Counter
from contextlib import suppress
from datetime import date

import numpy as np

from margind_core.books.members import Members
from margind_core.books.outbox import Outbox
from margind_core.books.postings import change_cost, enter_cash, holder_at, settlement_price
from margind_core.books.trade_log import TradeLog
from margind_core.money import Cents, capped, rounded_cents
from margind_core.positions.exercise import restated_value_cents
from margind_core.reference.catalog import Listing
from margind_core.risk.market import Market
from margind_core.risk.terms import FUTURE
from margind_schemas import CASH, CashEntry, Output, SettlementInstruction

Place = tuple[int, int]  # an account and an instrument


def enter_differences(
    market: Market, members: Members, trades: TradeLog, outbox: Outbox, day: date, replaced: dict[int, float]
) -> Counter[str]:
    """What each member pays more in Canadian dollars. `replaced` has the settlement prices that no longer hold."""
    differences, cash_flows = _of_contracts_that_left(market, members, replaced), Counter[str]()
    carried = carried_futures(market, members, trades, list(replaced))

    def enter(place: Place) -> None:
        holder, cash_cents = holder_at(market.catalog, members, *place), differences[place]
        member, account, listing = holder
        reference = f"settlement_price/{day}/{listing.name}"
        if place in carried:
            cash_cents -= (gain_cents := gain_since(market, listing, carried[place], replaced[listing.index]))
            change_cost(holder, gain_cents, reference)
        enter_cash(outbox, member, "adjustment", account, cash_cents, reference, listing)
        cash_flows[member.name] += capped(cash_cents) * (market.currency_of(listing) == CASH)

    work = ((members.owner_of(place[0]), place) for place in sorted(differences.keys() | carried.keys()))
    for name in members.bulkhead.for_items("restatement: cash", work, enter):
        del cash_flows[name]
    return cash_flows


def restated_day(event: Output) -> date | None:
    """The day whose close an event restates, if it does."""
    if isinstance(event, SettlementInstruction) and (facts := event.id.split("/"))[3:4] == ["restated"]:
        return date.fromisoformat(facts[2])
    found = isinstance(event, CashEntry) and re.match(r"settlement_price/(20\d\d-[01]\d-[0-3]\d)/", event.reference)
    with suppress(ValueError):  # an operator's own reference can be any text
        return date.fromisoformat(found[1]) if found else None
    return None


def gain_since(market: Market, future: Listing, contracts: int, before: float) -> Cents:
    now = settlement_price(market, future)
    return rounded_cents(contracts * now * future.multiplier) - rounded_cents(contracts * before * future.multiplier)


def carried_futures(market: Market, members: Members, trades: TradeLog, rows: list[int]) -> Counter[Place]:
    """The contracts whose cost is the last settlement price: all that are held, but for those traded since."""
    wanted = np.isin(np.arange(len(market.terms)), rows) & (market.terms["kind"] == FUTURE)
    carried = Counter({(account, row): long - short for account, row, long, short, _ in members.book.holders(wanted)})
    for name in members:
        for trade in trades.of(market.today, name).values():
            if wanted[trade.instrument]:
                carried[trade.account, trade.instrument] -= trade.bought
    return carried


def _of_contracts_that_left(market: Market, members: Members, replaced: dict[int, float]) -> Counter[Place]:
    """Futures that expired or were transferred at the settlement price, and options that were settled in cash at it."""
    differences = Counter[Place]()
    for member in members.values():
        for name, accounts in member.ledger.left_at_close.items():
            listing = market.catalog.listings[name]
            priced_on = listing.underlying if listing.terms.kind == "option" and listing.underlying else listing
            if (before := replaced.get(priced_on.index)) is None:
                continue
            for account, contracts in accounts.items():
                if priced_on is listing:
                    gain_cents = gain_since(market, listing, contracts, before)
                else:
                    now = settlement_price(market, priced_on)
                    gain_cents = contracts * (
                        restated_value_cents(market, listing, now) - restated_value_cents(market, listing, before)
                    )
                differences[member.accounts[account], listing.index] -= gain_cents
    return differences
