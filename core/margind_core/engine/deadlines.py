"""What happens to one member by the passing of time. Deadlines follow from the ledger, so none is stored."""

from margind_core.books.ledger import Ledger
from margind_core.books.rejections import reject
from margind_core.calls.margin_calls import mark_overdue
from margind_core.funding import pledging
from margind_core.refusal import Refusal
from margind_core.settlement.fines import escalate, escalation_us
from margind_core.state import ClearingState, HeldMember
from margind_core.toronto import NEVER_US


def next_deadline_us(state: ClearingState, ledger: Ledger) -> int:
    deadlines = [
        *(request.effective_us for request in ledger.queue),
        *(until_us for until_us, _ in ledger.held_premiums),
        *(call.overdue_us for call in ledger.calls),
        *(escalation_us(state, ledger, item) for item in ledger.open_obligations),
    ]
    return min(deadlines, default=NEVER_US)


def meet_deadlines(state: ClearingState, member: HeldMember) -> None:
    """Do whatever is due by now. Queued requests go first, as events do."""
    ledger = member.ledger
    ledger.held_premiums = [held for held in ledger.held_premiums if held[0] > state.now_us]
    ready = [request.entry for request in ledger.queue if request.effective_us <= state.now_us]
    ledger.queue = [request for request in ledger.queue if request.effective_us > state.now_us]
    for entry in ready:
        assert isinstance(entry.event, pledging.Request)
        try:
            pledging.carry_out(state, member, entry.event, state.now_us)
        except Refusal as refusal:
            pledging.release_reservation(state, ledger, entry.event)
            reject(state, entry, refusal)
    for call in ledger.calls:
        if call.overdue_us <= state.now_us:
            mark_overdue(state, ledger, call)
    for obligation in ledger.open_obligations:
        if escalation_us(state, ledger, obligation) <= state.now_us:
            escalate(state, ledger, obligation)
