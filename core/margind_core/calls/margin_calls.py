"""A margin call's life: issued, overdue, covered."""

from collections.abc import Hashable
from typing import NamedTuple

from margind_core.books.ledger import Call, Ledger
from margind_core.calls.drivers import baseline_of, drivers_of
from margind_core.margin.requirement import Standing
from margind_core.money import Cents, dollars
from margind_core.settlement.fines import fine_if_late
from margind_core.state import ClearingState, HeldMember, fact_id, sequel_id
from margind_core.toronto import moment_of
from margind_schemas import CallCovered, CallDeferred, CallOverdue, MarginCall
from margind_schemas.base import Fund
from margind_schemas.outputs import CallKind, Cycle


class Occasion(NamedTuple):
    """One run of a cycle. `facts` make its events' ids."""

    cycle: Cycle
    facts: tuple[Hashable, ...]


def issue_call(
    state: ClearingState, member: HeldMember, standing: Standing, occasion: Occasion, kind: CallKind,
    amount_cents: Cents, allowed_us: int,
) -> None:  # fmt: skip
    """Call an amount of a cent or more, or defer it on a day without payments."""
    if amount_cents <= 0:
        return
    amount, ledger = dollars(amount_cents), member.ledger
    if not state.calendar.is_settlement_day(state.calendar_day):
        deferred_id = fact_id("deferred", member.name, *occasion.facts)
        state.emit(CallDeferred, deferred_id, member.name, cycle=occasion.cycle, amount=amount)
        return
    call_id = fact_id("call", member.name, *occasion.facts)
    call = Call(
        id=call_id,
        kind=kind,
        amount_cents=amount_cents,
        due_us=state.published_us + allowed_us,
        unconfirmed_since_us=state.awaiting_receipt_since_us,
    )
    ledger.calls.append(call)
    state.emit(
        MarginCall, call.id, member.name, kind=kind, cycle=occasion.cycle, amount=amount, due=moment_of(call.due_us),
        drivers=drivers_of(amount_cents, ledger.baseline, baseline_of(state, member, standing)),
    )  # fmt: skip


def cover(state: ClearingState, ledger: Ledger, value_cents: Cents, paid_us: int, fund: Fund) -> None:
    """Count a deposit toward the open calls on its fund, oldest first."""
    for call in [call for call in ledger.calls if (call.kind == "clearing_fund") == (fund == "clearing")]:
        if value_cents <= 0:
            break
        part = min(value_cents, call.uncovered_cents)
        call.paid_cents += part
        call.last_paid_us = max(call.last_paid_us, paid_us)
        value_cents -= part
        if not call.uncovered_cents:
            ledger.calls.remove(call)
            state.emit(CallCovered, sequel_id("covered", call.id), ledger.member, call_id=call.id)
            fine_if_late(state, ledger, call)


def mark_overdue(state: ClearingState, ledger: Ledger, call: Call) -> None:
    call.overdue = True
    state.emit(CallOverdue, sequel_id("overdue", call.id), ledger.member, call_id=call.id)
