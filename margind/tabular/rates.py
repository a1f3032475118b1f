"""Whether a file's interest rates are percentages or fractions, and the terms that they are for."""

import re
from collections.abc import Iterable
from typing import Final

import numpy as np

from margind.tabular.conventions import Ambiguous
from margind_core.compiled import Array

DIVISORS: Final = {"fraction": 1, "percent": 100, "bp": 10_000}
HIGHEST_RATE: Final = 0.3

_SERIES_IN_PERCENT: Final = re.compile(
    r"(?i)(?:TB|BD)\.CDN\..*|AVG\.INTWO|CORRA_RATE.*|DGS\d+(?:MO)?|DTB\d\w*|DFF|SOFR"
)
_YIELD: Final = re.compile(r"(?i).*(?:yield|yld).*")
_TERM: Final = re.compile(
    r"(?i)(\d{1,3}(?:\.\d+)?)[ _-]?(d|days?|w|wk|weeks?|m|mo|mos|mth|months?|mois|y|yr|yrs|years?|ans?)"
    r"\.?(?:[ _-](?:yield|rate|zero))?"
)
_UNITS_A_YEAR: Final = {"d": 365, "w": 365 / 7, "m": 12, "y": 1, "a": 1}
# A usual day's move is 1 to 5 basis points. As fractions, a median of 20 is absurd and one of 10 is not.
_MOST_AS_FRACTIONS, _LEAST_AS_PERCENT = 0.001, 0.002
_ENOUGH_DAYS: Final = 30
_LIKELY_RATE: Final = 0.15


def term_years(name: str) -> float | None:
    """Of a term like 3m, 10-Year or 1 Mo. The Bank of Canada names a quarter of a year ZC025YR, and FRED DGS3MO."""
    if found := re.fullmatch(r"(?i)DGS(\d\d?)(MO)?", name.strip()):
        return int(found[1]) / (12 if found[2] else 1)
    if found := re.fullmatch(r"(?i)ZC(\d{3,4})YR", name.strip()):
        return int(found[1]) / 100
    found = _TERM.fullmatch(re.sub(r"\s*(?:%|\(.*\))$", "", name.strip()[:60]))
    return found and float(found[1]) / _UNITS_A_YEAR[found[2][0].lower()]


def names_a_rate(heading: str) -> bool:
    return bool(_SERIES_IN_PERCENT.fullmatch(heading.strip()) or _YIELD.fullmatch(heading))


def unit_of_rates(rates: Array, headings: Iterable[str], stated: str | None) -> str:
    """`rates` has a row for each day, with NaN where there is none. One odd figure does not decide it."""
    sizes = abs(rates[~np.isnan(rates)])
    if stated is not None or not len(sizes):
        return stated or "fraction"
    if all(_SERIES_IN_PERCENT.fullmatch(heading.strip()) for heading in headings) and np.median(sizes) > 0.06:
        return "percent"
    if np.median(sizes) > 100 * HIGHEST_RATE:
        raise _doubt(f"at about {np.median(sizes):.4g}, these are prices or basis points, not rates in percent")
    if np.mean(sizes > HIGHEST_RATE) > 0.1 and np.count_nonzero(sizes > HIGHEST_RATE) > (len(sizes) > 1):
        return "percent"
    moves = abs(np.diff(rates, axis=0))
    moves = moves[moves > 1e-12]
    if len(rates) < _ENOUGH_DAYS or not len(moves):
        return "fraction"
    if (usual := np.median(moves)) >= _LEAST_AS_PERCENT and (len(moves) >= _ENOUGH_DAYS or usual > 0.009):
        return "percent"
    if usual > _MOST_AS_FRACTIONS * 1.001 or np.median(sizes) > _LIKELY_RATE:
        raise _doubt(
            f"a rate of {np.median(sizes):.4g} may be in percent or a fraction, and its moves do not show which"
        )
    return "fraction"


def _doubt(cause: str) -> Ambiguous:
    return Ambiguous(cause, "rates_in", '"percent", "fraction" or "bp"')
