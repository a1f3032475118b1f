"""Changing a position, or the day's cash, other than by a trade. Each change is noted as a side, for the house step."""

from datetime import date
from typing import NamedTuple

from margind_core.books.accounts import accrue
from margind_core.books.members import MemberBooks, Members
from margind_core.books.outbox import Outbox
from margind_core.books.trade_log import Booking, TradeLog
from margind_core.journal.house_books import Side, Subject
from margind_core.money import Cents, capped, dollars, rounded_cents
from margind_core.reference.catalog import Catalog, Listing
from margind_core.refusal import Refusal
from margind_core.risk.market import Market
from margind_core.risk.positions import CLOSE, COVER, OPEN
from margind_schemas import CASH, CashEntry, PositionChange
from margind_schemas.house import SideCause
from margind_schemas.post_trade import CashCause, PositionCause


class Holder(NamedTuple):
    """One account's place in one series."""

    member: MemberBooks
    account: str
    listing: Listing

    @property
    def position(self) -> tuple[int, int, int]:
        """Long, short and covered."""
        return self.member.position(self.account, self.listing)

    @property
    def is_net(self) -> bool:
        return not self.member.is_client(self.account)

    def note_side(self, cause: SideCause, reference: str, quantity: int, cost_cents: Cents) -> None:
        self.member.note_side(Subject("contracts", self.listing.name), Side(cause, reference, quantity, cost_cents))


def holder_of(catalog: Catalog, member: MemberBooks, account: str, instrument: str) -> Holder:
    member.account(account)
    return Holder(member, account, catalog.contract(instrument))


def holder_at(catalog: Catalog, members: Members, account: int, instrument: int) -> Holder:
    row = members.accounts[account]
    return Holder(members[row.member], row.account, catalog.by_index[instrument])


def require_held(field: str, wanted: int, held: int, side: str) -> None:
    if wanted > held:
        raise Refusal(field, f"it is too large: the account has {max(held, 0):,} {side}")


def settlement_price(market: Market, listing: Listing) -> float:
    market.follow_catalog()
    return float(market.quotes["settlement"][listing.index])


def carried_cents(market: Market, listing: Listing, contracts: int) -> Cents:
    """What a future's gains and losses are counted from. An option has been paid for, and carries nothing."""
    return (
        rounded_cents(contracts * settlement_price(market, listing) * listing.multiplier)
        if listing.terms.kind == "future"
        else 0
    )


def move(
    market: Market,
    outbox: Outbox,
    holder: Holder,
    cause: PositionCause,
    reference: str,
    long: int = 0,
    short: int = 0,
    cash_cents: Cents = 0,
    price: float | None = None,
    event_id: str = "",
) -> None:
    """Add contracts, or take them away. Futures come and go at the last settlement price, unless at `price`.

    `event_id` is of the request, if `reference` is not.
    """
    member, account, listing = holder
    rests_on_the_close = cause == "expiry" or (
        price is None and cause in ("transfer_out", "transfer_in", "mini_offset")
    )
    if price is None:
        price = settlement_price(market, listing) if listing.terms.kind == "future" else 0.0
    for change, bought in ((long, long), (short, -short)):
        if change:
            member.post(account, listing, OPEN if change > 0 else CLOSE, bought, price)
    if listing.terms.kind == "future" and rests_on_the_close:
        note_left_at_close(holder, short - long)
    accrue(member.ledger, cause, cash_cents := capped(cash_cents), currency := market.currency_of(listing))
    cost_cents = cash_cents + sum(rounded_cents(bought * price * listing.multiplier) for bought in (long, -short))
    holder.note_side(cause, event_id or reference, long - short, cost_cents)
    outbox.emit(
        PositionChange,
        member.next_id("position"),
        member.name,
        cause=cause,
        account=account,
        instrument=listing.name,
        long=long,
        short=short,
        cash_flow=dollars(cash_cents),
        reference=reference,
        currency=currency,
    )


def note_left_at_close(holder: Holder, contracts: int) -> None:
    """Negative `contracts` are shorts that left, or longs that came."""
    own = holder.member.ledger.left_at_close.setdefault(holder.listing.name, {})
    own[holder.account] = own.get(holder.account, 0) + contracts


def change_cover(holder: Holder, contracts: int) -> None:
    if contracts:
        holder.member.post(holder.account, holder.listing, COVER, contracts)


def change_cost(holder: Holder, cost_cents: Cents, reference: str) -> None:
    """What a future's gains and losses are counted from, when its last settlement price is corrected."""
    holder.member.book.add_cost(holder.member.accounts[holder.account], holder.listing.index, cost_cents)
    holder.note_side("price", reference, 0, cost_cents)


def rebook(
    market: Market,
    trades: TradeLog,
    member: MemberBooks,
    trade: tuple[date, str],
    new: Booking | None,
    old_multiplier: float | None = None,
) -> None:
    """Rewrite or remove a trade, by its day and id. Today's close sums the log as it then stands, so the difference is a side."""
    day, trade_id = trade
    for booking, sign, multiplier in ((trades.of(day, member.name)[trade_id], 1, old_multiplier), (new, -1, None)):
        if booking is not None and day == market.today:
            listing = market.catalog.by_index[booking.instrument]
            cost_cents = rounded_cents(booking.bought * booking.price * (multiplier or listing.multiplier))
            side = Side("trade", trade_id, sign * booking.bought, sign * cost_cents)
            member.note_side(Subject("contracts", listing.name), side)
    trades.correct(day, member.name, trade_id, new)


def enter_cash(
    outbox: Outbox,
    member: MemberBooks,
    cause: CashCause,
    account: str,
    cash_cents: Cents,
    reference: str,
    on: Listing | None = None,
) -> None:
    """It is `on` a series or a bond, if anything. An adjustment on a series comes of a corrected price."""
    if cash_cents := capped(cash_cents):
        accrue(member.ledger, cause, cash_cents, currency := member.book.market.currency_of(on) if on else CASH)
        subject = Subject("contracts" if on and on.terms.kind != "bond" else "cash", on.name if on else "")
        member.note_side(subject, Side("price" if on and cause == "adjustment" else cause, reference, 0, cash_cents))
        outbox.emit(
            CashEntry,
            member.next_id("cash"),
            member.name,
            cause=cause,
            account=account,
            cash_flow=dollars(cash_cents),
            reference=reference,
            currency=currency,
        )
