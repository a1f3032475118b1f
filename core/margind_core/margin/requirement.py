"""A member's requirement against its collateral."""

from decimal import Decimal
from typing import NamedTuple

from margind_core.books.ledger import Ledger
from margind_core.books.members import MemberBooks
from margind_core.margin.collateral import pooled_value
from margind_core.margin.items import refresh_items
from margind_core.money import Cents, dollars
from margind_core.risk.market import Market
from margind_schemas import CASH


class Standing(NamedTuple):
    """The totals of a margin statement, in cents."""

    initial_margin: Cents
    variation_margin: Cents
    difference_fund: Cents
    unsettled_loss: Cents
    unpaid_settlement: Cents
    requirement: Cents
    collateral: Cents
    shortfall: Cents

    def in_dollars(self) -> dict[str, Decimal]:
        return {name: dollars(amount) for name, amount in zip(self._fields, self, strict=True)}


def standing_of(market: Market, member: MemberBooks) -> Standing:
    """Where a member stands at the latest prices."""
    member.book.refresh()
    refresh_items(market, member)
    return standing_in_fresh_book(market, member)


def standing_in_fresh_book(market: Market, member: MemberBooks) -> Standing:
    ledger = member.ledger
    _, initial_margin, variation_margin, of_accounts, loss = member.book.members.item(member.index)
    difference_fund = ledger.capital_add_on_cents + ledger.discretionary_cents
    unpaid_settlement = ledger.buy_ins_cents
    if member.items is not None:
        difference_fund += member.items.difference_fund_cents
        unpaid_settlement += member.items.unpaid_cents
    loss += accrued_cents_of(market, ledger) - ledger.otc_premiums_cents
    unsettled_loss = max(loss, 0) if market.rules.intraday_losses else 0
    if ledger.instructions:
        unpaid_settlement += sum(
            [
                market.in_canadian_dollars(item.unpaid_cash_flow_cents, item.currency)
                for item in ledger.unpaid_instructions
            ]
        )
    if ledger.held_premiums:
        difference_fund += _held_premiums(market, ledger)
    requirement = of_accounts + difference_fund + unsettled_loss + unpaid_settlement
    collateral = pooled_value(market, member, requirement)
    return Standing(
        initial_margin,
        variation_margin,
        difference_fund,
        unsettled_loss,
        unpaid_settlement,
        requirement,
        collateral,
        max(requirement - collateral, 0),
    )


def accrued_cents_of(market: Market, ledger: Ledger) -> Cents:
    """In both currencies."""
    us_cents = ledger.accrued_us_cents
    return ledger.accrued_cents + (us_cents and market.in_canadian_dollars(us_cents))


def _held_premiums(market: Market, ledger: Ledger) -> Cents:
    """While an instruction that asks for a premium is unpaid, that holds it instead."""
    held_cents = sum(premium_cents for _, premium_cents in ledger.held_premiums)
    if not market.rules.lifecycle.otc_premium_first:
        return held_cents
    unpaid = (item for item in ledger.unpaid_instructions if item.currency == CASH)
    instructed_cents = max(held_cents - ledger.otc_premiums_cents, 0)
    return held_cents - min(instructed_cents, sum(item.unpaid_cash_flow_cents for item in unpaid))


def uncalled_shortfall(standing: Standing, ledger: Ledger) -> Cents:
    """The shortfall less everything that the member has been asked for already, so that nothing is called twice."""
    called = sum(call.uncovered_cents for call in ledger.margin_calls)
    instructed = standing.unpaid_settlement + sum(
        instruction.margin_cents for instruction in ledger.unpaid_instructions
    )
    return max(standing.shortfall - called - instructed, 0)
