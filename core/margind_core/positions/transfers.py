"""Transfers: between a member's accounts at once, and between members through the house step."""

from collections import Counter
from collections.abc import Collection, Mapping
from datetime import date

from margind_core.books.ledger import Ledger
from margind_core.books.members import MemberBooks
from margind_core.books.outbox import Outbox
from margind_core.books.postings import Holder, holder_of, move, require_held
from margind_core.journal.frame import Entry
from margind_core.journal.house_messages import Lots, TransferSide
from margind_core.positions.bond_deals import give_deal, receive_deal
from margind_core.positions.bond_transfers import free_deals, is_in_a_bond
from margind_core.positions.hours import day_in_time, require_live
from margind_core.positions.lots import give_lots, oldest_lots, receive_lots
from margind_core.reference.catalog import Catalog
from margind_core.refusal import MAX_CONTRACTS, MAX_DOLLARS, Refusal, require_between
from margind_core.risk.market import Market
from margind_core.settlement.invoices import count_volume
from margind_schemas import ExerciseNotice, Tender, Transfer, TransferAcceptance
from margind_schemas.requests import PositionRequest


def request_transfer(
    market: Market, outbox: Outbox, member: MemberBooks, entry: Entry, request: Transfer | TransferAcceptance
) -> None:
    catalog, is_in_bonds = market.catalog, market.rules.fixed_income.transfers and is_in_a_bond(market.catalog, request)
    member.account(request.account)
    holder = Holder(member, request.account, (catalog.listing if is_in_bonds else catalog.contract)(request.instrument))
    day = day_in_time(market, outbox.clock, market.rules.lifecycle.transfer_cutoff, on_expiry_evening=not is_in_bonds)
    require_live(market, holder.listing, day)
    require_between("long", request.long, 0, MAX_DOLLARS if is_in_bonds else MAX_CONTRACTS)
    require_between("short", request.short, 0, MAX_DOLLARS if is_in_bonds else MAX_CONTRACTS)
    if not (request.long or request.short):
        raise Refusal("long", "a transfer needs long or short contracts")
    other = request.from_member if isinstance(request, TransferAcceptance) else request.to_member or member.name
    if other not in catalog.members:
        raise Refusal("to_member" if isinstance(request, Transfer) else "from_member", f"{other!r} is not a member")
    deals = free_deals(catalog, member, request) if is_in_bonds and isinstance(request, Transfer) else []
    if isinstance(request, Transfer) and not is_in_bonds:
        require_unpromised(holder, request.long, request.short, member.ledger.requests)
    if other != member.name:
        member.ledger.requests.append(entry)
        return
    if not isinstance(request, Transfer) or request.to_account is None or request.to_account == request.account:
        raise Refusal("to_account", "a transfer goes to another account or another member")
    member.account(request.to_account)
    for deal in deals:
        give_deal(catalog, outbox, member, deal, request.id)
        receive_deal(catalog, outbox, member, request.to_account, deal, request.id)
    if not is_in_bonds:
        receiver = holder._replace(account=request.to_account)
        receive_lots(receiver, _hand_out(market, outbox, holder, request, day), day)
        move(market, outbox, receiver, "transfer_in", request.id, request.long, request.short)


def _promised(ledger: Ledger, event: object) -> tuple[int, int]:
    """The longs and shorts that a request will take tonight."""
    match event:
        case Transfer():
            return event.long, event.short
        case Tender():
            return 0, event.quantity
        case ExerciseNotice() if event.id in ledger.waiting_notices:
            return event.quantity, 0
    return 0, 0


def require_unpromised(holder: Holder, long: int, short: int, requests: Collection[Entry], field: str = "") -> None:
    """Contracts that wait for tonight's transfer, tender or exercise cannot be used again."""
    place = (holder.account, holder.listing.name)
    events = (entry.event for entry in requests if isinstance(entry.event, PositionRequest))
    promised = [_promised(holder.member.ledger, one) for one in events if (one.account, one.instrument) == place]
    for number, (side, wanted) in enumerate((("long", long), ("short", short))):
        if wanted:
            require_held(field or side, wanted, holder.position[number] - sum(own[number] for own in promised), side)


def _hand_out(market: Market, outbox: Outbox, holder: Holder, request: Transfer, day: date) -> Lots:
    lots = give_lots(holder, request.long, day) if market.rules.lifecycle.exact_undoing else []
    move(market, outbox, holder, "transfer_out", request.id, -request.long, -request.short)
    count_volume(market.rules, holder.member.ledger, "transfers", request.account, request.long + request.short)
    return lots


def drop_what_is_no_longer_held(catalog: Catalog, outbox: Outbox, member: MemberBooks) -> None:
    """Trades since a transfer or a tender may have closed its contracts. A notice stands, and such a sale opens a short."""
    standing: list[Entry] = []
    for entry in member.ledger.requests:
        try:
            if isinstance(event := entry.event, Transfer | Tender) and not is_in_a_bond(catalog, event):
                holder = holder_of(catalog, member, event.account, event.instrument)
                require_unpromised(holder, *_promised(member.ledger, event), standing)
            standing.append(entry)
        except Refusal as refusal:
            outbox.reject_waiting(entry, refusal)
    member.ledger.requests = standing


def transfer_sides(market: Market, member: MemberBooks, day: date) -> list[TransferSide]:
    sides, given = [], Counter[tuple[str, str]]()
    for event in (entry.event for entry in member.ledger.requests):
        if not isinstance(event, Transfer | TransferAcceptance) or is_in_a_bond(market.catalog, event):
            continue
        holder, lots = holder_of(market.catalog, member, event.account, event.instrument), []
        pair = (member.name, event.to_member or "") if isinstance(event, Transfer) else (event.from_member, member.name)
        if isinstance(event, Transfer) and market.rules.lifecycle.exact_undoing:
            lots = oldest_lots(holder, event.long, given[event.account, event.instrument], day)
            given[event.account, event.instrument] += event.long
        terms = (*pair, event.instrument, event.long, event.short)
        sides.append(TransferSide(terms, member.name, event.id, event.account, holder.is_net, lots))
    return sides


def finish_transfers(
    market: Market, outbox: Outbox, member: MemberBooks, matched: Mapping[tuple[str, str], Lots], day: date
) -> None:
    """What goes out goes first, so that a net account still has it."""
    for entry in sorted(member.ledger.requests, key=lambda entry: isinstance(entry.event, TransferAcceptance)):
        if not isinstance(event := entry.event, Transfer | TransferAcceptance):
            continue
        holder = Holder(member, event.account, market.catalog.listings[event.instrument])
        if (member.name, event.id) not in matched:
            outbox.reject_waiting(entry, Refusal("", "the other member did not enter the same transfer that day"))
        elif is_in_a_bond(market.catalog, event):
            continue
        elif isinstance(event, Transfer):
            _hand_out(market, outbox, holder, event, day)
        else:
            receive_lots(holder, matched[member.name, event.id], day)
            move(market, outbox, holder, "transfer_in", event.id, event.long, event.short)
