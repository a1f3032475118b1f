"""Snapshots made from other snapshots: with the members split anew, or with some instruments left out."""

from collections.abc import Callable, Collection, Iterable, Sequence
from datetime import date

import numpy as np
from msgspec.structs import replace

from margind_core.books.outbox import Rejections
from margind_core.books.portfolios import renumbered
from margind_core.books.trade_log import TradesByMember
from margind_core.engine.snapshot import AccountState, Snapshot


def merged(parts: Sequence[Snapshot]) -> Snapshot:
    """One engine's, from those of all partitions at one place in the journal. They have the same market."""
    first = parts[0]
    if len({(part.progress.now_us, part.progress.today, part.progress.steps_done) for part in parts}) > 1:
        raise ValueError("the snapshots are of different moments")
    ledgers = {ledger.member: ledger for part in parts for ledger in part.ledgers}
    accounts = [account for part in parts for account in part.accounts]
    trades: dict[date, TradesByMember] = {}
    for part in parts:
        for day, own in _renumbered(part, accounts, _names_in(first), lambda _member: True).items():
            trades.setdefault(day, {}).update(own)
    portfolios = {name: own for part in parts for name, own in part.portfolios.items()}
    counts = {name: count for part in parts for name, count in part.progress.last_rejections.counts.items()}
    return replace(
        first,
        progress=replace(first.progress, last_rejections=Rejections(first.progress.now_us if counts else 0, counts)),
        ledgers=[ledgers[member.member] for member in first.reference.members],
        accounts=accounts,
        ids={scope: ids for part in parts for scope, ids in part.ids.items()},
        trades=trades,
        portfolios={one.member: portfolios[one.member] for one in first.reference.members if one.member in portfolios},
    )


def share_of(whole: Snapshot, holds: Callable[[str], bool]) -> Snapshot:
    """One partition's. Ids that are no one member's go to every partition."""
    members = {member.member for member in whole.reference.members}
    accounts = [account for account in whole.accounts if holds(account.account.member)]
    return replace(
        whole,
        ledgers=[ledger for ledger in whole.ledgers if holds(ledger.member)],
        accounts=accounts,
        ids={scope: ids for scope, ids in whole.ids.items() if scope not in members or holds(scope)},
        trades=_renumbered(whole, accounts, _names_in(whole), holds),
        portfolios={name: own for name, own in whole.portfolios.items() if holds(name)},
    )


def without_listings(snapshot: Snapshot, names: Collection[str]) -> Snapshot:
    """Nothing may hold them or rest on them."""
    reference = replace(
        snapshot.reference,
        instruments=[terms for terms in snapshot.reference.instruments if terms.instrument not in names],
        parameters=[row for row in snapshot.reference.parameters if row.instrument not in names],
        baskets=[row for row in snapshot.reference.baskets if row.instrument not in names],
    )
    quotes = {
        name: replace(quote, anchors={lead: pair for lead, pair in quote.anchors.items() if lead not in names})
        if quote.anchors
        else quote
        for name, quote in snapshot.quotes.items()
        if name not in names
    }
    kept = [terms.instrument for terms in reference.instruments]
    trades = _renumbered(snapshot, snapshot.accounts, kept, lambda _member: True)
    stays = np.array([name not in names for name in _names_in(snapshot)])
    new_rows = np.where(stays, np.cumsum(stays) - 1, -1)
    portfolios = {name: renumbered(own, new_rows) for name, own in snapshot.portfolios.items()}
    return replace(snapshot, reference=reference, quotes=quotes, trades=trades, portfolios=portfolios)


def _names_in(snapshot: Snapshot) -> list[str]:
    return [terms.instrument for terms in snapshot.reference.instruments]


def _renumbered(
    snapshot: Snapshot, accounts: Iterable[AccountState], instruments: Iterable[str], holds: Callable[[str], bool]
) -> dict[date, TradesByMember]:
    """A trade names its account and its instrument by their places in the snapshot."""
    account_places = {(one.account.member, one.account.account): place for place, one in enumerate(accounts)}
    instrument_places = {name: place for place, name in enumerate(instruments)}
    new_account = [account_places.get((one.account.member, one.account.account), -1) for one in snapshot.accounts]
    new_instrument = [instrument_places.get(name, -1) for name in _names_in(snapshot)]
    return {
        day: {
            member: {
                name: replace(trade, account=new_account[trade.account], instrument=new_instrument[trade.instrument])
                for name, trade in own.items()
            }
            for member, own in by_member.items()
            if holds(member)
        }
        for day, by_member in snapshot.trades.items()
    }
