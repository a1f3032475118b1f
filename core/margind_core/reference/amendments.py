"""A house's rules over time. The sequencer and every engine judge an amendment here, so they agree on the calendar."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from datetime import date
from itertools import accumulate
from typing import Any, Final

from msgspec.structs import replace

from margind_core.journal.frame import digest_of
from margind_core.reference.calendar import LAST_YEAR, Calendar
from margind_core.refusal import Refusal
from margind_core.rulebooks import Rulebook, rulebook_of
from margind_core.toronto import moment_of
from margind_schemas import AmendRules, House

MAX_AMENDMENTS: Final = 1000


class RuleHistory:
    """It never changes. `amendments` go by their first day, and then in the order in which they came."""

    def __init__(self, house: House, amendments: Iterable[AmendRules] = ()) -> None:
        self.house, self.amendments = house, tuple(sorted(amendments, key=lambda amendment: amendment.effective))
        self._houses = list(accumulate(self.amendments, _amended, initial=house))
        days = [date.min, *(amendment.effective for amendment in self.amendments)]
        books = (rulebook_of(one.rulebook, one.settings, one.revision) for one in self._houses)
        self._editions = list(zip(days, books, strict=True))

    def terms_on(self, day: date) -> House:
        """The house, with the edition, settings and revision that it has on a day."""
        return self._houses[self._count_by(day)]

    def calendar(self, in_force_on: date = date.min) -> Calendar:
        return Calendar(self._editions[self._count_by(in_force_on)][1], self._editions)

    def _count_by(self, day: date) -> int:
        return sum(amendment.effective <= day for amendment in self.amendments)

    def with_amendment(self, amendment: AmendRules, today: date, now_us: int) -> "RuleHistory":
        """`today` is the business date. An exact repeat changes nothing."""
        for earlier in self.amendments:
            if earlier.id == amendment.id:
                if digest_of(earlier) != digest_of(amendment):
                    raise Refusal("id", f"{amendment.id!r} was already used for an event with other content")
                return self
        day = amendment.effective
        if day <= moment_of(now_us).date() or day < today or day.year > LAST_YEAR:
            raise Refusal(
                "effective", f"must be a later business day than {moment_of(now_us):%Y-%m-%d}, up to {LAST_YEAR}"
            )
        if not (amendment.rulebook or amendment.settings or amendment.revision is not None):
            raise Refusal("", "it changes nothing; give a rulebook, a revision or settings")
        if len(self.amendments) >= MAX_AMENDMENTS:
            raise Refusal("", f"the house has had {MAX_AMENDMENTS:,} amendments, which is the limit")
        amended = RuleHistory(self.house, [*self.amendments, amendment])
        before, after = self.calendar(), amended.calendar()
        if not (before.is_business_day(day) or after.is_business_day(day)):
            raise Refusal("effective", f"the exchange is closed on {day:%A %Y-%m-%d}")
        if not after.is_business_day(today) or before.is_settlement_day(today) != after.is_settlement_day(today):
            raise Refusal(
                "settings", f"{today} is the business date already; change a day before the close that precedes it"
            )
        for named in _days_added(before.rules_on(day), after.rules_on(day)):
            if today <= named < day:
                raise Refusal("effective", f"must not be after {named}, the day that it closes or opens")
        return amended

    def as_journalled(self, amendment: AmendRules, at_us: int) -> "RuleHistory":
        """What an engine makes of it at that place in the journal, for whoever follows the calendar without one."""
        calendar, today = self.calendar(), max(moment_of(at_us).date(), self.house.date)
        if not calendar.is_business_day(today) or at_us > calendar.close_us(today):
            today = calendar.next_business_day(today)
        with suppress(Refusal):
            return self.with_amendment(amendment, today, at_us)
        return self


def _days_added(before: Rulebook, after: Rulebook) -> list[date]:
    closed = set(after.extra_closed_days).difference(before.extra_closed_days)
    return sorted(closed | set(after.extra_business_days).difference(before.extra_business_days))


def _amended(house: House, amendment: AmendRules) -> House:
    return replace(
        house,
        rulebook=amendment.rulebook or house.rulebook,
        revision=house.revision if amendment.revision is None else amendment.revision,
        settings=_laid_over(house.settings, amendment.settings),
    )


def _laid_over(settings: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    merged = dict(settings)
    for name, value in changes.items():
        if value is None:
            merged.pop(name, None)
        elif isinstance(value, Mapping) and isinstance(earlier := merged.get(name, {}), Mapping):
            merged[name] = _laid_over(earlier, value)
        else:
            merged[name] = value
    return merged
