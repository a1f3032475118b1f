"""One member, down to its positions."""

from datetime import date, datetime
from decimal import Decimal

from msgspec import Struct, convert

from margind.console.house_view import MemberRow, member_row
from margind.console.replica import Replica
from margind_core.money import dollars
from margind_core.toronto import micros_at, moment_of
from margind_core.views import member as engine
from margind_core.views.engine import EngineView
from margind_core.views.values import CommodityView, HoldingRow

_LEGS_LISTED = 12


class LegRow(Struct):
    """Something still to be delivered. A positive quantity is received, and a positive amount paid."""

    account: str
    source: str
    asset: str
    quantity: Decimal
    amount: Decimal
    due: date
    failed: bool


class MemberView(Struct):
    """`legs` has the first of `leg_count`, by the day on which they are due."""

    summary: MemberRow
    holdings: list[HoldingRow]
    legs: list[LegRow]
    leg_count: int


class Curve(Struct):
    """Requirement and collateral through one day, as (time, requirement, collateral), and the times of its cycles."""

    start: datetime
    end: datetime
    cycles: list[datetime]
    points: list[tuple[datetime, Decimal, Decimal]]


class AccountRow(Struct):
    account: str
    type: str
    initial_margin: Decimal
    variation_margin: Decimal
    requirement: Decimal
    loss: Decimal


class PositionRow(Struct):
    """`counted` is the net contracts that enter the margin."""

    instrument: str
    long: int
    short: int
    covered: int
    counted: int
    wrong_way: bool
    mark: float
    volatility: float | None
    delta: float
    flags: list[str]


def member_view(replica: Replica, member: engine.MemberView) -> MemberView:
    holdings = sorted(member.holdings(), key=lambda holding: holding.fund, reverse=True)
    pending = sorted(member.deliveries(), key=lambda leg: leg.due)
    legs = [
        LegRow(leg.account, leg.source, leg.asset, leg.quantity, leg.amount, leg.due, leg.status == "failed")
        for leg in pending[:_LEGS_LISTED]
    ]
    return MemberView(member_row(replica, member), holdings, legs, len(pending))


def curve(replica: Replica, view: EngineView, member: engine.MemberView) -> Curve:
    """The calendar day that the clock is in. It ends with the present."""
    rules, day, standing = view.rules, view.calendar_day, member.totals()
    cycles = [micros_at(day, clock) for clock in (rules.morning_cycle, rules.afternoon_cycle, rules.close)]
    opens = rules.pledging_opens if day == view.house.date else rules.settlement_due
    start_us, end_us = min(micros_at(day, opens), *cycles, view.now_us), max(cycles[-1], view.now_us)
    kept = replica.notes(member.name).points
    before = [point._replace(at_us=start_us) for point in kept if point.at_us < start_us][-1:]
    points = [
        (moment_of(at_us), dollars(required), dollars(held))
        for at_us, required, held in before + [point for point in kept if point.at_us >= start_us]
    ]
    points.append((moment_of(view.now_us), standing.requirement, standing.collateral))
    return Curve(moment_of(start_us), moment_of(end_us), list(map(moment_of, cycles)), points)


def account_rows(member: engine.MemberView) -> list[AccountRow]:
    """Largest requirement first."""
    rows = convert(member.accounts(), list[AccountRow], from_attributes=True)
    return sorted(rows, key=lambda row: -row.requirement)


def position_rows(member: engine.MemberView, account: str, commodity: str | None) -> list[PositionRow]:
    return [
        PositionRow(
            instrument=held.product.name,
            long=held.long,
            short=held.short,
            covered=held.covered,
            counted=held.counted,
            wrong_way=held.wrong_way,
            mark=held.mark,
            volatility=held.volatility,
            delta=held.delta,
            flags=list(held.flags),
        )
        for held in member.positions(account, commodity)
    ]


def commodity_views(member: engine.MemberView, account: str) -> list[CommodityView]:
    """Largest margin first."""
    return sorted(member.commodities(account), key=lambda view: -view.margin.initial_margin)
