"""Spreads, offsets and wrong-way puts as tables: what the margin kernel needs besides the risk arrays."""

import math
from collections.abc import Sequence
from typing import Final, NamedTuple

import numpy as np

from margind_core.compiled import Array, table
from margind_core.reference.catalog import Catalog
from margind_core.risk.terms import FIRST_MONTH, FUTURE, OPTION, UNDATED_MONTH, starts_of
from margind_core.rulebooks import Rulebook
from margind_schemas import Offset

LEG: Final = table(commodity="i4", month="i4", legs="i4", ratio="f8", charge="f8")
OFFSET: Final = table(a="i4", b="i4", rank="i4", same="?", ratio_a="f8", ratio_b="f8", relief="f8")
# Where a commodity's rows start in the other tables. They end where the next commodity's start.
STARTS: Final = table(leg="i8", month="i8", offset="i8", future="i8")
SCENARIO: Final = table(pair="i8", time_weight="f8")  # its share in the mean of the scenarios with no price move
METHOD: Final = table(default_spread_share="f8", by_price_risk="?", share_futures_offset="?")


class Charges(NamedTuple):
    """A put's column of `affiliated` says for which members it is wrong-way; column 0 is for none. `method` has one row."""

    starts: Array
    legs: Array
    months: Array
    offsets: Array
    futures: Array
    in_offset: Array
    affiliate_columns: Array
    affiliated: Array
    scenarios: Array
    method: Array


def charges_of(catalog: Catalog, terms: Array, rules: Rulebook, affiliates: Sequence[list[int]]) -> Charges:
    """`affiliates` has each member's, as rows of `terms`."""
    count, legs, offsets = len(catalog.commodities), spread_legs(catalog), offset_rows(catalog)
    futures = np.flatnonzero(terms["kind"] == FUTURE)
    futures = futures[np.argsort(terms["commodity"][futures], kind="stable")]
    with_months, months = spread_months(terms)
    starts = np.zeros(count + 1, STARTS)
    starts["leg"], starts["month"] = starts_of(legs["commodity"], count), starts_of(with_months, count)
    starts["offset"], starts["future"] = starts_of(offsets["a"], count), starts_of(terms["commodity"][futures], count)
    offset_sides = {name for row in ranked_offsets(catalog) for name in (row.commodity_a, row.commodity_b)}
    in_offset = np.array([name in offset_sides for name in catalog.commodities], np.bool_)  # against a bucket too
    columns, affiliated = _affiliations(terms, affiliates, rules)
    method = np.array([(rules.default_spread_share, rules.offset_risk == "price", rules.share_futures_offset)], METHOD)
    return Charges(starts, legs, months, offsets, futures, in_offset, columns, affiliated, _scenarios(rules), method)


def spread_months(terms: Array) -> tuple[Array, Array]:
    """Each commodity and month that can have a delta, in that order."""
    dated = terms["month"] >= 0
    keys = terms["commodity"][dated].astype(np.int64) * (UNDATED_MONTH + 1) + terms["month"][dated]
    commodities, months = np.divmod(np.unique(keys), UNDATED_MONTH + 1)
    return commodities, months


def _scenarios(rules: Rulebook) -> Array:
    """A scenario's pair has the same price move and the opposite volatility move, or is itself."""
    moves = [(scenario.price, scenario.volatility) for scenario in rules.scenarios]
    unmoved = sum(price == 0 for price, _ in moves)
    rows = [
        (
            moves.index((price, -volatility)) if volatility and (price, -volatility) in moves else number,
            0.0 if price else 1 / unmoved,
        )
        for number, (price, volatility) in enumerate(moves)
    ]
    return np.array(rows, SCENARIO)


def _affiliations(terms: Array, affiliates: Sequence[list[int]], rules: Rulebook) -> tuple[Array, Array]:
    shares = sorted({share for own in affiliates for share in own}) if rules.wrong_way_puts else []
    columns = np.zeros(len(terms), np.int32)
    columns[shares] = np.arange(1, len(shares) + 1)
    affiliated = np.zeros((len(affiliates), len(shares) + 1), np.bool_)
    for member, own in enumerate(affiliates):
        affiliated[member, columns[own]] = True
    affiliated[:, 0] = False
    return np.where((terms["kind"] == OPTION) & (terms["sign"] < 0), columns[terms["driver"]], 0), affiliated


def spread_legs(catalog: Catalog) -> Array:
    """Every spread's legs, by commodity and then in the order in which spreads are formed."""
    ranked = sorted(
        (
            catalog.commodities[commodity],
            _rank(spread.priority),
            spread.charge,
            [month for month, _ in legs],
            place,
            legs,
        )
        for place, ((commodity, legs), spread) in enumerate(catalog.spreads.items())
        if not spread.remove and all(0 <= month - FIRST_MONTH < UNDATED_MONTH for month, _ in legs)
    )
    rows = [
        (commodity, month - FIRST_MONTH, len(legs), ratio, charge)
        for commodity, _, charge, _, _, legs in ranked
        for month, ratio in legs
    ]
    return np.array(rows, LEG)


def ranked_offsets(catalog: Catalog) -> list[Offset]:
    return sorted((row for row in catalog.offsets.values() if not row.remove), key=lambda row: _rank(row.priority))


def offset_rows(catalog: Catalog) -> Array:
    """The offsets by first commodity, each with its `rank` in the order in which they are taken."""
    index = catalog.commodities
    ranked = [row for row in ranked_offsets(catalog) if row.commodity_a in index and row.commodity_b in index]
    rows = [
        (
            index[row.commodity_a],
            index[row.commodity_b],
            rank,
            row.direction == "same",
            row.ratio_a,
            row.ratio_b,
            row.relief,
        )
        for rank, row in enumerate(ranked)
    ]
    return np.array(sorted(rows), OFFSET)


def _rank(priority: int | None) -> float:
    return math.inf if priority is None else priority
