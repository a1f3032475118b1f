"""A portfolio on the arrays and charges of a SPAN file."""

import math
from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence

from margind.portfolio.basis import Margins, nearest_names
from margind.portfolio.rows import Row
from margind.span.finding import find_contract
from margind.span.model import RATE_SET, Commodity, Contract, Gap, SpanFile
from margind.span.terms import RatedCommodity
from margind_core.refusal import Refusal
from margind_core.risk.schedule import OffsetLeg, Schedule
from margind_core.views import portfolio
from margind_core.views.portfolio import AccountTerms, margin_on_arrays


def commodity_of(contract: Contract) -> Commodity:
    """Of a contract that can be margined."""
    series, family = contract.series, contract.series.family
    if family.fault or family.commodity is None:
        raise Refusal("instrument", f"{contract} {family.fault or 'is linked to no combined commodity (<pfLink>)'}")
    if math.isnan(contract.rows()[0][RATE_SET]):
        raise Refusal("instrument", f"{contract} {series.fault or 'has no risk array in the file'}")
    if family.kind == "oof" and series.underlying is None:
        raise Refusal("instrument", f"{contract} is on a future that the file does not have (<undC>)")
    return family.commodity


def rated(contracts: Iterable[Contract], rate_set: int | None) -> dict[Commodity, RatedCommodity]:
    """By default, under the first rate set that has arrays."""
    with_arrays: dict[Commodity, set[int]] = {}
    for contract in contracts:
        with_arrays.setdefault(commodity_of(contract), set()).update(int(row[RATE_SET]) for row in contract.rows())
    wanted = min(map(min, with_arrays.values()), default=1) if rate_set is None else rate_set
    return {commodity: RatedCommodity.of(commodity, wanted, own) for commodity, own in with_arrays.items()}


def gaps_in_words(gaps: Iterable[Gap]) -> list[str]:
    """One phrase for each kind, with a few of its commodities."""
    kinds: dict[str, dict[str, None]] = {}
    for gap in gaps:
        kinds.setdefault(gap.what, {}).update(dict.fromkeys(gap.commodities))
    return [
        f"{what} for {', '.join(list(names)[:4])}" + (f" and {len(names) - 4:,} more" if len(names) > 4 else "")
        for what, names in kinds.items()
    ]


class OnSpan:
    def __init__(
        self, file: SpanFile, currency: str | None = None, rate_set: int | None = None, ignore_unsupported: bool = False
    ) -> None:
        self._file, self._rate_set, self._ignores = file, rate_set, ignore_unsupported
        self._in_units: dict[str, None] = {}  # products whose rows were in lots
        self._currency, self.name = currency and currency.upper(), file.name
        prices = "settlement" if file.is_settlement else "intra-day"
        self.description = (
            f"{file.name} ({' and '.join(file.organizations)}, {prices} prices of {file.day or 'an unknown day'})"
        )

    def find(self, row: Row) -> Contract:
        contract = find_contract(self._file, row)
        commodity_of(contract)
        if row.is_in_lots and contract.series.multiplier(contract.rows()[0]) == 1:
            self._in_units[contract.series.family.code] = None
        return contract

    def terms_of(self, member: str, account: str) -> AccountTerms:
        return AccountTerms()

    def margins(self, books: Sequence[Mapping[Contract, tuple[int, int]]], account: AccountTerms) -> Margins:
        contracts = list(dict.fromkeys(contract for book in books for contract in book))
        found = rated(contracts, self._rate_set)
        held = {commodity: found[commodity] for commodity in sorted(found, key=lambda commodity: commodity.name)}
        numbers = {commodity: number for number, commodity in enumerate(held)}
        warnings, currency = self._warnings({commodity.name for commodity in held}), self._currency_for(held)
        affiliates, terms = self._affiliates(account), {}
        for contract in contracts:
            own = commodity_of(contract)
            rate = self._exchange_rate(contract.series.family.currency or own.currency, own.currency)
            terms[contract] = held[own].contract(contract, numbers[own], rate, _is_put_on(contract, affiliates))
        offsets = [
            tuple(
                OffsetLeg(numbers[own], ratio, held[own].relief(reliefs), tier.periods, held[own].scan_range(tier))
                for own, ratio, reliefs, tier in legs
            )
            for legs in self._file.offsets
            if all(leg.commodity in held for leg in legs)
        ]
        schedule = Schedule([one.rules() for one in held.values()], offsets)
        commodities = [
            portfolio.Commodity(own.name, one.scan_range(), self._exchange_rate(own.currency, currency))
            for own, one in held.items()
        ]
        figures = [
            margin_on_arrays([(terms[one], *counts) for one, counts in book.items()], commodities, schedule, account)
            for book in books
        ]
        return Margins(figures, currency, warnings)

    def _warnings(self, held: set[str]) -> list[str]:
        """A charge that is left out could understate the margin, so that is refused unless it is asked for."""
        touched = [gap for gap in self._file.gaps if len(held.intersection(gap.commodities)) >= gap.needs]
        charges = gaps_in_words(gap for gap in touched if gap.may_understate)
        if charges and not self._ignores:
            cause = f"margind does not support {'; '.join(charges)}, so the margin could come out too low"
            raise Refusal("", f"{cause}; --ignore-unsupported gives it without them")
        credits = gaps_in_words(gap for gap in touched if not gap.may_understate)
        others = dict.fromkeys(gap.what for gap in self._file.gaps).keys() - {gap.what for gap in touched}
        return [
            *self._file.warnings,
            *(
                f"the arrays of {code} are for one unit, so each lot or contract counts as one unit"
                for code in self._in_units
            ),
            *(f"not supported, so the margin may be too low: {words}" for words in charges),
            *(f"not supported, so the margin may be too high: {words}" for words in credits),
            *(f"not supported, and no part of this margin: {what}" for what in sorted(others)),
        ]

    def _currency_for(self, held: Collection[Commodity]) -> str:
        """The positions' own if they share one, and otherwise that of most of the file's commodities."""
        own = {commodity.currency for commodity in held}
        if self._currency or len(own) == 1:
            return self._currency or own.pop()
        counts = Counter(commodity.currency for commodity in self._file.commodities.values())
        return max(sorted(own or counts), key=counts.__getitem__, default="")

    def _exchange_rate(self, source: str, target: str) -> float:
        rates = self._file.exchange_rates
        if source == target or (source, target) in rates:
            return 1.0 if source == target else rates[source, target]
        if (target, source) in rates:
            return 1 / rates[target, source]
        raise Refusal(
            "currency", f"the file has no rate (<curConv>) from {source or 'an unnamed currency'} to {target}"
        )

    def _affiliates(self, account: AccountTerms) -> set[str]:
        file = self._file
        for name in account.affiliates:
            if name.upper() not in file.by_code and name.upper() not in file.aliases:
                raise Refusal("affiliates", f"{name!r} is not a product{nearest_names(name, file.by_code)}")
        return {name.upper() for name in account.affiliates}


def _is_put_on(contract: Contract, shares: set[str]) -> bool:
    underlying = contract.series.underlying
    names = {underlying.name, underlying.family.code} if underlying else {contract.series.family.code}
    return contract.right == "put" and any(name.upper() in shares for name in names)
