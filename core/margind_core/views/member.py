"""One member as it stands: its totals, accounts, positions, collateral, calls and deliveries."""

from decimal import Decimal
from typing import Literal

import numpy as np
from msgspec.structs import astuple

from margind_core.books.ledger import Call, Instruction, Ledger
from margind_core.calls.cycles import capital_add_on_cents
from margind_core.calls.drivers import baseline_of, drivers_of
from margind_core.calls.statements import with_items
from margind_core.compiled import Array
from margind_core.journal.items import Leg
from margind_core.margin.collateral import haircut_of, value_of
from margind_core.margin.commodity_rows import commodity_margins
from margind_core.margin.market_values import value_of_leg
from margind_core.margin.requirement import Standing, standing_of, uncalled_shortfall
from margind_core.money import dollars, rounded_cents
from margind_core.risk.positions import OPEN
from margind_core.settlement.fines import ladder_of
from margind_core.state import EngineState
from margind_core.toronto import moment_of
from margind_core.views import values
from margind_core.views.debt import debt_of
from margind_core.views.exact import exactly
from margind_core.views.positions import positions_in
from margind_core.views.products import product_of
from margind_core.views.totals import Totals, totals_of
from margind_schemas import CASH, CommodityMargin, Driver, Member
from margind_schemas.base import AccountType


def _status_of(ledger: Ledger, leg: Leg) -> Literal["pending", "instructed", "failed"]:
    return "failed" if ledger.has_failed(leg) else "instructed" if leg.waits_for else "pending"


