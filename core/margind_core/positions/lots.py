"""The days on which long bond futures were opened, since a tender goes to the oldest."""

from datetime import date

import numpy as np

from margind_core.books.clock import EngineClock
from margind_core.books.members import MemberBooks, Members
from margind_core.books.postings import Holder, holder_at, holder_of, require_held
from margind_core.journal.house_messages import Lots, split_lots
from margind_core.positions.hours import day_in_time
from margind_core.reference.catalog import Listing
from margind_core.refusal import MAX_CONTRACTS, Refusal, require_positive
from margind_core.risk.market import Market
from margind_core.risk.terms import FUTURE
from margind_schemas import FifoDeclaration


def is_fifo(future: Listing) -> bool:
    return future.terms.kind == "future" and future.is_physical and future.asset_class == "bond"


def date_lots(market: Market, members: Members, opened: date, at_a_close: bool = False) -> None:
    """Bring every account's lots in line with its long bond futures. What is new dates from `opened`."""
    market.follow_catalog()
    wanted = (market.terms["kind"] == FUTURE) & market.terms["physical"]
    wanted[wanted] = [is_fifo(market.catalog.by_index[row]) for row in np.flatnonzero(wanted).tolist()]
    before = {name: member.ledger.lots for name, member in members.items()}
    for member in members.values():
        member.ledger.lots = {}
    for account, instrument, long, _, _ in members.book.holders(wanted):
        if long:
            member, name, future = holder_at(market.catalog, members, account, instrument)
            lots = before[member.name].get(future.name, {}).get(name, [])
            member.ledger.lots.setdefault(future.name, {})[name] = _resized(lots, long, opened)
    for member in members.values() if at_a_close else ():
        _note_closed(member, before[member.name])


def _note_closed(member: MemberBooks, before: dict[str, dict[str, Lots]]) -> None:
    ledger = member.ledger
    ledger.closed_lots = {}
    for future, accounts in before.items():
        for account, lots in accounts.items():
            if closed := split_lots(lots, _count(lots) - _count(ledger.lots.get(future, {}).get(account, [])))[0]:
                ledger.closed_lots.setdefault(future, {})[account] = closed


def _count(lots: Lots) -> int:
    return sum(contracts for _, contracts in lots)


def _resized(lots: Lots, long: int, opened: date) -> Lots:
    """A sale closes the oldest."""
    surplus = _count(lots) - long
    return [*lots, (opened, -surplus)] if surplus < 0 else split_lots(lots, surplus)[1]


def _dated(holder: Holder) -> Lots:
    return holder.member.ledger.lots.get(holder.listing.name, {}).get(holder.account, [])


def _keep(holder: Holder, lots: Lots) -> None:
    holder.member.ledger.lots.setdefault(holder.listing.name, {})[holder.account] = sorted(lots)


def oldest_lots(holder: Holder, long: int, after: int, day: date) -> Lots:
    """The lots of some longs, passing over the `after` oldest."""
    lots = _resized(_dated(holder), holder.position[0], day) if is_fifo(holder.listing) else []
    return split_lots(split_lots(lots, after)[1], long)[0]


def give_lots(holder: Holder, long: int, day: date) -> Lots:
    """Before a transfer takes its longs, which are the oldest."""
    if not is_fifo(holder.listing):
        return []
    given, kept = split_lots(_resized(_dated(holder), holder.position[0], day), long)
    _keep(holder, kept)
    return given


def receive_lots(holder: Holder, lots: Lots, day: date) -> None:
    """Before a transfer brings its longs."""
    if lots:
        _keep(holder, [*_resized(_dated(holder), holder.position[0], day), *lots])


def redate_after_undoing(holder: Holder, longs: int, traded: date) -> None:
    """The last close dated the lots on a trade that is now changed, and that day would have ended with `longs` more."""
    if not is_fifo(holder.listing) or not longs:
        return
    lots, closed = _dated(holder), holder.member.ledger.closed_lots.setdefault(holder.listing.name, {})
    earlier = closed.get(holder.account, [])
    if longs > 0:
        closed[holder.account], back = split_lots(earlier, _count(earlier) - longs)
        _keep(holder, [*lots, *_resized(back, longs, traded)])
        return
    taken, of_the_day = split_lots([lot for lot in lots if lot[0] == traded], -longs)
    gone, others = split_lots([lot for lot in lots if lot[0] != traded], -longs - _count(taken))
    closed[holder.account] = [*earlier, *gone]
    _keep(holder, [*others, *of_the_day])


def declare_lot(market: Market, clock: EngineClock, member: MemberBooks, request: FifoDeclaration) -> None:
    """It redates the newest longs."""
    holder = holder_of(market.catalog, member, request.account, request.instrument)
    day = day_in_time(market, clock, market.rules.close)
    require_positive("quantity", request.quantity, MAX_CONTRACTS)
    if not is_fifo(holder.listing):
        raise Refusal("instrument", f"{request.instrument!r} is not a bond future that is delivered")
    lots = _resized(_dated(holder), holder.position[0], day)
    later = _count([lot for lot in lots if lot[0] > request.opened])
    require_held("quantity", request.quantity, later, "longs opened later")
    _keep(holder, [*split_lots(lots, _count(lots) - request.quantity)[0], (request.opened, request.quantity)])
