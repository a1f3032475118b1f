"""How an event that cannot be applied becomes a rejection."""

import hashlib

from margind_core.journal.frame import Entry, Unreadable
from margind_core.journal.routing import concerned_member
from margind_core.refusal import Refusal
from margind_core.state import ClearingState, Rejections, fact_id
from margind_schemas import Rejection


def reject(state: ClearingState, entry: Entry, refusal: Refusal) -> None:
    member = concerned_member(entry.event)
    if not state.holds(member):
        return
    event_id = entry.event.event_id if isinstance(entry.event, Unreadable) else getattr(entry.event, "id", "")
    state.emit(
        Rejection, _rejection_id(state, member, entry.text()), member,
        event_id=event_id, reason=str(refusal), input=entry.text(), source=entry.source,
    )  # fmt: skip


def _rejection_id(state: ClearingState, member: str, text: str) -> str:
    """From the time and the input, and not from its source, so that a file and a topic give the same one."""
    digest = hashlib.blake2b(text.encode(), digest_size=6).hexdigest()
    rejection_id = fact_id("rejection", member, state.now_us, digest)
    if state.last_rejections.at_us != state.now_us:
        state.last_rejections = Rejections(state.now_us, {})
    count = state.last_rejections.counts[rejection_id] = state.last_rejections.counts.get(rejection_id, 0) + 1
    return rejection_id if count == 1 else f"{rejection_id}/{count}"
