"""Where each event is sent."""

from bisect import insort
from datetime import datetime, time, timedelta

from msgspec.structs import replace

from margind_core.books.ledger import Ledger
from margind_core.books.rejections import reject
from margind_core.engine import operators, overnight
from margind_core.engine.requests import take_request
from margind_core.funding import pledging
from margind_core.funding.concentration import Reservation, reserve_room
from margind_core.journal.frame import Entry, Unreadable
from margind_core.journal.house_messages import HouseAnswer
from margind_core.journal.routing import Notice
from margind_core.margin.collateral import class_of, require_amount
from margind_core.positions import bond_trades, trades
from margind_core.positions.otc import take_otc_trade
from margind_core.prices import arrivals
from margind_core.reference.calendar import FIRST_YEAR, LAST_YEAR
from margind_core.refusal import Refusal, require_between
from margind_core.settlement import deliveries, instructions, receipts
from margind_core.state import ClearingState, HeldMember, fact_id
from margind_core.toronto import micros, micros_at, moment_of
from margind_schemas import (
    Account,
    Clock,
    CollateralEvent,
    ContractAdjustment,
    DeliveryConfirmed,
    Deposit,
    FinalPrice,
    Holding,
    House,
    Input,
    Instrument,
    LateEvent,
    Member,
    Offset,
    OperatorEvent,
    Outage,
    Parameters,
    Payment,
    Positions,
    PriceOverride,
    Receipt,
    Repo,
    RequestEvent,
    SettlementPrice,
    Spread,
    Substitution,
    Tick,
    Trade,
    TradeEvent,
    ZeroCurve,
)

_Identified = TradeEvent | CollateralEvent | Positions | Holding | OperatorEvent | SettlementPrice
_NO_RESERVATION = Reservation()


def receive(state: ClearingState, entry: Entry) -> None:
    """Apply one event, now."""
    try:
        _dispatch(state, entry)
    except Refusal as refusal:
        reject(state, entry, refusal)


def receive_trade(state: ClearingState, entry: Entry, trade: Trade) -> None:
    """The shortest way for a listed trade that is on time. It leaves a `Refusal` to its caller."""
    member = state.members.get(trade.member)
    if member is None:
        _dispatch(state, entry)
    elif state.ids.is_new(trade.member, trade, entry.digest):
        state.trades.add(trade.member, trade.id, trades.take_trade(state, member, trade))


def _dispatch(state: ClearingState, entry: Entry) -> None:
    match event := entry.event:
        case Unreadable():
            raise Refusal("", event.reason)
        case Parameters() | Spread() | Offset() if event.effective is not None:
            _schedule(state, entry, event, event.effective)
        case Instrument():
            arrivals.require_same_prices(state, event)
            state.catalog.add(event)
        case Parameters() | Spread() | Offset() | ZeroCurve():
            state.catalog.add(event)
        case Member():
            state.catalog.add(event)
            if state.holds(event.member) and event.member not in state.members:
                state.admit(Ledger(event.member))
        case Account():
            if state.holds(event.member):
                state.open_account(event)
        case Tick():
            _require_after_opening(state, event)
            arrivals.take_tick(state, entry, event)
        case House():
            own = state.house
            sent = (event.date, event.rulebook, event.settings, event.revision or own.revision)
            if sent != (own.date, own.rulebook, own.settings, own.revision):
                raise Refusal("", f"the house opened on {state.house.date}, and its date and rules cannot change")
        case HouseAnswer():
            overnight.take_answer(state, event)
        case Outage():
            require_between("until", event.until.year, FIRST_YEAR, LAST_YEAR)
            state.outage_until_us = max(state.outage_until_us, micros(event.until))
        case Receipt():
            if state.holds(event.member):
                receipts.confirm(state, state.member(event.member).ledger, event)
        case Clock():
            pass
        case _:
            _receive_once(state, entry, event)


