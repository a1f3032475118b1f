"""What every event goes through on the way to its rule: whose it is, whether it is a repeat, and whether it is late."""

from collections.abc import Iterator
from contextlib import contextmanager
from datetime import time, timedelta
from typing import cast

from margind_core.books.output_ids import fact_id
from margind_core.engine.rule import Rule
from margind_core.engine.rule_table import RULES
from margind_core.funding.concentration import Pledge, Reservation, require_reserved, reserve_room, settle_room
from margind_core.journal.frame import Entry
from margind_core.journal.routing import Notice, concerned_member
from margind_core.positions.trades import take_trade
from margind_core.refusal import Refusal
from margind_core.state import EngineState
from margind_core.toronto import micros, micros_at, moment_of
from margind_schemas import Action, CollateralEvent, MemberInput, Trade, TradeEvent
from margind_schemas.base import Input
from margind_schemas.outputs import LateEvent


def receive(state: EngineState, entry: Entry) -> None:
    """Apply one event, now."""
    try:
        _dispatch(state, entry)
    except Refusal as refusal:
        state.outbox.reject(entry, refusal)


def receive_trade(state: EngineState, entry: Entry, trade: Trade) -> None:
    """The shortest way for a listed trade that is on time. It leaves a `Refusal` to its caller."""
    member = state.members.get(trade.member)
    if member is None:
        _dispatch(state, entry)
    elif state.ids.is_new(trade.member, trade, entry.digest):
        try:
            state.trades.add(trade.member, trade.id, take_trade(state.market, member, trade))
        except Refusal:
            state.ids.reject(trade.member, trade.id)
            raise


def _dispatch(state: EngineState, entry: Entry) -> None:
    event = entry.event
    rule = RULES.get(type(event)) or next(RULES[kind] for kind in type(event).__mro__ if kind in RULES)
    if isinstance(event, MemberInput | Action):
        _apply_once(state, rule, entry, event)
    elif not rule.is_for_one_member:
        rule.apply(state, entry)
    elif state.members.holds(name := concerned_member(event)):
        rule.apply(state, entry, state.members.named(name))


def _apply_once(state: EngineState, rule: Rule, entry: Entry, event: MemberInput | Action) -> None:
    """An event with an id, which a repeat must not apply again. One that names no member is for every engine."""
    if not rule.opens:
        state.clock.require_open(event)
    _require_remembered(state, event)
    if (
        isinstance(event, Notice)
        and event.instrument in state.catalog.contracts
        and event.instrument not in state.noticed
    ):
        state.noticed.append(event.instrument)
    if (name := getattr(event, "member", None)) is None:
        if state.ids.is_new("", event):
            with _freeing_a_rejected_id(state, "", event):
                rule.apply(state, entry)
        return
    room = (
        reserve_room(state.market, state.ids, state.pledged_face, cast(Pledge, event))
        if rule.takes_room
        else Reservation()
    )
    if state.members.holds(name) and _apply_for_member(state, rule, entry, event, room):
        _note_if_late(state, event, name)


def _apply_for_member(
    state: EngineState, rule: Rule, entry: Entry, event: MemberInput | Action, room: Reservation
) -> bool:
    """Say whether it was new. A repeat or a refusal frees the room that it took."""
    member, applied = state.members.named(concerned_member(entry.event)), False
    try:
        if state.ids.is_new(member.name, event):
            with _freeing_a_rejected_id(state, member.name, event):
                require_reserved(state.market, state.pledged_face, member.ledger, cast(Pledge, event), room)
                rule.apply(state, entry, member)
            applied = True
    finally:
        settle_room(member.ledger, room, applied)
    return applied


@contextmanager
def _freeing_a_rejected_id(state: EngineState, scope: str, event: MemberInput | Action) -> Iterator[None]:
    try:
        yield
    except Refusal:
        state.ids.reject(scope, event.id)
        raise


def _note_if_late(state: EngineState, event: MemberInput | Action, member: str) -> None:
    if micros(event.ts) < state.clock.now_us and isinstance(event, TradeEvent | CollateralEvent):
        late_id = fact_id("late", member, state.today, event.id)
        state.outbox.emit(LateEvent, late_id, member, event_id=event.id, stamped=moment_of(micros(event.ts)))


def _require_remembered(state: EngineState, event: Input) -> None:
    """An event older than the memory of ids might be a repeat that can no longer be told from a new event."""
    oldest = state.today - timedelta(state.rules.id_memory_days)
    if state.house.date < oldest and micros(event.ts) < min(micros_at(oldest, time()), state.clock.now_us):
        raise Refusal("ts", f"is more than {state.rules.id_memory_days} days old, so it might be a forgotten repeat")
