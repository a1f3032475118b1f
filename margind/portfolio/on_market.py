"""A portfolio on the prices and parameters of a house."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import cached_property
from pathlib import Path

from margind.portfolio.basis import (
    Margins,
    has_strike,
    nearest_names,
    no_expiry,
    no_strike,
    require_agreement,
    require_right,
)
from margind.portfolio.expiries import Dates, expiring, nearest_expiries, parse_symbol
from margind.portfolio.rows import Row
from margind.tabular.table import respeller
from margind_core.reference.periods import UNDATED, day_period, month_period
from margind_core.refusal import Refusal
from margind_core.toronto import moment_of
from margind_core.views.engine import EngineView
from margind_core.views.portfolio import AccountTerms
from margind_schemas import CASH, Instrument


def _dates_of(terms: Instrument) -> Dates:
    if terms.expiry is None:
        return Dates(UNDATED, (), True)
    is_future = terms.kind == "future"
    return Dates((month_period if is_future else day_period)(terms.expiry), (terms.expiry,), is_future)


class OnMarket:
    """A row names a contract; or it has a commodity, an underlying or a future's root, with the contract's terms."""

    def __init__(self, view: EngineView, name: str, description: str) -> None:
        self._view, self.name, self.description = view, name, description
        self._respell = respeller(set(view.instrument_names))

    @cached_property
    def _by_code(self) -> dict[str, list[Instrument]]:
        found = defaultdict(list)
        for product in map(self._view.product, self._view.instrument_names):
            if product is not None and product.terms.kind in ("future", "option"):
                symbol = parse_symbol(product.name, self._view.today) if product.terms.kind == "future" else None
                codes = (product.commodity, product.terms.underlying, symbol and symbol.root)
                for code in {code.upper() for code in codes if code}:
                    found[code].append(product.terms)
        return dict(found)

    def find(self, row: Row) -> str:
        named = self._view.product(self._respell(row.instrument))
        if named is not None and named.terms.kind in ("option", "option" if row.is_option else "future"):
            terms = self._as_named(row, named.terms)
        elif row.instrument.upper() in self._by_code and (named is None or row.expiry is not None):
            terms = self._described(row, self._by_code[row.instrument.upper()])
        elif named is None:
            contracts = {terms.instrument for listed in self._by_code.values() for terms in listed}
            nearest = nearest_names(row.instrument, sorted(contracts | self._by_code.keys()))
            raise Refusal("instrument", f"{row.instrument[:60]!r} is not in {self.name}{nearest}")
        elif named.terms.kind == "future":
            terms = self._as_named(row, named.terms)
        else:
            raise Refusal(
                "instrument", f"{named.name!r} is of kind {named.terms.kind}; only futures and options are margined"
            )
        if terms.expiry is not None and terms.expiry < self._view.today:
            raise Refusal("instrument", f"{terms.instrument!r} expired on {terms.expiry}")
        return terms.instrument

    def _as_named(self, row: Row, terms: Instrument) -> Instrument:
        symbol = parse_symbol(terms.instrument, self._view.today) if terms.kind == "future" else None
        fits = bool(expiring(row.expiry, [terms], _dates_of)) or (symbol is not None and symbol.expiry == row.expiry)
        require_agreement(row, terms.right, terms.strike, fits)
        return terms

    def _described(self, row: Row, listed: list[Instrument]) -> Instrument:
        require_right(row)
        listed = [terms for terms in listed if (terms.kind == "option") == row.is_option]
        symbols = {
            terms.instrument: parse_symbol(terms.instrument, self._view.today) for terms in listed if not row.is_option
        }
        own = {name: symbol for name, symbol in symbols.items() if symbol and symbol.root == row.instrument.upper()}
        listed = [terms for terms in listed if terms.instrument in own] or listed
        # CRA is named for the month in which its quarter starts, and a month means that one.
        if own and row.expiry is not None and row.expiry.day is None:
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

    def terms_of(self, member: str, account: str) -> AccountTerms:
        details = self._view.member_details().get(member)
        if details is None:
            return AccountTerms()
        kind = self._view.member(member).account_types().get(account, "firm")
        affiliates = tuple(name for name in details.affiliates if self._view.product(name))
        return AccountTerms(kind, details.effective_ratio, affiliates)

    def margins(self, books: Sequence[Mapping[str, tuple[int, int]]], account: AccountTerms) -> Margins:
        figures = [self._view.portfolio_margin(book, account) for book in books]
        flags = dict.fromkeys(flag for one in figures for flag in one.flags)
        return Margins(figures, CASH, [f"{flag.instrument}: {flag.flag}" for flag in flags])


def on_day(folder: Path, view: EngineView) -> OnMarket:
    name = folder.resolve().name
    return OnMarket(view, name, f"{name} (prices of {moment_of(view.now_us):%Y-%m-%d %H:%M:%S}, {view.terms.rulebook})")
