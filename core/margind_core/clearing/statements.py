"""Statements: a member's totals, and each of its accounts commodity by commodity."""

from collections import defaultdict
from collections.abc import Iterator
from decimal import Decimal
from itertools import groupby
from operator import itemgetter

import numpy as np
from msgspec.structs import replace

from margind_core.clearing.calls import Occasion
from margind_core.clearing.collateral import collateral_flags
from margind_core.clearing.delivery.records import AccountItems
from margind_core.clearing.requirement import Standing
from margind_core.clearing.state import ClearingState, HeldMember, fact_id
from margind_core.compiled import Array
from margind_core.money import dollars, each_in_dollars
from margind_core.risk.market import FLAGS
from margind_core.risk.positions import CEILING_CENTS
from margind_schemas import AccountStatement, CommodityMargin, Flag, MarginStatement

_NOTHING = dollars(0)


def issue_statements(
    state: ClearingState, member: HeldMember, standing: Standing, occasion: Occasion, marks: Array
) -> None:
    """`marks` is `Market.flags`, which a cycle works out once for all its members."""
    cells = state.book.cells_of_member(member.index)
    cells = cells[cells["count"] > 0]
    commodities, flags = commodity_margins(state, cells), _flags_by_account(state, cells, marks)
    for account, items in state.items[member.name].accounts.items() if member.name in state.items else ():
        commodities[account] = with_items(commodities.get(account, ()), items)
        flags[account] += items.flags
    columns = state.book.accounts[["initial_margin", "variation_margin", "requirement", "wrong_way"]]
    prefix = fact_id("account", member.name, *occasion.facts)
    for name, index in member.accounts.items():
        initial_margin, variation_margin, requirement, wrong_way = map(dollars, columns[index].item())
        state.emit(
            AccountStatement, fact_id(prefix, name), member.name, cycle=occasion.cycle, account=name,
            initial_margin=initial_margin, variation_margin=variation_margin, requirement=requirement,
            wrong_way=wrong_way, commodities=commodities.get(index, ()), flags=tuple(flags.get(index, ())),
        )  # fmt: skip
    raised = {flag for own in flags.values() for flag in own}.union(collateral_flags(state, member.ledger))
    state.emit(
        MarginStatement, fact_id("statement", member.name, *occasion.facts), member.name, cycle=occasion.cycle,
        flags=tuple(sorted(raised, key=lambda flag: (flag.instrument, flag.flag))), **standing.in_dollars(),
    )  # fmt: skip


def with_items(rows: tuple[CommodityMargin, ...], items: AccountItems) -> tuple[CommodityMargin, ...]:
    """An account's listed rows with the credits that its bonds give them, and then the rows of its items."""

    def credited(row: CommodityMargin) -> CommodityMargin:
        credit = dollars(items.credits.get(row.commodity, 0))
        return replace(row, offset_credit=row.offset_credit + credit, initial_margin=row.initial_margin - credit)

    return (*(map(credited, rows) if items.credits else rows), *items.rows)


def commodity_margins(state: ClearingState, cells: Array) -> dict[int, tuple[CommodityMargin, ...]]:
    """The rows of the statements of the accounts that `cells` belong to."""
    names = list(state.catalog.commodities)

    def money(column: str) -> Iterator[Decimal]:
        amounts = cells[column]
        if 2 * np.count_nonzero(amounts) < len(amounts):  # mostly zeros, which can share one object
            return iter([dollars(amount) if amount else _NOTHING for amount in amounts.tolist()])
        return each_in_dollars(amounts.tolist())

    rows = map(
        CommodityMargin, map(names.__getitem__, cells["commodity"].tolist()), money("scanning_risk"),
        cells["active_scenario"].tolist(), money("spread_charge"), money("offset_credit"),
        money("short_option_minimum"), money("initial_margin"),
    )  # fmt: skip
    paired = zip(cells["account"].tolist(), rows, strict=True)
    return {account: tuple(map(itemgetter(1), own)) for account, own in groupby(paired, itemgetter(0))}


def _flags_by_account(state: ClearingState, cells: Array, marks: Array) -> dict[int, list[Flag]]:
    held, accounts = state.book.positions_in(cells)
    listings, instruments = state.catalog.by_index, held["instrument"]
    flags: dict[int, list[Flag]] = defaultdict(list)
    for bit, flag in enumerate(FLAGS):
        rows = np.flatnonzero(marks[instruments] & (1 << bit))
        named = instruments[rows]
        if flag in ("stale_price", "price_held"):  # an underlying's is named once, and not by each option on it
            drivers = state.market.terms["driver"][named]
            named = np.where(marks[drivers] & (1 << bit), drivers, named)
        for pair in np.unique(accounts[rows].astype(np.int64) * len(listings) + named).tolist():
            flags[pair // len(listings)].append(Flag(listings[pair % len(listings)].name, flag))
    names = list(state.catalog.commodities)
    for account, commodity in cells[["account", "commodity"]][cells["default_spread"]].tolist():
        flags[account].append(Flag(names[commodity], "default_spread_charge"))
    largest = np.maximum(cells["scanning_risk"], np.maximum(abs(cells["option_value"]), abs(cells["futures_value"])))
    for account, commodity in cells[["account", "commodity"]][largest >= CEILING_CENTS].tolist():
        flags[account].append(Flag(names[commodity], "out_of_range"))
    return flags
