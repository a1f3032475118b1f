"""Simulated daily prices of two index futures, to try calibration on."""

import math
from datetime import date
from pathlib import Path
from typing import Final

import numpy as np

from margind.folder.writing import make_empty_folder, write_table
from margind.montreal import future_of
from margind.portfolio.expiries import Symbol
from margind_core.reference.calendar import Calendar
from margind_core.rulebooks import Rulebook

_DAYS: Final = 3000  # enough for the ten-year floor
_LAST_CLOSES: Final = (1200.0, 1198.5)
_USUAL_MOVE, _SHOCK_WEIGHT, _MEMORY = 0.01, 0.09, 0.89  # a GARCH(1, 1) model, so that large moves come together
_BASIS_MOVE: Final = 0.0004


def simulate_histories(folder: Path, seed: int, first_day: date) -> None:
    """They end at the close before `first_day`, and are of the next two SXF contracts to expire."""
    calendar = Calendar(Rulebook())
    random = np.random.RandomState(np.random.MT19937(seed))  # whose draws no release of numpy may change
    days, returns, variance = [calendar.previous_business_day(first_day)], [], _USUAL_MOVE**2
    for shock in random.standard_t(7, _DAYS) * math.sqrt(5 / 7):
        days.append(calendar.previous_business_day(days[-1]))
        returns.append(shock * math.sqrt(variance))
        variance = (
            (1 - _SHOCK_WEIGHT - _MEMORY) * _USUAL_MOVE**2 + _SHOCK_WEIGHT * returns[-1] ** 2 + _MEMORY * variance
        )
    quarters = (Symbol("SXF", first_day.year + years, month) for years in (0, 1) for month in (3, 6, 9, 12))
    futures = [one for one in (future_of(symbol, calendar) for symbol in quarters) if one.expiry >= first_day][:2]
    make_empty_folder(folder)
    for future, last in zip(futures, _LAST_CLOSES, strict=True):
        levels = np.r_[0, np.cumsum(returns)] + random.normal(0, _BASIS_MOVE, len(days))
        closes = zip(reversed(days), last * np.exp(levels - levels[-1]), strict=True)
        lines = [
            "# Simulated prices. They are not those of any market.",
            "date,close",
            *(f"{day},{close:.2f}" for day, close in closes),
        ]
        (folder / f"{future.instrument}.csv").write_text("\n".join(lines) + "\n", encoding="utf-8")
    write_table(folder / "products.csv", [{**one._asdict(), "file": f"{one.instrument}.csv"} for one in futures])
