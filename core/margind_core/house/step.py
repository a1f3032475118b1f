"""The house step. It reads every partition's closing figures and answers before the next business day starts."""

from collections.abc import Sequence
from decimal import Decimal

from margind_core.calendar import Calendar
from margind_core.engine import ClosingFigures
from margind_core.journal.frame import Entry, HouseAnswer
from margind_core.money import EXACT
from margind_core.toronto import micros, moment_of


def answer(calendar: Calendar, figures: Sequence[ClosingFigures]) -> HouseAnswer:
    (day,) = {part.date for part in figures}
    room_freed: dict[str, Decimal] = {}
    for part in figures:
        for asset, face in part.room_freed.items():
            room_freed[asset] = EXACT.add(room_freed.get(asset, Decimal(0)), face)
    return HouseAnswer(
        ts=moment_of(calendar.next_day_starts_us(day)), date=day, room_freed=dict(sorted(room_freed.items()))
    )


def entry_of(house_answer: HouseAnswer) -> Entry:
    """The answer goes before every other event of its instant."""
    return Entry(micros(house_answer.ts), -1, house_answer)
