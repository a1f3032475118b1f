"""The legs that wait for delivery: opened, cancelled, and taken off the list as they settle."""

from decimal import Decimal
from typing import Final

from margind_core.books.accounts import post_delivery
from margind_core.books.members import MemberBooks
from margind_core.journal.house_books import Side, Subject
from margind_core.journal.items import Leg
from margind_core.money import capped
from margind_core.reference.catalog import Catalog
from margind_core.risk.positions import CLOSE
from margind_schemas.house import SideCause

_CAUSES: Final[dict[str, SideCause]] = {
    "option": "exercise",
    "future": "delivery",
    "trade": "trade",
    "repo_start": "repo",
    "repo_end": "repo",
}


def open_leg(catalog: Catalog, member: MemberBooks, leg: Leg) -> None:
    add_leg(catalog, member, leg)
    _post(member, leg, 1)


def cancel_legs(catalog: Catalog, member: MemberBooks, legs: list[Leg]) -> None:
    """They must not have been instructed."""
    remove_legs(catalog, member, legs)
    for leg in legs:
        _post(member, leg, -1)


def _post(member: MemberBooks, leg: Leg, sign: int) -> None:
    side = Side(_CAUSES[leg.source], leg.reference, sign * int(leg.quantity), sign * leg.amount_cents)
    change_deliveries(member, Subject("deliveries", leg.asset, leg.due.isoformat()), side)


def change_deliveries(member: MemberBooks, subject: Subject, side: Side) -> None:
    post_delivery(member.ledger, subject.name, Decimal(side.quantity), side.cost_cents)
    member.note_side(subject, side)


def add_leg(catalog: Catalog, member: MemberBooks, leg: Leg) -> None:
    """This and `remove_legs` change only what is margined."""
    leg.amount_cents, leg.quantity = capped(leg.amount_cents), Decimal(capped(int(leg.quantity)))
    member.ledger.legs.append(leg)
    _book(catalog, member, leg, 1)


def remove_legs(catalog: Catalog, member: MemberBooks, legs: list[Leg]) -> None:
    gone = set(map(id, legs))
    member.ledger.legs = [leg for leg in member.ledger.legs if id(leg) not in gone]
    for leg in legs:
        _book(catalog, member, leg, -1)


def _book(catalog: Catalog, member: MemberBooks, leg: Leg, direction: int) -> None:
    """Scanned shares are a position in the book, beside the options on them."""
    member.items_changed()
    if leg.treatment == "scanned":
        member.post(leg.account, catalog.listings[leg.asset], CLOSE, direction * int(leg.quantity))
