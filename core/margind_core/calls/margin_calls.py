"""A margin call's life: issued, overdue, covered."""

from collections.abc import Hashable
from typing import NamedTuple

from margind_core.books.ledger import Call, Ledger
from margind_core.books.members import MemberBooks
from margind_core.books.outbox import Outbox
from margind_core.books.output_ids import fact_id, sequel_id
from margind_core.calls.drivers import baseline_of, drivers_of
from margind_core.margin.requirement import Standing
from margind_core.money import Cents, dollars
from margind_core.risk.market import Market
from margind_core.rulebooks.rulebook import Rulebook
from margind_core.settlement.fines import fine_if_late
from margind_core.toronto import moment_of
from margind_schemas import CallCovered, CallDeferred, CallOverdue, MarginCall, UnpaidCall
from margind_schemas.base import Fund
from margind_schemas.outputs import CallKind, Cycle


class Occasion(NamedTuple):
    """One run of a cycle. `facts` make its events' ids."""

    cycle: Cycle
    facts: tuple[Hashable, ...]


def issue_call(
    market: Market,
    outbox: Outbox,
    member: MemberBooks,
    standing: Standing,
    occasion: Occasion,
    kind: CallKind,
    amount_cents: Cents,
    allowed_us: int,
) -> None:
    """Call an amount of a cent or more, or defer it on a day without payments."""
    if amount_cents <= 0:
        return
    amount, ledger = dollars(amount_cents), member.ledger
    if not market.calendar.is_settlement_day(outbox.clock.calendar_day):
        deferred_id = fact_id("deferred", member.name, *occasion.facts)
        outbox.emit(CallDeferred, deferred_id, member.name, cycle=occasion.cycle, amount=amount)
        return
    call_id = fact_id("call", member.name, *occasion.facts)
    call = Call(
        id=call_id,
        kind=kind,
        amount_cents=amount_cents,
        due_us=outbox.clock.published_us + allowed_us,
        unconfirmed_since_us=outbox.clock.awaiting_receipt_since_us,
    )
    ledger.calls.append(call)
    outbox.emit(
        MarginCall,
        call.id,
        member.name,
        kind=kind,
        cycle=occasion.cycle,
        amount=amount,
        due=moment_of(call.due_us),
        drivers=drivers_of(amount_cents, ledger.baseline, baseline_of(market.catalog, member, standing)),
    )


def cover(rules: Rulebook, outbox: Outbox, ledger: Ledger, value_cents: Cents, paid_us: int, fund: Fund) -> None:
    """Count a deposit toward the open calls on its fund, oldest first."""
    for call in [call for call in ledger.calls if (call.kind == "clearing_fund") == (fund == "clearing")]:
        if value_cents <= 0:
            break
        part = min(value_cents, call.uncovered_cents)
        call.paid_cents += part
        call.last_paid_us = max(call.last_paid_us, outbox.clock.on_the_ladder_us(paid_us))
        value_cents -= part
        if not call.uncovered_cents:
            ledger.calls.remove(call)
            outbox.emit(CallCovered, sequel_id("covered", call.id), ledger.member, call_id=call.id)
            fine_if_late(rules, outbox, ledger, call)


def mark_overdue(rules: Rulebook, outbox: Outbox, ledger: Ledger, call: Call) -> None:
    call.overdue = True
    outbox.emit(CallOverdue, sequel_id("overdue", call.id), ledger.member, call_id=call.id)
    if call.kind in ("capital", "clearing_fund") and rules.oversight.alert_unpaid_calls:
        fields = {"call_id": call.id, "kind": call.kind, "uncovered": dollars(call.uncovered_cents)}
        outbox.emit(UnpaidCall, sequel_id("unpaid", call.id), ledger.member, **fields)
