"""Statements: a member's totals, and each of its accounts commodity by commodity."""

from collections.abc import Iterator
from decimal import Decimal
from itertools import chain, groupby
from operator import itemgetter

import numpy as np
from msgspec.structs import replace

from margind_core.books.items import AccountItems
from margind_core.books.members import MemberBooks
from margind_core.books.outbox import Outbox
from margind_core.books.output_ids import fact_id
from margind_core.calls.margin_calls import Occasion
from margind_core.calls.statement_flags import flags_by_account, member_doubts
from margind_core.compiled import Array
from margind_core.margin.requirement import Standing
from margind_core.money import dollars, each_in_dollars
from margind_core.reference.catalog import Catalog
from margind_core.risk.flags import Flags
from margind_core.risk.market import Market
from margind_schemas import AccountStatement, CommodityMargin, MarginStatement

_NOTHING = dollars(0)


def issue_statements(
    market: Market,
    outbox: Outbox,
    member: MemberBooks,
    standing: Standing,
    occasion: Occasion,
    doubts: Flags,
) -> None:
    """A cycle works `doubts` out once for all its members."""
    cells = member.book.cells_of_member(member.index)
    cells = cells[cells["count"] > 0]
    commodities, flags = (
        commodity_margins(market.catalog, cells),
        flags_by_account(market.catalog, member.book, cells, doubts),
    )
    for account, items in member.items.accounts.items() if member.items else ():
        commodities[account] = with_items(commodities.get(account, ()), items)
        flags[account] += items.flags
    columns = member.book.accounts[["initial_margin", "variation_margin", "requirement", "wrong_way"]]
    prefix = fact_id("account", member.name, *occasion.facts)
    for name, index in member.accounts.items():
        initial_margin, variation_margin, requirement, wrong_way = map(dollars, columns[index].item())
        outbox.emit(
            AccountStatement,
            fact_id(prefix, name),
            member.name,
            cycle=occasion.cycle,
            account=name,
            initial_margin=initial_margin,
            variation_margin=variation_margin,
            requirement=requirement,
            wrong_way=wrong_way,
            commodities=commodities.get(index, ()),
            flags=tuple(flags.get(index, ())),
            account_type=member.owners[index].account_type,
        )
    raised, marks = member_doubts(market, member.ledger, chain.from_iterable(flags.values()), doubts)
    outbox.emit(
        MarginStatement,
        fact_id("statement", member.name, *occasion.facts),
        member.name,
        cycle=occasion.cycle,
        flags=raised,
        marks=marks,
        **standing.in_dollars(),
    )


def with_items(rows: tuple[CommodityMargin, ...], items: AccountItems) -> tuple[CommodityMargin, ...]:
    """An account's listed rows with the credits that its bonds give them, and then the rows of its items."""

    def credited(row: CommodityMargin) -> CommodityMargin:
        credit = dollars(items.credits.get(row.commodity, 0))
        return replace(row, offset_credit=row.offset_credit + credit, initial_margin=row.initial_margin - credit)

    return (*(map(credited, rows) if items.credits else rows), *items.rows)


def commodity_margins(catalog: Catalog, cells: Array) -> dict[int, tuple[CommodityMargin, ...]]:
    """The rows of the statements of the accounts that `cells` belong to."""
    names = catalog.commodity_names

    def money(column: str) -> Iterator[Decimal]:
        amounts = cells[column]
        if 2 * np.count_nonzero(amounts) < len(amounts):  # mostly zeros, which can share one object
            return iter([dollars(amount) if amount else _NOTHING for amount in amounts.tolist()])
        return each_in_dollars(amounts.tolist())

    rows = map(
        CommodityMargin,
        map(names.__getitem__, cells["commodity"].tolist()),
        money("scanning_risk"),
        cells["active_scenario"].tolist(),
        money("spread_charge"),
        money("offset_credit"),
        money("short_option_minimum"),
        money("initial_margin"),
        [dollars(amount) if amount else None for amount in cells["delivery_charge"].tolist()],
    )
    paired = zip(cells["account"].tolist(), rows, strict=True)
    return {account: tuple(map(itemgetter(1), own)) for account, own in groupby(paired, itemgetter(0))}
