"""An account's initial margin on bonds, by buckets or by value at risk, and on its repos' rates."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from decimal import Decimal
from typing import Final

import numpy as np

from margind_core.journal.items import OpenRepo
from margind_core.margin.bonds_at_risk import VAR, bonds_at_risk
from margind_core.money import Cents, dollars, rounded_cents
from margind_core.pricing.bonds import YEAR_DAYS, bond_of, duration_of
from margind_core.reference.catalog import Catalog, Listing
from margind_core.reference.issuers import bucket_interval, placing_of
from margind_core.risk import curves
from margind_core.risk.book import Book
from margind_core.risk.market import Market
from margind_core.risk.schedule import ranked_offsets
from margind_core.rulebooks.buckets import FACE_OF_A_DELTA
from margind_core.rulebooks.rulebook import Rulebook
from margind_schemas import CommodityMargin, Flag

REPO_RATE: Final = "fixed_income:repo_rate"
_NO_DELTA: Final = 1e-9


@dataclass(slots=True)
class _Bucket:
    scan_range: float = 0.0  # of its net position, in dollars
    long: float = 0.0
    short: float = 0.0
    long_range: float = 0.0  # the scan range of its longs alone
    short_range: float = 0.0


def row_of(commodity: str, risk: Cents, scenario: int = 0, spreads: Cents = 0, credit: Cents = 0) -> CommodityMargin:
    return CommodityMargin(
        commodity,
        dollars(risk),
        scenario,
        dollars(spreads),
        dollars(credit),
        dollars(0),
        dollars(risk + spreads - credit),
    )


def scanned(rules: Rulebook, scan_range: float) -> tuple[Cents, int]:
    """The scanning risk and active scenario of something that moves in a straight line."""
    losses = [rounded_cents(-scenario.weight * scenario.price * scan_range) for scenario in rules.scenarios]
    return max(*losses, 0), losses.index(max(losses)) + 1


def bond_margin(
    market: Market, book: Book, account: int, faces: dict[str, Decimal], flags: list[Flag]
) -> tuple[list[CommodityMargin], dict[str, Cents]]:
    """The statement's rows, and the credits that offsets against them give to futures."""
    listings = (market.catalog.listings[name] for name in sorted(faces) if faces[name])
    held = [(listing, faces[listing.name]) for listing in listings if bond_of(listing.terms).maturity > market.today]
    flags += (flag for listing, _ in held for flag in _missing_terms(market.catalog, listing))
    if held and market.rules.fixed_income.model == "var":
        if curves.past_curves(market):
            return [row_of(VAR, bonds_at_risk(market, held, flags))], {}
        flags += (Flag(listing.name, "no_curve_history") for listing, _ in held)
    return _by_buckets(market, book, account, held, flags)


def _missing_terms(catalog: Catalog, bond: Listing) -> Iterator[Flag]:
    given = catalog.parameters.get(bond.name)
    if bond.terms.coupon_type == "real_return" and not (given and given.index_ratio):
        yield Flag(bond.name, "no_index_ratio")
    if bond.terms.coupon_type == "step_up" and not bond.terms.coupon_steps:
        yield Flag(bond.name, "no_coupon_steps")


def _by_buckets(
    market: Market, book: Book, account: int, held: list[tuple[Listing, Decimal]], flags: list[Flag]
) -> tuple[list[CommodityMargin], dict[str, Cents]]:
    buckets: dict[str, _Bucket] = {}
    for listing, face in held:
        name, scan_range, delta = _bucket_risk(market, listing, face, flags)
        bucket = buckets.setdefault(name, _Bucket())
        bucket.scan_range += scan_range
        bucket.long_range += max(scan_range, 0)
        bucket.short_range += max(-scan_range, 0)
        bucket.long += max(delta, 0)
        bucket.short += max(-delta, 0)
    risks = {name: scanned(market.rules, bucket.scan_range) for name, bucket in buckets.items()}
    credits = _offset_credits(
        market.catalog,
        book,
        account,
        {name: (bucket.long - bucket.short, risks[name][0]) for name, bucket in buckets.items()},
    )
    rows = []
    for name, bucket in buckets.items():
        if (charge := getattr(market.catalog.parameters.get(name), "spread_charge", None)) is not None:
            spreads = min(bucket.long, bucket.short) * charge
        else:
            spreads = _default_spread_charge(bucket, market.rules.default_spread_share)
            flags += [Flag(name, "default_spread_charge")] if bucket.long and bucket.short else []
        rows.append(row_of(name, *risks[name], rounded_cents(spreads), credits.pop(name, 0)))
    return rows, credits


