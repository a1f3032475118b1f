"""The limit on one bond issue, over all members.

Every partition sees every pledge of a bond and keeps the same tally, so this module may use nothing that only a
member's own partition knows. A request takes its room on arrival. Room that a withdrawal or a later refusal frees
comes back through the house step, on the next business day.
"""

from decimal import Decimal
from typing import Final, NamedTuple

from msgspec.structs import replace

from margind_core.books.ledger import Ledger
from margind_core.books.seen_ids import IdMemory
from margind_core.journal.frame import digest_of
from margind_core.margin.collateral import require_amount
from margind_core.refusal import Refusal
from margind_core.risk.market import Market
from margind_schemas import Deposit, Holding, Substitution

Pledge = Deposit | Substitution | Holding
_SCOPE: Final = "\tbonds\t"  # no member has a tab in its name


class Reservation(NamedTuple):
    """The room that a request took, or why it got none.

    One that was `seen_before` takes none. Only its member's partition knows whether it is a repeat, or was rejected then.
    """

    asset: str = ""
    face: Decimal = Decimal(0)
    refusal: Refusal | None = None
    seen_before: bool = False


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
    scope = _SCOPE + event.member
    try:
        key = _key_if_new(ids, scope, event)
    except Refusal as refusal:
        return Reservation(refusal=refusal)
    if key is None:
        return Reservation(asset, face, seen_before=True)
    try:
        require_amount(field, face)
        if not isinstance(event, Holding):
            _require_room(market, asset, face, pledged_face.get(asset, Decimal(0)), field)
    except Refusal as refusal:
        ids.reject(scope, key)
        return Reservation(refusal=refusal)
    pledged_face[asset] = pledged_face.get(asset, Decimal(0)) + face
    return Reservation(asset, face)


def _key_if_new(ids: IdMemory, scope: str, event: Pledge) -> str | None:
    """Other content under a known id may mend a request that was rejected, so it is remembered apart."""
    try:
        return event.id if ids.is_new(scope, event) else None
    except Refusal:
        if not ids.frees_rejected:
            raise
        apart = replace(event, id=f"{event.id}\t{digest_of(event)}")
        return apart.id if ids.is_new(scope, apart) else None


def _require_room(market: Market, asset: str, face: Decimal, pledged: Decimal, field: str) -> None:
    if pledged + face > (limit := issue_limit(market, asset)):
        room = max(limit - pledged, Decimal(0))
        raise Refusal(field, f"the house takes at most {limit:,.2f} of {asset!r}, and has room for {room:,.2f}")


def require_reserved(
    market: Market, pledged_face: dict[str, Decimal], ledger: Ledger, event: Pledge, room: Reservation
) -> None:
    """In the member's own partition, for a request that is new there. Others hear of a second try's room overnight."""
    if room.refusal is not None:
        raise room.refusal
    if room.seen_before and not isinstance(event, Holding):
        pledged = pledged_face.get(room.asset, Decimal(0)) - ledger.room_freed.get(room.asset, Decimal(0))
        _require_room(market, room.asset, room.face, pledged, "quantity")


def settle_room(ledger: Ledger, room: Reservation, applied: bool) -> None:
    """Room that was taken for nothing is freed, and room that a second try used is taken."""
    if applied == room.seen_before:
        ledger.free_room(room.asset, -room.face if applied else room.face)


def return_room(pledged_face: dict[str, Decimal], room_freed: dict[str, Decimal]) -> None:
    for asset, face in room_freed.items():
        pledged_face[asset] = pledged_face.get(asset, Decimal(0)) - face
