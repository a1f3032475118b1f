"""The margin of a list of positions: on a house's market, or on risk arrays that came from elsewhere."""

from collections.abc import Mapping, Sequence
from decimal import Decimal
from typing import Literal, NamedTuple

import numpy as np
from msgspec import Struct

from margind_core.margin.commodity_rows import commodity_margins
from margind_core.money import CEILING_CENTS, dollars
from margind_core.reference.periods import Period
from margind_core.refusal import Refusal, require_positive
from margind_core.risk.arrays import CONTRACT_VALUE, MAX_SCENARIOS, ROW_WIDTH, SCALED_DELTA, SHORT_MINIMUM
from margind_core.risk.book import Book
from margind_core.risk.flags import Flags
from margind_core.risk.portfolio import Margined, Owner, margin_alone
from margind_core.risk.scanning import RiskTables
from margind_core.risk.schedule import Schedule, schedule_of
from margind_core.risk.terms import FUTURE, OPTION, TERMS
from margind_schemas import CommodityMargin, Flag
from margind_schemas.base import AccountType


class AccountTerms(Struct, frozen=True):
    """What a margin depends on besides the positions. A short put on one of `affiliates` is wrong-way."""

    account_type: AccountType = "firm"
    effective_ratio: float = 1.0
    affiliates: tuple[str, ...] = ()

    def owner(self, affiliates: Sequence[int]) -> Owner:
        require_positive("effective_ratio", self.effective_ratio, 100)
        return Owner(self.account_type == "client", self.effective_ratio, affiliates)


class AccountFigures(Struct, frozen=True):
    """As in an account's statement."""

    initial_margin: Decimal
    variation_margin: Decimal
    requirement: Decimal
    wrong_way: Decimal
    commodities: tuple[CommodityMargin, ...]
    flags: tuple[Flag, ...]


class Commodity(NamedTuple):
    """`scan_range` is for one delta. `exchange_rate` turns its currency into that of the result."""

    name: str
    scan_range: float
    exchange_rate: float


class ArrayContract(NamedTuple):
    """All that the margin needs of a contract. Amounts are for one long contract, in its commodity's currency."""

    commodity: int
    right: Literal["call", "put"] | None
    losses: Sequence[float]
    scaled_delta: float
    period: Period
    option_value: float = 0.0
    short_minimum: float = 0.0
    in_spreads: bool = True
    earns_offsets: bool = True
    wrong_way_charge: float | None = None


def margin_on_arrays(
    held: Sequence[tuple[ArrayContract, int, int]],
    commodities: Sequence[Commodity],
    schedule: Schedule,
    account: AccountTerms,
) -> AccountFigures:
    """`held` has each contract once, with how many are long and short."""
    terms, arrays = np.zeros(len(held), TERMS), np.zeros((len(held), ROW_WIDTH))
    for row, (contract, _, _) in enumerate(held):
        listed, array = terms[row], arrays[row]
        listed["kind"], listed["net"] = (OPTION, False) if contract.right else (FUTURE, True)
        listed["commodity"], listed["period"], listed["driver"] = contract.commodity, contract.period, row
        listed["in_spreads"], listed["share_future"] = contract.in_spreads, not contract.earns_offsets
        listed["sign"] = -1.0 if contract.right == "put" else 1.0
        listed["strike"], listed["multiplier"] = contract.wrong_way_charge or 0.0, 1.0
        array[:MAX_SCENARIOS], array[SCALED_DELTA] = contract.losses, contract.scaled_delta
        array[CONTRACT_VALUE], array[SHORT_MINIMUM] = contract.option_value, contract.short_minimum
    ranges, rates = (np.array([one[column] for one in commodities], np.float64) for column in (1, 2))
    risk = RiskTables(terms, arrays, np.zeros(len(commodities), np.bool_), ranges, rates)
    owner = account.owner([row for row, (one, _, _) in enumerate(held) if one.wrong_way_charge is not None])
    margined = margin_alone([(row, long, short) for row, (_, long, short) in enumerate(held)], owner, risk, schedule)
    return _figures(margined, [one.name for one in commodities], ())


def margin_on_market(
    book: Book, now_us: int, held: Mapping[str, tuple[int, int]], account: AccountTerms
) -> AccountFigures:
    """`held` has the contracts long and short, by name. The book's own positions play no part."""
    book.refresh()
    market, catalog = book.market, book.market.catalog
    affiliates = [catalog.listing(name, "affiliates").index for name in account.affiliates]
    owner = account.owner(affiliates if market.rules.wrong_way_puts else ())
    rows = [(catalog.contract(name).index, *counts) for name, counts in held.items()]
    margined = margin_alone(rows, owner, book.risk, schedule_of(catalog, market.rules))
    flags = Flags(market, now_us)
    raised = [
        flags.flag(flag, int(named[row]))
        for flag, named in flags.named.items()
        for row, _, short in rows
        if named[row] >= 0 and (short or flag != "default_som_rate")
    ]
    unjoined = margined.cells["commodity"][margined.cells["default_spread"]].tolist()
    raised += (Flag(catalog.commodity_names[commodity], "default_spread_charge") for commodity in unjoined)
    return _figures(margined, catalog.commodity_names, tuple(dict.fromkeys(raised)))


def _figures(margined: Margined, names: Sequence[str], flags: tuple[Flag, ...]) -> AccountFigures:
    cells = margined.cells
    for column in ("scanning_risk", "spread_charge", "short_option_minimum", "option_value", "wrong_way"):
        for commodity in cells["commodity"][abs(cells[column]) >= CEILING_CENTS].tolist():
            raise Refusal(
                "quantity", f"a figure of {names[commodity]!r} is past the limit of {dollars(CEILING_CENTS):,}"
            )
    totals = (
        dollars(int(margined.account[name]))
        for name in ("initial_margin", "variation_margin", "requirement", "wrong_way")
    )
    initial, variation, requirement, wrong_way = totals
    return AccountFigures(initial, variation, requirement, wrong_way, commodity_margins(names, cells).get(0, ()), flags)
