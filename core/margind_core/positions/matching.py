"""What waits for the other side of its `match`: an OTC trade, and a change to the terms of a listed trade.

The other side may be in another partition, so each offers what it has, and the house step says what goes through.
"""

from collections.abc import Collection, Iterator
from contextlib import suppress

from margind_core.books.ledger import Unmatched
from margind_core.books.members import MemberBooks, Members
from margind_core.books.outbox import Outbox
from margind_core.books.trade_log import Booking, TradeLog
from margind_core.journal.frame import Entry
from margind_core.journal.inquiries import Deal, Offer
from margind_core.positions.hours import day_ends_us, day_in_time
from margind_core.positions.otc import book_otc_trade, premium_and_excess
from margind_core.positions.trades import require_tradable
from margind_core.positions.undoing import Amendment, ChangeRequest, amendment_of, correct_trade
from margind_core.refusal import Refusal
from margind_core.risk.market import Market
from margind_core.toronto import moment_of
from margind_schemas import AwaitingMatch, Trade


def _deal_of(market: Market, trade: Booking) -> Deal:
    return Deal(market.catalog.by_index[trade.instrument].name, trade.price, trade.bought)


def _basis_of(market: Market, name: str, *figures: float) -> tuple[float, ...]:
    """What a corporate action or an adjustment would change."""
    listing = market.catalog.contract(name)
    return tuple(map(float, (listing.terms.strike or 0, listing.multiplier, *figures)))


def _basis_of_change(market: Market, amendment: Amendment) -> tuple[float, ...]:
    old = _deal_of(market, amendment.old)
    return _basis_of(market, old.instrument, old.price, old.bought)


def request_change(
    market: Market,
    members: Members,
    trades: TradeLog,
    outbox: Outbox,
    member: MemberBooks,
    entry: Entry,
    request: ChangeRequest,
) -> None:
    """A trade's account and effect are the member's own affair. A later change takes the place of one that waits."""
    day = day_in_time(market, outbox.clock, market.rules.close, on_expiry_evening=True)
    _, old, new = amendment = amendment_of(market, trades, member, request, day)
    if not (member.house.is_two_sided and old.match) or (new and _deal_of(market, new) == _deal_of(market, old)):
        correct_trade(market, members, trades, outbox, request, amendment)
        return
    for earlier in [
        one for one in member.ledger.unmatched if getattr(one.entry.event, "trade_id", "") == request.trade_id
    ]:
        refuse(outbox, member, earlier, f"{request.id!r} has taken its place")
    _wait(market, outbox, member, Unmatched(entry, old.match, day, _basis_of_change(market, amendment)))


def await_other_side(market: Market, outbox: Outbox, member: MemberBooks, entry: Entry, trade: Trade) -> None:
    _wait(market, outbox, member, Unmatched(entry, str(trade.match), market.today, _basis_of(market, trade.instrument)))


def _wait(market: Market, outbox: Outbox, member: MemberBooks, waiting: Unmatched) -> None:
    member.ledger.unmatched.append(waiting)
    calendar, day, event_id = market.calendar, waiting.day, _event_of(waiting).id
    until = moment_of(calendar.close_us(day) if day == market.today else day_ends_us(calendar, day))
    notice_id = member.next_id("awaiting_match")
    outbox.emit(AwaitingMatch, notice_id, member.name, event_id=event_id, match=waiting.match, until=until)


def _event_of(waiting: Unmatched) -> Trade | ChangeRequest:
    event = waiting.entry.event
    assert isinstance(event, Trade | ChangeRequest)
    return event


def offers_of(market: Market, trades: TradeLog, member: MemberBooks) -> Iterator[Offer]:
    """What can no longer be done is not offered, and so it lapses."""
    for waiting in member.ledger.unmatched:
        with suppress(Refusal):
            event = _event_of(waiting)
            if isinstance(event, Trade):
                require_tradable(market, event)
                basis, removes = _basis_of(market, event.instrument), None
                adds: Deal | None = Deal(
                    event.instrument, event.price, event.quantity * (1 if event.side == "buy" else -1)
                )
                needs = premium_and_excess(market, member, event)
            else:
                _, old, new = amendment = amendment_of(market, trades, member, event, waiting.day)
                basis, needs = _basis_of_change(market, amendment), (0, 0)
                removes, adds = _deal_of(market, old), _deal_of(market, new) if new else None
            if basis == waiting.basis:
                yield Offer(member.name, event.id, waiting.match, waiting.is_new, removes, adds, *needs)


def standing_under(market: Market, trades: TradeLog, matches: Collection[str]) -> Iterator[tuple[str, Deal]]:
    """Of every day that is kept, since one side may have come after the close."""
    wanted = set(matches)
    for own in (own for by_member in trades.days.values() for own in by_member.values() if wanted):
        yield from ((trade.match, _deal_of(market, trade)) for trade in own.values() if trade.match in wanted)


def waiting_as(member: MemberBooks, event_id: str) -> Unmatched:
    return next(waiting for waiting in member.ledger.unmatched if _event_of(waiting).id == event_id)


def carry_out(
    market: Market, members: Members, trades: TradeLog, outbox: Outbox, member: MemberBooks, waiting: Unmatched
) -> None:
    member.ledger.unmatched.remove(waiting)
    if isinstance(event := _event_of(waiting), Trade):
        book_otc_trade(market, trades, member, event)
    else:
        correct_trade(market, members, trades, outbox, event, amendment_of(market, trades, member, event, waiting.day))


def refuse(outbox: Outbox, member: MemberBooks, waiting: Unmatched, cause: str) -> None:
    member.ledger.unmatched.remove(waiting)
    outbox.reject_waiting(waiting.entry, Refusal("match", cause))


def lapse_unmatched(outbox: Outbox, member: MemberBooks) -> None:
    for waiting in list(member.ledger.unmatched):
        refuse(
            outbox, member, waiting, f"it has lapsed, since the other side of {waiting.match!r} did not enter the same"
        )
