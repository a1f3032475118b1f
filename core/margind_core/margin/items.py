"""The margin on legs and repos. It is worked out apart from the listed positions, and added to their accounts."""

from collections import Counter, defaultdict
from decimal import Decimal
from typing import Final

import numpy as np

from margind_core.books.items import AccountItems, Leg, MemberItems, OpenRepo
from margind_core.books.ledger import Ledger
from margind_core.books.legs import market_value, value_of_leg
from margind_core.margin.bonds import bond_margin, offsets_reach_futures, repo_rate_margin, row_of
from margind_core.money import Cents, cents, dollars, rounded_cents
from margind_core.state import ClearingState, HeldMember
from margind_schemas import CASH, Flag

FIXED_INCOME: Final = "fixed_income"
NO_ITEMS: Final = AccountItems((), {}, {}, ())


def refresh_margins(state: ClearingState) -> None:
    """Bring every account up to date: the book, and then the members whose items or their prices have changed."""
    state.book.refresh()
    for name, member in state.members.items():
        if member.ledger.legs or member.ledger.repos or name in state.items:
            _refresh_member(state, member)


def items_of(state: ClearingState, account: int) -> AccountItems:
    own = state.items.get(state.accounts[account].member)
    return own.accounts.get(account, NO_ITEMS) if own else NO_ITEMS


def _refresh_member(state: ClearingState, member: HeldMember) -> None:
    ledger, market, earlier = member.ledger, state.market, state.items.get(member.name)
    basis = (state.catalog.revision, state.today, market.stress, state.rules.fixed_income.model)
    if earlier and earlier.basis == basis and earlier.prices == market.prices(earlier.price_rows):
        return
    held: dict[str, tuple[list[Leg], list[OpenRepo]]] = defaultdict(lambda: ([], []))
    for leg in ledger.legs:
        held[leg.account][0].append(leg)
    for repo in ledger.repos:
        held[repo.account][1].append(repo)
    accounts = {member.accounts[name]: _account_items(state, member.accounts[name], *own) for name, own in held.items()}
    for account in {*accounts, *(earlier.accounts if earlier else ())}:
        items = accounts.get(account, NO_ITEMS)
        margin = sum(cents(row.initial_margin) for row in items.rows) - sum(items.credits.values())
        state.book.set_items(account, margin, sum(items.values.values()))
    if not accounts:
        state.items.pop(member.name, None)
        return
    rows = np.array(sorted(_priced_rows(state, ledger)), np.int64)
    by_buckets = any(
        row.commodity.partition(":")[0] not in (FIXED_INCOME, "unsettled")
        for own in accounts.values()
        for row in own.rows
    )
    follows_the_book = by_buckets and offsets_reach_futures(state)
    state.items[member.name] = MemberItems(
        None if follows_the_book else basis, rows, market.prices(rows), accounts, _difference_fund(state, ledger)
    )


def _priced_rows(state: ClearingState, ledger: Ledger) -> set[int]:
    assets = {leg.asset for leg in ledger.legs if leg.treatment in ("alone", "bond")}
    assets |= {item.asset for item in ledger.deliveries.values() if item.failed_since} - {CASH}
    points = (point.index for curve in state.catalog.curve_points.values() for point in curve)
    return {*(state.catalog.listings[asset].index for asset in assets), *points}


def _difference_fund(state: ClearingState, ledger: Ledger) -> Cents:
    failed = sum(
        market_value(state, item.asset, -item.quantity, state.today)
        for item in ledger.deliveries.values()
        if item.failed_since and item.quantity < 0
    )
    strikes = sum(leg.amount_cents for leg in ledger.legs if leg.treatment == "wrong_way")
    return cents(dollars(failed) * state.rules.lifecycle.failed_delivery_margin) + strikes


def _account_items(state: ClearingState, account: int, legs: list[Leg], repos: list[OpenRepo]) -> AccountItems:
    """A leg's value is what it would cost to replace: its amount less what it brings."""
    values, alone, faces, flags = Counter[str](), Counter[str](), defaultdict[str, Decimal](Decimal), list[Flag]()
    commodities, is_client = list(state.catalog.commodities), state.accounts[account].account_type == "client"
    for leg in legs:
        listing = state.catalog.listings[leg.asset]
        if leg.treatment == "scanned":
            values[commodities[listing.commodity]] += leg.amount_cents  # the book has the shares
        elif leg.treatment == "bond":
            values[FIXED_INCOME] += leg.amount_cents - value_of_leg(state, leg)
            faces[leg.asset] += leg.quantity
        elif leg.treatment == "alone":
            value, terms = value_of_leg(state, leg), state.market.terms[listing.index]
            values[commodities[listing.commodity]] += (
                max(leg.amount_cents - value, 0) if is_client else leg.amount_cents - value
            )
            alone[f"unsettled:{leg.asset}"] += rounded_cents(abs(value) / 100 * float(terms["margin_interval"]))
            flags += [Flag(leg.asset, "default_margin_interval")] if terms["default_interval"] else []
    rows, credits = bond_margin(state, account, faces, flags)
    rows += (row_of(name, risk) for name, risk in sorted(alone.items()))
    rows += [repo_rate_margin(state, repos, flags)] if repos else []
    return AccountItems(tuple(rows), credits, dict(values), tuple(dict.fromkeys(flags)))
