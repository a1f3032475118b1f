"""A commodity of a SPAN file in the terms that the kernels take, under one rate set."""

import math
from typing import Final, NamedTuple

from margind.span.model import (
    DELTA,
    LOSSES,
    NO_OFFSETS,
    OUTSIDE_SPREADS,
    PRICE,
    RATE_SET,
    Commodity,
    Contract,
    Rates,
    Series,
    Tier,
)
from margind_core.reference.periods import EVERY_PERIOD, Period
from margind_core.refusal import Refusal
from margind_core.risk.schedule import CommodityRules, DeliveryRule, SpreadRule, UnitRisk
from margind_core.views.portfolio import ArrayContract

_FULL_MOVES: Final = slice(LOSSES + 10, LOSSES + 14)  # scenarios 11 to 14
_NO_PRICE: Final = 9_999_999


class RatedCommodity(NamedTuple):
    """Its figures are those of `rate_set`, times `factor`."""

    commodity: Commodity
    rate_set: int
    factor: float

    @classmethod
    def of(cls, commodity: Commodity, wanted: int, with_arrays: set[int]) -> "RatedCommodity":
        """A rate set that has no arrays is followed back to the one that it is a multiple of."""
        rate_set, factor = wanted, 1.0
        for _ in range(len(commodity.derived) + 1):
            if rate_set in with_arrays:
                return cls(commodity, rate_set, factor)
            rate_set, times = commodity.derived.get(rate_set, (rate_set, 1.0))
            factor *= times
        known = ", ".join(map(str, sorted(with_arrays | commodity.derived.keys())))
        raise Refusal("rate_set", f"{commodity.name} has no rate set {wanted}; it has {known}")

    def rate(self, rates: Rates, what: str) -> float:
        if rates and self.rate_set not in rates:
            raise Refusal("rate_set", f"{what} of {self.commodity.name} has no rate in rate set {self.rate_set}")
        return rates.get(self.rate_set, 0.0) * self.factor

    def relief(self, reliefs: Rates) -> float:
        """A share, and so no multiple of anything. Files often give it for the first rate set alone."""
        return reliefs.get(self.rate_set, reliefs[min(reliefs)])

    def rules(self) -> CommodityRules:
        own, factor = self.commodity, self.factor
        self.rate({one.rate_set: 0.0 for one in own.deliveries}, "the delivery charge")
        return CommodityRules(
            spreads=[SpreadRule(self.rate(rates, "a spread"), legs) for rates, legs in own.spreads],
            scan_tiers=own.scan_tiers,
            deliveries=[
                DeliveryRule(one.period, one.in_spreads * factor, one.outright * factor)
                for one in own.deliveries
                if one.rate_set == self.rate_set
            ],
            minimum_tiers=[tier.periods for tier in own.minimums],
            minimum_of_greater_side=own.minimum_of_greater_side,
            unit_risk=UnitRisk.PRICE_RISK if own.unit_risk is None else own.unit_risk,
            caps_option_value=own.caps_option_value,
        )

    def minimum(self, period: Period) -> float:
        tiers = (tier for tier in self.commodity.minimums if tier.periods.holds(period))
        return next((self.rate(tier.rates, "the short option minimum") for tier in tiers), 0.0)

    def price_scan(self, series: Series) -> float:
        """For one contract. Where the file gives none, a future's is in its array."""
        if (given := series.scan_rates.get(self.rate_set)) is not None and given.price:
            return given.price * self.factor
        rows = () if series.family.is_of_options else series.each_row()
        return (
            max((max(map(abs, row[_FULL_MOVES])) for row in rows if row[RATE_SET] == self.rate_set), default=0.0)
            * self.factor
        )

    def scan_range(self, tier: Tier | None = None) -> float:
        """For one delta: the tier's own, else the largest among its futures, else among whatever it has."""
        whole = (one for one in self.commodity.offset_tiers.values() if one.periods == EVERY_PERIOD)
        tier = tier or next(whole, Tier(EVERY_PERIOD, {}))
        if given := tier.rates.get(self.rate_set):
            return given * self.factor
        listed = [
            one for family in self.commodity.families for one in family.series if tier.periods.holds(one.delta_period)
        ]
        futures = [series for series in listed if series.family.kind == "fut"]
        if futures or self.commodity.unit_risk == UnitRisk.CAPPED_SCANNING_RISK:
            listed = futures
        scales = ((series, series.scale(row)) for series in listed if (row := next(series.each_row(), None)))
        return max((self.price_scan(series) / scale for series, scale in scales if scale), default=0.0)

    def row_of(self, contract: Contract) -> list[float]:
        rows = [row for row in contract.rows() if row[RATE_SET] == self.rate_set]
        if not rows:
            raise Refusal("rate_set", f"{contract} has no risk array in rate set {self.rate_set}")
        if any(row[LOSSES:] != rows[0][LOSSES:] for row in rows):
            raise Refusal("instrument", f"{contract} is in the file twice, with different risk arrays")
        return rows[0]

    def contract(self, contract: Contract, number: int, to_own_currency: float, is_wrong_way: bool) -> ArrayContract:
        """`number` is the commodity's. `to_own_currency` turns a price into the currency of its margins."""
        series, row = contract.series, self.row_of(contract)
        family, multiplier = series.family, series.multiplier(row)
        has_value = contract.right is not None and not family.is_futures_style
        if has_value and (math.isnan(row[PRICE]) or row[PRICE] == _NO_PRICE):
            raise Refusal("instrument", f"{contract} has no price in the file, so its value is unknown")
        if (has_value or is_wrong_way) and not 0 < multiplier < math.inf:
            raise Refusal("instrument", f"{contract} has no contract value factor (<cvf>), so its value is unknown")
        return ArrayContract(
            commodity=number,
            right=contract.right,
            losses=[loss * self.factor for loss in row[LOSSES:DELTA]],
            scaled_delta=row[DELTA] * series.scale(row),
            period=series.delta_period,
            option_value=row[PRICE] * multiplier * to_own_currency if has_value else 0.0,
            short_minimum=self.minimum(series.delta_period) if contract.right else 0.0,
            in_spreads=OUTSIDE_SPREADS not in family.groups,
            earns_offsets=NO_OFFSETS not in family.groups,
            wrong_way_charge=contract.strike * multiplier * to_own_currency if is_wrong_way else None,
        )
