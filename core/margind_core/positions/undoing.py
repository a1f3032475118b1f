"""Cancels and corrections of listed trades. A cancel restores what its trade closed, and removes what it opened."""

from datetime import date
from typing import NamedTuple

from margind_core.books.members import MemberBooks, Members
from margind_core.books.outbox import Outbox
from margind_core.books.postings import Holder, carried_cents, holder_at, move, rebook
from margind_core.books.trade_log import Booking, TradeLog
from margind_core.money import Cents, rounded_cents
from margind_core.positions.hours import require_live
from margind_core.positions.lots import redate_after_undoing
from margind_core.positions.trades import require_terms
from margind_core.reference.catalog import Catalog
from margind_core.refusal import Refusal
from margind_core.risk.market import Market
from margind_core.risk.positions import CLOSE, OPEN
from margind_core.settlement.invoices import count_volume, product_of
from margind_schemas import TradeCancel, TradeCorrection
from margind_schemas.post_trade import PositionCause

ChangeRequest = TradeCancel | TradeCorrection


class _Terms(NamedTuple):
    """A trade, and how many of its contracts opened a position."""

    account: int
    instrument: int
    closes: bool
    bought: int
    price: float
    opened: int = 0
    match: str = ""

    @classmethod
    def of(cls, trade: Booking) -> "_Terms":
        opened = abs(trade.bought) if trade.effect == OPEN else max(-trade.effect, 0)
        return cls(
            trade.account, trade.instrument, trade.effect != OPEN, trade.bought, trade.price, opened, trade.match
        )

    @property
    def booking(self) -> Booking:
        effect = (-self.opened or CLOSE) if self.closes else OPEN
        return Booking(self.account, self.instrument, effect, self.bought, self.price, self.match)

    @property
    def sign(self) -> int:
        return 1 if self.bought > 0 else -1


class _Position:
    """A position while a change to it is worked out."""

    def __init__(self, holder: Holder) -> None:
        self._is_net, (long, short, _) = holder.is_net, holder.position
        self._before, self._sides = (long, short), {1: long, -1: short}

    def add(self, sign: int, contracts: int, closes: bool) -> int:
        """It says how many were opened."""
        closed = min(contracts, self._sides[-sign]) if closes or self._is_net else 0
        self._sides[-sign] -= closed
        self._sides[sign] += contracts - closed
        return contracts - closed

    @property
    def change(self) -> tuple[int, int]:
        return self._sides[1] - self._before[0], self._sides[-1] - self._before[1]


class Amendment(NamedTuple):
    """A trade of the day `traded`, as it is and as it would be."""

    traded: date
    old: Booking
    new: Booking | None


def amendment_of(market: Market, trades: TradeLog, member: MemberBooks, request: ChangeRequest, day: date) -> Amendment:
    """What a request of a business day asks for, or a `Refusal`. It changes nothing."""
    days = (day, market.calendar.previous_business_day(day))
    traded = next((one for one in days if request.trade_id in trades.of(one, member.name)), None)
    if traded is None:
        raise Refusal(
            "trade_id", f"{request.trade_id!r} is no standing futures or options trade of {day} or the day before"
        )
    old, new = _Terms.of(booking := trades.of(traded, member.name)[request.trade_id]), None
    _require_correctable(market, old, day)
    if isinstance(request, TradeCorrection):
        _require_correctable(market, new := _corrected(market.catalog, member, old, request, traded == day), day)
    return Amendment(traded, booking, new and new.booking)


def correct_trade(
    market: Market, members: Members, trades: TradeLog, outbox: Outbox, request: ChangeRequest, amendment: Amendment
) -> None:
    member, traded = members[request.member], amendment.traded
    old, new = _Terms.of(amendment.old), _Terms.of(amendment.new)._replace(opened=0) if amendment.new else None
    change = _Change(market, members, trades, outbox, request, traded)
    if not market.rules.lifecycle.exact_undoing:
        change.book_as_a_trade(old._replace(closes=not old.closes, bought=-old.bought))
        if new is not None:
            change.book_as_a_trade(new)
    elif new is not None and (*new[:3], new.sign) == (*old[:3], old.sign):
        new = change.resize(old, new)
    else:
        change.resize(old, old._replace(bought=0))
        new = new and change.resize(new._replace(bought=0), new)
    rebook(market, trades, member, (traded, request.trade_id), new and new.booking)


def _require_correctable(market: Market, terms: _Terms, day: date) -> None:
    listing = market.catalog.by_index[terms.instrument]
    require_live(market, listing, day)
    if listing.terms.otc:
        raise Refusal("trade_id", "an OTC trade is never corrected or cancelled")