def _schedule(state: ClearingState, entry: Entry, event: Parameters | Spread | Offset, effective: datetime) -> None:
    require_between("effective", effective.year, FIRST_YEAR, LAST_YEAR)
    state.catalog.check(event)
    dated = replace(event, ts=moment_of(micros(effective)), effective=None)
    if micros(effective) <= state.now_us:
        state.catalog.add(replace(dated, ts=max(dated.ts, event.ts)))
    else:
        insort(state.scheduled, replace(entry, at_us=micros(effective), event=dated), key=lambda waiting: waiting.at_us)


def _receive_once(state: ClearingState, entry: Entry, event: _Identified) -> None:
    """An event with an id, which a repeat must not apply again."""
    if not isinstance(event, Positions | Holding):
        _require_after_opening(state, event)
    _require_remembered(state, event)
    if (
        isinstance(event, Notice)
        and event.instrument in state.catalog.contracts
        and event.instrument not in state.noticed
    ):
        state.noticed.append(event.instrument)
    if isinstance(event, SettlementPrice):
        if state.ids.is_new("", event):
            arrivals.take_settlement_price(state, entry, event)
        return
    if isinstance(event, ContractAdjustment | FinalPrice | PriceOverride) or event.member is None:
        assert isinstance(event, OperatorEvent)
        if state.ids.is_new("", event):
            operators.act(state, list(state.members.values()), event)
        return
    room = reserve_room(state, event) if isinstance(event, Deposit | Substitution | Holding) else _NO_RESERVATION
    if not state.holds(event.member):
        return
    member = state.member(event.member)
    try:
        if not state.ids.is_new(member.name, event):
            member.ledger.free_room(room.asset, room.face)
            return
        if room.refusal is not None:
            raise room.refusal
        _apply(state, member, entry, event)
    except Refusal:
        member.ledger.free_room(room.asset, room.face)
        raise
    if micros(event.ts) < state.now_us and isinstance(event, TradeEvent | CollateralEvent):
        late_id = fact_id("late", member.name, state.today, event.id)
        state.emit(LateEvent, late_id, member.name, event_id=event.id, stamped=moment_of(micros(event.ts)))


def _apply(
    state: ClearingState,
    member: HeldMember,
    entry: Entry,
    event: TradeEvent | CollateralEvent | Positions | Holding | OperatorEvent,
) -> None:
    if isinstance(event, Trade):
        _take_trade(state, member, event)
    elif isinstance(event, Repo):
        bond_trades.take_repo(state, member, event)
    elif isinstance(event, RequestEvent):
        take_request(state, member, entry, event)
    elif isinstance(event, DeliveryConfirmed):
        deliveries.confirm(state, member, event)
    elif isinstance(event, Positions):
        trades.take_positions(state, member, event)
    elif isinstance(event, Holding):
        require_amount("quantity", event.quantity)
        class_of(state, event.asset)
        member.ledger.move(event.fund, event.asset, event.quantity)
    elif isinstance(event, Payment):
        instructions.take_payment(state, member.ledger, event, micros(event.ts))
    elif isinstance(event, pledging.Request):
        pledging.submit(state, member, entry, event)
    else:
        operators.act(state, [member], event)


def _take_trade(state: ClearingState, member: HeldMember, trade: Trade) -> None:
    if trade.instrument not in state.catalog.off_exchange:
        state.trades.add(member.name, trade.id, trades.take_trade(state, member, trade))
    elif state.catalog.listings[trade.instrument].terms.otc:
        take_otc_trade(state, member, trade)
    else:
        bond_trades.take_bond_trade(state, member, trade)


def _require_after_opening(state: ClearingState, event: Input) -> None:
    if micros(event.ts) < state.opened_us:
        raise Refusal("ts", f"is before the house opened, at {moment_of(state.opened_us).isoformat()}")


def _require_remembered(state: ClearingState, event: Input) -> None:
    """An event older than the memory of ids might be a repeat that can no longer be told from a new event."""
    oldest = state.today - timedelta(state.rules.id_memory_days)
    if state.house.date < oldest and micros(event.ts) < min(micros_at(oldest, time()), state.now_us):
        raise Refusal("ts", f"is more than {state.rules.id_memory_days} days old, so it might be a forgotten repeat")
