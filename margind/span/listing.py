"""A SPAN file's contracts as instruments and parameters, from which margind works out arrays of its own."""

import calendar
import math
from collections import defaultdict
from datetime import date, timedelta
from typing import Any, Final

from margind.portfolio.listed import name_by_terms
from margind.span.margining import commodity_of
from margind.span.model import (
    NO_OFFSETS,
    OUTSIDE_SPREADS,
    PRICE,
    RATE_SET,
    RIGHT,
    STRIKE,
    VOLATILITY,
    Contract,
    Series,
    SpanFile,
)
from margind.span.terms import RatedCommodity
from margind_core.reference.catalog import Catalog, ReferenceRow, check_parameters
from margind_core.reference.periods import code_of, day_period, first_day_of_month, month_period, text_of
from margind_core.refusal import Refusal
from margind_schemas import House, Instrument, Parameters

_STYLES: Final = {"AMER": "american", "EURO": "european"}
_MODELS: Final = {"BAW": "baw", "BINOMIAL": "binomial", "BS": "black_scholes"}
_LONGEST_NAME: Final = 100


def _given(number: float) -> float | None:
    return number if math.isfinite(number) else None


class Lister:
    """`names` has each contract that was listed. `left_out` has the others by cause, and `doubts` what was assumed."""

    def __init__(self, file: SpanFile, house: House) -> None:
        self._file, self._house, self._catalog = file, house, Catalog()
        self._aliases = {
            found[0].contract: found[0].name for found in reversed(file.aliases.values()) if len(found) == 1
        }
        self._taken = {"CAD"}
        self.events: list[ReferenceRow] = []
        self.names: dict[Contract, str] = {}
        self.left_out: dict[str, list[Contract]] = defaultdict(list)
        self.doubts: dict[str, list[str]] = defaultdict(list)

    def add(self, event: ReferenceRow) -> None:
        self._catalog.add(event)
        self.events.append(event)

    def list_commodity(self, rated: RatedCommodity) -> None:
        """Physicals, then futures, then options, so that each comes after its underlying."""
        every = [series for family in rated.commodity.families for series in family.series]
        options_on: dict[Series | None, list[Series]] = defaultdict(list)
        physicals = [one for one in every if not one.family.is_of_options and one.family.kind not in ("fut", "fwd")]
        for series in (one for one in every if one.family.is_of_options):
            is_implied = series.family.kind != "oof" and len(physicals) == 1
            options_on[series.underlying or (physicals[0] if is_implied else None)].append(series)
        shares = {one.underlying for one in every if NO_OFFSETS in one.family.groups}
        for series in (*physicals, *(one for one in every if one.family.kind in ("fut", "fwd"))):
            contract = Contract(series, None, 0.0)
            kind = (
                "future"
                if series not in physicals
                else "equity"
                if series.family.kind == "equity" or series in shares
                else "index"
            )
            try:
                self._list_outright(contract, kind, rated, options_on.get(series, []))
            except Refusal as refusal:
                self._leave_out(contract, refusal)
        for underlying, chain in options_on.items():
            on = self.names.get(Contract(underlying, None, 0.0)) if underlying else None
            for series in chain:
                self._list_options(series, on, rated)

    def _leave_out(self, contract: Contract, refusal: Refusal) -> None:
        cause = refusal.cause.removeprefix(f"{contract} ").partition(", not ")[0]
        self.left_out[
            f"it {cause}" if refusal.field in ("instrument", "rate_set", "") else f"its {refusal.field} {cause}"
        ].append(contract)

    def _list_outright(self, contract: Contract, kind: Any, rated: RatedCommodity, options: list[Series]) -> None:
        series = contract.series
        if kind == "future":
            commodity_of(contract)
        row = rated.row_of(contract) if kind == "future" else next(series.each_row())
        price, multiplier = row[PRICE], _given(series.multiplier(row)) or 1.0
        if not price > 0:
            raise Refusal("", "has no price above zero")
        # A physical has no array of its own, so its options' range is the one that matters.
        ranges = [rated.price_scan(one) / self._multiplier(one) for one in options[:1] if kind != "future"]
        interval = next(filter(None, [*ranges, rated.price_scan(series) / multiplier]), 0.0) / price
        if not interval and (options or kind == "future"):
            raise Refusal("", "has no price scan range")
        terms: dict[str, Any] = {}
        if kind == "future":
            on = self.names.get(Contract(series.underlying, None, 0.0)) if series.underlying else None
            terms = self._terms(series, row) | {"underlying": on}
        name = self._name(contract)
        listed = Instrument(
            ts=self._house.ts, instrument=name, kind=kind, price=price, commodity=rated.commodity.name, **terms
        )
        figures = self._option_parameters(options, price * interval, rated) if options else {}
        parameters = Parameters(ts=self._house.ts, instrument=name, margin_interval=interval or None, **figures)
        check_parameters(parameters)
        self.add(listed)
        self.add(parameters)
        self.names[contract] = name

    @staticmethod
    def _multiplier(series: Series) -> float:
        first = next(series.each_row(), None)
        return (first and _given(series.multiplier(first))) or 1.0

    def _option_parameters(self, options: list[Series], scan_range: float, rated: RatedCommodity) -> dict[str, Any]:
        """An underlying has one of each, so its nearest series speaks for all."""
        nearest = min(options, key=lambda series: series.period)
        scan = nearest.scan_rates.get(rated.rate_set)
        minimums = (rated.minimum(one.delta_period) / (scan_range * self._multiplier(one)) for one in options)
        return {
            "vol_scan": scan.volatility if scan else None,
            "som_rate": min(max(minimums), 1.0),
            "rate": _given(nearest.rate),
            "dividend_yield": _given(nearest.dividend_yield) if nearest.family.kind != "oof" else None,
        }

    def _list_options(self, series: Series, underlying: str | None, rated: RatedCommodity) -> None:
        family, rows = series.family, dict[Contract, list[float]]()
        for row in series.each_row():
            contract = Contract(series, "call" if row[RIGHT] > 0 else "put", row[STRIKE])
            if contract not in rows or row[RATE_SET] == rated.rate_set:
                rows[contract] = row
        for contract, row in rows.items():
            try:
                if underlying is None or row[RATE_SET] != rated.rate_set:
                    raise Refusal("", "has no risk array" if underlying else "has no underlying that could be listed")
                price = row[PRICE] if row[PRICE] > 0 else None
                name, terms = self._name(contract), self._terms(series, row)
                terms |= {"style": _STYLES.get(family.style.upper()), "model": _MODELS.get(family.model.upper())}
                if family.kind == "oof" and terms["model"] == "black_scholes":
                    terms["model"] = "black76"
                terms |= {"price": price, "volatility": None if price else _given(row[VOLATILITY]) or None}
                terms |= {"underlying": underlying, "strike": contract.strike, "right": contract.right}
                self.add(
                    Instrument(
                        ts=self._house.ts, instrument=name, kind="option", commodity=rated.commodity.name, **terms
                    )
                )
                self.names[contract] = name
            except Refusal as refusal:
                self._leave_out(contract, refusal)

    def _terms(self, series: Series, row: list[float]) -> dict[str, Any]:
        expiry, family = self._expiry(series), series.family
        if expiry is not None and expiry < self._house.date:
            raise Refusal("", f"has expired by {self._house.date}")
        is_usual = family.kind == "oof" or (
            not family.is_of_options and expiry and series.period == month_period(expiry)
        )
        in_spreads = OUTSIDE_SPREADS not in family.groups and first_day_of_month(series.period) is not None
        return {
            "multiplier": _given(series.multiplier(row)),
            "delta_scale": series.scale(row),
            "expiry": expiry,
            "spread_period": text_of(series.period)
            if in_spreads and not (is_usual and self._is_on_no_share(series))
            else None,
        }

    @staticmethod
    def _is_on_no_share(series: Series) -> bool:
        """A share future enters spreads only if it is given a period."""
        return NO_OFFSETS not in series.family.groups and (
            series.underlying is None or series.underlying.family.kind != "equity"
        )

    def _expiry(self, series: Series) -> date | None:
        code = code_of(series.period)
        try:
            month = first_day_of_month(series.period)
            if series.days or month is None:
                return next(iter(series.days), None)
            if code[6:].isdecimal() and day_period(day := month.replace(day=int(code[6:]))) == series.period:
                return day
        except ValueError:
            raise Refusal("", "has a period that is no date") from None
        if 0 <= series.years < 100:
            return (self._file.day or self._house.date) + timedelta(round(series.years * 365))
        doubted = self.doubts["the file gives no last day, so the month's is taken"]
        if doubted[-1:] != [name := str(Contract(series, None, 0.0))]:
            doubted.append(name)
        return month.replace(day=calendar.monthrange(month.year, month.month)[1])

    def _name(self, contract: Contract) -> str:
        """Its alias, or a name like NIFTY-20261117-C25000. None starts as a formula does."""
        family, period = contract.series.family, contract.series.period
        stem = self._aliases.get(contract) or name_by_terms(family.code, period, contract.right, contract.strike)
        name = stem = "".join(filter(str.isprintable, stem)).lstrip("=+-@# ")[:_LONGEST_NAME] or "X"
        for number in range(2, len(self._taken) + 3):
            if name.upper() not in self._taken:
                break
            name = f"{stem}~{number}"
        self._taken.add(name.upper())
        return name
