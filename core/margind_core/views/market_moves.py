"""How far the market has moved since the last close, where the most is at stake."""

from datetime import date
from typing import Final

import numpy as np

from margind_core.risk.terms import FUTURE, OPTION
from margind_core.state import EngineState
from margind_core.views.values import MarketMove

_COMMODITIES: Final = 12


def main_moves(state: EngineState) -> tuple[MarketMove, ...]:
    """A commodity's price is that of its nearest future, or else of its options' underlying."""
    state.book.refresh()
    market, cells, listings = state.market, state.book.all_cells(), state.catalog.by_index
    risks, moves = np.bincount(cells["commodity"], cells["scanning_risk"]), []
    commodities = np.where(market.terms["expired"], -1, market.terms["commodity"])
    for commodity in np.argsort(-risks, kind="stable")[: min(_COMMODITIES, np.count_nonzero(risks))].tolist():
        own = np.flatnonzero(commodities == commodity)
        kinds = market.terms["kind"][own]
        rows = own[kinds == FUTURE].tolist() or market.terms["driver"][own[kinds == OPTION][:1]].tolist()
        for row in sorted(rows, key=lambda row: listings[row].terms.expiry or date.max)[:1]:
            price, last_close = market.quotes[["price", "settlement"]][row].item()
            name = state.catalog.commodity_names[commodity]
            moves.append(MarketMove(name, listings[row].name, price, last_close, float(risks[commodity])))
    return tuple(moves)
