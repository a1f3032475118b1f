"""Value at risk: full revaluation on zero curves, over historical moves that are scaled to today's volatility."""

import math
from collections.abc import Iterable
from datetime import date
from typing import Final

import numpy as np

from margind_core.compiled import Array
from margind_core.pricing.bonds import YEAR_DAYS, Bond, cash_flows
from margind_core.rulebooks.post_trade import FixedIncome

_SEED_DAYS: Final = 60  # their plain variance starts the moving one
_LEAST_DEVIATION: Final = (
    1e-5  # a tenth of a basis point, so that a rate that stood still cannot scale a move without end
)


def scaled_moves(rates: Array, days: int, rules: FixedIncome) -> Array:
    """Overlapping moves of `days`, by term, each times the latest deviation over the one at its own end."""
    from scipy.signal import lfilter  # slow to import, and most houses have no fixed income

    squares, decay = np.diff(rates, axis=0) ** 2, rules.var_decay
    variances, _ = lfilter(
        [1 - decay], [1, -decay], squares, axis=0, zi=decay * squares[:_SEED_DAYS].mean(axis=0, keepdims=True)
    )
    deviations = np.maximum(np.sqrt(variances), _LEAST_DEVIATION)
    moves: Array = (rates[days:] - rates[:-days]) * deviations[-1] / deviations[days - 1 :]
    return moves[-rules.var_days :]


class Scenarios:
    """One day's scenarios on one curve. It keeps each payment date's vector of returns, and each security's."""

    def __init__(self, today: date, term_days: Array, moves: Array) -> None:
        self._today, self._term_days, self._moves = today, term_days, np.ascontiguousarray(moves.T)
        self._by_date: dict[int, Array] = {}
        self._by_payment: dict[Bond, Array] = {}
        self._by_bond: dict[Bond, tuple[bytes, Array]] = {}

    def returns(self, bond: Bond, curve_days: Array, curve_rates: Array) -> Array:
        """The relative change in the bond's value in each scenario, from today's curve."""
        basis, kept = curve_days.tobytes() + curve_rates.tobytes(), self._by_bond.get(bond)
        if kept is None or kept[0] != basis:
            flows = cash_flows(bond, self._today)
            values = flows.amounts * np.exp(-np.interp(flows.days, curve_days, curve_rates) * flows.days / YEAR_DAYS)
            if bond not in self._by_payment:
                self._by_payment[bond] = np.stack([self._of_date(days) for days in flows.days.tolist()])
            kept = self._by_bond[bond] = (basis, np.einsum("p,ps->s", values / values.sum(), self._by_payment[bond]))
        return kept[1]

    def _of_date(self, days: int) -> Array:
        if days not in self._by_date:
            place = float(np.interp(days, self._term_days, np.arange(len(self._term_days))))
            moves = self._moves[math.floor(place)] * (1 - place % 1) + self._moves[math.ceil(place)] * (place % 1)
            self._by_date[days] = np.expm1(-moves * days / YEAR_DAYS)
        return self._by_date[days]


def combined(weighted: Iterable[tuple[float, Array]]) -> Array:
    """A weighted sum in the order given. A matrix product's last bits would depend on the machine's threads."""
    (weight, vector), *others = weighted
    total: Array = weight * vector
    for weight, vector in others:
        total += weight * vector
    return total


def value_at_risk(gains: Array, rules: FixedIncome) -> float:
    """The loss at the confidence level, by nearest rank, times the buffer."""
    rank = len(gains) - math.ceil(round(rules.var_confidence * len(gains), 6))
    return max(-float(np.partition(gains, rank)[rank]), 0.0) * rules.var_multiplier
