"""A look over a whole series: the numbers that stand for no price, and a few lines in which a person would see a mistake."""

import heapq
import re
from typing import Final, NamedTuple

import numpy as np

from margind_core.compiled import Array

_NINES: Final = re.compile(
    r"9{3,}(?:\.9+)?|-9{2,}(?:\.9+)?|-?(?:2147483647|2147483648|4294967295|922337203\d+(?:\.\d+)?)"
)
_HUGE: Final = 1e12
_LARGEST_INTEGER: Final = 2.0**63
_SURELY_NO_PRICE: Final = 999_999
_SHOWN: Final = 3


def are_placeholders(values: Array, were_in_percent: bool = False, scale: float = 1) -> Array:
    """Those like 9999999 or -999 that are far from the prices around them. A share can cost 999.99.

    `scale` is what the user says that each is to be multiplied by.
    """
    if were_in_percent:
        found: Array = are_placeholders(values) | are_placeholders(np.round(100 * values, 6))
        return found
    distinct, huge = np.unique(values[abs(values) >= 99]), min(_HUGE / scale, _LARGEST_INTEGER)
    suspects: Array = np.isin(
        values, [one for one in distinct.tolist() if abs(one) >= huge or _NINES.fullmatch(f"{one:.15g}")]
    )
    if not suspects.any() or suspects.all():
        return suspects & ((abs(values) >= _SURELY_NO_PRICE) | (values < 0))
    around = np.interp(np.arange(len(values)), np.flatnonzero(~suspects), values[~suspects])
    far: Array = suspects & (abs(values - around) > 0.5 * np.minimum(abs(around), abs(values)))
    return far


def is_newest_first(stamps: Array, owners: Array | None = None) -> bool:
    """Whether more steps go back than forward, from each row to the next of the same owner."""
    steps = _steps(stamps, owners)
    return bool(np.count_nonzero(steps < 0) > np.count_nonzero(steps > 0))


def _steps(stamps: Array, owners: Array | None) -> Array:
    if owners is None:
        return np.diff(stamps)
    order = np.argsort(owners, kind="stable")
    steps: Array = np.diff(stamps[order])
    own: Array = steps[np.diff(owners[order]) == 0]
    return own if own.any() else np.diff(stamps)


class _Figure(NamedTuple):
    size: float
    place: str


class Sanity:
    """Rates are shown as percentages, and their moves in basis points."""

    def __init__(self, of_rates: bool = False) -> None:
        self.of_rates = of_rates
        self._ranges: dict[str, tuple[_Figure, _Figure]] = {}
        self._moves: list[tuple[float, str]] = []
        self._orders: dict[str, None] = {}

    def note_order(self, stamps: Array, owners: Array | None = None) -> None:
        """Of a table's rows as they came."""
        steps, is_reversed = _steps(stamps, owners), is_newest_first(stamps, owners)
        astray = np.count_nonzero(steps > 0 if is_reversed else steps < 0)
        if steps.any():
            self._orders[
                ("newest first" if is_reversed else "oldest first") + f", with {astray:,} out of order" * bool(astray)
            ] = None

    def add(self, name: str, file: str, lines: Array, values: Array) -> None:
        """One instrument's figures, oldest first."""
        if not len(values):
            return
        low, high = (_Figure(float(values[row]), f"{file}:{lines[row]}") for row in (values.argmin(), values.argmax()))
        known = self._ranges.get(name, (low, high))
        self._ranges[name] = (min(known[0], low), max(known[1], high))
        with np.errstate(all="ignore"):
            moves = np.diff(values) if self.of_rates else values[1:] / values[:-1] - 1
            sizes = np.nan_to_num(abs(moves if self.of_rates else np.log1p(moves)))
        for row in np.argsort(-sizes, kind="stable")[:_SHOWN].tolist():
            move = f"{10_000 * moves[row]:+,.1f} bp" if self.of_rates else f"{moves[row]:+,.2%}"
            self._moves += [(float(sizes[row]), f"{name} {move} ({file}:{lines[row + 1]})")] * bool(sizes[row])
        self._moves = heapq.nlargest(_SHOWN, self._moves, key=lambda move: move[0])

    def lines(self) -> list[str]:
        def shown(figure: _Figure) -> str:
            return (
                f"{100 * figure.size:.4g}% ({figure.place})"
                if self.of_rates
                else f"{figure.size:,.10g} ({figure.place})"
            )

        widest = sorted(self._ranges.items(), key=lambda item: -item[1][1].size / max(abs(item[1][0].size), 1e-9))
        lines = [f"Range of {name}: {shown(low)} to {shown(high)}" for name, (low, high) in widest[:_SHOWN]]
        lines += [f"Narrower ranges not shown: {len(widest) - _SHOWN:,}"] * (len(widest) > _SHOWN)
        lines += [f"Largest moves: {', '.join(words for _, words in self._moves)}"] * bool(self._moves)
        return lines + [f"Order in time: {'; '.join(list(self._orders)[:_SHOWN])}"] * bool(self._orders)
