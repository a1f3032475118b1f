"""The day's cycles of delivery against payment, and what a failure costs."""

from collections import defaultdict
from decimal import Decimal
from typing import Protocol

from margind_core.books.clock import EngineClock
from margind_core.books.ledger import Delay, Delivery
from margind_core.books.members import MemberBooks
from margind_core.books.outbox import Outbox
from margind_core.books.output_ids import sequel_id
from margind_core.books.postings import enter_cash
from margind_core.margin.market_values import coupons_of
from margind_core.money import Cents, cents, dollars, exact
from margind_core.pricing.bonds import YEAR_DAYS
from margind_core.risk.market import Market
from margind_core.settlement.deliveries import (
    deadline_us,
    due_today,
    hand_over,
    instruct_legs,
    issue,
    settle,
)
from margind_core.settlement.fines import issue_fine
from margind_core.toronto import micros_at, moment_of
from margind_schemas import CASH, DeliveryFailed, NonConforming


class DeliveryStep(Protocol):
    def __call__(self, market: Market, outbox: Outbox, member: MemberBooks, due: list[Delivery], /) -> None: ...


def run_delivery_step(market: Market, outbox: Outbox, member: MemberBooks, step: DeliveryStep, of_bonds: bool) -> None:
    """On what is due today: of bonds and their payments, or else of unsettled items."""
    due = [item for item in due_today(outbox.clock, member) if item.is_fixed_income == of_bonds]
    if market.rules.lifecycle.assume_settled:
        settle(market, outbox, member, due, "assumption")
    elif due:
        step(market, outbox, member, due)
        _settle_empty(market, outbox, member)


def net_tomorrows_trades(market: Market, outbox: Outbox, member: MemberBooks) -> None:
    tomorrow, listings = market.calendar.next_business_day(market.today), market.catalog.listings
    legs = (leg for leg in member.ledger.legs if leg.waits_for is None and leg.due <= tomorrow)
    instruct_legs(
        market.rules, outbox, member, [leg for leg in legs if listings[leg.asset].terms.kind == "bond"], "next_day"
    )


def claim_coupons(market: Market, outbox: Outbox, member: MemberBooks) -> None:
    """At a close. Whoever has failed to deliver a bond gets a coupon that is not theirs, and owes it to the receiver."""
    ledger, tomorrow = member.ledger, market.calendar.next_business_day(market.today)
    for leg in ledger.legs if market.rules.fixed_income.pass_coupons else ():
        if (
            (bond := market.catalog.listings[leg.asset]).terms.kind == "bond"
            and leg.waits_for
            and leg.due <= market.today
        ):
            coupon_cents = coupons_of(market.catalog, bond, leg.quantity, market.today, tomorrow)
            enter_cash(outbox, member, "adjustment", leg.account, -coupon_cents, f"coupon/{leg.reference}", bond)


def _settle_empty(market: Market, outbox: Outbox, member: MemberBooks) -> None:
    empty = [item for item in due_today(outbox.clock, member) if not (item.quantity or item.amount_cents)]
    settle(market, outbox, member, empty, "netting")


def net_payments(market: Market, outbox: Outbox, member: MemberBooks, due: list[Delivery]) -> None:
    """Payments become one. What the member owes is due this morning, as far as the daylight facility goes."""
    paying, rules = [item for item in due if item.amount_cents], market.rules.fixed_income
    if not paying:
        return
    net_cents, later_us = sum(item.amount_cents for item in paying), deadline_us(market.rules, "morning", market.today)
    early_cents = min(max(net_cents, 0), cents(rules.daylight_facility))
    parts = [(early_cents, micros_at(market.today, rules.morning_payment_due))] if early_cents else []
    parts += [(net_cents - early_cents, later_us)] if net_cents != early_cents or not parts else []
    earned_cents = -member.ledger.owed_for_bonds_cents
    payments = [
        issue(market.rules, outbox, member, "morning", CASH, Decimal(0), *part, paying, earned_cents).id
        for part in parts
    ]
    successors = {item.id: list(payments) for item in paying}
    for item in paying:
        if item.quantity:
            successors[item.id].append(
                issue(market.rules, outbox, member, "morning", item.asset, item.quantity, 0, later_us, [item]).id
            )
    hand_over(member, successors)


