"""The day's cycles of delivery against payment, and what a failure costs."""

from collections import defaultdict
from collections.abc import Callable
from datetime import time
from decimal import Decimal

from margind_core.books.ledger import Delay, Delivery
from margind_core.books.legs import items_changed, worth
from margind_core.margin.collateral import require_amount
from margind_core.money import Cents, capped, cents, dollars, exact
from margind_core.pricing.bonds import YEAR_DAYS
from margind_core.refusal import MAX_PRICE, Refusal, require_positive
from margind_core.rulebooks import Rulebook
from margind_core.settlement.deliveries import (
    deadline_us,
    due_today,
    hand_over,
    instruct_legs,
    issue,
    open_delivery,
    settle,
)
from margind_core.settlement.fines import issue_fine
from margind_core.state import ClearingState, HeldMember, sequel_id
from margind_core.toronto import micros_at, moment_of
from margind_schemas import CASH, BuyIn, DeliveryFailed, InvoiceLine, NonConforming

Step = Callable[[ClearingState, HeldMember, list[Delivery]], None]


def delivery_steps(rules: Rulebook) -> list[tuple[time, Step]]:
    own = rules.fixed_income
    return [
        (own.morning_netting, _net_payments), (own.morning_payment_due, _fine_morning_payment),
        (own.morning_payment_limit, _escalate_morning_payment), (own.afternoon_netting, _net_everything),
        (own.delivery_due, _end_the_day), (rules.lifecycle.confirmation_cutoff, _roll),
    ]  # fmt: skip


def run_delivery_step(state: ClearingState, step: Step) -> None:
    """The last step is for unsettled items, and the others for bonds."""
    for member in state.members.values():
        due = [item for item in due_today(state, member) if (item.cycle == "unsettled_items") == (step is _roll)]
        if state.rules.lifecycle.assume_settled:
            settle(state, member, due, "assumption")
        elif due:
            step(state, member, due)
            _settle_empty(state, member)


def net_tomorrows_trades(state: ClearingState, member: HeldMember) -> None:
    tomorrow, listings = state.calendar.next_business_day(state.today), state.catalog.listings
    legs = (leg for leg in member.ledger.legs if leg.waits_for is None and leg.due <= tomorrow)
    instruct_legs(state, member, [leg for leg in legs if listings[leg.asset].terms.kind == "bond"], "next_day")


def _settle_empty(state: ClearingState, member: HeldMember) -> None:
    settle(
        state,
        member,
        [item for item in due_today(state, member) if not (item.quantity or item.amount_cents)],
        "netting",
    )


def _net_payments(state: ClearingState, member: HeldMember, due: list[Delivery]) -> None:
    """Payments become one. What the member owes is due this morning, as far as the daylight facility goes."""
    paying, rules = [item for item in due if item.amount_cents], state.rules.fixed_income
    if not paying:
        return
    net_cents, later_us = sum(item.amount_cents for item in paying), deadline_us(state, "morning", state.today)
    early_cents = min(max(net_cents, 0), cents(rules.daylight_facility))
    parts = [(early_cents, micros_at(state.today, rules.morning_payment_due))] if early_cents else []
    parts += [(net_cents - early_cents, later_us)] if net_cents != early_cents or not parts else []
    payments = [issue(state, member, "morning", CASH, Decimal(0), *part, paying).id for part in parts]
    successors = {item.id: list(payments) for item in paying}
    for item in paying:
        if item.quantity:
            successors[item.id].append(
                issue(state, member, "morning", item.asset, item.quantity, 0, later_us, [item]).id
            )
    hand_over(member, successors)


def _net_everything(state: ClearingState, member: HeldMember, due: list[Delivery]) -> None:
    """One payment, and one delivery of each security."""
    due_us, by_asset = deadline_us(state, "afternoon", state.today), defaultdict[str, list[Delivery]](list)
    for item in due:
        if item.quantity:
            by_asset[item.asset].append(item)
        if item.amount_cents:
            by_asset[CASH].append(item)
    successors: dict[str, list[str]] = defaultdict(list)
    for asset, own in sorted(by_asset.items()):
        quantity = Decimal(0) if asset == CASH else sum((item.quantity for item in own), Decimal(0))
        net = issue(
            state,
            member,
            "afternoon",
            asset,
            quantity,
            sum(item.amount_cents for item in own) * (asset == CASH),
            due_us,
            own,
        )
        for item in own:
            successors[item.id].append(net.id)
    hand_over(member, successors)


