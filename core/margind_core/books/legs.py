"""Adding, valuing and removing the legs that wait for delivery."""

from datetime import date
from decimal import Decimal

from margind_core.books.items import Leg
from margind_core.money import Cents, capped, cents, exact
from margind_core.pricing.bonds import accrued_interest, bond_of
from margind_core.reference.catalog import Listing
from margind_core.risk.positions import CLOSE
from margind_core.state import ClearingState, HeldMember


def worth(listing: Listing, quantity: Decimal, price: float, day: date) -> Cents:
    """A bond's quantity is its face, and it is worth its interest accrued to `day` too."""
    if listing.terms.kind != "bond":
        return cents(quantity * exact(price))
    return cents(quantity * (exact(price) / 100 + accrued_interest(bond_of(listing.terms), day)))


def market_value(state: ClearingState, asset: str, quantity: Decimal, day: date) -> Cents:
    listing = state.catalog.listings[asset]
    return capped(worth(listing, quantity, state.market.price(listing), day))


def value_of_leg(state: ClearingState, leg: Leg) -> Cents:
    """A repo's bond is valued today. Any other is valued as it will be delivered, so that only its price matters."""
    return market_value(state, leg.asset, leg.quantity, state.today if leg.source == "repo_end" else leg.due)


def items_changed(state: ClearingState, member: HeldMember) -> None:
    if member.name in state.items:
        state.items[member.name] = state.items[member.name]._replace(basis=None)


def add_leg(state: ClearingState, member: HeldMember, leg: Leg) -> None:
    leg.amount_cents, leg.quantity = capped(leg.amount_cents), Decimal(capped(int(leg.quantity)))
    member.ledger.legs.append(leg)
    _book(state, member, leg, 1)


def remove_legs(state: ClearingState, member: HeldMember, legs: list[Leg]) -> None:
    gone = set(map(id, legs))
    member.ledger.legs = [leg for leg in member.ledger.legs if id(leg) not in gone]
    for leg in legs:
        _book(state, member, leg, -1)


def _book(state: ClearingState, member: HeldMember, leg: Leg, direction: int) -> None:
    """Scanned shares are a position in the book, beside the options on them."""
    items_changed(state, member)
    if leg.treatment == "scanned":
        row = state.catalog.listings[leg.asset].index
        state.book.pending += (member.accounts[leg.account], row, CLOSE, direction * int(leg.quantity), 0.0)
