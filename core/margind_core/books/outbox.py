"""Where a rule puts the events that it issues, and how what cannot be applied becomes a rejection or an incident."""

import hashlib
from collections.abc import Callable
from typing import Any, Literal, NamedTuple

from margind_core.books.clock import EngineClock
from margind_core.books.output_ids import fact_id
from margind_core.books.seen_ids import IdMemory
from margind_core.journal.frame import Entry, Unreadable
from margind_core.journal.routing import concerned_member
from margind_core.refusal import Refusal, cause_of
from margind_core.toronto import moment_of
from margind_schemas import SCHEMA_VERSION, Incident, Output, Rejection
from margind_schemas.outputs import AlertReason

DoubtReason = Literal[AlertReason, "no_volatility", "settlement_replaced"]  # the last two raise no alert


class Doubt(NamedTuple):
    """A price that was not simply accepted, and its event's place in the journal's order."""

    order: int
    instrument: str
    price: float
    mark: float
    reason: DoubtReason


class Rejections(NamedTuple):
    """How often each input was rejected at one instant."""

    at_us: int
    counts: dict[str, int]


class Outbox:
    """It answers for the members for which `holds` is true. The house's own events are those of the empty name."""

    def __init__(self, clock: EngineClock, ids: IdMemory, holds: Callable[[str], bool]) -> None:
        self.clock, self.ids, self.holds = clock, ids, holds
        self.events: list[Output] = []
        self.last_rejections = Rejections(0, {})
        self.on_doubt: Callable[[Doubt], None] | None = None
        self.on_error: Callable[[Exception], None] | None = None

    def emit(self, kind: type[Output], event_id: str, member: str, at_us: int | None = None, /, **fields: Any) -> None:
        """Send out an event, stamped now unless `at_us` is given."""
        ts = moment_of(self.clock.now_us if at_us is None else at_us)
        self.events.append(kind(schema_version=SCHEMA_VERSION, id=event_id, ts=ts, member=member, **fields))

    def take(self) -> list[Output]:
        events, self.events = self.events, []
        return events

    def reject(self, entry: Entry, refusal: Refusal) -> None:
        if self.holds(member := concerned_member(entry.event)):
            about = origin_of(entry)
            self.emit(Rejection, self._id_of("rejection", member, about["input"]), member, reason=str(refusal), **about)

    def raise_incident(self, member: str, step: str, error: Exception, entry: Entry | None = None) -> None:
        """What an error had begun has been undone."""
        if self.on_error is not None:
            self.on_error(error)
        self.report_incident(member, step, cause_of(error), "undone", entry)

    def report_incident(self, member: str, step: str, cause: str, effect: str, entry: Entry | None = None) -> None:
        if self.holds(member):
            about = origin_of(entry) if entry else {}
            incident_id = self._id_of("incident", member, about.get("input", step))
            self.emit(Incident, incident_id, member, step=step, cause=cause, effect=effect, **about)

    def reject_waiting(self, entry: Entry, refusal: Refusal) -> None:
        """Reject a member's request that was accepted earlier, and had waited for its time."""
        self.ids.reject(concerned_member(entry.event), getattr(entry.event, "id", ""))
        self.reject(entry, refusal)

    def _id_of(self, kind: str, member: str, text: str) -> str:
        """From the time and the input, and not from its source, so that a file and a topic give the same one."""
        now_us, digest = self.clock.now_us, hashlib.blake2b(text.encode(), digest_size=6).hexdigest()
        event_id = fact_id(kind, member, now_us, digest)
        if self.last_rejections.at_us != now_us:
            self.last_rejections = Rejections(now_us, {})
        count = self.last_rejections.counts[event_id] = self.last_rejections.counts.get(event_id, 0) + 1
        return event_id if count == 1 else f"{event_id}/{count}"


def origin_of(entry: Entry) -> dict[str, str]:
    """The fields by which a rejection or an incident names its input."""
    event_id = entry.event.event_id if isinstance(entry.event, Unreadable) else getattr(entry.event, "id", "")
    return {"event_id": event_id, "input": entry.text(), "source": entry.source}