def net_everything(market: Market, outbox: Outbox, member: MemberBooks, due: list[Delivery]) -> None:
    """One payment, and one delivery of each security."""
    due_us, by_asset = deadline_us(market.rules, "afternoon", market.today), defaultdict[str, list[Delivery]](list)
    for item in due:
        if item.quantity:
            by_asset[item.asset].append(item)
        if item.amount_cents:
            by_asset[CASH].append(item)
    successors, earned_cents = defaultdict[str, list[str]](list), -member.ledger.owed_for_bonds_cents
    for asset, own in sorted(by_asset.items()):
        quantity = Decimal(0) if asset == CASH else sum((item.quantity for item in own), Decimal(0))
        amount_cents = sum(item.amount_cents for item in own) * (asset == CASH)
        net = issue(market.rules, outbox, member, "afternoon", asset, quantity, amount_cents, due_us, own, earned_cents)
        for item in own:
            successors[item.id].append(net.id)
    hand_over(member, successors)


def _culpable(deliveries: list[Delivery]) -> list[Delivery]:
    return [
        item for item in deliveries if item.amount_cents > 0 and not item.waived and item.unconfirmed_since_us is None
    ]


def _unpaid_this_morning(clock: EngineClock, due: list[Delivery]) -> list[Delivery]:
    return _culpable([item for item in due if item.cycle == "morning" and item.due_us <= clock.now_us])


def _fine(
    market: Market, outbox: Outbox, member: MemberBooks, item: Delivery, owed_cents: Cents, rate: float, days: int
) -> None:
    fine_cents = cents(dollars(owed_cents) * exact(rate) * days / YEAR_DAYS)
    member.ledger.delays.append(Delay(item.id, market.today, False, fine_cents))
    issue_fine(outbox, member.ledger, item.id, fine_cents, "failed_payment")


def _escalate(outbox: Outbox, member: MemberBooks, item: Delivery) -> None:
    member.ledger.non_conforming = True
    outbox.emit(
        NonConforming, sequel_id("non_conforming", item.id), member.name, reason="failed_payment", obligation_id=item.id
    )


def fine_morning_payment(market: Market, outbox: Outbox, member: MemberBooks, due: list[Delivery]) -> None:
    for item in _unpaid_this_morning(outbox.clock, due):
        _fine(market, outbox, member, item, item.amount_cents, market.rules.fixed_income.daylight_rate, 1)


def escalate_morning_payment(_market: Market, outbox: Outbox, member: MemberBooks, due: list[Delivery]) -> None:
    for item in _unpaid_this_morning(outbox.clock, due):
        _escalate(outbox, member, item)


def meet_delivery_deadline(market: Market, outbox: Outbox, member: MemberBooks, due: list[Delivery]) -> None:
    """A member that still owes, net, pays for the night's financing."""
    unpaid = _culpable([item for item in due if item.cycle in ("afternoon", "gross")])
    owed_cents = sum(item.amount_cents for item in unpaid) + sum(min(item.amount_cents, 0) for item in due)
    if owed_cents > 0:
        nights = (market.calendar.next_settlement_day(market.today) - market.today).days
        _fine(market, outbox, member, unpaid[0], owed_cents, market.rules.fixed_income.overnight_rate, nights)
        _escalate(outbox, member, unpaid[0])
    roll_failed(market, outbox, member, due)


def roll_failed(market: Market, outbox: Outbox, member: MemberBooks, due: list[Delivery]) -> None:
    member.items_changed()
    for item in due:
        if item.quantity or item.amount_cents:
            item.failed_since = item.failed_since or market.today
            item.due_us = deadline_us(market.rules, item.cycle, market.calendar.next_settlement_day(market.today))
            outbox.emit(
                DeliveryFailed,
                member.next_id("failed"),
                member.name,
                delivery_id=item.id,
                asset=item.asset,
                quantity=int(item.quantity),
                amount=dollars(item.amount_cents),
                due=moment_of(item.due_us),
            )
