"""Transfers of bond trades and repos: between a member's accounts at once, and between members through the house step."""

from collections.abc import Iterator, Mapping
from contextlib import suppress

from margind_core.books.members import MemberBooks
from margind_core.books.outbox import Outbox
from margind_core.journal.frame import Entry
from margind_core.journal.house_messages import TransferSide
from margind_core.journal.items import Items
from margind_core.positions.bond_deals import deals_of, give_deal, receive_deal, take_deals
from margind_core.reference.catalog import Catalog
from margind_core.refusal import Refusal
from margind_schemas import Transfer, TransferAcceptance

Request = Transfer | TransferAcceptance


def is_in_a_bond(catalog: Catalog, event: object) -> bool:
    return isinstance(event, Request) and catalog.listing(event.instrument).terms.kind == "bond"


def _waiting(catalog: Catalog, member: MemberBooks) -> Iterator[tuple[Entry, Request]]:
    for entry in member.ledger.requests:
        if isinstance(event := entry.event, Request) and is_in_a_bond(catalog, event):
            yield entry, event


class _Unpromised:
    """A member's deals, less those that transfers have taken."""

    def __init__(self, member: MemberBooks) -> None:
        self._ledger, self._left = member.ledger, dict[str, list[Items]]()

    def take(self, request: Transfer) -> list[Items]:
        if request.account not in self._left:
            self._left[request.account] = deals_of(self._ledger, request.account)
        named, others = list[Items](), list[Items]()
        for deal in self._left[request.account]:
            leg = deal.legs[0]
            (named if leg.asset == request.instrument and request.trade_id in (None, leg.reference) else others).append(
                deal
            )
        taken, left = take_deals(named, request.long, request.short)
        self._left[request.account] = left + others
        return taken


def free_deals(catalog: Catalog, member: MemberBooks, request: Transfer) -> list[Items]:
    """What a transfer would take, after those that wait for tonight."""
    unpromised = _Unpromised(member)
    for _, earlier in _waiting(catalog, member):
        with suppress(Refusal):
            if isinstance(earlier, Transfer):
                unpromised.take(earlier)
    return unpromised.take(request)


def bond_transfer_sides(catalog: Catalog, outbox: Outbox, member: MemberBooks) -> list[TransferSide]:
    """A transfer is rejected now if the close has instructed what it was to move."""
    unpromised, sides = _Unpromised(member), []
    for entry, event in list(_waiting(catalog, member)):
        try:
            deals = unpromised.take(event) if isinstance(event, Transfer) else []
        except Refusal as refusal:
            member.ledger.requests.remove(entry)
            outbox.reject_waiting(entry, refusal)
            continue
        pair = (member.name, event.to_member or "") if isinstance(event, Transfer) else (event.from_member, member.name)
        terms = (*pair, event.instrument, event.long, event.short)
        sides.append(TransferSide(terms, member.name, event.id, event.account, True, deals=deals))
    return sides


def finish_bond_transfers(
    catalog: Catalog, outbox: Outbox, member: MemberBooks, matched: Mapping[tuple[str, str], list[Items]]
) -> None:
    for _, event in _waiting(catalog, member):
        for deal in matched.get((member.name, event.id), ()):
            if isinstance(event, Transfer):
                give_deal(catalog, outbox, member, deal, event.id)
            else:
                receive_deal(catalog, outbox, member, event.account, deal, event.id)
