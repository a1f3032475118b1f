"""One member, down to its positions."""

from collections.abc import Mapping
from datetime import date
from decimal import Decimal

from msgspec import Struct, convert

from margind.console.board import MemberRow, member_row
from margind_core.views import member as engine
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


def member_view(member: engine.MemberView, warning_levels: Mapping[str, float]) -> MemberView:
    holdings = sorted(member.holdings(), key=lambda holding: holding.fund, reverse=True)
    pending = sorted(member.deliveries(), key=lambda leg: leg.due)
    legs = [
        LegRow(leg.account, leg.source, leg.asset, leg.quantity, leg.amount, leg.due, leg.status == "failed")
        for leg in pending[:_LEGS_LISTED]
    ]
    return MemberView(member_row(member, warning_levels), holdings, legs, len(pending))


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
