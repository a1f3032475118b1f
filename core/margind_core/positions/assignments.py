"""A partition's part in assignment: the stakes that it reports, the allotments that it gets, and those given as input."""

from collections.abc import Iterable
from datetime import date

import numpy as np

from margind_core.books.postings import Holder, change_cover, holder_at, holder_of, is_net, position_of, require_held
from margind_core.compiled import Array
from margind_core.journal.frame import Entry
from margind_core.journal.house_messages import Allotment, Series, Stake, Tendered
from margind_core.journal.routing import Notice
from margind_core.positions.exercise import exercise, is_automatic, lapse
from margind_core.positions.hours import day_in_time, has_ended_by, require_live
from margind_core.positions.tenders import deliver, is_fifo, require_deliverable
from margind_core.reference.catalog import Listing
from margind_core.refusal import MAX_CONTRACTS, require_between, require_positive
from margind_core.risk.terms import OPTION, SPOT
from margind_core.settlement.deliveries import instruct_unsettled_items
from margind_core.state import ClearingState, HeldMember
from margind_schemas import Assignment, ExerciseNotice, ExerciseOverride, Tender


def _expired(state: ClearingState) -> Array:
    """After a close: the contracts whose expiry that close has passed."""
    state.market.follow_catalog()
    mask: Array = state.market.terms["expired"] & (state.market.terms["kind"] != SPOT)
    return mask


def _series_of(state: ClearingState, listing: Listing, day: date) -> Series:
    ends = has_ended_by(state, listing, day)
    if listing.terms.kind == "option":
        return Series("option", ends, ends and is_automatic(state, listing))
    return Series("fifo" if is_fifo(listing) else "random", ends, ends and listing.is_physical)


def series_to_assign(state: ClearingState, day: date) -> dict[str, Series]:
    """Every series that has had a notice or is exercised or delivered unasked, with this partition's stakes in it."""
    wanted, listings = _expired(state), state.catalog.listings
    wanted[[listings[name].index for name in state.noticed]] = True
    found: dict[str, Series] = {}
    stakes: dict[tuple[str, str, str], Stake] = {}

    def stake_of(holder: Holder) -> Stake:
        member, account, listing = holder
        if (key := (member.name, account, listing.name)) not in stakes:
            if listing.name not in found:
                found[listing.name] = _series_of(state, listing, day)
            lots = member.ledger.lots.get(listing.name, {}).get(account, [])
            stakes[key] = Stake(member.name, account, is_net(state, holder), lots=list(lots))
            found[listing.name].stakes.append(stakes[key])
        return stakes[key]

    for account, instrument, long, short, _ in state.book.holders(wanted):
        stake = stake_of(holder_at(state, account, instrument))
        stake.long, stake.short = long, short
    for member in state.members.values():
        for event in (entry.event for entry in member.ledger.requests):
            if isinstance(event, Notice):
                _note(
                    stake_of(holder_of(state, member, event.account, event.instrument)), found[event.instrument], event
                )
    return {name: series for name, series in found.items() if series.automatic or name in state.noticed}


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


def take_allotments(state: ClearingState, allotments: Iterable[Allotment], day: date) -> None:
    own = [row for row in allotments if row.member in state.members]
    wanted = np.zeros(len(state.catalog.by_index), np.bool_)
    wanted[[state.catalog.listings[row.instrument].index for row in own]] = True
    covers = {
        (account, instrument): [short, covered]
        for account, instrument, _, short, covered in state.book.holders(wanted)
        if covered
    }
    for row in own:
        holder = holder_of(state, state.members[row.member], row.account, row.instrument)
        contracts, covered = row.contracts if row.role in ("exercise", "delivery") else -row.contracts, 0
        if contracts < 0 and (cover := covers.get((holder.member.accounts[row.account], holder.listing.index))):
            covered = _covered_among(row.contracts, *cover)
            cover[:] = cover[0] - row.contracts, cover[1] - covered
        if holder.listing.terms.kind == "option":
            exercise(state, holder, contracts, day, covered=covered)
        else:
            deliver(state, holder, contracts, day, row.bond, row.conversion_factor, covered=covered)


def _covered_among(assigned: int, short: int, covered: int) -> int:
    """The shorts that no specific deposit covers are taken first."""
    return min(max(assigned - max(short - covered, 0), 0), covered)


def expire_options(state: ClearingState, day: date) -> None:
    for account, instrument, long, short, covered in state.book.holders(
        _expired(state) & (state.market.terms["kind"] == OPTION)
    ):
        holder = holder_at(state, account, instrument)
        lapse(state, holder, long, short, day)
        change_cover(state, holder, -covered)


def take_assignment(state: ClearingState, member: HeldMember, entry: Entry, event: Assignment) -> None:
    """On an option's expiry day it is that evening's total. Otherwise it is of the last close, and applies at once."""
    holder = holder_of(state, member, event.account, event.instrument)
    is_option, (long, short, covered) = holder.listing.terms.kind == "option", position_of(state, holder)
    require_between("quantity", event.quantity, 0, MAX_CONTRACTS)
    require_held("quantity", event.quantity, short if is_option else long, "short" if is_option else "long")
    day = day_in_time(state, state.rules.close, on_expiry_evening=is_option)
    require_live(state, holder.listing, day)
    if is_option and has_ended_by(state, holder.listing, day):
        member.ledger.requests.append(entry)
        return
    require_positive("quantity", event.quantity, MAX_CONTRACTS)
    day, legs = state.calendar.previous_business_day(state.today), len(member.ledger.legs)
    if is_option:
        exercise(state, holder, -event.quantity, day, event.id, _covered_among(event.quantity, short, covered))
    else:
        require_deliverable(state, holder.listing, event)
        deliver(state, holder, event.quantity, day, event.bond, event.conversion_factor, event.id)
    instruct_unsettled_items(state, member, member.ledger.legs[legs:])
