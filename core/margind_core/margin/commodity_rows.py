"""Cells as the rows of a statement."""

from collections.abc import Iterator, Sequence
from decimal import Decimal
from itertools import groupby
from operator import itemgetter
from typing import Final

import numpy as np

from margind_core.compiled import Array
from margind_core.money import dollars, each_in_dollars
from margind_schemas import CommodityMargin

_NOTHING: Final = dollars(0)


def commodity_margins(names: Sequence[str], cells: Array) -> dict[int, tuple[CommodityMargin, ...]]:
    """The rows of the statements of the accounts that `cells` belong to."""

    def money(column: str) -> Iterator[Decimal]:
        amounts = cells[column]
        if 2 * np.count_nonzero(amounts) < len(amounts):  # mostly zeros, which can share one object
            return iter([dollars(amount) if amount else _NOTHING for amount in amounts.tolist()])
        return each_in_dollars(amounts.tolist())

    risks = list(money("scanning_risk"))
    margins = risks.copy()  # most are equal, and can share one object
    others = np.flatnonzero(cells["initial_margin"] != cells["scanning_risk"])
    for row, amount in zip(others.tolist(), each_in_dollars(cells["initial_margin"][others].tolist()), strict=True):
        margins[row] = amount
    rows = map(
        CommodityMargin,
        map(names.__getitem__, cells["commodity"].tolist()),
        risks,
        cells["active_scenario"].tolist(),
        money("spread_charge"),
        money("offset_credit"),
        money("short_option_minimum"),
        margins,
        [dollars(amount) if amount else None for amount in cells["delivery_charge"].tolist()],
    )
    paired = zip(cells["account"].tolist(), rows, strict=True)
    return {account: tuple(map(itemgetter(1), own)) for account, own in groupby(paired, itemgetter(0))}
