"""A schedule and the wrong-way puts as tables: what the margin kernel needs besides the risk arrays."""

from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from typing import Final, NamedTuple

import numpy as np

from margind_core.compiled import Array, table
from margind_core.reference.periods import EVERY_PERIOD, Periods
from margind_core.risk.schedule import CommodityRules, Schedule
from margind_core.risk.terms import FUTURE, OPTION, starts_of
from margind_core.rulebooks.rulebook import Scenario

# A commodity's rows in the other tables start where its row here says, and end where the next commodity's start.
COMMODITY: Final = table(
    leg="i4",
    period="i4",
    offset="i4",
    future="i4",
    scan_tiers="i4",  # how many it has, and 0 if it is scanned as a whole
    minimum_tiers="i4",  # likewise, and 0 if its short calls and puts are simply added
    unit_risk="i1",
    in_offset="?",
    offsets_by_tier="?",
    has_deliveries="?",
    caps_value="?",
)
PERIOD: Final = table(period="i8", scan_tier="i4", minimum_tier="i4", in_spreads="f8", outright="f8")
# A leg has the rows of `periods` from `first` up to `end`.
LEG: Final = table(first="i4", end="i4", legs="i4", ratio="f8", charge="f8")
OFFSET: Final = table(
    a="i4", b="i4", rank="i4", first_leg="i4", end_leg="i4"
)  # by the commodities of its first two legs
OFFSET_LEG: Final = table(commodity="i4", first="i4", end="i4", ratio="f8", relief="f8", scan_range="f8")
SCENARIO: Final = table(pair="i8", time_weight="f8")  # its share in the mean of the scenarios with no price move
METHOD: Final = table(default_spread_share="f8", share_futures_offset="?")


class Charges(NamedTuple):
    """`period_rows` has each instrument's row of `periods`, if it needs one. `method` has one row.

    A put's column of `affiliated` says for which members it is wrong-way; column 0 is for none.
    """

    commodities: Array
    periods: Array
    period_rows: Array
    legs: Array
    offsets: Array
    offset_legs: Array
    futures: Array
    affiliate_columns: Array
    affiliated: Array
    scenarios: Array
    method: Array


def charges_of(schedule: Schedule, terms: Array, affiliates: Sequence[list[int]]) -> Charges:
    """`affiliates` has, for each member, the rows of `terms` on which its short puts are wrong-way."""
    count, commodities = len(schedule.commodities), _methods(schedule)
    by_period = (commodities["scan_tiers"] > 0) | (commodities["minimum_tiers"] > 0) | commodities["offsets_by_tier"]
    owners, periods, period_rows = _periods(terms, terms["in_spreads"] | by_period[terms["commodity"]])
    commodities["period"] = starts_of(owners, count)
    places = _Places(periods["period"].tolist(), commodities["period"].tolist())
    legs: list[tuple[int, int, int, float, float]] = []
    leg_starts = [0]
    for number, own in enumerate(schedule.commodities):
        for charge, spread in own.spreads:
            legs += ((*places.of(number, tier), len(spread), ratio, charge) for tier, ratio in spread)
        leg_starts.append(len(legs))
        _mark_periods(periods, places, number, own)
    offsets, offset_legs = _offsets(schedule, places)
    futures = np.flatnonzero(terms["kind"] == FUTURE)
    futures = futures[np.argsort(terms["commodity"][futures], kind="stable")]
    commodities["leg"], commodities["offset"] = leg_starts, starts_of(offsets["a"], count)
    commodities["future"] = starts_of(terms["commodity"][futures], count)
    return Charges(
        commodities,
        periods,
        period_rows,
        np.array(legs, LEG),
        offsets,
        offset_legs,
        futures,
        *_affiliations(terms, affiliates),
        _scenarios(schedule.scenarios),
        np.array([(schedule.default_spread_share, schedule.share_futures_offset)], METHOD),
    )


class _Places(NamedTuple):
    periods: list[int]
    starts: list[int]

    def of(self, commodity: int, tier: Periods) -> tuple[int, int]:
        """The first of a tier's rows, and the one after its last."""
        low, high = self.starts[commodity], self.starts[commodity + 1]
        return bisect_left(self.periods, tier.first, low, high), bisect_right(self.periods, tier.last, low, high)


