"""Suspension and resignation, and what a member still has open."""

from datetime import date, timedelta

from margind_core.books.accounts import lodge
from margind_core.books.ledger import Ledger, Movement
from margind_core.books.members import MemberBooks
from margind_core.books.outbox import Outbox
from margind_core.books.output_ids import fact_id
from margind_core.positions.hours import awaits_the_house_step
from margind_core.refusal import Refusal
from margind_core.risk.market import Market
from margind_core.settlement.instructions import withhold_gains
from margind_core.toronto import micros, moment_of
from margind_schemas import (
    CASH,
    Assignment,
    DepositReturned,
    Input,
    Resign,
    ReturnedAsset,
    Suspend,
    Suspended,
    TradeEvent,
    Transfer,
    TransferAcceptance,
)


def suspend(market: Market, outbox: Outbox, ledger: Ledger, action: Suspend) -> None:
    if ledger.is_suspended or not ledger.non_conforming:
        why = "is suspended already" if ledger.is_suspended else "is not non-conforming; declare it so first"
        raise Refusal("member", f"{ledger.member!r} {why}")
    ledger.is_suspended, ledger.closed_us = True, min(ledger.closed_us, outbox.clock.now_us)
    outbox.emit(
        Suspended, fact_id("suspended", ledger.member, market.today, action.id), ledger.member, event_id=action.id
    )
    withhold_gains(market, outbox, ledger, action.id)
    for entry in [] if awaits_the_house_step(market, outbox.clock) else list(ledger.requests):
        if isinstance(entry.event, Transfer | TransferAcceptance):
            ledger.requests.remove(entry)
            outbox.reject_waiting(entry, Refusal("member", f"{ledger.member!r} has been suspended"))


def require_open_for(ledger: Ledger, event: Input) -> None:
    """A trade that was made before, and is merely late, stands."""
    if isinstance(event, TradeEvent) and not isinstance(event, Assignment) and micros(event.ts) >= ledger.closed_us:
        status = "was suspended" if ledger.is_suspended else "left"
        raise Refusal("member", f"{ledger.member!r} {status} at {moment_of(ledger.closed_us):%Y-%m-%d %H:%M:%S}")


def open_business(member: MemberBooks) -> str:
    """In words, or empty if it has none."""
    ledger = member.ledger
    member.book.flush()
    kinds = {
        "positions": member.book.cells_of_member(member.index)["count"].any(),
        "deliveries": ledger.legs or ledger.deliveries,
        "repos": ledger.repos,
        "requests for tonight": ledger.requests,
    }
    return " and ".join(kind for kind, is_open in kinds.items() if is_open)


def is_on_its_way_out(member: MemberBooks) -> bool:
    return (member.ledger.is_suspended or member.ledger.is_leaving) and not open_business(member)


def resign(ledger: Ledger, _action: Resign) -> None:
    if ledger.is_leaving:
        raise Refusal("member", f"{ledger.member!r} has resigned already")
    ledger.is_leaving = True


def follow_leaving(market: Market, outbox: Outbox, member: MemberBooks, day: date) -> None:
    """Each night. From the first with nothing open, it owes no more minimum fees."""
    ledger = member.ledger
    if not ledger.is_leaving or ledger.closed_us <= outbox.clock.now_us:
        return
    if not (has_business := open_business(member)):
        ledger.volumes = {kind: own for kind, own in ledger.volumes.items() if own}
    if (
        has_business
        or ledger.open_obligations
        or ledger.invoices
        or ledger.charges
        or ledger.volumes
        or ledger.non_conforming
    ):
        ledger.clear_since = None
        return
    ledger.clear_since = ledger.clear_since or day
    if market.today >= ledger.clear_since + timedelta(market.rules.oversight.deposit_return_days):
        _return_deposit(market, outbox, ledger)


def _return_deposit(market: Market, outbox: Outbox, ledger: Ledger) -> None:
    returned_id = fact_id("deposit_returned", ledger.member, market.today)
    assets = tuple(ReturnedAsset(*held) for held in sorted(ledger.holdings.get("clearing", {}).items()))
    for one in assets:
        lodge(ledger, "clearing", one.asset, -one.quantity)
        ledger.movements.append(Movement(returned_id, "clearing", one.asset, -one.quantity))
        if one.asset != CASH and market.catalog.listings[one.asset].terms.kind == "bond":
            ledger.free_room(one.asset, one.quantity)
    ledger.contribution_cents, ledger.closed_us = 0, outbox.clock.now_us
    outbox.emit(DepositReturned, returned_id, ledger.member, clear_since=ledger.clear_since, assets=assets)
