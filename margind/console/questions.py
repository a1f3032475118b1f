"""What a console can ask of the engine that holds a member."""

from decimal import Decimal
from typing import ClassVar, Literal

from msgspec import Struct

from margind_core.engine.pre_trade import Basket
from margind_core.house_step.preview import Entered
from margind_core.stress.losses import StressLoss
from margind_core.views.what_if import WhatIf
from margind_schemas import Backtest, ClearingFundStatement, Invoice, Member
from margind_streams.queries.protocol import Lane


class _Look(Struct, tag=True):
    lane: ClassVar[Lane] = "looks"


class _Analysis(Struct, tag=True):
    lane: ClassVar[Lane] = "analyses"


class AskMember(_Look):
    member: str
    offset: int


class AskAccount(_Look):
    member: str
    account: str
    commodity: str | None
    offset: int


class AskAccounts(_Look):
    member: str
    offset: int
    limit: int


class AskCommodities(_Look):
    member: str
    account: str
    offset: int
    limit: int


class AskPositions(_Look):
    member: str
    account: str
    commodity: str | None
    offset: int
    limit: int


class AskInstruments(_Look):
    search: str
    offset: int
    limit: int


class AskStage(_Look):
    """How far an event of a member, or with an empty name of the house, has come."""

    member: str
    event_id: str


class AskPreTrade(_Look):
    basket: Basket


class AskCures(_Analysis):
    member: str
    assets: int
    cushion: Decimal


class AskPreview(_Analysis):
    event: Entered


class AskWhy(_Analysis):
    member: str


class AskCallMoves(_Analysis):
    member: str


class AskWhatIf(_Analysis):
    question: WhatIf


class AskReport(_Analysis):
    """`earlier` are events from the history that are older than the engine may remember."""

    member: str
    code: str
    format: Literal["json", "csv", "html"]
    earlier: list[Backtest | ClearingFundStatement | Invoice]


class AskStress(_Analysis):
    """It is answered with `Stressed`."""


class Stressed(Struct):
    """Each of one engine's members as it stood at its last cycle, and the time of that."""

    losses: list[StressLoss]
    members: dict[str, Member]
    at_us: dict[str, int]


Question = (
    AskMember
    | AskAccount
    | AskAccounts
    | AskCommodities
    | AskPositions
    | AskInstruments
    | AskStage
    | AskPreTrade
    | AskCures
    | AskPreview
    | AskWhy
    | AskCallMoves
    | AskWhatIf
    | AskReport
    | AskStress
)
