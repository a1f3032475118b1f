"""The geometry of one member's chart. The template draws it."""

import math
from bisect import bisect_right
from dataclasses import dataclass
from datetime import datetime
from typing import Final, NamedTuple

from margind.replay_page.history import MemberHistory, Session
from margind.replay_page.wording import clock, money, short_money
from margind_core.toronto import HOUR_US, micros, moment_of

WIDTH, HEIGHT, LEFT, RIGHT, TOP, BOTTOM = 1000, 290, 62, 980, 44, 264
_MARK_ROWS: Final = 2
_CHARACTER_WIDTH: Final = 6.4


class Tick(NamedTuple):
    position: float
    label: str


class Mark(NamedTuple):
    x: float
    y: float
    kind: str
    label: str
    title: str


@dataclass(frozen=True, slots=True)
class Chart:
    requirement: str
    collateral: str
    amounts: list[Tick]
    times: list[Tick]
    cycles: list[float]
    marks: list[Mark]


class _TimeAxis:
    """Business days side by side, without the nights."""

    def __init__(self, sessions: list[Session]) -> None:
        self._sessions = sessions
        self._starts = [session.start_us for session in sessions]

    def x(self, at_us: int) -> float:
        number = max(bisect_right(self._starts, at_us) - 1, 0)
        _, start_us, end_us = self._sessions[number]
        part = min(max((at_us - start_us) / (end_us - start_us), 0.0), 1.0)
        return round(LEFT + (RIGHT - LEFT) * (number + part) / len(self._sessions), 1)

    def ticks(self) -> list[Tick]:
        if len(self._sessions) > 1:
            shown = self._sessions[:: math.ceil(len(self._sessions) / 12)]
            return [Tick(self.x(start_us), f"{day:%b} {day.day}") for day, start_us, _ in shown]
        _, start_us, end_us = self._sessions[0]
        hours = range(math.ceil(start_us / HOUR_US) * HOUR_US, end_us + 1, HOUR_US)
        return [Tick(self.x(at_us), clock(moment_of(at_us))) for at_us in hours]


def amount_ticks(low: float, high: float) -> list[float]:
    span = max(high - low, high / 20, 4.0)
    power = 10 ** math.floor(math.log10(span / 4))
    step = next(size * power for size in (1, 2, 2.5, 5, 10) if size * power >= span / 4)
    first = max(math.floor((low - span / 20) / step), 0)
    return [step * n for n in range(first, max(math.ceil((high + span / 20) / step), first + 1) + 1)]


def chart_of(member: MemberHistory, sessions: list[Session]) -> Chart:
    axis = _TimeAxis(sessions)
    values = [value / 100 for point in member.points for value in point[1:]] or [0.0]
    amounts = amount_ticks(min(values), max(values))

    def y(dollars: float) -> float:
        return round(BOTTOM - (BOTTOM - TOP) * (dollars - amounts[0]) / (amounts[-1] - amounts[0]), 1)

    def line(column: int) -> str:
        return " ".join(f"{axis.x(point.at_us)},{y(point[column] / 100)}" for point in member.points)

    return Chart(
        line(1),
        line(2),
        [Tick(y(amount), short_money(amount)) for amount in amounts],
        axis.ticks(),
        [axis.x(micros(statement.ts)) for statement in member.statements] if len(sessions) <= 10 else [],
        _marks(member, axis),
    )


def _marks(member: MemberHistory, axis: _TimeAxis) -> list[Mark]:
    """Events along the top of the chart. One whose label has no room keeps only its symbol and its tooltip."""
    events: list[tuple[datetime, str, str, str]] = [
        *(
            (call.ts, "call", f"call {short_money(round(float(call.amount), -2))}", f"call of ${money(call.amount)}")
            for call in member.calls
        ),
        *((call.ts, "deferred", "deferred", f"call of ${money(call.amount)} deferred") for call in member.deferred),
        *((event.ts, "covered", "covered", "call covered") for event in member.covered.values()),
        *((fine.ts, "fine", f"fine ${fine.amount:,.0f}", f"fine of ${money(fine.amount)}") for fine in member.fines),
        *((event.ts, "default", "non-conforming", "non-conforming") for event in member.defaults),
    ]
    events.sort(key=lambda event: event[0])
    places = [axis.x(micros(event[0])) for event in events]
    marks = []
    for number, (ts, kind, label, title) in enumerate(events):
        room = (places[number + _MARK_ROWS] if number + _MARK_ROWS < len(events) else WIDTH) - places[number]
        shown = label if room > _CHARACTER_WIDTH * len(label) + 16 else ""
        marks.append(Mark(places[number], 11 + 17 * (number % _MARK_ROWS), kind, shown, f"{clock(ts, True)}: {title}"))
    return marks
