"""The margin on legs and repos. It is worked out apart from the listed positions, and added to their accounts."""

from collections import Counter, defaultdict
from decimal import Decimal
from typing import Final

import numpy as np
from msgspec.structs import replace

from margind_core.books.items import NO_ITEMS, AccountItems, MemberItems
from margind_core.books.ledger import Ledger
from margind_core.books.members import MemberBooks
from margind_core.journal.items import Leg, OpenRepo
from margind_core.margin.bonds import bond_margin, offsets_reach_futures, repo_rate_margin, row_of
from margind_core.margin.market_values import market_value, value_of_leg
from margind_core.money import Cents, cents, dollars, rounded_cents
from margind_core.reference.catalog import Catalog
from margind_core.risk.market import Market
from margind_schemas import CASH, Flag

FIXED_INCOME: Final = "fixed_income"


def refresh_items(market: Market, member: MemberBooks) -> None:
    """In a book that is fresh, and only if the member's items or their prices have changed."""
    ledger, earlier = member.ledger, member.items
    if not (ledger.legs or ledger.repos or ledger.deliveries or earlier):
        return
    basis = (market.catalog.revision, market.today, market.stress, market.rules.fixed_income.model)
    if earlier and earlier.basis == basis and earlier.prices == market.prices(earlier.price_rows):
        return
    held: dict[str, tuple[list[Leg], list[OpenRepo]]] = defaultdict(lambda: ([], []))
    for leg in ledger.legs:
        held[leg.account][0].append(leg)
    for repo in ledger.repos:
        held[repo.account][1].append(repo)
    accounts = {member.accounts[name]: _account_items(market, member, name, *own) for name, own in held.items()}
    for account in {*accounts, *(earlier.accounts if earlier else ())}:
        member.book.set_items(account, *_totals(accounts.get(account, NO_ITEMS)))
    if not (accounts or ledger.deliveries):
        member.items = None
        return
    rows = np.array(sorted(_priced_rows(market.catalog, ledger)), np.int64)
    by_buckets = any(
        row.commodity.partition(":")[0] not in (FIXED_INCOME, "unsettled")
        for own in accounts.values()
        for row in own.rows
    )
    follows_the_book = by_buckets and offsets_reach_futures(market.catalog)
    unpaid_cents = max(ledger.owed_for_bonds_cents, 0) if market.rules.fixed_income.pay_against_delivery else 0
    kept_for, difference_fund_cents = None if follows_the_book else basis, _difference_fund(market, ledger)
    member.items = MemberItems(kept_for, rows, market.prices(rows), accounts, difference_fund_cents, unpaid_cents)


def _priced_rows(catalog: Catalog, ledger: Ledger) -> set[int]:
    assets = {leg.asset for leg in ledger.legs if leg.treatment in ("alone", "bond")}
    assets |= {item.asset for item in ledger.deliveries.values() if item.failed_since} - {CASH}
    points = (point.index for curve in catalog.curve_points.values() for point in curve)
    return {*(catalog.listings[asset].index for asset in assets), *points}


def _difference_fund(market: Market, ledger: Ledger) -> Cents:
    failed = sum(
        market_value(market, item.asset, -item.quantity, market.today)
        for item in ledger.deliveries.values()
        if item.failed_since and item.quantity < 0
    )
    strikes = sum(leg.amount_cents for leg in ledger.legs if leg.treatment == "wrong_way")
    return cents(dollars(failed) * market.rules.lifecycle.failed_delivery_margin) + strikes


def _account_items(
    market: Market, member: MemberBooks, account: str, legs: list[Leg], repos: list[OpenRepo]
) -> AccountItems:
    """A forward repo has both its legs. An opening leg that is instructed may settle at any moment, so the worse case counts."""
    counted = [leg for leg in legs if leg.treatment != "none"]
    openings = [leg for leg in legs if leg.source == "repo_start"] if market.rules.fixed_income.both_repo_legs else []
    counted += (replace(leg, treatment="bond") for leg in openings if leg.waits_for is None)
    due = [replace(leg, treatment="bond") for leg in openings if leg.waits_for is not None]
    cases = [counted, counted + due] if due else [counted]
    return max((_items_of(market, member, account, own, repos) for own in cases), key=lambda items: sum(_totals(items)))


def _totals(items: AccountItems) -> tuple[Cents, Cents]:
    """Initial margin and variation margin."""
    margin_cents = sum(cents(row.initial_margin) for row in items.rows) - sum(items.credits.values())
    return margin_cents, sum(items.values.values())


def _items_of(
    market: Market, member: MemberBooks, account: str, legs: list[Leg], repos: list[OpenRepo]
) -> AccountItems:
    """A leg's value is what it would cost to replace: its amount less what it brings."""
    values, alone, faces, flags = Counter[str](), Counter[str](), defaultdict[str, Decimal](Decimal), list[Flag]()
    is_client, net = member.is_client(account), defaultdict[str, Decimal](Decimal)
    for leg in legs:
        listing = market.catalog.listings[leg.asset]
        if leg.treatment == "scanned":
            values[listing.commodity_name] += leg.amount_cents  # the book has the shares
        elif leg.treatment == "bond":
            values[FIXED_INCOME] += leg.amount_cents - value_of_leg(market, leg)
            faces[leg.asset] += leg.quantity
        elif leg.treatment == "alone":
            value, terms = value_of_leg(market, leg), market.terms[listing.index]
            values[listing.commodity_name] += (
                max(leg.amount_cents - value, 0) if is_client else leg.amount_cents - value
            )
            if is_client or not market.rules.lifecycle.net_unsettled_items:
                alone[f"unsettled:{leg.asset}"] += _move_cents(market, leg.asset, value)
            else:
                net[leg.asset] += leg.quantity
            flags += [Flag(leg.asset, "default_margin_interval")] if terms["default_interval"] else []
    for asset, quantity in net.items():
        alone[f"unsettled:{asset}"] = _move_cents(market, asset, market_value(market, asset, quantity, market.today))
    rows, credits = bond_margin(market, member.book, member.accounts[account], faces, flags)
    rows += (row_of(name, risk) for name, risk in sorted(alone.items()))
    rows += [repo_rate_margin(market, repos, flags)] if repos else []
    return AccountItems(tuple(rows), credits, dict(values), tuple(dict.fromkeys(flags)), tuple(legs))


def _move_cents(market: Market, asset: str, value_cents: Cents) -> Cents:
    interval = market.terms["margin_interval"][market.catalog.listings[asset].index]
    return rounded_cents(abs(value_cents) / 100 * float(interval))
