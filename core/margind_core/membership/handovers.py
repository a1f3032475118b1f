"""A suspended member's positions go to another member: a client's as they are, and the rest at a price."""

from collections import Counter
from collections.abc import Iterator, Mapping
from decimal import Decimal

from msgspec.structs import replace

from margind_core.books.accounts import lodge, post
from margind_core.books.ledger import Movement
from margind_core.books.legs import add_leg, change_deliveries
from margind_core.books.members import MemberBooks, Members
from margind_core.books.outbox import Outbox
from margind_core.books.postings import Holder, change_cover, enter_cash, move, settlement_price
from margind_core.journal.defaults import Contracts, Handover
from margind_core.journal.house_books import Side, Subject
from margind_core.journal.items import Items, Leg, Treatment
from margind_core.margin.market_values import value_of_leg
from margind_core.money import Cents, cents, dollars, rounded_cents
from margind_core.positions.bond_deals import announce_deal, deals_of, give_deal, receive_deal
from margind_core.positions.exercise import longs_under_waiting_notices
from margind_core.positions.lots import give_lots, oldest_lots, receive_lots
from margind_core.positions.repo_marks import interest_to_come, rate_mark
from margind_core.refusal import Refusal
from margind_core.risk.arrays import MARK
from margind_core.risk.market import Market
from margind_core.settlement.deliveries import hand_over, instruct_unsettled_items, issue, settle
from margind_core.toronto import moment_of
from margind_schemas import CASH, Account, CloseOut, PortAccount

_LONGEST_NAME = 128


def handover_of(market: Market, members: Members, member: MemberBooks, action: PortAccount | CloseOut) -> Handover:
    """It changes nothing. A delivery is instructed for a whole member, so only the close-out of a whole member takes it."""
    member.book.refresh()
    ledger, prices = member.ledger, action.prices if isinstance(action, CloseOut) else None
    accounts = list(member.accounts) if action.account is None else [action.account]
    to_account = action.to_account or f"{member.name}:{action.account or 'close-out'}"[:_LONGEST_NAME]
    handover = Handover(member.name, action.id, action.to_member, to_account, "firm")
    handover.contracts = [one for account in accounts for one in _contracts_in(market, member, account, prices)]
    handover.deals = [
        deal for account in accounts for deal in deals_of(ledger, account, is_whole=action.account is None)
    ]
    if isinstance(action, PortAccount):
        if (held := ledger.held("margin", CASH)) < action.cash:
            raise Refusal("cash", f"the margin fund holds only {held:,.2f} in cash")
        handover.account_type = members.accounts[member.accounts[action.account]].account_type
        handover.collateral_cents = cents(action.cash)
        return handover
    if action.account is None and ledger.deliveries:
        handover.deliveries = list(_legs_for_deliveries(market, member))
    payments = Counter[str]()
    for deal in (*handover.deals, Items(handover.deliveries or [])):
        for leg in deal.legs:
            payments[leg.account] += leg.amount_cents - value_of_leg(market, leg, action.prices.get(leg.asset))
        for repo in deal.repos:
            payments[repo.account] += rate_mark(market, repo) - repo.mark_cents + interest_to_come(market, repo)
    handover.payments_cents = dict(payments)
    return handover


def _contracts_in(
    market: Market, member: MemberBooks, account: str, prices: Mapping[str, float] | None
) -> Iterator[Contracts]:
    """Longs that it has asked to exercise tonight stay."""
    book, noticed = member.book, longs_under_waiting_notices(member)
    held, _ = book.positions_in(book.cells_of_account(member.accounts[account]))
    for row, long, short, covered in held.tolist():
        if (listing := market.catalog.by_index[row]).name in market.catalog.contracts:
            free = max(long - noticed[account, listing.name], 0)
            price = None if prices is None else prices.get(listing.name, float(market.arrays[row, MARK]))
            lots = oldest_lots(Holder(member, account, listing), free, 0, market.today)
            yield Contracts(account, listing.name, free, short, covered, price, lots)


def _legs_for_deliveries(market: Market, member: MemberBooks) -> Iterator[Leg]:
    """One for each security that has still to move, with the price that netting may have parted from it."""
    tomorrow = market.calendar.next_settlement_day(market.today)
    for item in member.ledger.deliveries.values():
        if item.quantity and (legs := member.ledger.legs_of(item)):
            is_whole = sum(leg.quantity for leg in legs) == item.quantity
            amount_cents = sum(leg.amount_cents for leg in legs) if is_whole else item.amount_cents
            source = legs[0].source if legs[0].source in ("option", "future") else "trade"
            place, due = (legs[0].account, legs[0].instrument, item.asset), max(moment_of(item.due_us).date(), tomorrow)
            treatment: Treatment = "bond" if item.is_fixed_income else "alone"
            yield Leg(source, item.id, *place, item.quantity, amount_cents, due, treatment)


