"""Which partitions need an event."""

from margind_core.journal.frame import JournalEvent
from margind_schemas import (
    CASH,
    Assignment,
    Deposit,
    ExerciseNotice,
    ExerciseOverride,
    Holding,
    Member,
    Substitution,
    Tender,
)

Notice = ExerciseNotice | ExerciseOverride | Tender | Assignment


def concerned_member(event: JournalEvent) -> str:
    """The member whose partition answers for an event. The house's own partition is that of the empty name."""
    return "" if isinstance(event, Member) else getattr(event, "member", None) or ""


def is_for_all(event: JournalEvent) -> bool:
    """Prices, time and shared reference data go to every partition.

    So does a pledge of securities, because the limit on one issue is over all members; and whatever may lead to an
    assignment, so that every partition reports its positions in that series.
    """
    if isinstance(event, Deposit | Holding):
        return event.asset != CASH
    if isinstance(event, Substitution):
        return event.deposit_asset != CASH
    return isinstance(event, Member | Notice) or getattr(event, "member", None) is None
