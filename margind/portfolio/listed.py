"""The contract, among a house's instruments, that a row of positions or a trade report means."""

import re
from collections import defaultdict
from collections.abc import Mapping
from datetime import date
from functools import cached_property

from margind.portfolio.basis import has_strike, nearest_names, no_expiry, no_strike, require_agreement, require_right
from margind.portfolio.expiries import Dates, expiring, nearest_expiries, parse_symbol
from margind.portfolio.rows import Row
from margind.tabular.table import respeller
from margind_core.reference.periods import UNDATED, code_of, day_period, month_period
from margind_core.refusal import Refusal
from margind_schemas import Instrument


def _dates_of(terms: Instrument) -> Dates:
    if terms.expiry is None:
        return Dates(UNDATED, (), True)
    is_future = terms.kind == "future"
    return Dates((month_period if is_future else day_period)(terms.expiry), (terms.expiry,), is_future)


def name_by_terms(code: str, period: int, right: str | None, strike: float | None) -> str:
    """Like NIFTY-20261117-C25000, for a contract that has no other name."""
    parts = (code, code_of(period) if period else "", right and f"{right[0].upper()}{strike or 0:.10g}")
    return "-".join(filter(None, parts))


class ListedContracts:
    """A row names a contract; or it has a commodity, an underlying or the root of a name, with the contract's terms."""

    def __init__(self, listed: Mapping[str, tuple[Instrument, str]], today: date, whose: str) -> None:
        """`listed` has each instrument's terms and commodity."""
        self._listed, self._today, self._whose, self._respell = listed, today, whose, respeller(listed)

    def named(self, name: str) -> tuple[Instrument, str] | None:
        return self._listed.get(self._respell(name))

    @cached_property
    def _by_code(self) -> dict[str, list[Instrument]]:
        found = defaultdict(list)
        for terms, commodity in self._listed.values():
            if terms.kind in ("future", "option"):
                for code in {code.upper() for code in (commodity, terms.underlying, self._root_of(terms)) if code}:
                    found[code].append(terms)
        return dict(found)

    def _root_of(self, terms: Instrument) -> str:
        symbol = parse_symbol(terms.instrument, self._today) if terms.kind == "future" else None
        return symbol.root if symbol else re.split(r"[-\s]|(?<=[A-Z])\d", terms.instrument.upper(), maxsplit=1)[0]

    def find(self, row: Row) -> Instrument:
        """Or a `Refusal` that names the nearest."""
        found = row.expiry and self.named(name_by_terms(row.instrument, row.expiry.period, row.right, row.strike))
        if found and (found[0].kind == "option") == row.is_option:
            return found[0]
        named, _ = self.named(row.instrument) or (None, "")
        if named is not None and named.kind in ("option", "option" if row.is_option else "future"):
            return self._as_named(row, named)
        if row.instrument.upper() in self._by_code and (named is None or row.expiry is not None):
            return self._described(row, self._by_code[row.instrument.upper()])
        if named is None:
            contracts = {terms.instrument for listed in self._by_code.values() for terms in listed}
            nearest = nearest_names(row.instrument, sorted(contracts | self._by_code.keys()))
            raise Refusal("instrument", f"{row.instrument[:60]!r} is not in {self._whose}{nearest}")
        if named.kind != "future":
            raise Refusal(
                "instrument", f"{named.instrument!r} is of kind {named.kind}; only futures and options are margined"
            )
        return self._as_named(row, named)

    def _as_named(self, row: Row, terms: Instrument) -> Instrument:
        symbol = parse_symbol(terms.instrument, self._today) if terms.kind == "future" else None
        fits = bool(expiring(row.expiry, [terms], _dates_of)) or (symbol is not None and symbol.expiry == row.expiry)
        require_agreement(row, terms.right, terms.strike, fits)
        return terms

    def _described(self, row: Row, listed: list[Instrument]) -> Instrument:
        require_right(row)
        listed = [terms for terms in listed if (terms.kind == "option") == row.is_option]
        listed = [terms for terms in listed if self._root_of(terms) == row.instrument.upper()] or listed
        symbols = {terms.instrument: parse_symbol(terms.instrument, self._today) for terms in listed}
        own = {name: symbol for name, symbol in symbols.items() if symbol and not row.is_option}
        # CRA is named for the month in which its quarter starts, and a month means that one.
        if len(own) == len(listed) and row.expiry is not None and row.expiry.day is None:
            found = [terms for terms in listed if own[terms.instrument].expiry == row.expiry]
        else:
            found = expiring(row.expiry, listed, _dates_of)
        if not found:
            raise no_expiry(row, nearest_expiries(row.expiry, map(_dates_of, listed)))
        if row.is_option and len({terms.expiry for terms in found}) == 1:
            of_right = [terms for terms in found if terms.right == row.right]
            if not (found := [one for one in of_right if has_strike(one.strike or 0.0, row.strike or 0.0)]):
                raise no_strike(row, (terms.strike or 0.0 for terms in of_right))
        if len(days := sorted({str(terms.expiry) for terms in found})) > 1:
            raise Refusal("expiry", f"{row.instrument} {row.expiry} could be {', '.join(days[:5])}; give the day")
        if len(found) > 1:
            raise Refusal("instrument", f"could be {', '.join(terms.instrument for terms in found[:5])}; name the one")
        return found[0]
