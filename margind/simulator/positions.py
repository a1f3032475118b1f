"""Opening positions of a closed market: in every series the longs equal the shorts."""

from typing import Final

import numpy as np

from margind.simulator.sizes import Size
from margind_core.compiled import Array, table

HELD: Final = table(account="i8", instrument="i8", contracts="i8")


def opening_positions(size: Size, products: Array, leans: Array, rng: np.random.Generator) -> Array:
    """`size.positions` rows, sorted by instrument. `leans` has each account's taste for equity risk."""
    held = _choose_series(size, products, rng)
    listed = products[held["instrument"]]
    exposure = np.where(listed["is_option"], listed["sign"], 1.0) * (products["equity_beta"][listed["driver"]] > 0)
    appetite = leans[held["account"]] * exposure + rng.normal(0, 0.8, len(held))
    held = held[np.lexsort((-appetite, held["instrument"]))]

    # The keenest holder of a series is long against the least keen, and so on inward.
    _, starts, counts = np.unique(held["instrument"], return_index=True, return_counts=True)
    start, count = np.repeat(starts, counts), np.repeat(counts, counts)
    rank = np.arange(len(held)) - start
    lots = rng.integers(2, np.where(products["is_option"][held["instrument"]], 60, 90))
    held["contracts"] = np.where(2 * rank < count - 1, lots, -lots[start + count - 1 - rank])
    odd = starts[counts % 2 == 1], counts[counts % 2 == 1]
    held["contracts"][odd[0]] -= held["contracts"][odd[0] + odd[1] // 2]  # the one in the middle is short to the first
    return held


def _choose_series(size: Size, products: Array, rng: np.random.Generator) -> Array:
    cleared = np.flatnonzero(products["cleared"])
    series = [cleared[products["commodity"][cleared] == commodity] for commodity in range(size.commodities)]
    popularity = np.log(np.array([8.0, 4.0, 2.0, 2.0, 3.0] + [1.0] * (size.commodities - 5)))
    urgency = np.where(products["is_option"], 0.0, 2.5)  # futures are held more often than any one option
    per_account = size.positions // size.accounts
    held = np.zeros((size.accounts, per_account), HELD)
    held["account"] = np.arange(size.accounts)[:, None]
    for account in range(size.accounts):
        favourites = np.argsort(-popularity - rng.gumbel(size=size.commodities))[: size.commodities_per_account]
        candidates = np.concatenate([series[commodity] for commodity in favourites])
        keys = -urgency[candidates] - rng.gumbel(size=len(candidates))
        held["instrument"][account] = candidates[np.argpartition(keys, per_account)[:per_account]]
    _leave_none_alone(held["instrument"], series, products)
    return held.ravel()


def _leave_none_alone(chosen: Array, series: list[Array], products: Array) -> None:
    """A position needs another side, so a series with one holder is swapped for one that others hold."""
    holders = np.bincount(chosen.ravel(), minlength=len(products))
    for account, column in np.argwhere(holders[chosen] == 1).tolist():
        alone = chosen[account, column]
        if holders[alone] == 1:
            others = np.setdiff1d(series[products["commodity"][alone]], chosen[account])
            if not holders[others].any():
                others = np.setdiff1d(np.flatnonzero(holders), chosen[account])
            others = others[holders[others] > 0]
            chosen[account, column] = other = others[np.argmin(holders[others])]
            holders[alone], holders[other] = 0, holders[other] + 1
