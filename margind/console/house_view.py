"""The whole house at a glance."""

import math
from datetime import date, datetime
from typing import Final

from msgspec import Struct
from msgspec.structs import asdict

from margind.console.replica import FeedStatus, Replica
from margind_core.toronto import micros_at, moment_of
from margind_core.views.engine import EngineView, left_to_its_incident
from margind_core.views.member import MemberView
from margind_core.views.totals import Totals
from margind_core.views.values import OpenObligation, StalePrice
from margind_core.views.warnings import utilization_of

_STALE_LISTED: Final = 30


class MemberRow(Totals, frozen=True, kw_only=True):  # type: ignore[call-arg]
    """`utilization` is requirement over collateral, and null for a member with a requirement but no collateral."""

    member: str
    name: str
    utilization: float | None
    warning_level: float
    non_conforming: bool
    open_calls: int


class NextCycle(Struct):
    cycle: str
    at: datetime


class HouseView(Struct):
    """`now` is the engines' clock, and null until a house is open."""

    feed: FeedStatus
    now: datetime | None = None
    business_date: date | None = None
    rulebook: str | None = None
    next_cycle: NextCycle | None = None
    members: list[MemberRow] = []
    obligations: list[OpenObligation] = []
    stale_count: int = 0
    stale_prices: list[StalePrice] = []
    rejections: int = 0


def member_row(replica: Replica, member: MemberView) -> MemberRow:
    utilization = utilization_of(member.standing())
    return MemberRow(
        **asdict(member.totals()),
        member=member.name,
        name=member.details.name,
        utilization=None if math.isinf(utilization) else utilization,
        warning_level=replica.warnings.levels.get(member.name, 0.0),
        non_conforming=member.is_non_conforming,
        open_calls=member.open_calls,
    )


def _next_cycle(view: EngineView) -> NextCycle:
    rules = view.rules
    cycles = {
        "09:30": rules.capital_cycle,
        "10:30": rules.morning_cycle,
        "13:15": rules.afternoon_cycle,
        "close": rules.close,
    }
    times = sorted((micros_at(view.today, clock), name) for name, clock in cycles.items())
    at_us, name = next((pair for pair in times if pair[0] > view.now_us), times[-1])
    return NextCycle(name, moment_of(at_us))


def _stale_prices(view: EngineView) -> list[StalePrice]:
    """None outside trading hours."""
    opens_us, ends_us = (micros_at(view.today, clock) for clock in (view.rules.capital_cycle, view.rules.trading_ends))
    return list(view.stale_prices()) if opens_us < view.now_us <= ends_us else []


def house_view(replica: Replica, feed: FeedStatus) -> HouseView:
    if not replica.views:
        return HouseView(feed)
    replica.check_warnings()
    members = [
        member for view in replica.views.values() for member in map(view.member, view.standings(left_to_its_incident))
    ]
    rows = [member_row(replica, member) for member in members]
    rows.sort(key=lambda row: (-(math.inf if row.utilization is None else row.utilization), row.member))
    obligations = [item for member in members for item in member.obligations()]
    obligations.sort(key=lambda item: (item.ladder[0].until, item.id))
    slowest = min(replica.views.values(), key=lambda view: view.now_us)
    stale = _stale_prices(slowest)
    return HouseView(
        feed=feed,
        now=moment_of(slowest.now_us),
        business_date=slowest.today,
        rulebook=slowest.terms.rulebook,
        next_cycle=_next_cycle(slowest),
        members=rows,
        obligations=obligations,
        stale_count=len(stale),
        stale_prices=stale[:_STALE_LISTED],
        rejections=replica.rejected.total(),
    )
