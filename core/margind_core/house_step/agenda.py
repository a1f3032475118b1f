"""When the journal halts for the house step. The sequencer and `LocalHouse` both follow it, so they halt at the same places.

The house step makes an inquiry at each close and after each night's answer. It makes one for matching at the end of a
second in which the books were opened further, or something came that waits for another member; and a last one before a
close at which anything still waits.
"""

from collections.abc import Iterable, Sequence
from datetime import date, time
from typing import Final, get_args

from msgspec import Struct

from margind_core.journal.frame import LAST_ORDER, Entry
from margind_core.journal.inquiries import Decision, Inquiry, Occasion, Reply
from margind_core.reference.calendar import Calendar
from margind_core.toronto import MINUTE_US, NEVER_US, micros, micros_at, moment_of
from margind_schemas import (
    Account,
    AllocateLoss,
    CloseOut,
    House,
    Instrument,
    Member,
    PortAccount,
    Positions,
    Postponement,
    Reinstate,
    Suspend,
    Trade,
    TradeCancel,
    TradeCorrection,
    TwoSidedTrade,
)

_SECOND_US: Final = 1_000_000
_ALWAYS_MATCHED: Final = (
    House,
    Member,
    Account,
    Positions,
    Postponement,
    Suspend,
    Reinstate,
    PortAccount,
    CloseOut,
    AllocateLoss,
)
_ORDERS: Final = {occasion: LAST_ORDER - 100 + 10 * place for place, occasion in enumerate(get_args(Occasion))}


class Due(Struct):
    """The inquiries that are owed, and the one that is under way."""

    matching_us: int = NEVER_US
    postponed_to_us: int = 0
    night: tuple[int, date] | None = None
    last_matched_us: int = 0
    audited: date = date.min  # the last day whose close was
    asked: Inquiry | None = None


def entry_for(event: Inquiry | Decision | Postponement) -> Entry:
    """After every input of its instant, and before its clock mark."""
    occasion = "matching" if isinstance(event, Postponement) else event.occasion
    return Entry(micros(event.ts), _ORDERS[occasion] + (event.follows_up if isinstance(event, Inquiry) else 2), event)


class Agenda:
    """`day` is the business day whose night has not been answered for.

    An inquiry with nothing new to match changes nothing, so until the first reply it errs on the side of making one.
    """

    def __init__(self, day: date, due: Due) -> None:
        self.day, self.due = day, due
        self._otc: frozenset[str] | None = None
        self._is_two_sided = self._has_offers = True

    def halt_us(self, calendar: Calendar, passed_us: int) -> int:
        """The next instant after which something must be done. An amendment can move a day's hours until it starts."""
        fixed = (micros_at(self.day, time()) - 1, calendar.close_us(self.day))
        ahead = min((at_us for at_us in fixed if at_us > passed_us), default=calendar.night_us(self.day) - 1)
        return min(ahead, self.due.matching_us, self.due.night[0] if self.due.night else NEVER_US)

    def look_ahead(self, calendar: Calendar, entries: Iterable[Entry], through_us: int) -> None:
        """At entries, in order, that are about to enter the journal."""
        if not self._reconciles(calendar):
            return
        through_us = min(through_us, self.due.matching_us - _SECOND_US)
        for entry in entries:
            if entry.at_us > through_us:
                return
            if (type(event := entry.event) is not Trade or event.match is not None) and self._calls_for_matching(event):
                self.match_after(calendar, entry.at_us)
                return

    def match_after(self, calendar: Calendar, at_us: int) -> None:
        if self._reconciles(calendar):
            self.due.matching_us = max(-(-at_us // _SECOND_US) * _SECOND_US, self.due.postponed_to_us)

    def _calls_for_matching(self, event: object) -> bool:
        if isinstance(event, Trade | TwoSidedTrade):
            can_wait = self._is_two_sided or isinstance(event, TwoSidedTrade)
            return can_wait and (self._otc is None or event.instrument in self._otc)
        if isinstance(event, TradeCancel | TradeCorrection):
            return self._is_two_sided
        return isinstance(event, _ALWAYS_MATCHED) or (isinstance(event, Instrument) and event.otc)

    def postpone(self, calendar: Calendar, at_us: int) -> None:
        """By a minute, but not past the close, when whatever waits lapses."""
        close_us = calendar.close_us(self.day)
        self.due.postponed_to_us = min(at_us + MINUTE_US, close_us if at_us < close_us else NEVER_US)
        self.due.matching_us, self.due.last_matched_us, self.due.asked = self.due.postponed_to_us, at_us, None

    def next_inquiry(self, calendar: Calendar, at_us: int) -> Inquiry | None:
        """At a halt, until there is none."""
        due, ts = self.due, moment_of(at_us)
        is_close = due.audited < self.day and at_us == calendar.close_us(self.day) and self._reconciles(calendar)
        if due.matching_us <= at_us or (is_close and self._has_offers and due.last_matched_us < at_us):
            due.matching_us, due.last_matched_us = NEVER_US, at_us
            due.asked = Inquiry(ts=ts, occasion="matching", date=self.day)
        elif due.night and due.night[0] <= at_us:
            due.asked, due.night = Inquiry(ts=ts, occasion="night", date=due.night[1], wants_audit=True), None
        elif is_close:
            due.audited, due.asked = self.day, Inquiry(ts=ts, occasion="close", date=self.day, wants_audit=True)
        return due.asked

    def hear(self, replies: Sequence[Reply], outcome: Inquiry | Decision) -> None:
        self.due.asked = outcome if isinstance(outcome, Inquiry) else None
        self._otc = (
            None
            if any(reply.failure for reply in replies)
            else frozenset(name for reply in replies for name in reply.otc)
        )
        if outcome.occasion == "matching":
            self._has_offers = any(reply.offers or reply.failure for reply in replies)
        if isinstance(outcome, Decision) and outcome.default_steps:
            self.due.matching_us = micros(outcome.ts) + _SECOND_US  # more steps may be waiting for their turn
        if isinstance(outcome, Decision) and outcome.house is not None:
            self._is_two_sided = outcome.house.is_two_sided

    def note_answer(self, calendar: Calendar) -> None:
        """The night's answer has entered the journal."""
        at_us, reconciled = calendar.night_us(self.day), self._reconciles(calendar)
        self.due.night = (at_us, self.day) if reconciled else None
        self.day = calendar.next_business_day(self.day)
        if not reconciled:
            self._otc, self._is_two_sided = None, True
            self.match_after(calendar, at_us)

    def _reconciles(self, calendar: Calendar) -> bool:
        return calendar.rules_on(self.day).lifecycle.reconcile
