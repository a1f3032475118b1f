"""margind's events, typed. A consumer needs this package and msgspec, nothing else."""

import msgspec

from margind_schemas.base import CASH, SCHEMA_VERSION, Input, MemberInput
from margind_schemas.collateral import Deposit, Payment, SpecificDeposit, SpecificWithdrawal, Substitution, Withdrawal
from margind_schemas.market import Tick, Trade
from margind_schemas.operations import (
    Action,
    AdvanceCall,
    Clock,
    DeclareNonConforming,
    Outage,
    Receipt,
    Reinstate,
    UnscheduledCycle,
    Waiver,
)
from margind_schemas.outputs import (
    AccountStatement,
    CallCovered,
    CallDeferred,
    CallOverdue,
    CommodityMargin,
    Driver,
    Fine,
    FineReversed,
    Flag,
    LateEvent,
    MarginCall,
    MarginStatement,
    MarginUpdate,
    MarginWarning,
    NonConforming,
    Output,
    Reinstated,
    Rejection,
    RequestQueued,
    Rescheduled,
    SettlementInstruction,
)
from margind_schemas.reference import Account, Holding, House, Instrument, Member, Offset, Parameters, Positions, Spread

ReferenceEvent = House | Member | Account | Instrument | Parameters | Spread | Offset | Positions | Holding
OperatorEvent = UnscheduledCycle | AdvanceCall | Waiver | DeclareNonConforming | Reinstate
ControlEvent = ReferenceEvent | OperatorEvent | Clock | Outage | Receipt
CollateralEvent = Deposit | Withdrawal | Substitution | SpecificDeposit | SpecificWithdrawal | Payment
InputEvent = ControlEvent | Tick | Trade | CollateralEvent

StatementEvent = MarginStatement | AccountStatement
CallEvent = MarginCall | CallDeferred | CallCovered | CallOverdue | Rescheduled | NonConforming | Reinstated
FineEvent = Fine | FineReversed
NoticeEvent = RequestQueued | LateEvent
OutputEvent = (
    StatementEvent
    | CallEvent
    | FineEvent
    | NoticeEvent
    | SettlementInstruction
    | Rejection
    | MarginUpdate
    | MarginWarning
)

_encoder = msgspec.json.Encoder()
_outputs: msgspec.json.Decoder[OutputEvent] = msgspec.json.Decoder(OutputEvent)


def encode(event: Input | Output) -> bytes:
    """One event as JSON."""
    return _encoder.encode(event)


def decode_output(data: bytes | str) -> OutputEvent:
    """One line of `events.jsonl`, or one record of an output topic, as a typed event."""
    return _outputs.decode(data)


__all__ = [
    "CASH",
    "SCHEMA_VERSION",
    "Account",
    "AccountStatement",
    "Action",
    "AdvanceCall",
    "CallCovered",
    "CallDeferred",
    "CallOverdue",
    "Clock",
    "CommodityMargin",
    "DeclareNonConforming",
    "Deposit",
    "Driver",
    "Fine",
    "FineReversed",
    "Flag",
    "Holding",
    "House",
    "Input",
    "InputEvent",
    "Instrument",
    "LateEvent",
    "MarginCall",
    "MarginStatement",
    "MarginUpdate",
    "MarginWarning",
    "Member",
    "MemberInput",
    "NonConforming",
    "Offset",
    "Outage",
    "Output",
    "OutputEvent",
    "Parameters",
    "Payment",
    "Positions",
    "Receipt",
    "Reinstate",
    "Reinstated",
    "Rejection",
    "RequestQueued",
    "Rescheduled",
    "SettlementInstruction",
    "SpecificDeposit",
    "SpecificWithdrawal",
    "Spread",
    "Substitution",
    "Tick",
    "Trade",
    "UnscheduledCycle",
    "Waiver",
    "Withdrawal",
    "decode_output",
    "encode",
]
