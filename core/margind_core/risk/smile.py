"""An OTC option's volatility from the listed options on its underlying."""

import numpy as np

from margind_core.compiled import Array


def smile_volatilities(listed: Array, volatilities: Array, wanted: Array) -> Array:
    """A natural cubic spline through each expiry's strikes, straight lines between expiries, and flat outside both.

    `listed` and `wanted` are rows of terms. A call follows the listed calls and a put the puts, if there are any.
    """
    found = np.zeros(len(wanted))
    for sign in np.unique(wanted["sign"]).tolist():
        rows, same = np.flatnonzero(wanted["sign"] == sign), listed["sign"] == sign
        used = same if same.any() else ~same
        expiries = np.unique(listed["expiry"][used])
        chains = (used & (listed["expiry"] == expiry) for expiry in expiries)
        smiles = np.array(
            [_smile(listed["strike"][chain], volatilities[chain], wanted["strike"][rows]) for chain in chains]
        )
        found[rows] = [
            np.interp(expiry, expiries, smile) for expiry, smile in zip(wanted["expiry"][rows], smiles.T, strict=True)
        ]
    return found


def _smile(strikes: Array, volatilities: Array, wanted: Array) -> Array:
    from scipy.interpolate import CubicSpline  # slow to import, and most houses have no OTC option

    strikes, first = np.unique(strikes, return_index=True)
    if len(strikes) == 1:
        return np.full(len(wanted), volatilities[0])
    return np.asarray(
        CubicSpline(strikes, volatilities[first], bc_type="natural")(np.clip(wanted, strikes[0], strikes[-1]))
    )
