"""How far each of a member's main underlyings would have to move, alone, to bring a call."""

from collections.abc import Callable
from typing import Final

import numpy as np
from msgspec import Struct

from margind_core.margin.requirement import standing_of, uncalled_shortfall
from margind_core.risk.terms import OPTION
from margind_core.state import EngineState
from margind_core.views.what_if import rows_of_target

_COMMODITIES: Final = 6
_RUNGS: Final = (0.005, 0.01, 0.02, 0.04, 0.07, 0.11, 0.16, 0.23, 0.35, 0.5)
_PRECISION: Final = 1e-4


class CallMove(Struct):
    """The smallest fall and rise, as fractions, after which a cycle would call. None if half the price is not enough."""

    commodity: str
    fall: float | None
    rise: float | None


def call_moves(twin: EngineState, name: str) -> list[CallMove]:
    """For the commodities with the most scanning risk, on a fork. Both moves are 0 if a cycle would call as things are."""
    member, names, market = twin.members.named(name), twin.catalog.commodity_names, twin.market
    cells = twin.book.cells_of_member(member.index)
    risks = np.bincount(cells["commodity"], cells["scanning_risk"], len(names))
    moves = []
    for commodity in np.argsort(-risks, kind="stable")[: min(_COMMODITIES, np.count_nonzero(risks))].tolist():
        rows = rows_of_target(twin, names[commodity])
        rows = rows[market.terms["kind"][rows] != OPTION]
        prices = market.quotes["price"][rows]

        def is_called(move: float, rows: np.ndarray = rows, prices: np.ndarray = prices) -> bool:
            market.quotes["price"][rows] = prices * (1 + move)
            market.mark_stale(rows)
            return uncalled_shortfall(standing_of(twin.market, member), member.ledger) > 0

        moves.append(CallMove(names[commodity], _first_call(is_called, -1), _first_call(is_called, 1)))
        is_called(0.0)
    return moves


def _first_call(is_called: Callable[[float], bool], direction: int) -> float | None:
    if is_called(0.0):
        return 0.0
    safe = 0.0
    for called in _RUNGS:
        if is_called(direction * called):
            while called - safe > _PRECISION:
                middle = round((safe + called) / 2, 6)
                safe, called = (safe, middle) if is_called(direction * middle) else (middle, called)
            return called
        safe = called
    return None
