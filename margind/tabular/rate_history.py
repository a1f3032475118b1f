"""What a day-by-day series of rates may have that is no rate: a 0 for none, a slip of the hand, a change of unit."""

from collections.abc import Iterator
from typing import Final

import numpy as np

from margind.tabular.sanity import are_placeholders
from margind_core.compiled import Array

_LEAP, _SPIKE = 0.05, 0.02  # in a day: one that stays, and one that comes back. CORRA has had real spikes of 0.0125.
_LEAST_ODD_MOVE: Final = 0.01
_USUAL_MOVES: Final = 10
_CHANGE_OF_UNIT: Final = 30
_DAYS_TO_COME_BACK: Final = 5


def are_no_rates(values: Array, were_in_percent: bool) -> Array:
    """Placeholders, and any 0 or -1 that is many usual moves from the rates around it. A rate can be either."""
    found = are_placeholders(values, were_in_percent)
    suspects = ~found & np.isin(values, (0, -0.01 if were_in_percent else -1))
    others = np.flatnonzero(~(found | suspects))
    moves = abs(np.diff(values[others]))
    if suspects.any() and moves.any():
        before = np.searchsorted(others, np.arange(len(values))) - 1
        gaps = (abs(values - values[others[np.clip(row, 0, len(others) - 1)]]) for row in (before, before + 1))
        found |= suspects & (np.minimum(*gaps) > _USUAL_MOVES * np.median(moves[moves > 0]))
    return found


def leaps_of(fractions: Array) -> Iterator[tuple[int, bool]]:
    """The rows to which a rate leaps in a way that markets seldom do, and whether that is past belief."""
    moves = np.diff(fractions)
    odd_rows = np.flatnonzero(abs(moves) > _LEAST_ODD_MOVE).tolist()
    least_spike = _USUAL_MOVES * np.quantile(abs(moves), 0.9) if odd_rows else 0
    for row in odd_rows:
        low, high = sorted(abs(fractions[row : row + 2]))
        comes_back = (abs(np.cumsum(moves[row : row + _DAYS_TO_COME_BACK])) < abs(moves[row]) / 5).any()
        is_a_spike = comes_back and abs(moves[row]) > least_spike
        is_past_belief = abs(moves[row]) > (_SPIKE if is_a_spike else _LEAP) or high > _CHANGE_OF_UNIT * low > 0
        if is_a_spike or is_past_belief:
            yield row + 1, bool(is_past_belief)