def _methods(schedule: Schedule) -> Array:
    rows, rules = np.zeros(len(schedule.commodities) + 1, COMMODITY), schedule.commodities
    rows["scan_tiers"][:-1] = [bool(own.scan_tiers) * (len(own.scan_tiers) + 1) for own in rules]
    rows["minimum_tiers"][:-1] = [own.minimum_of_greater_side * (len(own.minimum_tiers) + 1) for own in rules]
    rows["unit_risk"][:-1] = [own.unit_risk for own in rules]
    rows["has_deliveries"][:-1] = [bool(own.deliveries) for own in rules]
    rows["caps_value"][:-1] = [own.caps_option_value for own in rules]
    rows["in_offset"][:-1] = [own.has_offsets_elsewhere for own in rules]
    legs = [leg for offset in schedule.offsets for leg in offset]
    rows["in_offset"][[leg.commodity for leg in legs]] = True
    rows["offsets_by_tier"][[leg.commodity for leg in legs if leg.periods != EVERY_PERIOD]] = True
    return rows


def _periods(terms: Array, placed: Array) -> tuple[Array, Array, Array]:
    """The periods of some instruments, by commodity: each one's commodity, its row, and each instrument's place among them."""
    distinct, ranks = np.unique(terms["period"][placed], return_inverse=True)
    keys, found = np.unique(terms["commodity"][placed].astype(np.int64) * len(distinct) + ranks, return_inverse=True)
    owners, ranks = np.divmod(keys, max(len(distinct), 1))
    periods, places = np.zeros(len(keys), PERIOD), np.zeros(len(terms), np.int32)
    periods["period"], places[placed] = distinct[ranks], found
    return owners, periods, places


def _mark_periods(periods: Array, places: _Places, commodity: int, own: CommodityRules) -> None:
    """Tier 0 is for what no tier holds. Of two that hold a period, the first has it."""
    for column, tiers in (("scan_tier", own.scan_tiers), ("minimum_tier", own.minimum_tiers)):
        for number, tier in reversed(list(enumerate(tiers, 1))):
            periods[column][slice(*places.of(commodity, tier))] = number
    for period, in_spreads, outright in own.deliveries:
        rows = slice(*places.of(commodity, Periods(period, period)))
        periods["in_spreads"][rows], periods["outright"][rows] = in_spreads, outright


def _offsets(schedule: Schedule, places: _Places) -> tuple[Array, Array]:
    """By first commodity, each with its `rank` in the order in which they are taken; and their legs."""
    rows, legs = [], list[tuple[int, int, int, float, float, float]]()
    for rank, offset in enumerate(schedule.offsets):
        rows.append((offset[0].commodity, offset[1].commodity, rank, len(legs), len(legs) + len(offset)))
        legs += (
            (leg.commodity, *places.of(leg.commodity, leg.periods), leg.ratio, leg.relief, leg.scan_range)
            for leg in offset
        )
    return np.array(sorted(rows), OFFSET), np.array(legs, OFFSET_LEG)


def _scenarios(scenarios: Sequence[Scenario]) -> Array:
    """A scenario's pair has the same price move and the opposite volatility move, or is itself."""
    moves = [(scenario.price, scenario.volatility) for scenario in scenarios]
    unmoved = sum(price == 0 for price, _ in moves)
    rows = [
        (
            moves.index((price, -volatility)) if volatility and (price, -volatility) in moves else number,
            0.0 if price else 1 / unmoved,
        )
        for number, (price, volatility) in enumerate(moves)
    ]
    return np.array(rows, SCENARIO)


def _affiliations(terms: Array, affiliates: Sequence[list[int]]) -> tuple[Array, Array]:
    shares = sorted({share for own in affiliates for share in own})
    columns = np.zeros(len(terms), np.int32)
    columns[shares] = np.arange(1, len(shares) + 1)
    affiliated = np.zeros((len(affiliates), len(shares) + 1), np.bool_)
    for member, own in enumerate(affiliates):
        affiliated[member, columns[own]] = True
    affiliated[:, 0] = False
    return np.where((terms["kind"] == OPTION) & (terms["sign"] < 0), columns[terms["driver"]], 0), affiliated
