"""Warnings for the parameters that a folder lacks, each with what stands in for it."""

from collections.abc import Iterable, Iterator

from margind.folder.day import DayFolder
from margind.problems import Problem
from margind_core.rulebooks import Rulebook
from margind_schemas import Flag


def _percent(share: float) -> str:
    return f"{100 * share:g}%" if share else "none"


def _gaps(rules: Rulebook) -> dict[str, tuple[str, str, str]]:
    """For each flag, the table and column that would clear it, and what happens meanwhile."""
    bonds, spread = rules.fixed_income, f"{_percent(rules.default_spread_share)} of its scan range"
    return {
        "default_margin_interval": (
            "parameters",
            "margin_interval",
            f"{_percent(rules.default_margin_interval)} of the price stands in",
        ),
        "default_vol_scan": (
            "parameters",
            "vol_scan",
            f"{_percent(rules.default_vol_scan_share)} of an option's volatility stands in",
        ),
        "default_som_rate": (
            "parameters",
            "som_rate",
            f"{_percent(rules.default_som_rate)} stands in for uncovered short options",
        ),
        "no_liquidity_interval": ("parameters", "liquidity_interval", "nothing is added for its delivery"),
        "default_haircut": ("parameters", "haircut", f"{_percent(float(rules.default_haircut))} stands in"),
        "default_spread_charge": ("spreads", "charge", f"a spread that an account holds costs {spread}"),
        "no_curve_history": (
            "curves",
            "",
            f"there are fewer than {bonds.var_least_days} past curves, so it is margined by buckets",
        ),
        "no_index_ratio": ("parameters", "index_ratio", "1 stands in"),
        "no_coupon_steps": ("instruments", "coupon_steps", "its coupon is taken as fixed"),
        "no_issuer_curve": (
            "curves",
            "",
            "its issuer has too few past curves, so it is not netted against other issuers",
        ),
        "unconverted_currency": ("instruments", "", "the currency is not converted, so its figures are taken at par"),
        "old_curves": (
            "curves",
            "",
            f"the newest curve is over {bonds.old_curves_days} days old, so value at risk misses recent moves",
        ),
    }


class Gaps:
    """Each gap is reported once, however many statements flag it."""

    def __init__(self, day: DayFolder) -> None:
        self._opening, self._gaps = day.opening, _gaps(day.rules)
        self._seen = {Flag(name, "default_haircut") for name in day.opening.catalog.listings}  # the tables' own warning

    def on(self, flags: Iterable[Flag]) -> Iterator[Problem]:
        for flag in flags:
            if flag.flag in self._gaps and flag not in self._seen:
                self._seen.add(flag)
                yield self._problem(flag)

    def _problem(self, flag: Flag) -> Problem:
        (table, column, meanwhile), name = self._gaps[flag.flag], flag.instrument
        listing = self._opening.catalog.listings.get(name)
        if flag.flag == "default_spread_charge" and ":" in name:  # a bucket
            table, column = "parameters", "spread_charge"
        elif flag.flag == "no_liquidity_interval" and listing is not None and listing.underlying is not None:
            name = listing.underlying.name
        whose = (
            f"the bucket of {name!r}"
            if column == "margin_interval" and listing and listing.terms.kind == "bond"
            else repr(name)
        )
        cause = f"is missing for {whose}; {meanwhile}" if column else f"for {whose}, {meanwhile}"
        return Problem(*self._opening.place_of(table, name), column, cause, warning=True)
