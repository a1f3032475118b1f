"""What a statement says is doubtful: its flags, and the marks that are not fresh from the market."""

from collections import defaultdict
from collections.abc import Iterable
from typing import Final

import numpy as np

from margind_core.books.ledger import Ledger
from margind_core.compiled import Array
from margind_core.margin.collateral import POOLED_FUNDS, collateral_flags
from margind_core.money import CEILING_CENTS
from margind_core.reference.catalog import Catalog
from margind_core.reference.issuers import is_in_us_dollars
from margind_core.risk.book import Book
from margind_core.risk.flags import Flags
from margind_core.risk.market import Market
from margind_schemas import CASH, Flag, Mark

_NOT_FRESH: Final = ("stale_price", "theoretical_price", "overridden_price")
# A security may go days without a trade, so its age is among the marks and is no flag.
_ON_SECURITIES: Final = ("price_held", "theoretical_price", "overridden_price")


def flags_by_account(catalog: Catalog, book: Book, cells: Array, flags: Flags) -> dict[int, list[Flag]]:
    """Those of the positions in some cells."""
    (held, accounts), count = book.positions_in(cells), len(catalog.by_index)
    found: dict[int, list[Flag]] = defaultdict(list)
    for flag, named_rows in flags.named.items():
        named = named_rows[held["instrument"]]
        raised = (named >= 0) & (held["short"] > held["covered"]) if flag == "default_som_rate" else named >= 0
        owners, rows = np.divmod(np.unique(accounts[raised].astype(np.int64) * count + named[raised]), count)
        for account, row in zip(owners.tolist(), rows.tolist(), strict=True):
            found[account].append(flags.flag(flag, row))
    names = catalog.commodity_names
    largest = np.maximum(cells["scanning_risk"], np.maximum(abs(cells["option_value"]), abs(cells["futures_value"])))
    for flag, raised in (
        ("default_spread_charge", cells["default_spread"]),
        ("out_of_range", largest >= CEILING_CENTS),
    ):
        for account, commodity in cells[["account", "commodity"]][raised].tolist():
            found[account].append(Flag(names[commodity], flag))
    return found


def member_doubts(
    market: Market, ledger: Ledger, of_accounts: Iterable[Flag], flags: Flags
) -> tuple[tuple[Flag, ...], tuple[Mark, ...]]:
    """A member's flags and marks: those of its accounts, its collateral, and what it has still to deliver or receive."""
    raised, listings = {*of_accounts, *collateral_flags(market, ledger)}, market.catalog.listings
    not_fresh = {flag.instrument for flag in raised if flag.flag in _NOT_FRESH}
    for name in _securities_of(market, ledger):
        own = flags.of(listings[name].index)
        raised.update(Flag(name, flag) for flag in own if flag in _ON_SECURITIES)
        not_fresh.update(name for flag in own if flag in _NOT_FRESH)
    marks = tuple(flags.mark(listings[name].index) for name in sorted(not_fresh))
    return tuple(sorted(raised, key=lambda flag: (flag.instrument, flag.flag))), marks


def _securities_of(market: Market, ledger: Ledger) -> set[str]:
    """With the curve points and the exchange rate that their values rest on."""
    pledged = {asset for fund in POOLED_FUNDS for asset in ledger.holdings.get(fund, {})} - {CASH}
    names, rules = pledged | {leg.asset for leg in ledger.legs if leg.treatment in ("alone", "bond")}, market.rules
    if ledger.repos:
        names.update(point.name for point in market.catalog.curve_points["ois"])
    if any(is_in_us_dollars(market.catalog.listings[asset].terms, rules) for asset in pledged):
        names.update({rules.us_dollar_instrument} & market.catalog.listings.keys())
    return names
