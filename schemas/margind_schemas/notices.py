"""What the agents say. No engine does, so a replay has neither."""

from datetime import datetime
from decimal import Decimal
from typing import Literal

from margind_schemas.base import Currency
from margind_schemas.outputs import CallKind, Output


class Reminder(Output, frozen=True, kw_only=True, tag="reminder"):
    """A call or an instruction is still open, shortly before a rung of its ladder. Only the notifier sends it.

    Paying by `until` costs `fine`. After that it costs `next_fine`, or the member is `then` non-conforming or just overdue.
    """

    obligation_id: str
    kind: Literal[CallKind, "settlement"]
    uncovered: Decimal
    currency: Currency
    until: datetime
    fine: Decimal
    then: Literal["next_rung", "non_conforming", "overdue"]
    next_fine: Decimal | None = None


class DeadLetter(Output, frozen=True, kw_only=True, tag="dead_letter"):
    """A record that an agent could not read, or a notice that it could not deliver to a `destination`."""

    role: str
    cause: str
    source: str
    record: str
    destination: str | None = None
