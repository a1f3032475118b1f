"""The house buys what a member has failed to deliver."""

from decimal import Decimal

from margind_core.books.ledger import Delivery
from margind_core.books.members import MemberBooks
from margind_core.books.outbox import Outbox
from margind_core.margin.collateral import require_amount
from margind_core.margin.market_values import worth
from margind_core.money import capped, cents
from margind_core.refusal import MAX_PRICE, Refusal, require_positive
from margind_core.risk.market import Market
from margind_core.settlement.deliveries import hand_over, issue, open_delivery, settle
from margind_core.settlement.invoices import bill_buy_in
from margind_schemas import CASH, BuyIn


def buy_in(market: Market, outbox: Outbox, member: MemberBooks, action: BuyIn) -> None:
    """The member is billed the purchase and its costs, less what it was still to be paid for the delivery."""
    item = open_delivery(member, action.delivery_id)
    require_positive("price", action.price, MAX_PRICE)
    if not action.costs.is_zero():
        require_amount("costs", action.costs)
    if item.failed_since is None or item.quantity >= 0:
        raise Refusal("delivery_id", f"{item.id!r} is not a delivery that the member has failed to make")
    if outbox.clock.calendar_day < (
        first := market.calendar.business_days_from(item.failed_since, market.rules.fixed_income.buy_in_days)
    ):
        raise Refusal("ts", f"the member has until {first} to deliver")
    bought_cents = worth(
        market.catalog, market.catalog.listings[item.asset], -item.quantity, action.price, outbox.clock.calendar_day
    )
    if item.is_fixed_income and market.rules.fixed_income.pay_against_delivery:
        _withhold_its_price(market, outbox, member, item)
    bill_buy_in(market.rules, member.ledger, item.id, capped(bought_cents) + item.amount_cents + cents(action.costs))
    settle(market, outbox, member, [item], "buy_in")


def _withhold_its_price(market: Market, outbox: Outbox, member: MemberBooks, failed: Delivery) -> None:
    """Netting has put the price of the bonds in the house's payments. Those are instructed again without it."""
    ledger = member.ledger
    left_cents = failed.amount_cents - sum(leg.amount_cents for leg in ledger.legs_of(failed))
    for payment in [item for item in ledger.deliveries.values() if item.asset == CASH and item.amount_cents < 0]:
        if (part := min(left_cents, -payment.amount_cents)) <= 0:
            return
        terms = (Decimal(0), payment.amount_cents + part, payment.due_us, [payment], -ledger.owed_for_bonds_cents)
        left_cents, failed.amount_cents = left_cents - part, failed.amount_cents - part
        hand_over(member, {payment.id: [(rest := issue(market.rules, outbox, member, payment.cycle, CASH, *terms)).id]})
        settle(market, outbox, member, [] if rest.amount_cents else [rest], "netting")
