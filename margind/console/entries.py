"""An action or a request on its way: checked, tried on a copy, sent, and followed to its outcome. Each method blocks."""

import math
import uuid
from typing import Any, Final, Literal
from urllib.parse import unquote

import msgspec
from fastapi import HTTPException
from msgspec import Struct

from margind.console import questions as q
from margind.console.access import Caller
from margind.console.forms import event_of, may_enter
from margind.console.queries import Queries, require_sight
from margind_core.house_step.preview import Effect, Entered, sole_member_of
from margind_core.margin.collateral import require_amount
from margind_core.refusal import Refusal
from margind_core.toronto import micros, moment_of
from margind_core.views.engine import Stage
from margind_schemas import AdvanceCall, OutputEvent, Rejection
from margind_streams.queries.protocol import Answer

_REMEMBERED: Final = 1000
_EVENTS_LISTED: Final = 200


class Fate(Struct):
    """`events` are what it has led to so far, or its rejection."""

    status: Literal[Stage, "refused"]
    events: list[OutputEvent]


def _decoded(answer: Answer, kind: Any) -> Any:
    if answer.status != 200:
        raise HTTPException(answer.status, msgspec.json.decode(answer.body)["detail"])
    return msgspec.json.decode(answer.body, type=kind)


def _inputs_named(event: OutputEvent) -> set[str]:
    """A paused replay gives several entries one instant, so an event's time does not say which of them it follows."""
    return {unquote(event.id.rpartition("/")[2]), getattr(event, "event_id", ""), getattr(event, "reference", "")}


class Entries:
    def __init__(self, queries: Queries) -> None:
        self._queries, self._feed = queries, queries.feed
        self._sent: dict[tuple[str, str], Entered] = {}

    def checked(self, caller: Caller, body: dict[str, Any], kinds: dict[str, Any]) -> Entered:
        """A second try with the same id gets the first one's time, so that the engine knows it for a repeat."""
        if not self._feed.boards():
            raise HTTPException(409, "no house is open")
        body = body | {"id": body.get("id") or uuid.uuid4().hex[:12], "member": body.get("member") or caller.member}
        earlier = self._sent.get((str(body["member"] or ""), str(body["id"])))
        event = event_of(
            body, kinds, {"by": caller.name, "ts": earlier.ts if earlier else moment_of(self._feed.stamp_us())}
        )
        if not may_enter(caller, body["type"]):
            raise HTTPException(403, "this token's profile does not allow that")
        if (member := getattr(event, "member", None)) is not None:
            self._queries.holder_of(caller, member)
        if isinstance(event, AdvanceCall) and not event.amount.is_zero():
            require_amount("amount", event.amount)
        for name, value in msgspec.structs.asdict(event).items():
            numbers = value.values() if isinstance(value, dict) else [value]
            if any(isinstance(number, float) and not math.isfinite(number) for number in numbers):
                raise Refusal(name, "must be a finite number")
        return event

    def note_sent(self, event: Entered) -> None:
        self._sent[getattr(event, "member", None) or "", event.id] = event
        if len(self._sent) > _REMEMBERED:
            del self._sent[next(iter(self._sent))]

    def effect(self, caller: Caller, event: Entered) -> Effect:
        member = sole_member_of(event)
        partitions = list(self._feed.boards()) if member is None else [self._queries.holder_of(caller, member)[0]]
        parts: list[Effect] = [_decoded(self._feed.ask(number, q.AskPreview(event)), Effect) for number in partitions]
        return Effect(
            [one for part in parts for one in part.events],
            sum(part.statements for part in parts),
            [change for part in parts for change in part.changes],
            any(part.is_partial for part in parts),
        )

    def fate(self, caller: Caller, member: str | None, event_id: str) -> Fate:
        """Of what was sent through this console. An id is free again once it is rejected, so only the last try counts."""
        require_sight(caller, member or "")
        if caller.role != "operator" and not caller.may:
            raise HTTPException(403, "this token can enter nothing")
        if (sent := self._sent.get((member or "", event_id))) is None or not may_enter(
            caller, str(sent.__struct_config__.tag)
        ):
            raise HTTPException(404, "this console has not sent that")
        partition = self._queries.holder_of(caller, member)[0] if member else next(iter(self._feed.boards()))
        stage = _decoded(self._feed.ask(partition, q.AskStage(member or "", event_id)), Stage)
        self._feed.await_history()
        events = [
            msgspec.json.decode(one.body, type=OutputEvent)
            for one in self._feed.history.led_to(event_id, micros(sent.ts), caller.member or sole_member_of(sent))
        ]
        others = {other.id for other in list(self._sent.values()) if other.ts == sent.ts} - {event_id}
        events = [one for one in events if not isinstance(one, Rejection) or one.member == (member or "")]
        events = [one for one in events if event_id in _inputs_named(one) or others.isdisjoint(_inputs_named(one))]
        if any(isinstance(one, Rejection) for one in events):
            return Fate("refused", [one for one in events if isinstance(one, Rejection)])
        return Fate(stage, events[:_EVENTS_LISTED])