class MemberView:
    """Each method gives values as of the moment at which it is called."""

    def __init__(self, state: EngineState, name: str) -> None:
        self.name, self._state, self._member = name, state, state.members.named(name)

    @property
    def details(self) -> Member:
        return self._state.catalog.members[self.name]

    @property
    def is_non_conforming(self) -> bool:
        return self._member.ledger.non_conforming

    @property
    def is_suspended(self) -> bool:
        return self._member.ledger.is_suspended

    @property
    def capital_add_on(self) -> Decimal:
        return dollars(self._member.ledger.capital_add_on_cents)

    @property
    def open_calls(self) -> int:
        return len(self._member.ledger.calls)

    @exactly
    def standing(self) -> Standing:
        return standing_of(self._state.market, self._member)

    @exactly
    def totals(self) -> Totals:
        return totals_of(self._state.market, self._member)

    @exactly
    def capital_call(self) -> Decimal:
        """What the 09:30 cycle would call if it ran now."""
        ledger, standing = self._member.ledger, self.standing()
        add_on_cents = capital_add_on_cents(self._state.market, self._member)
        short_cents = standing.requirement + add_on_cents - ledger.capital_add_on_cents - standing.collateral
        return dollars(min(add_on_cents, uncalled_shortfall(standing._replace(shortfall=max(short_cents, 0)), ledger)))

    @exactly
    def debt(self) -> values.Debt:
        return debt_of(self._state.market, self._member)

    @exactly
    def drivers(self) -> tuple[Driver, ...]:
        """Those that a call would have now. If none would be made, they add up to the requirement less the collateral."""
        standing, ledger = self.standing(), self._member.ledger
        now = baseline_of(self._state.catalog, self._member, standing)
        return drivers_of(uncalled_shortfall(standing, ledger) or now.exposure_cents, ledger.baseline, now)

    def account_types(self) -> dict[str, AccountType]:
        return {name: self._member.owners[index].account_type for name, index in self._member.accounts.items()}

    def accounts(self) -> tuple[values.AccountMargin, ...]:
        self.standing()
        book, owners = self._state.book, self._state.members.accounts
        figures = book.accounts[["initial_margin", "variation_margin", "requirement", "loss", "wrong_way"]]

        def of_account(name: str, index: int) -> values.AccountMargin:
            settled = book.settled[index, 0].tolist() if index < len(book.settled) else (0, 0)
            return values.AccountMargin(
                name, owners[index].account_type, *map(dollars, (*figures[index].item(), *settled))
            )

        return tuple(of_account(name, index) for name, index in self._member.accounts.items())

    def positions(self, account: str | None = None, commodity: str | None = None) -> tuple[values.Position, ...]:
        """By account, commodity and instrument."""
        cells = self._cells(account)
        if commodity is not None:
            cells = cells[cells["commodity"] == self._state.catalog.commodities.get(commodity, -1)]
        return positions_in(self._state, cells)

    @exactly
    def commodity_margins(self, account: str | None = None) -> dict[str, tuple[CommodityMargin, ...]]:
        """The rows of each account's statement, or of one's."""
        cells, member = self._cells(account), self._member
        listed = commodity_margins(self._state.catalog.commodity_names, cells[cells["count"] > 0])
        indices = member.accounts if account is None else {account: member.account(account)}
        return {name: with_items(listed.get(index, ()), member.items_of(index)) for name, index in indices.items()}

    def commodities(self, account: str) -> tuple[values.CommodityView, ...]:
        """The same rows, each with its loss in every scenario."""
        catalog, scenarios = self._state.catalog, self._state.rules.scenarios
        losses = np.zeros((len(catalog.commodities), len(scenarios)))
        positions, market = self.positions(account), self._state.market
        rates = market.exchange_rates()
        for position in positions:
            row = catalog.listings[position.product.name].index
            losses[market.terms["commodity"][row]] += (
                position.counted * rates[row] * market.arrays[row, : len(scenarios)]
            )
        by_name = dict(zip(catalog.commodities, losses.tolist(), strict=True))

        def scenario_losses(commodity: str) -> tuple[values.ScenarioLoss, ...]:
            pairs = zip(scenarios, by_name.get(commodity, ()), strict=False)
            return tuple(
                values.ScenarioLoss(one.price, one.volatility, one.weight, dollars(rounded_cents(loss)))
                for one, loss in pairs
            )

        return tuple(
            values.CommodityView(row, scenario_losses(row.commodity))
            for row in self.commodity_margins(account)[account]
        )

    @exactly
    def holdings(self) -> tuple[values.HoldingRow, ...]:
        market = self._state.market

        def of_holding(fund: str, asset: str, quantity: Decimal) -> values.HoldingRow:
            price = None if asset == CASH else market.price(market.catalog.listings[asset])
            value = dollars(value_of(market, self.name, asset, quantity))
            return values.HoldingRow(fund, asset, quantity, price, haircut_of(market, asset), value)

        return tuple(
            of_holding(fund, *held) for fund, assets in self._member.ledger.holdings.items() for held in assets.items()
        )

    def pledge_movements(self) -> tuple[values.PledgeMovement, ...]:
        return tuple(values.PledgeMovement(*astuple(movement)) for movement in self._member.ledger.movements)

    @exactly
    def obligations(self) -> tuple[values.OpenObligation, ...]:
        return tuple(map(self._obligation, self._member.ledger.open_obligations))

    def awaiting_receipt(self) -> tuple[str, ...]:
        """The ids of what it owes that is not yet known to be published."""
        return tuple(obligation.id for obligation in self._member.ledger.awaiting_receipt)

    @exactly
    def deliveries(self) -> tuple[values.PendingDelivery, ...]:
        ledger, accounts = self._member.ledger, self._member.accounts
        if any(leg.source == "repo_start" for leg in ledger.legs):
            self.standing()  # which decides whether those count
        counted = (leg for index in accounts.values() for leg in self._member.items_of(index).legs)
        opening = {(leg.account, leg.reference) for leg in counted if leg.source == "repo_start"}
        return tuple(
            values.PendingDelivery(
                source=leg.source,
                reference=leg.reference,
                account=leg.account,
                instrument=leg.instrument,
                asset=leg.asset,
                quantity=leg.quantity,
                amount=dollars(leg.amount_cents),
                market_value=dollars(value_of_leg(self._state.market, leg)),
                due=leg.due,
                status="untendered" if leg.is_provisional else _status_of(ledger, leg),
                margined=leg.treatment != "none"
                or (leg.source == "repo_start" and (leg.account, leg.reference) in opening),
            )
            for leg in ledger.legs
        )

    def repos(self) -> tuple[values.RepoPosition, ...]:
        starting = {leg.reference for leg in self._member.ledger.legs if leg.source == "repo_start"}
        return tuple(
            values.RepoPosition(
                id=repo.id,
                account=repo.account,
                instrument=repo.instrument,
                side="reverse" if repo.lent_cents > 0 else "repo",
                stage="forward" if repo.id in starting else "running",
                face=repo.face,
                rate=repo.rate,
                start=repo.start,
                end=repo.end,
                purchase_price=dollars(abs(repo.lent_cents)),
                repurchase_price=dollars(repo.repurchase_cents),
                marks_paid=dollars(repo.mark_cents + repo.interest_cents),
            )
            for repo in self._member.ledger.repos
        )

    def lots(self) -> tuple[values.Lot, ...]:
        by_account = ((name, *pair) for name, own in self._member.ledger.lots.items() for pair in own.items())
        return tuple(values.Lot(name, account, *lot) for name, account, lots in by_account for lot in lots)

    def trades(self) -> tuple[values.BookedTrade, ...]:
        """The business date's futures and options trades that stand, in the order in which they came."""
        state = self._state
        return tuple(
            values.BookedTrade(
                id=trade_id,
                account=state.members.accounts[trade.account].account,
                product=product_of(state.market, state.catalog.by_index[trade.instrument]),
                effect="open" if trade.effect == OPEN else "close",
                bought=trade.bought,
                price=trade.price,
            )
            for trade_id, trade in state.trades.of(state.today, self.name).items()
        )

    def _cells(self, account: str | None) -> Array:
        self.standing()
        book = self._state.book
        return (
            book.cells_of_member(self._member.index)
            if account is None
            else book.cells_of_account(self._member.account(account))
        )

    def _obligation(self, item: Call | Instruction) -> values.OpenObligation:
        ladder = ladder_of(self._state.rules, self._member.ledger, item)
        bounds_us = [item.due_us, *map(ladder.bound_us, ladder.rungs)]
        steps = tuple(
            values.Step(moment_of(at_us), dollars(0 if item.waived else ladder.fine_cents(at_us)))
            for at_us in bounds_us
        )
        kind, left_cents = (
            (item.kind, item.uncovered_cents) if isinstance(item, Call) else ("settlement", item.owed_cents)
        )
        currency = item.currency if isinstance(item, Instruction) else CASH
        return values.OpenObligation(
            item.id, self.name, kind, dollars(left_cents), steps, bool(ladder.rungs), item.waived, currency
        )
