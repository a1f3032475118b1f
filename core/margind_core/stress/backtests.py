"""Each close tests the portfolio of the close that is as many days back as a liquidation takes."""

import numpy as np

from margind_core.books.members import MemberBooks
from margind_core.books.outbox import Outbox
from margind_core.books.output_ids import fact_id
from margind_core.books.portfolios import HOLDING, OWN, Portfolio
from margind_core.compiled import Array
from margind_core.margin.requirement import standing_of
from margind_core.money import Cents, dollars, rounded_cents
from margind_core.risk.arrays import CONTRACT_VALUE
from margind_core.risk.market import Market
from margind_schemas import Backtest


def run_backtest(market: Market, outbox: Outbox, member: MemberBooks) -> None:
    days, earlier = market.rules.liquidation_days, member.portfolios
    todays = Portfolio(market.today, standing_of(market, member).initial_margin, _holdings_of(market, member).tobytes())
    if len(earlier) >= days and earlier[-days].packed:
        _report(market, outbox, member, earlier[-days])
    kept = (*earlier, todays)[-days:]
    member.portfolios = kept if any(portfolio.packed for portfolio in kept) else ()


def _holdings_of(market: Market, member: MemberBooks) -> Array:
    """What its margin counts, summed by group and instrument."""
    book, count = member.book, len(market.terms)
    held, accounts = book.positions_in(book.cells_of_member(member.index))
    columns = [(accounts, held["instrument"], book.counted_contracts(held, accounts))]
    for account, items in member.items.accounts.items() if member.items else ():
        for leg in (leg for leg in items.legs if leg.treatment != "scanned"):
            listing = market.catalog.listings[leg.asset]
            units = leg.quantity * (market.catalog.index_ratio(listing) / 100 if listing.terms.kind == "bond" else 1)
            columns.append((np.array([account]), np.array([listing.index]), np.array([float(units)])))
    accounts, instruments, quantities = map(np.concatenate, zip(*columns, strict=True))
    places = 1 + np.searchsorted(list(member.accounts.values()), accounts)
    keys, rows = np.unique(
        np.where(book.accounts["client"][accounts], places, OWN) * count + instruments, return_inverse=True
    )
    holdings = np.zeros(len(keys), HOLDING)
    holdings["group"], holdings["instrument"] = np.divmod(keys, count)
    holdings["units"] = np.bincount(rows, quantities, len(keys))
    holdings["unit_value"] = market.arrays[holdings["instrument"], CONTRACT_VALUE]
    return holdings.compress(holdings["units"] != 0)


def _loss_on(market: Market, holdings: Array) -> Cents:
    """A client account's gain covers no other account."""
    falls = holdings["unit_value"] - market.arrays[holdings["instrument"], CONTRACT_VALUE]
    falls *= market.exchange_rates()[holdings["instrument"]]
    own, *clients = np.bincount(holdings["group"], holdings["units"] * falls, OWN + 1).tolist()
    return rounded_cents(own + sum(max(loss, 0.0) for loss in clients))


def _report(market: Market, outbox: Outbox, member: MemberBooks, portfolio: Portfolio) -> None:
    ledger, rules, loss_cents = member.ledger, market.rules.oversight, _loss_on(market, portfolio.holdings)
    is_breached = loss_cents > portfolio.initial_margin_cents
    ledger.breaches = (ledger.breaches + ("x" if is_breached else "."))[-rules.backtest_days :]
    coverage = ledger.breaches.count(".") / len(ledger.breaches)
    outbox.emit(
        Backtest,
        fact_id("backtest", member.name, market.today),
        member.name,
        date=market.today,
        held_on=portfolio.date,
        initial_margin=dollars(portfolio.initial_margin_cents),
        loss=dollars(loss_cents),
        breached=is_breached,
        tests=len(ledger.breaches),
        breaches=ledger.breaches.count("x"),
        coverage=round(coverage, 6),
        below_target=coverage < rules.backtest_target,
    )
