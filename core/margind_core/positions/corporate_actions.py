"""A split, a consolidation or a dividend in shares. It changes no value, so everything that counts the shares moves at once."""

from collections import defaultdict
from decimal import ROUND_DOWN, Decimal
from fractions import Fraction

import numpy as np
from msgspec.structs import replace

from margind_core.books.accounts import lodge, post_asset
from margind_core.books.ledger import Movement
from margind_core.books.legs import add_leg, change_deliveries, remove_legs
from margind_core.books.members import MemberBooks, Members
from margind_core.books.outbox import Outbox
from margind_core.books.portfolios import split
from margind_core.books.postings import change_cover, holder_at, move, settlement_price
from margind_core.books.trade_log import TradeLog
from margind_core.journal.frame import JournalEvent
from margind_core.journal.house_books import Side, Subject
from margind_core.money import Cents, capped, exact, rounded_cents
from margind_core.positions.contract_adjustments import Adjusted, adjust_records, exercise_again, take_back_exercises
from margind_core.positions.hours import day_in_time
from margind_core.reference.catalog import Catalog, Listing
from margind_core.refusal import Refusal, require_positive
from margind_core.risk.market import Market
from margind_core.risk.set_prices import rescale
from margind_core.settlement.deliveries import hand_over, issue
from margind_schemas import CorporateAction, DeliveryConfirmed, Deposit, Instrument, Substitution, Withdrawal

_MOST_SHARES = 1000
_HUNDREDTH = Decimal("0.01")


def take_corporate_action(
    market: Market, members: Members, trades: TradeLog, outbox: Outbox, action: CorporateAction
) -> None:
    """A whole ratio multiplies the contracts. Any other multiplies the shares in each."""
    day = day_in_time(market, outbox.clock, market.rules.close)
    catalog, share, ratio = market.catalog, market.catalog.listing(action.instrument), _ratio_of(action)
    if share.terms.kind != "equity":
        raise Refusal("instrument", f"{share.name!r} is of kind {share.terms.kind}; a corporate action is for a share")
    family, contracts = _resting_on(catalog, share), ratio.numerator if ratio.denominator == 1 else 1
    terms = [_adjusted_terms(catalog, listing, ratio, ratio / contracts) for listing in family]
    adjusted = {listing.name: Adjusted(listing, contracts, listing.multiplier) for listing in family[1:]}
    rows = np.array([listing.index for listing in family])
    taken_back = take_back_exercises(market, members, outbox, adjusted, day)
    multiplied = defaultdict[str, list[tuple[int, int, int, int, int]]](list)
    if contracts > 1:
        for position in members.book.holders(np.isin(np.arange(len(catalog.by_index)), rows[1:])):
            multiplied[members.owner_of(position[0]).name].append(position)
    rescale(market, dict(zip(rows.tolist(), terms, strict=True)), float(ratio))
    catalog.rescale_deltas(share.commodity_name, contracts)

    def adjust(member: MemberBooks) -> None:
        for account, row, long, short, covered in multiplied[member.name]:
            holder, more = holder_at(catalog, members, account, row), contracts - 1
            move(market, outbox, holder, "contract_adjustment", action.id, long * more, short * more, price=0.0)
            change_cover(holder, covered * more)
        adjust_records(market, trades, member, adjusted)
        _adjust_settled(member, share, ratio, action.id)
        _adjust_pledges(member, share, ratio, action.id)
        _adjust_deliveries(market, outbox, member, share, ratio, action.id)
        exercise_again(market, outbox, member, taken_back.get(member.name, ()), day)

    members.each("corporate_action", adjust)
    units = dict.fromkeys(rows.tolist(), float(contracts)) | {share.index: float(ratio)}
    for member in members.values():
        member.portfolios = split(member.portfolios, units)


def _ratio_of(action: CorporateAction) -> Fraction:
    require_positive("new_shares", action.new_shares, _MOST_SHARES)
    require_positive("old_shares", action.old_shares, _MOST_SHARES)
    if action.new_shares == action.old_shares:
        raise Refusal("new_shares", "equals old_shares, so nothing changes")
    return Fraction(action.new_shares, action.old_shares)


def _resting_on(catalog: Catalog, share: Listing) -> list[Listing]:
    """The share, its futures, and the options on either. An underlying is always listed first."""
    family = {share.index: share}
    for listing in catalog.by_index[share.index :]:
        if listing.underlying and listing.underlying.index in family and listing.name in catalog.contracts:
            family[listing.index] = listing
    return list(family.values())


