"""One engine's members at a glance. Its worker posts this, so the house's page asks nothing of it."""

import math
from collections.abc import Mapping
from datetime import date, datetime
from decimal import Decimal
from typing import Final

from msgspec import Struct
from msgspec.structs import asdict

from margind_core.money import dollars
from margind_core.toronto import micros_at, moment_of
from margind_core.views.engine import EngineView, left_to_its_incident
from margind_core.views.member import MemberView
from margind_core.views.totals import Totals
from margind_core.views.values import Debt, MarketMove, OpenObligation, StalePrice
from margind_core.views.warnings import utilization_of

_STALE_LISTED: Final = 30


class MemberRow(Totals, frozen=True, kw_only=True):  # type: ignore[call-arg]
    """`utilization` is requirement over collateral, and null for a member with a requirement but no collateral.

    `capital_call` is what the 09:30 cycle would call, and zero unless that cycle is next.
    """

    member: str
    name: str
    utilization: float | None
    warning_level: float
    non_conforming: bool
    open_calls: int
    owes: Debt
    suspended: bool
    capital_call: Decimal


class NextCycle(Struct):
    """A banking holiday's calls are deferred."""

    cycle: str
    at: datetime
    is_deferred: bool = False


class Hours(Struct):
    """The part of the calendar day that its curve covers, and the times of its cycles."""

    start_us: int
    end_us: int
    cycles_us: list[int]


class Board(Struct):
    """`names` also has any member whose totals cannot be worked out."""

    now_us: int
    business_date: date
    rulebook: str
    next_cycle: NextCycle
    hours: Hours
    names: tuple[str, ...]
    members: list[MemberRow]
    obligations: list[OpenObligation]
    stale_count: int
    stale_prices: list[StalePrice]
    moves: tuple[MarketMove, ...]


def member_row(member: MemberView, warning_levels: Mapping[str, float], coming: NextCycle) -> MemberRow:
    utilization = utilization_of(member.standing())
    return MemberRow(
        **asdict(member.totals()),
        member=member.name,
        name=member.details.name,
        utilization=None if math.isinf(utilization) else utilization,
        warning_level=warning_levels.get(member.name, 0.0),
        non_conforming=member.is_non_conforming,
        open_calls=member.open_calls,
        owes=member.debt(),
        suspended=member.is_suspended,
        capital_call=member.capital_call() if coming.cycle == "09:30" else dollars(0),
    )


def next_cycle(view: EngineView) -> NextCycle:
    rules = view.rules
    cycles = {
        "09:30": rules.capital_cycle,
        "10:30": rules.morning_cycle,
        "13:15": rules.afternoon_cycle,
        "close": rules.close,
    }
    times = sorted((micros_at(view.today, clock), name) for name, clock in cycles.items())
    at_us, name = next((pair for pair in times if pair[0] > view.now_us), times[-1])
    return NextCycle(name, moment_of(at_us), name != "close" and not view.calendar.is_settlement_day(view.today))


def _stale_prices(view: EngineView) -> list[StalePrice]:
    """None outside trading hours."""
    opens_us, ends_us = (micros_at(view.today, clock) for clock in (view.rules.capital_cycle, view.rules.trading_ends))
    return list(view.stale_prices()) if opens_us < view.now_us <= ends_us else []


def _hours(view: EngineView) -> Hours:
    rules, day = view.rules, view.calendar_day
    cycles_us = [micros_at(day, clock) for clock in (rules.morning_cycle, rules.afternoon_cycle, rules.close)]
    opens = rules.pledging_opens if day == view.house.date else rules.settlement_due
    return Hours(min(micros_at(day, opens), *cycles_us, view.now_us), max(cycles_us[-1], view.now_us), cycles_us)


def board_of(view: EngineView, warning_levels: Mapping[str, float]) -> Board:
    stale, coming = _stale_prices(view), next_cycle(view)
    return Board(
        now_us=view.now_us,
        business_date=view.today,
        rulebook=view.terms.rulebook,
        next_cycle=coming,
        hours=_hours(view),
        names=view.member_names,
        members=[
            member_row(view.member(name), warning_levels, coming) for name in view.standings(left_to_its_incident)
        ],
        obligations=[item for own in view.obligations(left_to_its_incident).values() for item in own],
        stale_count=len(stale),
        stale_prices=stale[:_STALE_LISTED],
        moves=view.main_moves(),
    )
