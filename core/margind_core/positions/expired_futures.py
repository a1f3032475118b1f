"""From its last trading day until it is tendered, a share future is margined as the delivery that it has become.

Its price has stopped, and the share's has not. It stays a position, so that it can still be tendered or transferred.
"""

from collections.abc import Iterable

import numpy as np

from margind_core.books.legs import add_leg, remove_legs
from margind_core.books.members import MemberBooks, Members
from margind_core.books.postings import Holder
from margind_core.positions.hours import tender_period
from margind_core.positions.tenders import leg_of_futures
from margind_core.risk.market import Market


def follow_expired_futures(market: Market, members: Members, changed: Iterable[MemberBooks]) -> None:
    """Bring the provisional legs of some members in line with their positions."""
    if not (changed := list(changed)):
        return
    market.follow_catalog()
    commodities = market.commodities_with_items

    def follow(member: MemberBooks) -> None:
        cells = member.book.cells_of_member(member.index)
        held, accounts = member.book.positions_in(cells[np.isin(cells["commodity"], commodities)])
        rows, legs = market.terms["is_item"][held["instrument"]], []
        for account, (row, long, short, covered) in zip(accounts[rows].tolist(), held[rows].tolist(), strict=True):
            holder = Holder(member, members.accounts[account].account, market.catalog.by_index[row])
            if contracts := long - short + min(covered, short):
                legs.append(leg_of_futures(market, holder, contracts, tender_period(market, holder.listing)[1]))
                legs[-1].is_provisional = True
        if legs != (before := [leg for leg in member.ledger.legs if leg.is_provisional]):
            remove_legs(market.catalog, member, before)
            for leg in legs:
                add_leg(market.catalog, member, leg)

    if not len(commodities):
        changed = [member for member in changed if any(leg.is_provisional for leg in member.ledger.legs)]
    if changed:
        members.bulkhead.for_each("expired futures", changed, follow)