def _adjusted_terms(catalog: Catalog, listing: Listing, ratio: Fraction, in_a_contract: Fraction) -> Instrument:
    old = listing.terms
    terms = replace(old, price=_divided(old.price, ratio), strike=_divided(old.strike, ratio))
    if old.kind != "equity" and in_a_contract != 1:
        shares = Fraction(exact(listing.multiplier)) * in_a_contract
        if listing.is_physical and shares.denominator != 1:
            raise Refusal(
                "new_shares",
                f"a contract of {listing.name!r} would be for {float(shares):g} shares, which is not whole",
            )
        terms = replace(terms, multiplier=float(shares))
    catalog.require_workable(terms)
    return terms


def _divided(price: float | None, ratio: Fraction) -> float | None:
    return price and float(Fraction(exact(price)) / ratio)


def _shares(quantity: Decimal, ratio: Fraction) -> Decimal:
    return (quantity * ratio.numerator / ratio.denominator).quantize(_HUNDREDTH, ROUND_DOWN)


def _adjust_settled(member: MemberBooks, share: Listing, ratio: Fraction, reference: str) -> None:
    """Over all members, what they have delivered less what they have received is what the house holds in transit."""
    ledger = member.ledger
    held = ledger.balances.get("depository", {}).get(share.name, Decimal(0))
    settled = int(held - sum(ledger.held(fund, share.name) for fund in ledger.holdings))
    more = capped(int(settled * ratio)) - settled
    post_asset(ledger, "depository", "counterparty", share.name, Decimal(more))
    member.note_side(Subject("deliveries", share.name), Side("contract_adjustment", reference, -more, 0))


def _adjust_pledges(member: MemberBooks, share: Listing, ratio: Fraction, reference: str) -> None:
    ledger = member.ledger
    for fund in list(ledger.holdings):
        if change := _shares(held := ledger.held(fund, share.name), ratio) - held:
            lodge(ledger, fund, share.name, change)
            ledger.movements.append(Movement(reference, fund, share.name, change))
    for queued in ledger.queue:
        queued.entry = replace(queued.entry, event=_adjusted_pledge(queued.entry.event, share.name, ratio))


def _adjusted_pledge(event: JournalEvent, share: str, ratio: Fraction) -> JournalEvent:
    if isinstance(event, Deposit | Withdrawal) and event.asset == share:
        return replace(event, quantity=_shares(event.quantity, ratio))
    if isinstance(event, Substitution) and event.deposit_asset == share:
        event = replace(event, deposit_quantity=_shares(event.deposit_quantity, ratio))
    if isinstance(event, Substitution) and event.withdraw_asset == share:
        event = replace(event, withdraw_quantity=_shares(event.withdraw_quantity, ratio))
    return event


def _adjust_deliveries(
    market: Market, outbox: Outbox, member: MemberBooks, share: Listing, ratio: Fraction, reference: str
) -> None:
    """Each open instruction is replaced by one for the new shares. A part of a share is settled in cash, at the last close."""

    def in_new_shares(quantity: Decimal, amount_cents: Cents) -> tuple[Decimal, Cents]:
        whole = int(shares := int(quantity) * ratio)
        return Decimal(capped(whole)), amount_cents - rounded_cents(
            float(shares - whole) * settlement_price(market, share)
        )

    ledger = member.ledger
    legs = [leg for leg in ledger.legs if leg.asset == share.name]
    for item in (one for one in ledger.open_items if one.asset == share.name):
        quantity, amount_cents = in_new_shares(item.quantity, item.amount_cents)
        side = Side("contract_adjustment", reference, int(quantity - item.quantity), amount_cents - item.amount_cents)
        change_deliveries(member, Subject("deliveries", share.name), side)
    remove_legs(market.catalog, member, legs)
    for leg in legs:
        quantity, amount_cents = in_new_shares(leg.quantity, leg.amount_cents)
        add_leg(market.catalog, member, replace(leg, quantity=quantity, amount_cents=amount_cents))
    for old in [item for item in ledger.deliveries.values() if item.asset == share.name]:
        terms = in_new_shares(old.quantity, old.amount_cents)
        new = issue(market.rules, outbox, member, old.cycle, old.asset, *terms, old.due_us, [old])
        hand_over(member, {old.id: [new.id]})
        for queued in ledger.queue:
            if isinstance(event := queued.entry.event, DeliveryConfirmed) and event.delivery_id == old.id:
                part = event.quantity and int(event.quantity * ratio)
                queued.entry = replace(queued.entry, event=replace(event, delivery_id=new.id, quantity=part))
