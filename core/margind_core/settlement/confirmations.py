"""The depository's word that a delivery was settled, in whole or in part."""

from collections.abc import Iterable
from datetime import time
from decimal import Decimal
from fractions import Fraction
from itertools import accumulate, pairwise

from msgspec.structs import replace

from margind_core.books.ledger import Delivery
from margind_core.books.legs import add_leg, remove_legs
from margind_core.books.members import MemberBooks
from margind_core.books.outbox import Outbox
from margind_core.books.waiting import queue_request
from margind_core.journal.frame import Entry
from margind_core.journal.items import Leg
from margind_core.margin.collateral import require_amount
from margind_core.money import cents, dollars
from margind_core.reference.catalog import Catalog
from margind_core.refusal import Refusal
from margind_core.risk.market import Market
from margind_core.settlement.deliveries import due_today, note_settled, open_delivery, settle
from margind_core.toronto import micros_at, moment_of
from margind_schemas import DeliveryConfirmed


def take_confirmation(
    market: Market, outbox: Outbox, member: MemberBooks, entry: Entry, event: DeliveryConfirmed
) -> None:
    """One that comes before the delivery's day waits for it, and so does the margin."""
    if event.delivery_id is not None and market.rules.lifecycle.release_as_settled:
        delivery = open_delivery(member, event.delivery_id)
        if delivery.failed_since is None and (day := moment_of(delivery.due_us).date()) > outbox.clock.calendar_day:
            _part_of(delivery, event)
            queue_request(outbox, member, entry, event.id, micros_at(day, time()))
            return
    confirm(market, outbox, member, event)


def _named_by(outbox: Outbox, member: MemberBooks, event: DeliveryConfirmed) -> list[Delivery]:
    if event.delivery_id is not None:
        found = [open_delivery(member, event.delivery_id)]
    elif not (found := [item for item in due_today(outbox.clock, member) if event.asset in (None, item.asset)]):
        raise Refusal("asset", "no such delivery is due today")
    if len(found) > 1 and (event.quantity, event.amount) != (None, None):
        raise Refusal("delivery_id", "is needed to say which delivery was settled in part")
    return found


def confirm(market: Market, outbox: Outbox, member: MemberBooks, event: DeliveryConfirmed) -> None:
    found = _named_by(outbox, member, event)
    delivery = found[0]
    if (part := _part_of(delivery, event)) == (delivery.quantity, delivery.amount_cents):
        settle(market, outbox, member, found, "confirmation")
        return
    if delivery.is_fixed_income and market.rules.fixed_income.pay_against_delivery:
        _shrink_bond_legs(market.catalog, member, delivery, part[0])
    elif market.rules.lifecycle.release_as_settled:
        _shrink_legs(market.catalog, member, delivery, *part)
    delivery.quantity -= part[0]
    delivery.amount_cents -= part[1]
    note_settled(outbox, member, delivery, *part, "confirmation")


def _part_of(delivery: Delivery, event: DeliveryConfirmed) -> tuple[Decimal, int]:
    """The quantity and the cents that were settled, with the delivery's signs."""
    if event.quantity is None and event.amount is None:
        return delivery.quantity, delivery.amount_cents
    quantity, amount = Decimal(event.quantity or 0), event.amount or Decimal(0)
    left = (abs(delivery.quantity), dollars(abs(delivery.amount_cents)))
    for field, part, most in zip(("quantity", "amount"), (quantity, amount), left, strict=True):
        if not part.is_zero():
            require_amount(field, part)
        if part > most:
            raise Refusal(field, f"only {most:,} is still open")
    return quantity.copy_sign(delivery.quantity) + 0, cents(amount.copy_sign(Decimal(delivery.amount_cents)))


def _shrink_legs(catalog: Catalog, member: MemberBooks, delivery: Delivery, quantity: Decimal, paid_cents: int) -> None:
    """Each account's leg keeps its share of what is left. Legs that netting has spread over several instructions stay whole."""
    legs = member.ledger.legs_of(delivery)
    quantities, amounts = [int(leg.quantity) for leg in legs], [leg.amount_cents for leg in legs]
    is_own = all(leg.waits_for == [delivery.id] for leg in legs)
    if legs and is_own and (sum(quantities), sum(amounts)) == (int(delivery.quantity), delivery.amount_cents):
        parts = ((int(quantity), sum(quantities)), (paid_cents, sum(amounts)))
        common = min(Fraction(taken, total) for taken, total in parts if total)
        _resize(catalog, member, legs, _less(quantities, int(quantity), common), _less(amounts, paid_cents, common))


def _shrink_bond_legs(catalog: Catalog, member: MemberBooks, delivery: Delivery, face: Decimal) -> None:
    """By the share of the bonds that moved, whatever was paid."""
    if face:
        legs, share = member.ledger.legs_of(delivery), Fraction(int(face), int(delivery.quantity))
        columns = ([int(leg.quantity) for leg in legs], [leg.amount_cents for leg in legs])
        _resize(catalog, member, legs, *(_whole(part * (1 - share) for part in column) for column in columns))


def _resize(catalog: Catalog, member: MemberBooks, legs: list[Leg], quantities: list[int], amounts: list[int]) -> None:
    remove_legs(catalog, member, legs)
    for leg, quantity, amount_cents in zip(legs, quantities, amounts, strict=True):
        add_leg(catalog, member, replace(leg, quantity=Decimal(quantity), amount_cents=amount_cents))


def _whole(parts: Iterable[Fraction]) -> list[int]:
    """Rounded so that their sum is too."""
    return [after - before for before, after in pairwise([0, *map(round, accumulate(parts))])]


def _less(parts: list[int], taken: int, common: Fraction) -> list[int]:
    """Whole numbers whose sum is less by `taken`. Each loses the `common` share, and those that run its way lose the rest.

    Legs that run against each other must lose shares and cash in step, or they would seem to have gains and losses.
    """
    beyond, along = taken - common * sum(parts), [part if part * taken > 0 else 0 for part in parts]
    pairs = zip(parts, along, strict=True)
    return _whole(part * (1 - common) - (own and beyond * own / sum(along)) for part, own in pairs)
