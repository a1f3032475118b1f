"""Delivery instructions: issued from legs, netted, and settled."""

from collections import defaultdict
from collections.abc import Collection, Sequence
from datetime import date
from decimal import Decimal
from typing import Literal

from margind_core.books.accounts import post_settlement
from margind_core.books.clock import EngineClock
from margind_core.books.ledger import Delivery
from margind_core.books.legs import remove_legs
from margind_core.books.members import MemberBooks
from margind_core.books.outbox import Outbox
from margind_core.journal.items import Leg
from margind_core.money import Cents, dollars
from margind_core.refusal import Refusal
from margind_core.risk.market import Market
from margind_core.rulebooks.rulebook import Rulebook
from margind_core.toronto import micros_at, moment_of
from margind_schemas import CASH, DeliveryInstruction, DeliverySettled
from margind_schemas.post_trade import DeliveryCycle

SettledBy = Literal["confirmation", "assumption", "netting", "buy_in"]


def deadline_us(rules: Rulebook, cycle: DeliveryCycle, day: date) -> int:
    return micros_at(
        day, rules.lifecycle.confirmation_cutoff if cycle == "unsettled_items" else rules.fixed_income.delivery_due
    )


def issue(
    rules: Rulebook,
    outbox: Outbox,
    member: MemberBooks,
    cycle: DeliveryCycle,
    asset: str,
    quantity: Decimal,
    amount_cents: Cents,
    due_us: int,
    replaces: Sequence[Delivery] = (),
    earned_cents: Cents | None = None,
) -> Delivery:
    """A payment that margind could not publish at once is excused from today's fines.

    Of a payment by the house, what is beyond `earned_cents` is made only as the member delivers.
    """
    is_conditional = earned_cents is not None and rules.fixed_income.pay_against_delivery
    conditional_cents = max(-amount_cents - max(earned_cents or 0, 0), 0) if is_conditional else 0
    failures = [item.failed_since for item in replaces if item.failed_since and item.asset == asset]
    delivery = Delivery(
        id=member.next_id("delivery"),
        cycle=cycle,
        asset=asset,
        quantity=quantity,
        amount_cents=amount_cents,
        due_us=due_us,
        failed_since=min(failures, default=None),
        unconfirmed_since_us=outbox.clock.awaiting_receipt_since_us
        if amount_cents > 0 and cycle != "unsettled_items"
        else None,
        waived=outbox.clock.published_us - outbox.clock.now_us > rules.publication_grace_seconds * 1e6,
    )
    member.ledger.deliveries[delivery.id] = delivery
    member.items_changed()
    outbox.emit(
        DeliveryInstruction,
        delivery.id,
        member.name,
        cycle=cycle,
        asset=asset,
        quantity=int(quantity),
        amount=dollars(amount_cents),
        due=moment_of(due_us),
        replaces=tuple(item.id for item in replaces),
        on_delivery=dollars(conditional_cents) or None,
    )
    return delivery


def instruct_legs(
    rules: Rulebook, outbox: Outbox, member: MemberBooks, legs: Collection[Leg], cycle: DeliveryCycle
) -> None:
    """One instruction for each asset and day, net over the member's accounts."""
    groups: dict[tuple[str, date], list[Leg]] = defaultdict(list)
    for leg in legs:
        groups[leg.asset, leg.due].append(leg)
    for (asset, due), own in sorted(groups.items()):
        quantity, amount_cents = sum((leg.quantity for leg in own), Decimal(0)), sum(leg.amount_cents for leg in own)
        delivery = issue(rules, outbox, member, cycle, asset, quantity, amount_cents, deadline_us(rules, cycle, due))
        for leg in own:
            leg.waits_for = [delivery.id]


def instruct_unsettled_items(market: Market, outbox: Outbox, member: MemberBooks, legs: Collection[Leg]) -> None:
    """A bond waits for the netting of the evening before it is due, unless that is past."""
    is_bond = {leg.asset: market.catalog.listings[leg.asset].terms.kind == "bond" for leg in legs}
    instruct_legs(market.rules, outbox, member, [leg for leg in legs if not is_bond[leg.asset]], "unsettled_items")
    instruct_legs(
        market.rules, outbox, member, [leg for leg in legs if is_bond[leg.asset] and leg.due <= market.today], "gross"
    )


def hand_over(member: MemberBooks, successors: dict[str, list[str]]) -> None:
    """Cancel some instructions, and have their legs wait for those that replace them."""
    for delivery_id in successors:
        del member.ledger.deliveries[delivery_id]
    for leg in member.ledger.legs:
        if leg.waits_for:
            leg.waits_for = sorted({new for old in leg.waits_for for new in successors.get(old, [old])})


def settle(
    market: Market, outbox: Outbox, member: MemberBooks, deliveries: Collection[Delivery], by: SettledBy
) -> None:
    """A bond's legs go with the bond, even if its payment is still open."""
    if not deliveries:
        return
    for delivery in deliveries:
        note_settled(outbox, member, delivery, delivery.quantity, delivery.amount_cents, by)
    moved = {item.id for item in deliveries if item.is_fixed_income and item.asset != CASH}
    for leg in member.ledger.legs if market.rules.fixed_income.pay_against_delivery else ():
        leg.waits_for = [] if moved.intersection(leg.waits_for or ()) else leg.waits_for
    hand_over(member, {delivery.id: [] for delivery in deliveries})
    remove_legs(market.catalog, member, [leg for leg in member.ledger.legs if leg.waits_for == []])


def pay_for_bonds(market: Market, outbox: Outbox, member: MemberBooks, offered_cents: Cents) -> Cents:
    """Put a payment toward bonds that the member has received, and say how much that took."""
    owed_cents = member.ledger.owed_for_bonds_cents if market.rules.fixed_income.pay_against_delivery else 0
    left_cents = taken_cents = min(offered_cents, max(owed_cents, 0))
    for item in sorted(member.ledger.deliveries.values(), key=lambda item: (bool(item.quantity), item.due_us)):
        if (part := min(left_cents, item.amount_cents * item.is_fixed_income)) <= 0:
            continue
        left_cents -= part
        if part == item.amount_cents and not item.quantity:
            settle(market, outbox, member, [item], "confirmation")
        else:
            item.amount_cents -= part
            note_settled(outbox, member, item, Decimal(0), part, "confirmation")
    return taken_cents - left_cents


def note_settled(
    outbox: Outbox, member: MemberBooks, delivery: Delivery, quantity: Decimal, amount_cents: Cents, by: SettledBy
) -> None:
    post_settlement(member.ledger, delivery.asset, quantity, amount_cents)
    member.items_changed()
    outbox.emit(
        DeliverySettled,
        member.next_id("settled"),
        member.name,
        delivery_id=delivery.id,
        asset=delivery.asset,
        quantity=int(quantity),
        amount=dollars(amount_cents),
        by=by,
    )


def due_today(clock: EngineClock, member: MemberBooks) -> list[Delivery]:
    return [item for item in member.ledger.deliveries.values() if moment_of(item.due_us).date() <= clock.calendar_day]


def open_delivery(member: MemberBooks, delivery_id: str) -> Delivery:
    if delivery_id not in member.ledger.deliveries:
        raise Refusal("delivery_id", f"{delivery_id!r} is not open; it may have been settled or replaced")
    return member.ledger.deliveries[delivery_id]
