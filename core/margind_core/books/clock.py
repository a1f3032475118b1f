"""The engine's time, which only events move."""

from dataclasses import dataclass
from datetime import date

from margind_core.refusal import Refusal
from margind_core.rulebooks.rulebook import Rulebook
from margind_core.toronto import micros, moment_of
from margind_schemas.base import Input


@dataclass(slots=True)
class EngineClock:
    """A house `is_live` on the wall clock, where a ladder waits for the receipt that shows its call to be published."""

    opened_us: int
    now_us: int
    is_live: bool
    outage_until_us: int = 0
    standstill_us: tuple[int, int] = (0, 0)  # the start and end of the last outage that stopped the ladders

    @property
    def calendar_day(self) -> date:
        """Not the business date, which moves on at the close."""
        return moment_of(self.now_us).date()

    @property
    def published_us(self) -> int:
        """The soonest that what is issued now can reach a member."""
        return max(self.now_us, self.outage_until_us)

    @property
    def awaiting_receipt_since_us(self) -> int | None:
        return self.published_us if self.is_live else None

    def on_the_ladder_us(self, paid_us: int) -> int:
        """A standstill has moved the due times past its end, and so what was paid during it counts from there."""
        start_us, end_us = self.standstill_us
        return end_us if start_us <= paid_us < end_us else paid_us

    def grace_us(self, rules: Rulebook) -> int:
        """How long after a moment a payment can still turn out to have been made by it."""
        return round(rules.publication_grace_seconds * 1e6) if self.is_live and rules.escalation_awaits_grace else 0

    def require_open(self, event: Input) -> None:
        if micros(event.ts) < self.opened_us:
            raise Refusal("ts", f"is before the house opened, at {moment_of(self.opened_us).isoformat()}")
