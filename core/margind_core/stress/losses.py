"""What it would cost to close each member out in a stress scenario, by full revaluation."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from margind_core.books.members import MemberBooks, Members
from margind_core.compiled import Array
from margind_core.margin.market_values import value_of_leg
from margind_core.margin.requirement import Standing, accrued_cents_of, standing_of
from margind_core.money import CEILING_CENTS, Cents, capped
from margind_core.positions.repo_marks import rate_mark
from margind_core.risk.arrays import CONTRACT_VALUE
from margind_core.risk.book import Book
from margind_core.risk.market import Market
from margind_core.rulebooks.stress import StressScenario
from margind_core.stress.shocks import shock
from margind_schemas import Member


class StressLoss(NamedTuple):
    """A gain is a negative loss. The cost has the losses already made too, and the shortfall is what collateral leaves of it."""

    member: str
    scenario: str
    loss_cents: Cents
    shortfall_cents: Cents
    cost_cents: Cents = 0


def ties_of(member: Member) -> tuple[str, ...]:
    """Members with the same `group`, or with an affiliate in common, default together."""
    return (*(f"affiliate {name}" for name in member.affiliates), *([f"group {member.group}"] if member.group else ()))


def stress_losses(market: Market, members: Members, scenarios: Iterable[StressScenario]) -> list[StressLoss]:
    """Positions count as they do for margin, and collateral at today's prices. It moves the market, so give it a fork's."""
    book, is_close_out = members.book, market.rules.oversight.stress_as_close_out
    market.fix_opening_volatilities()
    standings = {name: standing_of(market, member) for name, member in members.items()}
    accounts = book.accounts[: book.account_count]
    is_apart = accounts["client"] & is_close_out

    def by_member(amounts: Array) -> list[Cents]:
        """A client account's gain covers no other account."""
        totals = np.zeros(len(book.members), np.int64)
        np.add.at(totals, accounts["member"], np.where(is_apart, np.maximum(amounts, 0), amounts))
        return [capped(total) for total in totals.tolist()]

    unsettled = by_member(accounts["loss"])
    owed = {name: _owed(market, member, standings[name], unsettled[member.index]) for name, member in members.items()}
    marks, losses = marks_by_account(market, members), []
    for scenario, own in losses_by_account(market, members, scenarios):
        totals, costs = by_member(own), by_member(own + marks)
        for name, member in members.items():
            cost = costs[member.index] + owed[name] if is_close_out else totals[member.index]
            shortfall = max(cost - standings[name].collateral, 0)
            losses.append(StressLoss(name, scenario.name, totals[member.index], shortfall, cost))
    return losses


def _owed(market: Market, member: MemberBooks, standing: Standing, unsettled_cents: Cents) -> Cents:
    """The day's loss counts even in a house that does not margin it."""
    return max(unsettled_cents + accrued_cents_of(market, member.ledger), 0) + standing.unpaid_settlement


def marks_by_account(market: Market, members: Members) -> Array:
    """Variation margin, with the value of the wrong-way puts and items that it leaves out. The book must be fresh."""
    book = members.book
    cells = book.all_cells()
    held, accounts = book.positions_in(cells[cells["wrong_way"] > 0])
    shorts = np.minimum(book.counted_contracts(held, accounts), 0) * book.are_wrong_way(held, accounts)
    marks = book.accounts["variation_margin"][: book.account_count].copy()
    marks -= _by_account(
        book, accounts, shorts * (market.arrays[:, CONTRACT_VALUE] * market.exchange_rates())[held["instrument"]]
    )
    for member in members.values():
        for leg in (leg for leg in member.ledger.legs if leg.treatment == "wrong_way"):
            marks[member.accounts[leg.account]] += leg.amount_cents - value_of_leg(market, leg)
    return marks


def losses_by_account(
    market: Market, members: Members, scenarios: Iterable[StressScenario]
) -> Iterator[tuple[StressScenario, Array]]:
    """In cents, and with the market left in each scenario in turn."""
    book = members.book
    held, accounts = book.positions_in(book.all_cells())
    contracts, instruments = book.counted_contracts(held, accounts), np.ascontiguousarray(held["instrument"])
    values, quotes = market.arrays[:, CONTRACT_VALUE].copy(), market.quotes.copy()
    before = _values_of_items(market, members)
    for scenario in scenarios:
        market.quotes[:] = quotes
        shock(market, scenario)
        with np.errstate(invalid="ignore"):
            falls = (values - market.arrays[:, CONTRACT_VALUE]) * market.exchange_rates()
        yield (
            scenario,
            _by_account(book, accounts, contracts * falls[instruments]) + before - _values_of_items(market, members),
        )


def _by_account(book: Book, accounts: Array, amounts: Array) -> Array:
    """Dollars for each position, as cents for each account."""
    totals = np.zeros(book.account_count, np.int64)
    in_cents = np.nan_to_num(100 * amounts, nan=CEILING_CENTS).clip(-CEILING_CENTS, CEILING_CENTS)
    np.add.at(totals, accounts, np.rint(in_cents).astype(np.int64))
    return totals


def _values_of_items(market: Market, members: Members) -> Array:
    values = np.zeros(members.book.account_count, np.int64)
    for member in members.values():
        for account, items in member.items.accounts.items() if member.items else ():
            values[account] += capped(
                sum(value_of_leg(market, leg) for leg in items.legs if leg.treatment != "scanned")
            )
        for repo in member.ledger.repos:
            values[member.accounts[repo.account]] -= rate_mark(market, repo)
    return values
