"""What the report remembers of a run: each member's curve and events, but not its accounts' statements."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import date, time
from decimal import Decimal
from typing import Final, NamedTuple

from msgspec.structs import replace

from margind_core.margin.requirement import Standing
from margind_core.money import cents
from margind_core.reference.calendar import Calendar
from margind_core.rulebooks import Rulebook
from margind_core.toronto import MINUTE_US, micros, micros_at, moment_of
from margind_core.views.observations import Point
from margind_schemas import (
    CASH,
    AccountStatement,
    Backtest,
    BreakCleared,
    CallCovered,
    CallDeferred,
    CallOverdue,
    CashEntry,
    ClearingFundStatement,
    DefaultLoss,
    DeliveryFailed,
    Fine,
    FineReversed,
    Incident,
    Invoice,
    LossShare,
    MarginCall,
    MarginStatement,
    NonConforming,
    Novation,
    Output,
    PositionChange,
    PriceAlert,
    ReconciliationBreak,
    Reinstated,
    Rejection,
    SettlementInstruction,
)

EVENTS_LISTED: Final = 200  # of rejections, and of alerts
_POINTS_PER_MEMBER: Final = 400
_POSITIONS_MARGINED: Final = 25_000_000  # for the curves, over the whole run
_STEPS_MINUTES: Final = (2, 5, 10, 15, 30, 60, 120, 240)


@dataclass(slots=True)
class MemberHistory:
    points: list[Point] = field(default_factory=list)
    statements: list[MarginStatement] = field(default_factory=list)
    calls: list[MarginCall] = field(default_factory=list)
    deferred: list[CallDeferred] = field(default_factory=list)
    covered: dict[str, CallCovered] = field(default_factory=dict)
    overdue: set[str] = field(default_factory=set)
    fines: list[Fine] = field(default_factory=list)
    reversed_fines: set[str] = field(default_factory=set)
    defaults: list[NonConforming] = field(default_factory=list)
    non_conforming: bool = False
    instructions: list[SettlementInstruction] = field(default_factory=list)
    novations: list[Novation] = field(default_factory=list)
    contracts: Counter[str] = field(default_factory=Counter)  # by cause
    cash: dict[str, Decimal] = field(default_factory=dict)  # by cause
    failed_deliveries: set[str] = field(default_factory=set)
    monthly: list[ClearingFundStatement | Invoice] = field(default_factory=list)
    backtests: list[Backtest] = field(default_factory=list)
    default_losses: list[DefaultLoss | LossShare] = field(default_factory=list)

    @property
    def standing_fines(self) -> list[Fine]:
        return [fine for fine in self.fines if fine.id not in self.reversed_fines]


class Session(NamedTuple):
    """The part of a business day that is drawn."""

    day: date
    start_us: int
    end_us: int


def sessions_of(calendar: Calendar, rules: Rulebook, first_day: date, end_us: int) -> list[Session]:
    sessions, day = [], first_day
    earliest = min(rules.pledging_opens, rules.capital_cycle, rules.morning_cycle, rules.afternoon_cycle)
    while day == first_day or day <= moment_of(end_us).date():
        start = earliest if day == first_day else min(earliest, time(rules.settlement_due.hour))
        start_us = micros_at(day, start)
        sessions.append(Session(day, start_us, max(calendar.close_us(day), start_us + MINUTE_US)))
        day = calendar.next_business_day(day)
    return sessions


def sample_times_us(sessions: list[Session], positions: int, end_us: int) -> list[int]:
    """Every 2 minutes for one day of a small house; less often for many days or many positions."""
    minutes = sum(session.end_us - session.start_us for session in sessions) / MINUTE_US
    affordable = min(_POINTS_PER_MEMBER, _POSITIONS_MARGINED / max(positions, 1))
    step_us = MINUTE_US * next((step for step in _STEPS_MINUTES if minutes / step <= affordable), 24 * 60)
    times_us = (
        at_us for _, start_us, close_us in sessions for at_us in (*range(start_us, close_us, step_us), close_us)
    )
    return [at_us for at_us in times_us if at_us <= end_us]


class History:
    """Fed with every output, and with the totals at each sample time."""

    def __init__(self) -> None:
        self.members: dict[str, MemberHistory] = {}
        self.rejections: list[Rejection] = []
        self.alerts: list[PriceAlert] = []
        self.incidents: list[Incident] = []
        self.open_breaks: dict[str, ReconciliationBreak] = {}  # each with the events of those that it replaced
        self.counts: Counter[str] = Counter()

    def member(self, name: str) -> MemberHistory:
        return self.members.get(name) or self.members.setdefault(name, MemberHistory())

    def sample(self, standings: Mapping[str, Standing], at_us: int) -> None:
        for name, standing in standings.items():
            self.member(name).points.append(Point(at_us, standing.requirement, standing.collateral))

    def note(self, event: Output) -> None:
        self.counts[event.type] += 1
        if isinstance(event, Rejection):
            if len(self.rejections) < EVENTS_LISTED:
                self.rejections.append(event)
        elif isinstance(event, PriceAlert):
            if len(self.alerts) < EVENTS_LISTED:
                self.alerts.append(event)
        elif isinstance(event, Incident):
            if len(self.incidents) < EVENTS_LISTED:
                self.incidents.append(event)
        elif isinstance(event, ReconciliationBreak):
            earlier = self.open_breaks.pop(event.replaces or "", None)
            self.open_breaks[event.id] = replace(event, events=(earlier.events if earlier else ()) + event.events)
        elif isinstance(event, BreakCleared):
            self.open_breaks.pop(event.break_id, None)
        elif event.member and not isinstance(event, AccountStatement):
            _note(self.member(event.member), event)


def _note(member: MemberHistory, event: Output) -> None:
    match event:
        case MarginStatement():
            member.statements.append(event)
            if (
                event.cycle != "close"
            ):  # that one leaves out the loss that has just been instructed, and a sample has it
                member.points.append(Point(micros(event.ts), cents(event.requirement), cents(event.collateral)))
        case MarginCall():
            member.calls.append(event)
        case CallDeferred():
            member.deferred.append(event)
        case CallCovered():
            member.covered[event.call_id] = event
        case CallOverdue():
            member.overdue.add(event.call_id)
        case Fine():
            member.fines.append(event)
        case FineReversed():
            member.reversed_fines.add(event.fine_id)
        case NonConforming():
            member.defaults.append(event)
            member.non_conforming = True
        case Reinstated():
            member.non_conforming = False
        case SettlementInstruction():
            member.instructions.append(event)
        case Novation():
            member.novations.append(event)
        case PositionChange() | CashEntry():
            cause = event.cause if event.currency == CASH else f"{event.cause}, in U.S. dollars"
            member.cash[cause] = member.cash.get(cause, Decimal(0)) + event.cash_flow
            member.contracts[cause] += abs(event.long) + abs(event.short) if isinstance(event, PositionChange) else 0
        case DeliveryFailed():
            member.failed_deliveries.add(event.delivery_id)
        case ClearingFundStatement() | Invoice():
            member.monthly.append(event)
        case Backtest():
            member.backtests.append(event)
        case DefaultLoss() | LossShare():
            member.default_losses.append(event)
