"""A partition's part in assignment: the stakes that it reports, the allotments that it gets, and those given as input."""

from collections.abc import Iterable
from datetime import date

import numpy as np

from margind_core.books.members import MemberBooks, Members
from margind_core.books.outbox import Outbox
from margind_core.books.postings import Holder, change_cover, holder_at, holder_of, require_held
from margind_core.compiled import Array
from margind_core.journal.frame import Entry
from margind_core.journal.house_messages import Allotment, Series, Stake, Tendered
from margind_core.journal.routing import Notice
from margind_core.positions.exercise import exercise, is_automatic, lapse
from margind_core.positions.hours import day_in_time, has_ended_by, require_live
from margind_core.positions.lots import is_fifo
from margind_core.positions.tenders import deliver, require_deliverable
from margind_core.reference.catalog import Listing
from margind_core.refusal import MAX_CONTRACTS, Refusal, require_between, require_positive
from margind_core.risk.market import Market
from margind_core.risk.terms import OPTION, SPOT
from margind_core.settlement.deliveries import instruct_unsettled_items
from margind_schemas import Assignment, ExerciseNotice, ExerciseOverride, Tender


def _expired(market: Market) -> Array:
    """After a close: the contracts whose expiry that close has passed."""
    market.follow_catalog()
    mask: Array = market.terms["expired"] & (market.terms["kind"] != SPOT)
    return mask


def _series_of(market: Market, listing: Listing, day: date) -> Series:
    ends = has_ended_by(market, listing, day)
    if listing.terms.kind == "option":
        return Series("option", ends, ends and is_automatic(market, listing))
    return Series("fifo" if is_fifo(listing) else "random", ends, ends and listing.is_physical)


def series_to_assign(market: Market, members: Members, noticed: list[str], day: date) -> dict[str, Series]:
    """Every series that has had a notice or is exercised or delivered unasked, with this partition's stakes in it."""
    wanted, listings = _expired(market), market.catalog.listings
    wanted[[listings[name].index for name in noticed]] = True
    found: dict[str, Series] = {}
    stakes: dict[tuple[str, str, str], Stake] = {}

    def stake_of(holder: Holder) -> Stake:
        member, account, listing = holder
        if (key := (member.name, account, listing.name)) not in stakes:
            if listing.name not in found:
                found[listing.name] = _series_of(market, listing, day)
            lots = member.ledger.lots.get(listing.name, {}).get(account, [])
            stakes[key] = Stake(member.name, account, holder.is_net, lots=list(lots))
            found[listing.name].stakes.append(stakes[key])
        return stakes[key]

    for account, instrument, long, short, _ in members.book.holders(wanted):
        stake = stake_of(holder_at(market.catalog, members, account, instrument))
        stake.long, stake.short = long, short
    for member in members.values():
        for event in (entry.event for entry in member.ledger.requests):
            if isinstance(event, Notice):
                stake = stake_of(holder_of(market.catalog, member, event.account, event.instrument))
                _note(stake, found[event.instrument], event)
                if isinstance(event, ExerciseNotice) and event.id in member.ledger.waiting_notices:
                    stake.long, stake.short = (
                        max(stake.long - event.quantity, 0),
                        stake.short + max(event.quantity - stake.long, 0),
                    )
    return {name: series for name, series in found.items() if series.automatic or name in noticed}


def _note(stake: Stake, series: Series, notice: Notice) -> None:
    match notice:
        case ExerciseNotice():
            stake.exercised += notice.quantity
        case ExerciseOverride():
            stake.override = notice.quantity
        case Assignment():
            stake.assigned = notice.quantity
        case Tender():
            series.tenders.append(
                Tendered(stake.member, stake.account, notice.quantity, notice.bond, notice.conversion_factor)
            )


def take_allotments(
    market: Market, members: Members, outbox: Outbox, allotments: Iterable[Allotment], day: date
) -> None:
    own = [row for row in allotments if row.member in members]
    wanted = np.zeros(len(market.catalog.by_index), np.bool_)
    wanted[[market.catalog.listings[row.instrument].index for row in own]] = True
    covers = {
        (account, instrument): [short, covered]
        for account, instrument, _, short, covered in members.book.holders(wanted)
        if covered
    }

    def take(row: Allotment) -> None:
        holder = holder_of(market.catalog, members[row.member], row.account, row.instrument)
        contracts, covered = row.contracts if row.role in ("exercise", "delivery") else -row.contracts, 0
        if contracts < 0 and (cover := covers.get((holder.member.accounts[row.account], holder.listing.index))):
            covered = _covered_among(row.contracts, *cover)
            cover[:] = cover[0] - row.contracts, cover[1] - covered
        if holder.listing.terms.kind == "option":
            exercise(market, outbox, holder, contracts, day, covered=covered)
        else:
            deliver(market, outbox, holder, contracts, day, row.bond, row.conversion_factor, covered=covered)

    members.bulkhead.for_items("night: exercise and assignment", ((members[row.member], row) for row in own), take)


def _covered_among(assigned: int, short: int, covered: int) -> int:
    """The shorts that no specific deposit covers are taken first."""
    return min(max(assigned - max(short - covered, 0), 0), covered)


def expire_options(market: Market, members: Members, outbox: Outbox, day: date) -> None:
    def expire(account: int, instrument: int, long: int, short: int, covered: int) -> None:
        holder = holder_at(market.catalog, members, account, instrument)
        lapse(market, outbox, holder, long, short, day)
        change_cover(holder, -covered)

    members.each_holder("night: expiry of options", _expired(market) & (market.terms["kind"] == OPTION), expire)


def take_assignment(market: Market, outbox: Outbox, member: MemberBooks, entry: Entry, event: Assignment) -> None:
    """On an option's expiry day it is that evening's total. Otherwise it is of the last close, and applies at once."""
    if member.house.is_two_sided:
        raise Refusal("type", "only the house assigns, since it has both sides of the market; see one_sided_book")
    holder = holder_of(market.catalog, member, event.account, event.instrument)
    is_option, (long, short, covered) = holder.listing.terms.kind == "option", holder.position
    require_between("quantity", event.quantity, 0, MAX_CONTRACTS)
    require_held("quantity", event.quantity, short if is_option else long, "short" if is_option else "long")
    day = day_in_time(market, outbox.clock, market.rules.close, on_expiry_evening=is_option)
    require_live(market, holder.listing, day)
    if is_option and has_ended_by(market, holder.listing, day):
        member.ledger.requests.append(entry)
        return
    require_positive("quantity", event.quantity, MAX_CONTRACTS)
    day, legs = market.calendar.previous_business_day(market.today), len(member.ledger.legs)
    if is_option:
        exercise(market, outbox, holder, -event.quantity, day, event.id, _covered_among(event.quantity, short, covered))
    else:
        require_deliverable(market, holder.listing, event)
        deliver(market, outbox, holder, event.quantity, day, event.bond, event.conversion_factor, event.id)
    instruct_unsettled_items(market, outbox, member, member.ledger.legs[legs:])
