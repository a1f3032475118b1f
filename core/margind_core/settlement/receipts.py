"""margind's own outage never fines a member: what is published late runs from its publication."""

from margind_core.books.clock import EngineClock
from margind_core.books.ledger import Call, Delivery, Ledger
from margind_core.books.outbox import Outbox
from margind_core.books.output_ids import sequel_id
from margind_core.reference.calendar import FIRST_YEAR, LAST_YEAR
from margind_core.refusal import require_between
from margind_core.rulebooks.rulebook import Rulebook
from margind_core.toronto import micros, minutes_us, moment_of
from margind_schemas import Receipt, Rescheduled
from margind_schemas.operations import Outage


def take_receipt(rules: Rulebook, outbox: Outbox, ledger: Ledger, receipt: Receipt) -> None:
    """Start an obligation's ladder. A call keeps its whole time to pay; an instruction keeps at least a call's.

    A delivery cannot move, so it is excused.
    """
    published_us = micros(receipt.ts)
    for obligation in ledger.awaiting_receipt:
        if obligation.id != receipt.obligation_id or obligation.unconfirmed_since_us is None:
            continue
        delay_us, obligation.unconfirmed_since_us = published_us - obligation.unconfirmed_since_us, None
        least_us = published_us + minutes_us(rules.call_minutes)
        due_us = obligation.due_us + delay_us if isinstance(obligation, Call) else least_us
        is_late = delay_us > rules.publication_grace_seconds * 1e6
        if isinstance(obligation, Delivery):
            obligation.waived |= is_late
        elif is_late and due_us > obligation.due_us:
            obligation.due_us = due_us
            event_id = sequel_id("rescheduled", obligation.id)
            outbox.emit(Rescheduled, event_id, ledger.member, obligation_id=obligation.id, due=moment_of(due_us))


def note_outage(clock: EngineClock, outage: Outage) -> None:
    require_between("until", outage.until.year, FIRST_YEAR, LAST_YEAR)
    clock.outage_until_us = max(clock.outage_until_us, micros(outage.until))