def _culpable(deliveries: list[Delivery]) -> list[Delivery]:
    return [
        item for item in deliveries if item.amount_cents > 0 and not item.waived and item.unconfirmed_since_us is None
    ]


def _unpaid_this_morning(state: ClearingState, due: list[Delivery]) -> list[Delivery]:
    return _culpable([item for item in due if item.cycle == "morning" and item.due_us <= state.now_us])


def _fine(state: ClearingState, member: HeldMember, item: Delivery, owed_cents: Cents, rate: float, days: int) -> None:
    fine_cents = cents(dollars(owed_cents) * exact(rate) * days / YEAR_DAYS)
    member.ledger.delays.append(Delay(item.id, state.today, False, fine_cents))
    issue_fine(state, member.ledger, item.id, fine_cents, "failed_payment")


def _escalate(state: ClearingState, member: HeldMember, item: Delivery) -> None:
    member.ledger.non_conforming = True
    state.emit(
        NonConforming, sequel_id("non_conforming", item.id), member.name, reason="failed_payment", obligation_id=item.id
    )


def _fine_morning_payment(state: ClearingState, member: HeldMember, due: list[Delivery]) -> None:
    for item in _unpaid_this_morning(state, due):
        _fine(state, member, item, item.amount_cents, state.rules.fixed_income.daylight_rate, 1)


def _escalate_morning_payment(state: ClearingState, member: HeldMember, due: list[Delivery]) -> None:
    for item in _unpaid_this_morning(state, due):
        _escalate(state, member, item)


def _end_the_day(state: ClearingState, member: HeldMember, due: list[Delivery]) -> None:
    """A member that still owes, net, pays for the night's financing."""
    unpaid = _culpable([item for item in due if item.cycle in ("afternoon", "gross")])
    owed_cents = sum(item.amount_cents for item in unpaid) + sum(min(item.amount_cents, 0) for item in due)
    if owed_cents > 0:
        nights = (state.calendar.next_settlement_day(state.today) - state.today).days
        _fine(state, member, unpaid[0], owed_cents, state.rules.fixed_income.overnight_rate, nights)
        _escalate(state, member, unpaid[0])
    _roll(state, member, due)


def _roll(state: ClearingState, member: HeldMember, due: list[Delivery]) -> None:
    items_changed(state, member)
    for item in due:
        if item.quantity or item.amount_cents:
            item.failed_since = item.failed_since or state.today
            item.due_us = deadline_us(state, item.cycle, state.calendar.next_settlement_day(state.today))
            state.emit(
                DeliveryFailed, state.next_id("failed", member), member.name, delivery_id=item.id, asset=item.asset,
                quantity=int(item.quantity), amount=dollars(item.amount_cents), due=moment_of(item.due_us),
            )  # fmt: skip


def buy_in(state: ClearingState, member: HeldMember, action: BuyIn) -> None:
    """The member is billed the purchase and its costs, less what it was still to be paid for the delivery."""
    item = open_delivery(member, action.delivery_id)
    require_positive("price", action.price, MAX_PRICE)
    if not action.costs.is_zero():
        require_amount("costs", action.costs)
    if item.failed_since is None or item.quantity >= 0:
        raise Refusal("delivery_id", f"{item.id!r} is not a delivery that the member has failed to make")
    if state.calendar_day < (
        first := state.calendar.business_days_from(item.failed_since, state.rules.fixed_income.buy_in_days)
    ):
        raise Refusal("ts", f"the member has until {first} to deliver")
    bought_cents = worth(state.catalog.listings[item.asset], -item.quantity, action.price, state.calendar_day)
    member.ledger.charges.append(
        InvoiceLine(
            "buy_in", dollars(capped(bought_cents) + item.amount_cents + cents(action.costs)), reference=item.id
        )
    )
    settle(state, member, [item], "buy_in")
