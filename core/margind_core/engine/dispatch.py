"""What every event goes through on the way to its rule: whose it is, whether it is a repeat, and whether it is late."""

from collections.abc import Callable
from datetime import time, timedelta
from functools import partial
from typing import Final, cast

from msgspec.structs import replace

from margind_core.books.output_ids import fact_id
from margind_core.books.seen_ids import WithId
from margind_core.engine.delisting import require_no_retired_series
from margind_core.engine.isolation import apply_for_all, apply_for_member
from margind_core.engine.rule import Rule
from margind_core.engine.rule_table import RULES
from margind_core.funding.concentration import Pledge, Reservation, require_reserved, reserve_room, settle_room
from margind_core.journal.frame import Entry
from margind_core.journal.routing import Notice, concerned_member
from margind_core.membership.status import require_open_for
from margind_core.positions.trades import take_trade
from margind_core.refusal import Refusal
from margind_core.state import EngineState
from margind_core.toronto import NEVER_US, micros, micros_at, moment_of
from margind_schemas import CollateralEvent, Trade, TradeEvent, TwoSidedTrade, encode
from margind_schemas.base import Input
from margind_schemas.outputs import LateEvent

_TWO_SIDED_TRADES: Final = "\ttrades"  # the scope of their ids; no member has a tab in its name


def receive(state: EngineState, entry: Entry) -> None:
    """Apply one event, now."""
    try:
        _dispatch(state, entry)
    except Refusal as refusal:
        state.outbox.reject(entry, refusal)


def receive_trade(state: EngineState, entry: Entry, trade: Trade) -> None:
    """The shortest way for a listed trade that is on time. It leaves any error to its caller, undone."""
    member = state.members.get(trade.member)
    if member is None or member.ledger.closed_us != NEVER_US:
        _dispatch(state, entry)
    elif state.ids.is_new(trade.member, trade, entry.digest):
        booked = len(pending := state.book.pending)
        try:
            state.trades.add(trade.member, trade.id, take_trade(state.market, member, trade))
        except Refusal:
            state.ids.reject(trade.member, trade.id)
            raise
        except Exception:
            del pending[booked:]
            state.ids.free(trade.member, trade.id)
            raise


def _dispatch(state: EngineState, entry: Entry) -> None:
    event = entry.event
    rule = RULES.get(type(event)) or _inherited_rule(type(event))
    if isinstance(event, WithId) and not rule.knows_repeats:
        _apply_once(state, rule, entry, event)
    elif not rule.is_for_one_member:
        apply_for_all(state, rule, entry)
    elif state.members.holds(name := concerned_member(event)):
        apply_for_member(state, rule, entry, state.members.named(name))


def _inherited_rule(kind: type) -> Rule:
    for parent in kind.__mro__:
        if parent in RULES:
            return RULES[parent]
    raise TypeError(f"{kind.__name__} has no rule in engine/rule_table.py")


def _apply_once(state: EngineState, rule: Rule, entry: Entry, event: WithId) -> None:
    """An event with an id, which a repeat must not apply again. One that names no member is for every engine."""
    made = event if entry.made_us is None else replace(event, ts=moment_of(entry.made_us))
    if not rule.opens:
        entry = replace(entry, event=made, input=entry.input or encode(event))  # it may wait, and be rejected later
        state.clock.require_open(made)
    _require_remembered(state, event)
    if (
        isinstance(event, Notice)
        and event.instrument in state.catalog.contracts
        and event.instrument not in state.noticed
    ):
        state.noticed.append(event.instrument)
    if (name := getattr(event, "member", None)) is None:
        scope = _TWO_SIDED_TRADES if isinstance(event, TwoSidedTrade) else ""
        _if_new(state, scope, event, partial(apply_for_all, state, rule, entry))
        return
    pledge = cast(Pledge, event)
    room = reserve_room(state.market, state.ids, state.pledged_face, pledge) if rule.takes_room else Reservation()
    if not state.members.holds(name):
        return
    member, applied = state.members.named(name), False

    def apply() -> bool:
        require_no_retired_series(state, event)
        require_open_for(member.ledger, event)
        require_reserved(state.market, state.pledged_face, member.ledger, pledge, room)
        return apply_for_member(state, rule, entry, member)

    try:
        applied = _if_new(state, name, event, apply)
    finally:
        settle_room(member.ledger, room, applied)
    if applied:
        _note_if_late(state, made, name)


def _if_new(state: EngineState, scope: str, event: WithId, apply: Callable[[], bool]) -> bool:
    """Say whether it was applied. Only then is its id used up."""
    if not state.ids.is_new(scope, event):
        return False
    try:
        if not (applied := apply()):
            state.ids.free(scope, event.id)
    except Refusal:
        state.ids.reject(scope, event.id)
        raise
    return applied


def _note_if_late(state: EngineState, event: WithId, member: str) -> None:
    if micros(event.ts) < state.clock.now_us and isinstance(event, TradeEvent | CollateralEvent):
        late_id = fact_id("late", member, state.today, event.id)
        state.outbox.emit(LateEvent, late_id, member, event_id=event.id, stamped=moment_of(micros(event.ts)))


def _require_remembered(state: EngineState, event: Input) -> None:
    """An event older than the memory of ids might be a repeat that can no longer be told from a new event."""
    days = state.rules.id_memory_days
    days = min(days, state.calendar.rules_on(state.today - timedelta(days)).id_memory_days)  # it may have been shorter
    oldest = state.today - timedelta(days)
    if state.house.date < oldest and micros(event.ts) < min(micros_at(oldest, time()), state.clock.now_us):
        raise Refusal("ts", f"is more than {days} days old, so it might be a forgotten repeat")
