"""A member's request that is accepted now and carried out later."""

from margind_core.books.ledger import QueuedRequest
from margind_core.books.members import MemberBooks
from margind_core.books.outbox import Outbox
from margind_core.books.output_ids import fact_id
from margind_core.journal.frame import Entry
from margind_core.toronto import moment_of
from margind_schemas import RequestQueued


def queue_request(outbox: Outbox, member: MemberBooks, entry: Entry, request_id: str, effective_us: int) -> None:
    member.ledger.queue.append(QueuedRequest(effective_us, entry))
    queued_id = fact_id("queued", member.name, member.book.market.today, request_id)
    outbox.emit(RequestQueued, queued_id, member.name, event_id=request_id, effective=moment_of(effective_us))
