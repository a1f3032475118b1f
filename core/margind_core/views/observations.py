"""What is noted of an engine besides its events. Like a `margin_update`, none of it is part of the replay guarantee."""

from typing import Final, NamedTuple

from msgspec import Struct

from margind_core.views.values import OpenObligation
from margind_schemas import OperatorEvent

OBSERVATIONS_VERSION: Final = 1


class Point(NamedTuple):
    at_us: int
    requirement_cents: int
    collateral_cents: int


class _Observation(Struct, frozen=True, kw_only=True, tag_field="type"):
    version: int = OBSERVATIONS_VERSION
    at_us: int


class Sample(_Observation, frozen=True, kw_only=True, tag="sample"):
    """A point on each member's curve: its requirement and its collateral, in cents."""

    members: dict[str, tuple[int, int]]


class Owed(_Observation, frozen=True, kw_only=True, tag="owed"):
    """All of a member's open calls and unpaid instructions, whenever one of them changes."""

    member: str
    obligations: tuple[OpenObligation, ...]


class Passed(_Observation, frozen=True, kw_only=True, tag="passed"):
    """On the wall clock: a second has passed, and these members have a rung still to come."""

    members: tuple[str, ...]


class Acted(_Observation, frozen=True, kw_only=True, tag="acted"):
    """An operator's action, as it was journalled. It may then have been rejected."""

    action: OperatorEvent


Observation = Sample | Owed | Passed | Acted