def _corrected(catalog: Catalog, member: MemberBooks, old: _Terms, request: TradeCorrection, same_day: bool) -> _Terms:
    listing = catalog.contract(request.instrument) if request.instrument else catalog.by_index[old.instrument]
    quantity = abs(old.bought) if request.quantity is None else request.quantity
    price = old.price if request.price is None else request.price
    require_terms(listing.terms.kind, quantity, price, listing.multiplier)
    buys = old.bought > 0 if request.side is None else request.side == "buy"
    new = _Terms(
        member.account(request.account) if request.account else old.account,
        listing.index,
        old.closes if request.effect is None else request.effect == "close",
        quantity if buys else -quantity,
        price,
        match=old.match,
    )
    if new[:5] == old[:5]:
        raise Refusal("", "the correction changes nothing")
    if same_day and (new.instrument, new.bought, new.price) != (old.instrument, old.bought, old.price):
        raise Refusal("", "on its own day, only a trade's account and effect can be corrected")
    return new


class _Change(NamedTuple):
    """A change to one trade. Its cash is a premium, or what a future has lost from its trade to the last settlement."""

    market: Market
    members: Members
    trades: TradeLog
    outbox: Outbox
    request: ChangeRequest
    traded: date

    def resize(self, old: _Terms, new: _Terms) -> _Terms:
        """Between two forms of a trade that differ only in size and price. A trade's last contracts are those that opened."""
        holder, sign = self._holder(old), (old if old.bought else new).sign
        position, more = _Position(holder), abs(new.bought) - abs(old.bought)
        if more >= 0:
            opened = old.opened + position.add(sign, more, new.closes)
        else:
            opened = max(old.opened + more, 0)
            gone = position.add(-sign, old.opened - opened, closes=True)
            position.add(-sign, -more - (old.opened - opened), closes=False)
            self._reopen_closes(holder, old, gone * (not holder.is_net))
        long, short = position.change
        carried = (carried_cents(self.market, holder.listing, contracts) for contracts in (long, -short))
        self._move(holder, long, short, _worth_cents(holder, new) - _worth_cents(holder, old) - sum(carried))
        if self.traded < self.market.today:
            redate_after_undoing(holder, long, self.traded)
        self._count_fee(holder, more)
        return new._replace(opened=opened * (not holder.is_net))

    def _count_fee(self, holder: Holder, more: int) -> None:
        """A fee is on the contracts as they were traded. Today's close counts today's trades as they then stand."""
        ledger = holder.member.ledger
        traded = int(more / ledger.trade_ratios.get(self.request.trade_id, 1))
        uncounted = traded - more * (self.traded == self.market.today)
        count_volume(self.market.rules, ledger, product_of(holder.listing), holder.account, uncounted)

    def _reopen_closes(self, holder: Holder, undone: _Terms, contracts: int) -> None:
        """What the undone trade opened was gone, so the trades that closed it have in truth opened the other side."""
        for day, trade_id, booking in reversed(self.trades.all_of(holder.member.name) if contracts else ()):
            other = _Terms.of(booking)
            if other[:2] == undone[:2] and other.sign != undone.sign and (closed := abs(other.bought) - other.opened):
                reopened = other._replace(opened=other.opened + min(closed, contracts))
                self.trades.correct(day, holder.member.name, trade_id, reopened.booking)
                if (contracts := contracts - closed) <= 0:
                    return

    def book_as_a_trade(self, terms: _Terms) -> None:
        """Without `exact_undoing`, a trade is undone by its opposite."""
        holder, bought = self._holder(terms), terms.bought
        long, short = (0, -bought) if (bought > 0) == terms.closes else (bought, 0)
        self._move(
            holder, long, short, _worth_cents(holder, terms) - carried_cents(self.market, holder.listing, bought)
        )

    def _holder(self, terms: _Terms) -> Holder:
        return holder_at(self.market.catalog, self.members, terms.account, terms.instrument)

    def _move(self, holder: Holder, long: int, short: int, cash_cents: Cents) -> None:
        cause: PositionCause = "cancel" if isinstance(request := self.request, TradeCancel) else "correction"
        move(self.market, self.outbox, holder, cause, request.trade_id, long, short, cash_cents, event_id=request.id)


def _worth_cents(holder: Holder, terms: _Terms) -> Cents:
    return rounded_cents(terms.bought * terms.price * holder.listing.multiplier)
