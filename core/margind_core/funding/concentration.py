"""The limit on one bond issue, over all members.

Every partition sees every pledge of a bond and keeps the same tally, so this module may use nothing that only a
member's own partition knows. A request takes its room on arrival. Room that a withdrawal or a later refusal frees
comes back through the house step, on the next business day.
"""

from decimal import Decimal
from typing import Final, NamedTuple

from margind_core.books.seen_ids import IdMemory
from margind_core.margin.collateral import require_amount
from margind_core.refusal import Refusal
from margind_core.risk.market import Market
from margind_schemas import Deposit, Holding, Substitution

Pledge = Deposit | Substitution | Holding
_SCOPE: Final = "\tbonds\t"  # no member has a tab in its name


class Reservation(NamedTuple):
    """The room that a request took, or why it got none."""

    asset: str = ""
    face: Decimal = Decimal(0)
    refusal: Refusal | None = None


def issue_limit(market: Market, asset: str) -> Decimal:
    outstanding = market.catalog.listings[asset].terms.outstanding
    rules = market.rules
    return rules.issue_limit if outstanding is None else min(rules.issue_limit, rules.issue_limit_share * outstanding)


def reserve_room(market: Market, ids: IdMemory, pledged_face: dict[str, Decimal], event: Pledge) -> Reservation:
    if isinstance(event, Substitution):
        asset, face, field = event.deposit_asset, event.deposit_quantity, "deposit_quantity"
    else:
        asset, face, field = event.asset, event.quantity, "quantity"
    listing = market.catalog.listings.get(asset)
    if listing is None or listing.terms.kind != "bond" or event.member not in market.catalog.members:
        return Reservation()
    try:
        if not ids.is_new(_SCOPE + event.member, event):
            raise Refusal("id", f"{event.id!r} was already used")
        require_amount(field, face)
        pledged, limit = pledged_face.get(asset, Decimal(0)), issue_limit(market, asset)
        if pledged + face > limit and not isinstance(event, Holding):
            room = max(limit - pledged, Decimal(0))
            raise Refusal(field, f"the house takes at most {limit:,.2f} of {asset!r}, and has room for {room:,.2f}")
    except Refusal as refusal:
        return Reservation(refusal=refusal)
    pledged_face[asset] = pledged + face
    return Reservation(asset, face)


def return_room(pledged_face: dict[str, Decimal], room_freed: dict[str, Decimal]) -> None:
    for asset, face in room_freed.items():
        pledged_face[asset] -= face