def give(market: Market, outbox: Outbox, member: MemberBooks, handover: Handover) -> None:
    reference = handover.action_id
    for one in handover.contracts:
        holder = Holder(member, one.account, market.catalog.listings[one.instrument])
        give_lots(holder, one.long, market.today)
        change_cover(holder, -one.covered)
        _draw_on_specific_deposit(market, holder, one, reference)
        if one.long or one.short:
            move(market, outbox, holder, "transfer_out", reference, -one.long, -one.short, price=one.price)
    if handover.deliveries is not None:
        _cancel_deliveries(market, outbox, member, handover.deliveries, reference)
    for deal in handover.deals:
        give_deal(market.catalog, outbox, member, deal, reference)
    for account, amount_cents in handover.payments_cents.items():
        enter_cash(outbox, member, "adjustment", account, amount_cents, reference)
    _lodge_cash(member, -handover.collateral_cents, reference)


def _draw_on_specific_deposit(market: Market, holder: Holder, closed: Contracts, reference: str) -> None:
    """As much of it is sold as it costs to buy back what it covered. The rest is released."""
    if closed.price is not None:
        paid_from = settlement_price(market, holder.listing) if holder.listing.terms.kind == "future" else 0.0
        cost = min(closed.covered, closed.short) * max(closed.price - paid_from, 0.0) * holder.listing.multiplier
        _lodge_cash(holder.member, rounded_cents(cost), reference)


def _cancel_deliveries(market: Market, outbox: Outbox, member: MemberBooks, legs: list[Leg], reference: str) -> None:
    """What it owed beyond the price of what is handed over becomes part of its day's cash flow."""
    ledger, open_ones = member.ledger, list(member.ledger.deliveries.values())
    for leg in legs:
        side = Side("transfer_out", reference, -int(leg.quantity), -leg.amount_cents)
        change_deliveries(member, Subject("deliveries", leg.asset, leg.due.isoformat()), side)
        announce_deal(outbox, member, leg, -1, reference)
    post(
        ledger,
        "accrued",
        "deliveries",
        sum(one.amount_cents for one in open_ones) - sum(leg.amount_cents for leg in legs),
    )
    nothing = issue(market.rules, outbox, member, "gross", CASH, Decimal(0), 0, outbox.clock.now_us, open_ones)
    hand_over(member, {item.id: [nothing.id] for item in open_ones})
    settle(market, outbox, member, [nothing], "netting")


def take(market: Market, members: Members, outbox: Outbox, member: MemberBooks, handover: Handover) -> None:
    account, reference = handover.to_account, handover.action_id
    if account not in member.accounts:
        ts = moment_of(outbox.clock.now_us)
        members.open_account(
            member, Account(ts=ts, member=member.name, account=account, account_type=handover.account_type)
        )
    for one in handover.contracts:
        holder = Holder(member, account, market.catalog.listings[one.instrument])
        receive_lots(holder, one.lots, market.today)
        if one.long or one.short:
            move(market, outbox, holder, "transfer_in", reference, one.long, one.short, price=one.price)
        change_cover(holder, one.covered if one.price is None else 0)
    for deal in handover.deals:
        receive_deal(market.catalog, outbox, member, account, deal, reference)
    legs = [replace(leg, account=account) for leg in handover.deliveries or ()]
    for leg in legs:
        side = Side("transfer_in", reference, int(leg.quantity), leg.amount_cents)
        change_deliveries(member, Subject("deliveries", leg.asset, leg.due.isoformat()), side)
        add_leg(market.catalog, member, leg)
        announce_deal(outbox, member, leg, 1, reference)
    instruct_unsettled_items(market, outbox, member, legs)
    enter_cash(outbox, member, "adjustment", account, -sum(handover.payments_cents.values()), reference)
    _lodge_cash(member, handover.collateral_cents, reference)


def _lodge_cash(member: MemberBooks, amount_cents: Cents, reference: str) -> None:
    if amount := dollars(amount_cents):
        lodge(member.ledger, "margin", CASH, amount)
        member.ledger.movements.append(Movement(reference, "margin", CASH, amount))
