"""What only an operator may do."""

import asyncio
import uuid
from decimal import Decimal
from typing import Annotated, Any, Literal

import msgspec
from aiokafka.errors import KafkaError
from fastapi import HTTPException, Request, Response

from margind.console.access import Caller
from margind.console.feed import FeedStatus
from margind.console.player import Controls, Player
from margind.console.queries import Queries
from margind.console.routes import Routes, as_json, body_of
from margind_core.journal.records import convert
from margind_core.margin.collateral import require_amount
from margind_core.toronto import moment_of
from margind_schemas import OperatorEvent
from margind_schemas.base import Name, Note


class ActionRequest(msgspec.Struct, forbid_unknown_fields=True):
    """The service adds who and when. With an `id`, a second try cannot act twice."""

    type: Literal[
        "unscheduled_cycle", "advance_call", "waiver", "declare_non_conforming", "reinstate", "price_override"
    ]
    reason: Annotated[str, msgspec.Meta(pattern=r"\S", max_length=1000)]
    member: Name | None = None
    amount: Decimal | None = None
    obligation_id: Note | None = None
    id: Name | None = None
    instrument: Name | None = None
    price: float | None = None
    pin: bool | None = None
    remove: bool | None = None


def add_operator_routes(route: Routes, queries: Queries, admitted: Any) -> None:
    sent: dict[str, OperatorEvent] = {}

    def action_of(asked: ActionRequest, caller: Caller) -> OperatorEvent:
        if not queries.feed.boards():
            raise HTTPException(409, "no house is open")
        if asked.member is not None:
            queries.holder_of(caller, asked.member)
        if asked.amount is not None and not asked.amount.is_zero():
            require_amount("amount", asked.amount)
        fields = {name: value for name, value in msgspec.structs.asdict(asked).items() if value is not None}
        earlier = sent.get(asked.id or "")
        ts = earlier.ts if earlier else moment_of(queries.feed.stamp_us())
        action: OperatorEvent = convert(
            {"id": uuid.uuid4().hex[:12], **fields, "by": caller.name, "ts": ts}, OperatorEvent
        )
        return action

    @route("/actions", OperatorEvent, takes=ActionRequest, status=202)
    async def act(request: Request, caller: Caller = admitted) -> Response:
        """Journal an operator's action. Its effect, or its rejection, follows as events."""
        action = await asyncio.to_thread(action_of, await body_of(request, ActionRequest), caller)
        sent[action.id] = action
        if len(sent) > 1000:
            del sent[next(iter(sent))]
        try:
            await queries.feed.submit(action)
        except (KafkaError, OSError):
            raise HTTPException(503, f"Kafka did not confirm the action; try again with the id {action.id!r}") from None
        return as_json(action, 202)

    @route("/playback", FeedStatus, takes=Controls)
    async def playback(request: Request, _caller: Caller = admitted) -> Response:
        """Pause, speed or jump. Only `margind replay --serve` has these."""
        if not isinstance(queries.feed, Player):
            raise HTTPException(409, "only a replay can be paused or moved")
        await queries.feed.control(await body_of(request, Controls))
        return as_json(queries.feed.status())
