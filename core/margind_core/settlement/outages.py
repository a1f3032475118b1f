"""margind's own outage never fines a member: what is published late runs from its publication, and ladders stand still."""

from margind_core.books.ledger import Call, Delivery, Ledger
from margind_core.books.members import Members
from margind_core.books.outbox import Outbox
from margind_core.books.output_ids import sequel_id
from margind_core.reference.calendar import FIRST_YEAR, LAST_YEAR
from margind_core.refusal import Refusal, require_between
from margind_core.rulebooks.rulebook import Rulebook
from margind_core.settlement.fines import ladder_of
from margind_core.toronto import DAY_US, micros, minutes_us, moment_of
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


def note_outage(rules: Rulebook, outbox: Outbox, members: Members, outage: Outage) -> None:
    """A later one may end it sooner. The service's own can be as long as any gap between two events."""
    clock, until_us = outbox.clock, micros(outage.until)
    require_between("until", outage.until.year, FIRST_YEAR, LAST_YEAR)
    if not rules.longest_outage_days:
        until_us = max(clock.outage_until_us, until_us)
    elif (
        until_us - clock.now_us > (days := rules.max_gap_days if clock.is_live else rules.longest_outage_days) * DAY_US
    ):
        raise Refusal("until", f"is more than {days} days away, which is the limit on an outage")
    start_us, clock.outage_until_us = clock.published_us, until_us
    if outage.stops_ladders and start_us < until_us:
        clock.standstill_us = (clock.standstill_us[0] if start_us == clock.standstill_us[1] else start_us, until_us)
        members.each("outage", lambda member: _stand_still(rules, outbox, member.ledger, start_us, until_us))


def _stand_still(rules: Rulebook, outbox: Outbox, ledger: Ledger, start_us: int, until_us: int) -> None:
    """Each obligation keeps the time that it had left, up to a call's whole time to pay, or else its place on the ladder."""
    for obligation in ledger.open_obligations:
        delay_us = until_us + min(obligation.due_us - start_us, minutes_us(rules.call_minutes)) - obligation.due_us
        is_running = obligation.due_us >= start_us or ladder_of(rules, ledger, obligation).rungs
        if delay_us > 0 and is_running and not obligation.escalated:
            obligation.due_us += delay_us
            if obligation.unconfirmed_since_us is not None:
                obligation.unconfirmed_since_us += delay_us
            event_id, due = f"{sequel_id('rescheduled', obligation.id)}/{until_us}", moment_of(obligation.due_us)
            outbox.emit(Rescheduled, event_id, ledger.member, obligation_id=obligation.id, due=due)
    for delivery in ledger.deliveries.values():
        delivery.waived |= start_us <= delivery.due_us <= until_us
