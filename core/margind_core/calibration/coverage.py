"""How well margins covered the losses that followed them, and how steady they were."""

import math
from dataclasses import dataclass

import numpy as np

from margind_core.compiled import Array


@dataclass(frozen=True, slots=True)
class Coverage:
    """The tests give p-values: a small one says that breaches are too many or too few, or come in clusters."""

    moves: int
    breaches: int
    kupiec: float
    christoffersen: float

    @property
    def share(self) -> float:
        return 1 - self.breaches / self.moves


def _log_likelihood(misses: int, hits: int, chance: float | None = None) -> float:
    chance = hits / max(misses + hits, 1) if chance is None else chance
    return (misses * math.log(1 - chance) if misses else 0.0) + (hits * math.log(chance) if hits else 0.0)


def _p_value(ratio: float) -> float:
    """Of a likelihood ratio with one degree of freedom."""
    return math.erfc(math.sqrt(max(ratio, 0.0) / 2))


def coverage_of(breached: Array, days: int, confidence: float) -> Coverage:
    """Kupiec's test takes every move. Overlapping moves share a day, so Christoffersen's takes every `days`-th."""
    hits = int(breached.sum())
    misses = len(breached) - hits
    kupiec = 2 * (_log_likelihood(misses, hits) - _log_likelihood(misses, hits, 1 - confidence))
    apart = breached[::days].astype(int)
    calm_calm, calm_hit, hit_calm, hit_hit = np.bincount(2 * apart[:-1] + apart[1:], minlength=4).tolist()
    dependent = _log_likelihood(calm_calm, calm_hit) + _log_likelihood(hit_calm, hit_hit)
    independent = _log_likelihood(calm_calm + hit_calm, calm_hit + hit_hit)
    return Coverage(len(breached), hits, _p_value(kupiec), _p_value(2 * (dependent - independent)))


def peak_to_trough(margins: Array) -> float:
    return float(margins.max() / margins.min()) if margins.min() > 0 else math.inf


def largest_rise(margins: Array, days: int) -> float:
    """The largest relative rise within any `days` rows."""
    earlier = np.lib.stride_tricks.sliding_window_view(np.concatenate([np.full(days, margins[0]), margins]), days + 1)
    with np.errstate(divide="ignore", invalid="ignore"):
        return float(np.nanmax(margins / earlier.min(axis=1), initial=1.0) - 1)
