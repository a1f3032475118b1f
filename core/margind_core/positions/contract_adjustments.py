"""One series becomes another. The trades that can still be changed, and the requests that wait, go with its positions."""

from collections.abc import Collection, Mapping
from datetime import date
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from margind_core.books.members import MemberBooks, Members
from margind_core.books.outbox import Outbox
from margind_core.books.portfolios import renumbered, split
from margind_core.books.postings import carried_cents, change_cover, holder_at, holder_of, move, rebook
from margind_core.books.trade_log import TradeLog
from margind_core.journal.frame import Entry
from margind_core.money import capped, rounded_cents
from margind_core.positions.exercise import exercise, notices_of, undo_exercise
from margind_core.positions.hours import day_in_time, require_live
from margind_core.reference.catalog import Listing
from margind_core.refusal import Refusal, require_positive
from margind_core.risk.market import Market
from margind_core.settlement.invoices import count_volume, product_of
from margind_schemas import ContractAdjustment, SpecificDeposit, SpecificWithdrawal
from margind_schemas.requests import PositionRequest


class Adjusted(NamedTuple):
    """Each contract of a series becomes `ratio` contracts of `listing`."""

    listing: Listing
    ratio: int
    old_multiplier: float


def adjust_contract(
    market: Market, members: Members, trades: TradeLog, noticed: list[str], outbox: Outbox, action: ContractAdjustment
) -> None:
    """A future keeps its cost, so any difference in value between the two series comes out as the day's gain or loss."""
    day, ratio = day_in_time(market, outbox.clock, market.rules.close), action.ratio
    old, new = market.catalog.contract(action.instrument), market.catalog.contract(action.new_instrument)
    require_positive("ratio", ratio, 1000)
    require_live(market, new, day)
    if old is new or (old.terms.kind, old.terms.right) != (new.terms.kind, new.terms.right):
        raise Refusal("new_instrument", "must be another series of the same kind and right")
    is_exact = market.rules.lifecycle.exact_undoing
    if old.name in noticed and not is_exact:
        raise Refusal("instrument", "it has had a notice today; adjust a contract before the day's notices")

    def adjust(account: int, instrument: int, long: int, short: int, covered: int) -> None:
        before, after = (holder_at(market.catalog, members, account, row) for row in (instrument, new.index))
        cash_cents = carried_cents(market, old, long - short) - carried_cents(market, new, (long - short) * ratio)
        move(market, outbox, before, "contract_adjustment", action.id, -long, -short)
        move(market, outbox, after, "contract_adjustment", action.id, long * ratio, short * ratio, cash_cents)
        change_cover(before, -covered)
        change_cover(after, covered * ratio)

    def follow(member: MemberBooks) -> None:
        adjust_records(market, trades, member, {old.name: Adjusted(new, ratio, old.multiplier)})
        exercise_again(market, outbox, member, taken_back.get(member.name, ()), day)

    taken_back = take_back_exercises(market, members, outbox, {old.name}, day)
    members.each_holder("contract_adjustment", np.arange(len(market.catalog.by_index)) == old.index, adjust)
    new_rows = np.where((rows := np.arange(len(market.catalog.by_index))) == old.index, new.index, rows)
    for member in members.values():
        member.portfolios = renumbered(split(member.portfolios, {old.index: ratio}), new_rows)
    if is_exact:
        members.each("contract_adjustment", follow)
    if old.name in noticed and new.name not in noticed:
        noticed.append(new.name)


def take_back_exercises(
    market: Market, members: Members, outbox: Outbox, names: Collection[str], day: date
) -> dict[str, list[str]]:
    """Today's, in some series. It gives each member's notices, to be exercised again on the terms that the writers will have."""
    taken_back: dict[str, list[str]] = {}

    def take_back(member: MemberBooks) -> None:
        notices = [
            one for one in notices_of(member) if one.instrument in names and one.id not in member.ledger.waiting_notices
        ]
        for notice in notices:
            undo_exercise(market, outbox, member, notice, day)
        taken_back[member.name] = [notice.id for notice in notices]

    members.each("contract_adjustment", take_back)
    return taken_back


def exercise_again(market: Market, outbox: Outbox, member: MemberBooks, ids: Collection[str], day: date) -> None:
    for notice in (one for one in notices_of(member) if one.id in ids):
        holder = holder_of(market.catalog, member, notice.account, notice.instrument)
        exercise(market, outbox, holder, notice.quantity, day, notice.id)


def adjust_records(market: Market, trades: TradeLog, member: MemberBooks, adjusted: Mapping[str, Adjusted]) -> None:
    """Restate a member's trades and waiting requests in the series as they now are, by their old names."""
    ledger, listings = member.ledger, market.catalog.by_index
    ledger.requests = [_adjusted_request(entry, adjusted) for entry in ledger.requests]
    for queued in ledger.queue:
        queued.entry = _adjusted_request(queued.entry, adjusted)
    accounts = {index: name for name, index in member.accounts.items()}
    for day, trade_id, old in trades.all_of(member.name):
        if (now := adjusted.get(listings[old.instrument].name)) is not None:
            bought, effect = (
                capped(old.bought * now.ratio),
                capped(old.effect * now.ratio) if old.effect < 0 else old.effect,
            )
            price = _same_worth(rounded_cents(old.bought * old.price * now.old_multiplier), bought, now.listing)
            new = replace(old, instrument=now.listing.index, effect=effect, bought=bought, price=price)
            rebook(market, trades, member, (day, trade_id), new, now.old_multiplier)
            ledger.trade_ratios[trade_id] = capped(ledger.trade_ratios.get(trade_id, 1) * now.ratio)
            if day == market.today:  # the close will count its fee, which is on the contracts as they were traded
                fewer = abs(old.bought) * (1 - now.ratio)
                count_volume(market.rules, ledger, product_of(now.listing), accounts[old.account], fewer)


def _same_worth(worth_cents: int, bought: int, listing: Listing) -> float:
    price = worth_cents / 100 / (bought * listing.multiplier)
    return short if rounded_cents(bought * (short := round(price, 9)) * listing.multiplier) == worth_cents else price


def _adjusted_request(entry: Entry, adjusted: Mapping[str, Adjusted]) -> Entry:
    event = entry.event
    if (
        not isinstance(event, PositionRequest | SpecificDeposit | SpecificWithdrawal)
        or event.instrument not in adjusted
    ):
        return entry
    now, counted = adjusted[event.instrument], {"quantity", "long", "short"}.intersection(event.__struct_fields__)
    changes = {name: capped(getattr(event, name) * now.ratio) for name in counted}
    return replace(entry, event=replace(event, instrument=now.listing.name, **changes))
