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
