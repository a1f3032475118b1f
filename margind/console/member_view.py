"""One member, down to its positions."""

from datetime import date, datetime
from decimal import Decimal

import numpy as np
from msgspec import Struct

from margind.console.house_view import MemberRow, member_row
from margind.console.watch import Watch
from margind_core.calls.statements import commodity_margins, with_items
from margind_core.margin.collateral import haircut_of, value_of
from margind_core.margin.items import items_of, refresh_margins
from margind_core.money import dollars, rounded_cents
from margind_core.risk.arrays import DELTA, MARK
from margind_core.risk.flags import Flags
from margind_core.risk.margin import counted_contracts
from margind_core.risk.terms import OPTION
from margind_core.state import ClearingState, HeldMember
from margind_core.toronto import micros_at, moment_of
from margind_schemas import CASH, CommodityMargin

_LEGS_LISTED = 12


class HoldingRow(Struct):
    """`value` is after the haircut."""

    fund: str
    asset: str
    quantity: Decimal
    price: float | None
    haircut: Decimal
    value: Decimal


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


class ScenarioLoss(Struct):
    """The moves are in scan ranges."""

    price: float
    volatility: int
    weight: float
    loss: Decimal


class CommodityView(Struct):
    margin: CommodityMargin
    scenarios: list[ScenarioLoss]


def member_view(watch: Watch, state: ClearingState, member: HeldMember) -> MemberView:
    holdings = [
        HoldingRow(
            fund, asset, quantity, None if asset == CASH else state.market.price(state.catalog.listings[asset]),
            haircut_of(state, asset), dollars(value_of(state, member.name, asset, quantity)),
        )
        for fund, assets in sorted(member.ledger.holdings.items(), reverse=True)
        for asset, quantity in assets.items()
    ]  # fmt: skip
    legs = [
        LegRow(
            leg.account,
            leg.source,
            leg.asset,
            leg.quantity,
            dollars(leg.amount_cents),
            leg.due,
            member.ledger.has_failed(leg),
        )
        for leg in sorted(member.ledger.legs, key=lambda leg: leg.due)[:_LEGS_LISTED]
    ]
    return MemberView(member_row(watch, state, member), holdings, legs, len(member.ledger.legs))


def curve(watch: Watch, state: ClearingState, member: HeldMember) -> Curve:
    """The calendar day that the clock is in. It ends with the present."""
    rules, day, standing = state.rules, state.calendar_day, member_row(watch, state, member)
    cycles = [micros_at(day, clock) for clock in (rules.morning_cycle, rules.afternoon_cycle, rules.close)]
    opens = rules.pledging_opens if day == state.house.date else rules.settlement_due
    start_us, end_us = min(micros_at(day, opens), *cycles, state.now_us), max(cycles[-1], state.now_us)
    kept = watch.notes(member.name).points
    before = [point._replace(at_us=start_us) for point in kept if point.at_us < start_us][-1:]
    points = [
        (moment_of(at_us), dollars(required), dollars(held))
        for at_us, required, held in before + [point for point in kept if point.at_us >= start_us]
    ]
    points.append((moment_of(state.now_us), standing.requirement, standing.collateral))
    return Curve(moment_of(start_us), moment_of(end_us), list(map(moment_of, cycles)), points)


def account_rows(state: ClearingState, member: HeldMember) -> list[AccountRow]:
    """Largest requirement first."""
    refresh_margins(state)
    figures = state.book.accounts[["initial_margin", "variation_margin", "requirement", "loss"]]
    rows = [
        AccountRow(name, state.accounts[index].account_type, *map(dollars, figures[index].item()))
        for name, index in member.accounts.items()
    ]
    return sorted(rows, key=lambda row: -row.requirement)


def position_rows(state: ClearingState, member: HeldMember, account: str, commodity: str | None) -> list[PositionRow]:
    refresh_margins(state)
    market, index = state.market, member.account(account)
    cells = state.book.cells_of_account(index)
    held, _ = state.book.positions_in(
        cells if commodity is None else cells[cells["commodity"] == state.catalog.commodities.get(commodity, -1)]
    )
    flags, client, rows = Flags(market, state.now_us), state.accounts[index].account_type == "client", []
    for position in held.view(np.recarray):
        row, kind = int(position.instrument), market.terms["kind"][position.instrument]
        counted = counted_contracts.py_func(position, market.terms["net"][row], client)  # type: ignore[attr-defined]
        wrong_way = counted < 0 and state.book.is_wrong_way(member.index, row)
        rows.append(
            PositionRow(
                state.catalog.by_index[row].name, int(position.long), int(position.short), int(position.covered),
                0 if wrong_way else counted, wrong_way, float(market.arrays[row, MARK]),
                float(market.quotes["volatility"][row]) if kind == OPTION else None, float(market.arrays[row, DELTA]),
                flags.of(row),
            )
        )  # fmt: skip
    return rows


def commodity_views(state: ClearingState, member: HeldMember, account: str) -> list[CommodityView]:
    """Largest margin first."""
    rows, index = position_rows(state, member, account, None), member.account(account)
    cells, scenarios = state.book.cells_of_account(index), state.rules.scenarios
    losses = np.zeros((len(state.catalog.commodities), len(scenarios)))
    for row in rows:
        listing = state.catalog.listings[row.instrument]
        losses[listing.commodity] += row.counted * state.market.arrays[listing.index, : len(scenarios)]
    by_name = dict(zip(state.catalog.commodities, losses.tolist(), strict=True))
    views = [
        CommodityView(
            margin,
            [
                ScenarioLoss(scenario.price, scenario.volatility, scenario.weight, dollars(rounded_cents(loss)))
                for scenario, loss in zip(scenarios, by_name.get(margin.commodity, ()), strict=False)
            ],
        )
        for margin in with_items(
            commodity_margins(state, cells[cells["count"] > 0]).get(index, ()), items_of(state, index)
        )
    ]
    return sorted(views, key=lambda view: -view.margin.initial_margin)
