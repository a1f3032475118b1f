"""Why a call is as large as it is: the change since the member's last cycle, term by term."""

from typing import Final, Literal

import numpy as np

from margind_core.books.ledger import Baseline
from margind_core.books.members import MemberBooks
from margind_core.compiled import Array
from margind_core.margin.requirement import Standing
from margind_core.money import Cents, cents, dollars
from margind_core.reference.catalog import Catalog
from margind_schemas import Driver

_NAMED_COMMODITIES: Final = 6


def baseline_of(catalog: Catalog, member: MemberBooks, standing: Standing) -> Baseline:
    cells = member.book.cells_of_member(member.index)
    names = catalog.commodity_names

    def by_commodity(amounts: Array) -> dict[str, Cents]:
        totals = np.zeros(len(names), np.int64)
        np.add.at(totals, cells["commodity"], amounts)
        return {name: total for name, total in zip(names, totals.tolist(), strict=True) if total}

    margins = by_commodity(cells["initial_margin"] + cells["wrong_way"] + cells["option_value"])
    for items in member.items.accounts.values() if member.items else ():
        rows = ((row.commodity, cents(row.initial_margin)) for row in items.rows)
        for name, amount in (
            *rows,
            *items.values.items(),
            *((name, -credit) for name, credit in items.credits.items()),
        ):
            margins[name] = margins.get(name, 0) + amount
    return Baseline(
        standing.requirement - standing.collateral,
        standing.collateral,
        standing.difference_fund,
        standing.unpaid_settlement,
        margins,
        by_commodity(cells["loss"]) if standing.unsettled_loss else {},
    )


def drivers_of(amount_cents: Cents, before: Baseline, now: Baseline) -> tuple[Driver, ...]:
    """Terms that add up to the call. `other` takes the smaller commodities and the effect of floors and ratios."""
    changes: list[tuple[Literal["margin", "loss"], str, Cents]] = [
        *(("margin", name, change) for name, change in _changes(before.margin_cents, now.margin_cents)),
        *(("loss", name, change) for name, change in _changes(before.loss_cents, now.loss_cents)),
    ]
    largest = sorted(changes, key=lambda change: -abs(change[2]))[:_NAMED_COMMODITIES]
    difference_fund = now.difference_fund_cents - before.difference_fund_cents
    collateral = before.collateral_cents - now.collateral_cents
    unpaid = now.unpaid_settlement_cents - before.unpaid_settlement_cents
    named = sum(change for _, _, change in largest) + difference_fund + unpaid + collateral
    drivers = [
        Driver("carried", dollars(before.exposure_cents)),
        *(Driver(cause, dollars(change), name) for cause, name, change in largest),
        Driver("difference_fund", dollars(difference_fund)),
        Driver("unpaid_settlement", dollars(unpaid)),
        Driver("collateral", dollars(collateral)),
        Driver("other", dollars(now.exposure_cents - before.exposure_cents - named)),
        Driver("not_called", dollars(amount_cents - now.exposure_cents)),
    ]
    return tuple(driver for driver in drivers if driver.amount)


def _changes(before: dict[str, Cents], now: dict[str, Cents]) -> list[tuple[str, Cents]]:
    return [(name, now.get(name, 0) - before.get(name, 0)) for name in sorted(before.keys() | now.keys())]
