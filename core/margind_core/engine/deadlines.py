"""What happens to one member by the passing of time. Deadlines follow from the ledger, so none is stored."""

from functools import partial

from margind_core.books.bulkhead import Bulkhead
from margind_core.books.clock import EngineClock
from margind_core.books.ledger import Ledger
from margind_core.books.members import MemberBooks
from margind_core.books.outbox import Outbox
from margind_core.calls.margin_calls import mark_overdue
from margind_core.funding import pledging
from margind_core.journal.records import tag_of
from margind_core.refusal import Refusal
from margind_core.risk.market import Market
from margind_core.rulebooks.rulebook import Rulebook
from margind_core.settlement.confirmations import confirm
from margind_core.settlement.fines import escalate, escalation_us
from margind_core.toronto import NEVER_US
from margind_schemas import DeliveryConfirmed


def next_deadline_us(rules: Rulebook, clock: EngineClock, ledger: Ledger) -> int:
    if ledger.deadlines_wait:
        return NEVER_US
    deadlines = [
        *(request.effective_us for request in ledger.queue),
        *(until_us for until_us, _ in ledger.held_premiums),
        *(call.overdue_us for call in ledger.calls),
    ]
    try:
        deadlines += (escalation_us(rules, clock, ledger, item) for item in ledger.open_obligations)
    except MemoryError:
        raise
    except Exception:
        return 0  # meeting them now fails in the same way, where that can be reported
    return min(deadlines, default=NEVER_US)


def meet_deadlines(market: Market, bulkhead: Bulkhead, outbox: Outbox, member: MemberBooks) -> None:
    """Do whatever is due by now. Queued requests go first, as events do, and one that fails is dropped."""
    ledger, now_us = member.ledger, outbox.clock.now_us
    ledger.held_premiums = [held for held in ledger.held_premiums if held[0] > now_us]
    ready = [request.entry for request in ledger.queue if request.effective_us <= now_us]
    ledger.queue = [request for request in ledger.queue if request.effective_us > now_us]
    for entry in ready:
        request = entry.event
        if isinstance(request, DeliveryConfirmed):
            carry_out = partial(confirm, market, outbox, member, request)
        else:
            assert isinstance(request, pledging.Request)
            carry_out = partial(pledging.carry_out, market, outbox, member, request, now_us)
        try:
            if not bulkhead.for_event(tag_of(type(request)), member, entry, carry_out):
                pledging.release_reservation(market, ledger, request)
                outbox.ids.free(member.name, request.id)
        except Refusal as refusal:
            pledging.release_reservation(market, ledger, request)
            outbox.reject_waiting(entry, refusal)
    ledger.deadlines_wait = bool(bulkhead.for_each("deadline", [member], partial(_climb_ladders, market.rules, outbox)))


def _climb_ladders(rules: Rulebook, outbox: Outbox, member: MemberBooks) -> None:
    ledger, now_us = member.ledger, outbox.clock.now_us
    for call in ledger.calls:
        if call.overdue_us <= now_us:
            mark_overdue(rules, outbox, ledger, call)
    for obligation in ledger.open_obligations:
        if escalation_us(rules, outbox.clock, ledger, obligation) <= now_us:
            escalate(rules, outbox, ledger, obligation)
