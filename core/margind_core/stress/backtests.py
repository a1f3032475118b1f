"""Each close tests the portfolio of the close that is as many days back as a liquidation takes."""

import numpy as np
from msgspec.structs import replace

from margind_core.books.members import MemberBooks
from margind_core.books.outbox import Outbox
from margind_core.books.output_ids import fact_id
from margind_core.books.portfolios import HOLDING, OWN, Portfolio
from margind_core.compiled import Array
from margind_core.margin.requirement import standing_of
from margind_core.money import Cents, dollars, rounded_cents
from margind_core.refusal import MAX_DOLLARS
from margind_core.risk.arrays import CONTRACT_VALUE
from margind_core.risk.market import Market
from margind_core.risk.terms import OPTION
from margind_schemas import Backtest


def run_backtest(market: Market, outbox: Outbox, member: MemberBooks) -> None:
    days, earlier = market.rules.liquidation_days, member.portfolios
    todays = Portfolio(market.today, standing_of(market, member).initial_margin, _holdings_of(market, member).tobytes())
    if len(earlier) >= days and (earlier[-days].packed or earlier[-days].realized):
        _report(market, outbox, member, earlier[-days])
    kept = tuple(_without_expired_options(market, portfolio) for portfolio in (*earlier, todays)[-days:])
    member.portfolios = kept if any(portfolio.packed or portfolio.realized for portfolio in kept) else ()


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


def _losses_by_group(market: Market, holdings: Array, realized: dict[int, float]) -> dict[int, float]:
    rows = holdings["instrument"]
    with np.errstate(invalid="ignore", over="ignore"):  # a value out of all range counts as the largest loss
        falls = (holdings["unit_value"] - market.arrays[rows, CONTRACT_VALUE]) * market.exchange_rates()[rows]
        losses = np.nan_to_num(holdings["units"] * falls, nan=MAX_DOLLARS).clip(-MAX_DOLLARS, MAX_DOLLARS)
    groups, places = np.unique(holdings["group"], return_inverse=True)
    totals = zip(groups.tolist(), np.bincount(places, losses).tolist(), strict=True)
    return realized | {group: loss + realized.get(group, 0.0) for group, loss in totals}


def _without_expired_options(market: Market, portfolio: Portfolio) -> Portfolio:
    """They are taken as sold at their last close."""
    holdings, tomorrow = portfolio.holdings, market.calendar.next_business_day(market.today)
    ends = ((market.terms["kind"] == OPTION) & (market.terms["expiry"] < tomorrow.toordinal()))[holdings["instrument"]]
    if not ends.any():
        return portfolio
    realized = _losses_by_group(market, holdings[ends], portfolio.realized)
    return replace(portfolio, packed=holdings[~ends].tobytes(), realized=realized)


def _loss_on(market: Market, portfolio: Portfolio) -> Cents:
    """A client account's gain covers no other account."""
    losses = sorted(_losses_by_group(market, portfolio.holdings, portfolio.realized).items())
    return rounded_cents(sum(loss if group == OWN else max(loss, 0.0) for group, loss in losses))


def _report(market: Market, outbox: Outbox, member: MemberBooks, portfolio: Portfolio) -> None:
    ledger, rules, loss_cents = member.ledger, market.rules.oversight, _loss_on(market, portfolio)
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
