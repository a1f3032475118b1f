"""A record as a row of the history."""

from datetime import date, datetime
from typing import Final, NamedTuple, get_args

import msgspec

from margind_core.toronto import micros, moment_of
from margind_core.views.observations import Acted, Observation, Sample
from margind_schemas import Output, encode
from margind_schemas.outputs import Cycle

CYCLES: Final[tuple[str, ...]] = get_args(Cycle)
_OBLIGATIONS: Final = ("margin_call", "settlement_instruction")


class EventRow(NamedTuple):
    """`body` is the event as it was published."""

    at_us: int
    day: str
    member: str
    type: str
    cycle: str | None
    id: str
    obligation: str | None
    is_action: bool
    body: str


class PointRow(NamedTuple):
    """The cents are text, since SQLite's integers end where Python's do not."""

    member: str
    at_us: int
    requirement_cents: str
    collateral_cents: str


Row = EventRow | PointRow


class _Heading(msgspec.Struct, gc=False):
    """All that is read of an event, so that one of a later release's types is kept as well."""

    type: str
    id: str
    ts: datetime
    member: str | None = None
    cycle: str | None = None
    call_id: str | None = None
    obligation_id: str | None = None


_heading: Final = msgspec.json.Decoder(_Heading).decode


def day_of(at_us: int) -> date:
    """The date on Toronto's calendar."""
    return moment_of(at_us).date()


def obligation_of(event: Output | _Heading) -> str | None:
    """The call or instruction that an event is, or follows from."""
    if event.type in _OBLIGATIONS:
        return event.id
    return getattr(event, "call_id", None) or getattr(event, "obligation_id", None)


def cycle_of(own: str | None, obligation: str | None) -> str | None:
    """What follows from a call belongs to that call's cycle, and an instruction to the close."""
    if own in CYCLES:
        return own
    match (obligation or "").split("/"):
        case ["call", _member, _day, cycle, *_] if (name := cycle.removesuffix("-all")) in CYCLES:
            return name
        case ["call", _, _, "clearing_fund"] | ["instruction", *_]:
            return "close"
        case ["call", *_]:
            return "unscheduled"
    return None


def event_row(body: bytes) -> EventRow:
    heading = _heading(body)
    at_us = micros(heading.ts)
    obligation = obligation_of(heading)
    return EventRow(
        at_us,
        day_of(at_us).isoformat(),
        heading.member or "",
        heading.type,
        cycle_of(heading.cycle, obligation),
        heading.id,
        obligation,
        False,
        body.decode(),
    )


def observation_rows(observation: Observation) -> list[Row]:
    """What a member owes is not kept, since its events say so."""
    at_us = observation.at_us
    if isinstance(observation, Sample):
        return [PointRow(name, at_us, *map(str, cents)) for name, cents in observation.members.items()]
    if isinstance(observation, Acted):
        row = event_row(encode(observation.action))
        return [row._replace(at_us=at_us, day=day_of(at_us).isoformat(), is_action=True)]
    return []
