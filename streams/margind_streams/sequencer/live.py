"""What the sequencer does only on the wall clock: it owns up to its outages, and rests in a silent night."""

from typing import Any, Final

from aiokafka import TopicPartition

from margind_core.journal.frame import Entry
from margind_core.reference.calendar import Calendar
from margind_core.toronto import DAY_US, MINUTE_US, micros, micros_at, moment_of
from margind_schemas import Outage
from margind_streams.kafka import last_record
from margind_streams.stored import EngineCheckpoint, SequencerCheckpoint, decode

SECOND_US: Final = 1_000_000
_NIGHT_MARK_US: Final = 5 * MINUTE_US
_OUTAGE_ORDER: Final = -2  # before the house step's answer, and so before any input of its instant


class Outages:
    """The sequencer cannot tell whether members could reach the brokers while it could not, so it supposes not."""

    def __init__(self, lateness_us: int) -> None:
        self._lateness_us = lateness_us
        self._until_us = 0
        self.rested_until_us = 0  # the watermark that it could have journalled

    def notice(self, state: SequencerCheckpoint, calendar: Calendar, watermark_us: int, wall_us: int) -> list[Entry]:
        """If the journal is behind the wall clock, its calls must run from now, and those already out must wait."""
        rules, live_since = calendar.rules_on(state.unanswered_day), state.house.live_since
        at_us = min(max(state.watermark_us + 1, self.rested_until_us), watermark_us)
        grace_us = round(rules.publication_grace_seconds * SECOND_US)
        if (
            wall_us - max(at_us + self._lateness_us, self._until_us, micros(live_since) if live_since else 0)
            <= grace_us
        ):
            return []
        # Members' producers need a moment to find the brokers again.
        self._until_us = min((wall_us // SECOND_US + 1) * SECOND_US + grace_us, at_us + rules.max_gap_days * DAY_US)
        outage = Outage(ts=moment_of(at_us), until=moment_of(self._until_us), stops_ladders=True)
        return [Entry(at_us, _OUTAGE_ORDER, outage)]


class Nights:
    """By day a silent market is marked once a second. By night, only when an engine has something due."""

    def __init__(self, probe: Any, checkpoints: list[TopicPartition]) -> None:
        self._probe, self._checkpoints = probe, checkpoints
        self._next_timer_us, self._as_of_us = 0, 0

    async def next_mark_us(self, state: SequencerCheckpoint, calendar: Calendar) -> int:
        """When to mark the clock, if nothing comes."""
        marked_us, day = state.watermark_us, moment_of(state.watermark_us).date()
        in_a_second_us = (marked_us // SECOND_US + 1) * SECOND_US
        opens_us = micros_at(day, calendar.rules_on(day).settlement_due)
        if calendar.is_business_day(day) and opens_us - _NIGHT_MARK_US <= marked_us <= calendar.close_us(day):
            return in_a_second_us
        if self._as_of_us != state.quiet_since_us or self._next_timer_us <= marked_us:
            self._next_timer_us, self._as_of_us = await self._ask_engines(state), state.quiet_since_us
        return max(min(self._next_timer_us, marked_us + _NIGHT_MARK_US), in_a_second_us)

    async def _ask_engines(self, state: SequencerCheckpoint) -> int:
        """One that has not seen the last event yet may have something due at any time."""
        timers = []
        for partition in self._checkpoints:
            record = await last_record(self._probe, partition)
            checkpoint = record and decode(record, EngineCheckpoint)
            is_current = checkpoint and (checkpoint.now_us or 0) >= state.quiet_since_us
            timers.append(checkpoint.next_timer_us if checkpoint and is_current else 0)
        return min(timers)
