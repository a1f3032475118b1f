"""What every input event shares."""

from datetime import datetime
from typing import Annotated, Final, Literal

from msgspec import Meta, Struct

SCHEMA_VERSION: Final = 1

Name = Annotated[str, Meta(min_length=1, max_length=128)]
Note = Annotated[str, Meta(max_length=1000)]
Count = Annotated[int, Meta(ge=-(2**53), le=2**53)]
AccountType = Literal["firm", "multi_purpose", "client"]
Fund = Literal["margin", "difference", "clearing"]

Currency = Literal["CAD", "USD"]

CASH: Final = "CAD"


class Input(Struct, frozen=True, kw_only=True, tag_field="type", omit_defaults=True, gc=False):
    """An event that enters the engine. A `ts` without an offset is Toronto time."""

    ts: datetime
    schema_version: Literal[1] = SCHEMA_VERSION


class MemberInput(Input, frozen=True, kw_only=True):
    """An event of one member. Its `id` is unique for that member, so sending it twice is safe."""

    id: Name
    member: Name
