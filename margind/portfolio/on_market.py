"""A portfolio on the prices and parameters of a house."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Final

from margind.portfolio.basis import (
    Margins,
)
from margind.portfolio.listed import ListedContracts
from margind.portfolio.rows import Row
from margind_core.refusal import Refusal
from margind_core.toronto import moment_of
from margind_core.views.engine import EngineView
from margind_core.views.portfolio import AccountTerms
from margind_schemas import CASH

_IN_WORDS: Final = {
    "default_spread_charge": "no charge is given for a spread between its months, so the default is used",
    "default_margin_interval": "it has no margin interval, so the default is used",
    "default_vol_scan": "it has no vol_scan, so the default is used",
    "default_som_rate": "it has no som_rate, so the default is used",
    "stale_price": "its price is old",
}


class OnMarket:
    def __init__(self, view: EngineView, name: str, description: str) -> None:
        self._view, self.name, self.description = view, name, description
        self._contracts = ListedContracts(view.listed(), view.today, name)

    def find(self, row: Row) -> str:
        terms = self._contracts.find(row)
        if terms.expiry is not None and terms.expiry < self._view.today:
            raise Refusal("instrument", f"{terms.instrument!r} expired on {terms.expiry}")
        return terms.instrument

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
        return Margins(
            figures,
            CASH,
            [f"{one.instrument}: {_IN_WORDS.get(one.flag, f'it is flagged {one.flag}')}" for one in flags],
        )


def on_day(folder: Path, view: EngineView) -> OnMarket:
    name = folder.resolve().name
    return OnMarket(view, name, f"{name} (prices of {moment_of(view.now_us):%Y-%m-%d %H:%M:%S}, {view.terms.rulebook})")
