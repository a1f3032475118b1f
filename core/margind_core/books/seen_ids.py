"""Ids already seen, so that an event sent twice counts once."""

from datetime import date
from typing import Final

from margind_core.journal.frame import digest_of
from margind_core.refusal import Refusal
from margind_schemas import Action, MemberInput, TwoSidedTrade

WithId = MemberInput | Action | TwoSidedTrade

_DIGEST_BITS: Final = 32


class IdMemory:
    """For each scope and id, the business day on which it came and a digest of its content, packed in one number."""

    def __init__(self, today: date, frees_rejected: bool) -> None:
        self.seen: dict[str, dict[str, int]] = {}
        self.frees_rejected = frees_rejected
        self.added: list[tuple[str, str, int]] | None = None  # if anyone is keeping track
        self.freed: list[tuple[str, str, int]] = []  # likewise
        self.start_day(today)

    def start_day(self, today: date) -> None:
        self._today = today.toordinal() << _DIGEST_BITS

    def is_new(self, scope: str, event: WithId, digest: int | None = None) -> bool:
        """Remember an event. An exact repeat is not new; the same id with other content is refused."""
        ids = self.seen.get(scope)
        if ids is None:
            ids = self.seen[scope] = {}
        if digest is None:
            digest = digest_of(event)
        earlier = ids.get(event.id)
        if earlier is None:
            ids[event.id] = self._today | digest
            if self.added is not None:
                self.added.append((scope, event.id, self._today | digest))
            return True
        if earlier & ((1 << _DIGEST_BITS) - 1) != digest:
            raise Refusal("id", f"{event.id!r} was already used for an event with other content")
        return False

    def reject(self, scope: str, event_id: str) -> None:
        """An event that was remembered as new has been rejected after all."""
        if self.frees_rejected:
            self.free(scope, event_id)

    def free(self, scope: str, event_id: str) -> None:
        mark = self.seen.get(scope, {}).pop(event_id, None)
        if mark is not None and self.added is not None:
            self.freed.append((scope, event_id, mark))

    def forget_before(self, day: date) -> None:
        oldest = day.toordinal() << _DIGEST_BITS
        for scope, ids in self.seen.items():
            if ids and min(ids.values()) < oldest:
                self.seen[scope] = {event_id: mark for event_id, mark in ids.items() if mark >= oldest}


def day_of_mark(mark: int) -> date:
    return date.fromordinal(mark >> _DIGEST_BITS)


def marks_of_the_same_day(mark: int) -> range:
    first = mark >> _DIGEST_BITS << _DIGEST_BITS
    return range(first, first + (1 << _DIGEST_BITS))
