"""A partition's books, summed for the house step. Positions are counted in the book itself, and not from their postings."""

from collections import defaultdict
from collections.abc import Collection, Iterator
from datetime import date

import numpy as np

from margind_core.books.accounts import balances_of
from margind_core.books.members import MemberBooks, Members
from margind_core.books.trade_log import TradeLog, rows_of_bookings
from margind_core.compiled import Array
from margind_core.journal.house_books import AWAIT_ASSIGNMENT, Route, Side, Subject, route_of
from margind_core.journal.inquiries import Audit, Inquiry, add_to
from margind_core.money import CASH_IN, cents, dollars, rounded_cents
from margind_core.risk.market import Market
from margind_core.risk.positions import sum_trades
from margind_core.risk.terms import FUTURE, SPOT
from margind_schemas import CASH, LoneSide


def audit_of(market: Market, members: Members, trades: TradeLog, inquiry: Inquiry) -> Audit:
    audit, listings = Audit(), market.catalog.by_index
    held = contracts_held(market, members)
    for row in np.flatnonzero(held[:, 0] - held[:, 1]).tolist():
        audit.net_contracts[listings[row].name] = int(held[row, 0] - held[row, 1])
    by_commodity = np.zeros((len(market.catalog.commodities), 2), np.int64)
    np.add.at(by_commodity, market.terms["commodity"], held)
    pairs = zip(market.catalog.commodity_names, by_commodity.tolist(), strict=True)
    audit.open_interest = {name: (long, short) for name, (long, short) in pairs if long or short}
    cells = members.book.all_cells()
    audit.basis_cents = int(cells["futures_cost"].sum() + cells["premiums"].sum())
    for row in np.flatnonzero(market.terms["kind"] == FUTURE).tolist() if members.holds("") else ():
        audit.futures[listings[row].name] = (float(market.quotes["settlement"][row]), listings[row].multiplier)

    in_us_dollars = np.flatnonzero(market.terms["in_us_dollars"] & members.holds(""))
    audit.us_dollar_series = [listings[row].name for row in in_us_dollars.tolist()]
    audit.sums["later"] = _sums_of_trades(market, trades, market.today)
    if inquiry.occasion == "close" and members.house is not None and members.house.is_reconciled:
        audit.sums["asked"] = _sums_of_trades(market, trades, inquiry.date)
    for member in members.values():
        _add_member(audit, member, inquiry)
    audit.sides = _sides_in(market, members, trades, inquiry) if inquiry.subjects else {}
    return audit


def contracts_held(market: Market, members: Members) -> Array:
    """For each instrument, the longs and the shorts of all accounts."""
    members.book.flush()
    market.follow_catalog()
    held, _ = members.book.positions_in(members.book.all_cells())
    sides = [np.bincount(held["instrument"], held[side], len(market.terms)) for side in ("long", "short")]
    totals: Array = np.stack(sides, axis=1).astype(np.int64) * (market.terms["kind"] != SPOT)[:, None]
    return totals


def _sums_of_trades(market: Market, trades: TradeLog, day: date) -> dict[str, tuple[int, int]]:
    totals, listings = np.zeros((len(market.terms), 2), np.int64), market.catalog.by_index
    for own in trades.days.get(day, {}).values():
        sum_trades(rows_of_bookings(own.values()), market.terms, totals)
    rows = np.flatnonzero(totals.any(axis=1))
    return {
        Subject("contracts", listings[row].name).key: (contracts, cost_cents)
        for row, (contracts, cost_cents) in zip(rows.tolist(), totals[rows].tolist(), strict=True)
    }


def _routed(member: MemberBooks, inquiry: Inquiry) -> Iterator[tuple[Route, str, Side]]:
    """Between closes nothing is reconciled yet: a side's cash waits, as an exercise's does at the close."""
    for key, sides in member.ledger.sides.items():
        for side in sides:
            if inquiry.occasion == "matching":
                is_in_the_log = side.cause == "trade" and Subject.of(key).kind == "contracts"
                yield "later" if is_in_the_log else "assignment", key, side
            else:
                waits = inquiry.occasion == "close" and side.cause in AWAIT_ASSIGNMENT
                yield "assignment" if waits else route_of(side.cause), key, side


def _add_member(audit: Audit, member: MemberBooks, inquiry: Inquiry) -> None:
    ledger = member.ledger
    audit.has_moved |= ledger.serial > 0
    for route, key, side in _routed(member, inquiry):
        add_to(audit.sums.setdefault(route, {}), key, (side.quantity, side.cost_cents))
    for cause, amount_cents in ledger.flows_cents.items():
        add_to(audit.flows_cents, cause, _by_sign(amount_cents))
    for cause, amount_cents in ledger.us_dollar_flows_cents.items():
        add_to(audit.us_dollar_flows_cents, cause, _by_sign(amount_cents))
    audit.us_counterparty_cents += cents(ledger.balances.get("counterparty", {}).get(CASH_IN["USD"], dollars(0)))
    for account, asset, debit in balances_of(ledger):
        if asset == CASH:
            add_to(audit.balances_cents, account, _by_sign(cents(debit)))
    for item in ledger.open_items:
        add_to(audit.deliveries, item.asset, (*_by_sign(-int(item.quantity)), *_by_sign(item.amount_cents)))


def _by_sign(figure: int) -> tuple[int, int]:
    return max(figure, 0), max(-figure, 0)


def _sides_in(market: Market, members: Members, trades: TradeLog, inquiry: Inquiry) -> dict[str, list[LoneSide]]:
    found, wanted = defaultdict[str, list[LoneSide]](list), set(inquiry.subjects)
    rows = _rows_of(market, wanted) if inquiry.occasion == "close" else {}
    for name, member in members.items():
        for route, key, side in _routed(member, inquiry):
            if key in wanted and route in ("asked", "driven"):
                found[key].append(LoneSide(name, side.reference, side.cause, side.quantity, dollars(side.cost_cents)))
        for trade_id, trade in trades.of(inquiry.date, name).items() if rows else ():
            if trade.instrument in rows:
                cost_cents = rounded_cents(
                    trade.bought * trade.price * market.catalog.by_index[trade.instrument].multiplier
                )
                lone = LoneSide(name, trade_id, "trade", trade.bought, dollars(cost_cents), trade.match or None)
                found[rows[trade.instrument]].append(lone)
    return dict(found)


def _rows_of(market: Market, keys: Collection[str]) -> dict[int, str]:
    listings = market.catalog.listings
    series = (subject for subject in map(Subject.of, keys) if subject.kind == "contracts" and subject.name in listings)
    return {listings[subject.name].index: subject.key for subject in series}