def _default_spread_charge(bucket: _Bucket, share: float) -> float:
    """A side offsets the other only until what is left is that share of it. Buying back a hedge then never lowers the margin."""
    return max(max(bucket.long_range, bucket.short_range) * share / (1 + share) - abs(bucket.scan_range), 0.0)


def _bucket_risk(market: Market, bond: Listing, face: Decimal, flags: list[Flag]) -> tuple[str, float, float]:
    """Its bucket, its scan range, and its delta. In one bucket every delta has the same scan range."""
    rules, price = market.rules, market.price(bond)
    placing, indexed = (
        placing_of(bond.terms, market.today, rules, market.catalog),
        face * market.catalog.index_ratio(bond),
    )
    if (interval := bucket_interval(placing, market.catalog)) is None:
        flags.append(Flag(bond.name, "default_margin_interval"))
        move, dollars_a_delta = rules.default_margin_interval, FACE_OF_A_DELTA * rules.default_margin_interval
    else:
        move = interval * (placing.bucket.duration or duration_of(bond_of(bond.terms), market.today, price))
        dollars_a_delta = interval * placing.bucket.dollars_a_point(rules.fixed_income.delta_yield)
    scan_range = price * move * market.stress * float(indexed) / 100
    if rules.fixed_income.risk_weighted_deltas:
        return placing.name, scan_range, scan_range / market.stress / dollars_a_delta
    return placing.name, scan_range, float(face) / FACE_OF_A_DELTA


def offsets_reach_futures(catalog: Catalog) -> bool:
    listed = catalog.commodities
    return any((first in listed) != (second in listed) for first, second, _ in catalog.offsets)


def _offset_credits(
    catalog: Catalog, book: Book, account: int, buckets: dict[str, tuple[float, Cents]]
) -> dict[str, Cents]:
    """`buckets` has each one's net delta and scanning risk. Offsets across to futures take what all the others leave."""
    if not buckets:
        return {}
    left = {name: delta for name, (delta, _) in buckets.items()}
    unit_risks = {name: risk / 100 / max(abs(delta), _NO_DELTA) for name, (delta, risk) in buckets.items()}
    names, room = catalog.commodity_names, {name: risk for name, (_, risk) in buckets.items()}
    columns = ["commodity", "offset_delta", "unit_risk", "initial_margin", "short_option_minimum"]
    for commodity, delta, unit_risk, margin, minimum in book.cells_of_account(account)[columns].tolist():
        name = names[commodity]
        left[name], unit_risks[name], room[name] = delta, unit_risk, margin - minimum
    credits: dict[str, float] = {}
    for offset in sorted(
        ranked_offsets(catalog), key=lambda row: (row.commodity_a in buckets) != (row.commodity_b in buckets)
    ):
        sides = ((offset.commodity_a, offset.ratio_a), (offset.commodity_b, offset.ratio_b))
        first, second = (left.get(name, 0.0) for name, _ in sides)
        if min(abs(first), abs(second)) <= _NO_DELTA or (first * second > 0) != (offset.direction == "same"):
            continue
        formed = min(abs(first) / offset.ratio_a, abs(second) / offset.ratio_b)
        for name, ratio in sides:
            left[name] -= math.copysign(formed * ratio, left[name])
            if offset.commodity_a in buckets or offset.commodity_b in buckets:  # the book has credited the others
                credits[name] = credits.get(name, 0.0) + offset.relief * formed * ratio * unit_risks[name]
    return {name: min(rounded_cents(credit), room[name]) for name, credit in credits.items()}


def repo_rate_margin(market: Market, repos: list[OpenRepo], flags: list[Flag]) -> CommodityMargin:
    """Each repo is a virtual future, priced at 100 less the OIS rate for its remaining term. The lender is long."""
    term_days, rows = curves.points_of(market, "ois")
    terms, prices = market.terms[rows], market.quotes["price"][rows]
    flags += (
        Flag(market.catalog.by_index[row].name, "default_margin_interval") for row in rows[terms["default_interval"]]
    )
    scan_range = 0.0
    for repo in repos:
        days = repo.days_left(market.today)
        price, interval = (float(np.interp(days, term_days, column)) for column in (prices, terms["margin_interval"]))
        scan_range += price * interval * repo.lent_cents / 100 / 100 * days / YEAR_DAYS
    return row_of(REPO_RATE, *scanned(market.rules, scan_range))
