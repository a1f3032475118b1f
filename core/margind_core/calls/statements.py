"""Statements: a member's totals, and each of its accounts commodity by commodity."""

from itertools import chain

from msgspec.structs import replace

from margind_core.books.items import AccountItems
from margind_core.books.members import MemberBooks
from margind_core.books.outbox import Outbox
from margind_core.books.output_ids import fact_id
from margind_core.calls.margin_calls import Occasion
from margind_core.calls.statement_flags import flags_by_account, member_doubts
from margind_core.margin.commodity_rows import commodity_margins
from margind_core.margin.requirement import Standing
from margind_core.money import dollars
from margind_core.risk.flags import Flags
from margind_core.risk.market import Market
from margind_schemas import AccountStatement, CommodityMargin, MarginStatement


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
        commodity_margins(market.catalog.commodity_names, cells),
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
