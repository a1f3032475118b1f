"""One member, down to its positions."""

from collections.abc import Mapping
from datetime import date
from decimal import Decimal

from msgspec import Struct, convert

from margind.console.accounts import AccountPage, AccountRow, account_page
from margind.console.board import MemberRow, member_row, next_cycle
from margind.console.paging import Page, page
from margind_core.views import member as engine
from margind_core.views.engine import EngineView
from margind_core.views.values import CommodityView, HoldingRow
from margind_schemas import CommodityMargin, Driver

_LEGS_LISTED, _ACCOUNTS_LISTED, _POSITIONS_LISTED = 12, 10, 25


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
    """`legs` has the first of `leg_count`, by the day on which they are due.

    `drivers` add up to the call that a cycle would make now, or without one to the requirement less the collateral.
    """

    summary: MemberRow
    holdings: list[HoldingRow]
    legs: list[LegRow]
    leg_count: int
    drivers: tuple[Driver, ...]
    accounts: AccountPage


class PositionRow(Struct):
    """`counted` is the net contracts that enter the margin, and `risk` their part of the commodity's scanning risk."""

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
    risk: Decimal


class PositionPage(Page[PositionRow]):
    """`rest` is the risk of the positions that are not on this page."""

    rest: Decimal


class AccountView(Struct):
    """All of one moment, so that it adds up. `positions` are those of the `chosen` commodity, riskiest first."""

    account: AccountRow
    commodities: list[CommodityMargin]
    chosen: CommodityView | None
    positions: PositionPage


def member_view(view: EngineView, name: str, warning_levels: Mapping[str, float], offset: int) -> MemberView:
    member = view.member(name)
    holdings = sorted(member.holdings(), key=lambda holding: holding.fund, reverse=True)
    pending = sorted(member.deliveries(), key=lambda leg: leg.due)
    legs = [
        LegRow(leg.account, leg.source, leg.asset, leg.quantity, leg.amount, leg.due, leg.status == "failed")
        for leg in pending[:_LEGS_LISTED]
    ]
    accounts = account_page(account_rows(member), offset, _ACCOUNTS_LISTED)
    row = member_row(member, warning_levels, next_cycle(view))
    return MemberView(row, holdings, legs, len(pending), member.drivers(), accounts)


def account_rows(member: engine.MemberView) -> list[AccountRow]:
    return convert(member.accounts(), list[AccountRow], from_attributes=True)


def account_view(member: engine.MemberView, account: str, commodity: str | None, offset: int) -> AccountView:
    views = commodity_views(member, account)
    chosen = next((view for view in views if view.margin.commodity == commodity), views[0] if views else None)
    rows = _position_rows(member, account, chosen.margin.commodity) if chosen else []
    positions = _paged(sorted(rows, key=lambda row: -row.risk), offset, _POSITIONS_LISTED)
    (row,) = (row for row in account_rows(member) if row.account == account)
    return AccountView(row, [view.margin for view in views], chosen, positions)


def position_page(
    member: engine.MemberView, account: str, commodity: str | None, offset: int, limit: int
) -> PositionPage:
    return _paged(_position_rows(member, account, commodity), offset, limit)


def _paged(rows: list[PositionRow], offset: int, limit: int) -> PositionPage:
    shown, others = page(rows, offset, limit), [*rows[:offset], *rows[offset + limit :]]
    return PositionPage(shown.items, shown.total, shown.next_offset, sum((row.risk for row in others), Decimal("0.00")))


def _position_rows(member: engine.MemberView, account: str, commodity: str | None) -> list[PositionRow]:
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
            risk=held.risk,
        )
        for held in member.positions(account, commodity)
    ]


def commodity_views(member: engine.MemberView, account: str) -> list[CommodityView]:
    """Largest margin first."""
    return sorted(member.commodities(account), key=lambda view: -view.margin.initial_margin)
