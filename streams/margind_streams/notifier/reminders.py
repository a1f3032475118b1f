"""A reminder before each rung of a ladder."""

from collections.abc import Iterator, Sequence
from itertools import zip_longest
from typing import Any

from margind_core.toronto import micros, moment_of
from margind_core.views.values import OpenObligation
from margind_schemas import SCHEMA_VERSION, Reminder


def reminders_between(
    obligations: Sequence[OpenObligation], after_us: int, through_us: int, lead_us: int
) -> Iterator[Reminder]:
    """Its id has the rung's time, so a ladder that is moved has reminders of its own."""
    for owed in obligations:
        kind_and_currency: dict[str, Any] = {"kind": owed.kind, "currency": owed.currency}
        for step, following in zip_longest(owed.ladder, owed.ladder[1:]):
            until_us = micros(step.until)
            if after_us < until_us - lead_us <= through_us:
                yield Reminder(
                    schema_version=SCHEMA_VERSION,
                    id=f"reminder/{owed.id}/{until_us}",
                    ts=moment_of(until_us - lead_us),
                    member=owed.member,
                    obligation_id=owed.id,
                    uncovered=owed.uncovered,
                    until=step.until,
                    fine=step.fine,
                    then="next_rung" if following else "non_conforming" if owed.escalates else "overdue",
                    next_fine=following.fine if following else None,
                    **kind_and_currency,
                )
