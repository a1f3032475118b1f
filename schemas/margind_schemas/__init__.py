"""margind's events, typed. A consumer needs this package and msgspec, nothing else."""

import msgspec

from margind_schemas.base import CASH, SCHEMA_VERSION, Input, MemberInput
from margind_schemas.collateral import (
    DeliveryConfirmed,
    Deposit,
    Payment,
    SpecificDeposit,
    SpecificWithdrawal,
    Substitution,
    Withdrawal,
)
from margind_schemas.corrections import (
    AccountCorrection,
    AmendRules,
    HoldingCorrection,
    InstrumentCorrection,
    PositionCorrection,
)
from margind_schemas.defaults import (
    AllocateLoss,
    CloseOut,
    DefaultLoss,
    DepositReturned,
    LossShare,
    PortAccount,
    Resign,
    ReturnedAsset,
    Suspend,
    Suspended,
    UnpaidCall,
)
from margind_schemas.house import (
    BreakCleared,
    CashBalance,
    CashFlow,
    HouseStatement,
    LoneSide,
    OpenDeliveries,
    OpenInterest,
    ReconciliationBreak,
)
from margind_schemas.market import Repo, Tick, Trade, TwoSidedTrade
from margind_schemas.notices import DeadLetter, Reminder
from margind_schemas.operations import (
    Action,
    AdvanceCall,
    BuyIn,
    CashAdjustment,
    ClearBreak,
    Clock,
    ContractAdjustment,
    CorporateAction,
    DeclareNonConforming,
    FinalPrice,
    Outage,
    Postponement,
    PriceOverride,
    Receipt,
    Reinstate,
    SettlementPrice,
    UnscheduledCycle,
    Waiver,
)
from margind_schemas.outputs import (
    AccountStatement,
    AwaitingMatch,
    CallCovered,
    CallDeferred,
    CallOverdue,
    CommodityMargin,
    Driver,
    Fine,
    FineReversed,
    Flag,
    Incident,
    LateEvent,
    MarginCall,
    MarginStatement,
    MarginUpdate,
    MarginWarning,
    Mark,
    NonConforming,
    Output,
    PriceAlert,
    Reinstated,
    Rejection,
    RequestQueued,
    Rescheduled,
    RulesAmended,
    SettlementInstruction,
)
from margind_schemas.oversight import Backtest, HouseStress, ScenarioResult, StressResult, WorstDefault
from margind_schemas.post_trade import (
    CashEntry,
    ClearingFundStatement,
    DealTransferred,
    DeliveryFailed,
    DeliveryInstruction,
    DeliverySettled,
    ExpiringPosition,
    ExpiryReport,
    Invoice,
    InvoiceLine,
    Novation,
    PositionChange,
)
from margind_schemas.reference import (
    Account,
    Deliverable,
    DeliveryCharge,
    Holding,
    House,
    Instrument,
    Member,
    Offset,
    Parameters,
    Positions,
    ScanTier,
    Spread,
    ZeroCurve,
)
from margind_schemas.requests import (
    Assignment,
    ExerciseCancel,
    ExerciseNotice,
    ExerciseOverride,
    FifoDeclaration,
    MiniOffset,
    OpenCloseChange,
    Tender,
    TradeCancel,
    TradeCorrection,
    Transfer,
    TransferAcceptance,
)

ReferenceEvent = (
    House
    | Member
    | Account
    | Instrument
    | Parameters
    | Spread
    | Offset
    | Deliverable
    | ZeroCurve
    | Positions
    | Holding
    | ScanTier
    | DeliveryCharge
)
OperatorEvent = (
    UnscheduledCycle
    | AdvanceCall
    | Waiver
    | DeclareNonConforming
    | Reinstate
    | CashAdjustment
    | BuyIn
    | ContractAdjustment
    | CorporateAction
    | FinalPrice
    | PriceOverride
    | AmendRules
    | InstrumentCorrection
    | AccountCorrection
    | PositionCorrection
    | HoldingCorrection
    | ClearBreak
    | Suspend
    | PortAccount
    | CloseOut
    | AllocateLoss
    | Resign
)
ControlEvent = ReferenceEvent | OperatorEvent | SettlementPrice | Clock | Outage | Receipt | Postponement
CollateralEvent = (
    Deposit | Withdrawal | Substitution | SpecificDeposit | SpecificWithdrawal | Payment | DeliveryConfirmed
)
RequestEvent = (
    TradeCancel
    | TradeCorrection
    | OpenCloseChange
    | Transfer
    | TransferAcceptance
    | MiniOffset
    | ExerciseNotice
    | ExerciseCancel
    | ExerciseOverride
    | Tender
    | FifoDeclaration
    | Assignment
)
TradeEvent = Trade | Repo | RequestEvent | TwoSidedTrade
InputEvent = ControlEvent | Tick | TradeEvent | CollateralEvent

StatementEvent = MarginStatement | AccountStatement
CallEvent = MarginCall | CallDeferred | CallCovered | CallOverdue | Rescheduled | NonConforming | Reinstated
FineEvent = Fine | FineReversed
PositionEvent = PositionChange | CashEntry | Novation | DealTransferred
DeliveryEvent = DeliveryInstruction | DeliverySettled | DeliveryFailed
MonthEvent = ClearingFundStatement | Invoice
NoticeEvent = RequestQueued | LateEvent | RulesAmended | AwaitingMatch | ExpiryReport | DepositReturned
AlertEvent = (
    PriceAlert
    | Incident
    | HouseStatement
    | ReconciliationBreak
    | BreakCleared
    | Suspended
    | DefaultLoss
    | LossShare
    | UnpaidCall
)
RiskEvent = StressResult | HouseStress | Backtest
OutputEvent = (
    StatementEvent
    | RiskEvent
    | CallEvent
    | FineEvent
    | NoticeEvent
    | PositionEvent
    | DeliveryEvent
    | MonthEvent
    | SettlementInstruction
    | Rejection
    | AlertEvent
    | MarginUpdate
    | MarginWarning
)

_encoder = msgspec.json.Encoder()
_outputs: msgspec.json.Decoder[OutputEvent | Reminder | DeadLetter] = msgspec.json.Decoder(
    OutputEvent | Reminder | DeadLetter
)


def encode(event: Input | Output) -> bytes:
    """One event as JSON."""
    return _encoder.encode(event)


def decode_output(data: bytes | str) -> OutputEvent | Reminder | DeadLetter:
    """One line of `events.jsonl`, one record of an output topic or a webhook's body, as a typed event."""
    return _outputs.decode(data)


__all__ = [
    "CASH",
    "SCHEMA_VERSION",
    "Account",
    "AccountCorrection",
    "AccountStatement",
    "Action",
    "AdvanceCall",
    "AlertEvent",
    "AllocateLoss",
    "AmendRules",
    "Assignment",
    "AwaitingMatch",
    "Backtest",
    "BreakCleared",
    "BuyIn",
    "CallCovered",
    "CallDeferred",
    "CallOverdue",
    "CashAdjustment",
    "CashBalance",
    "CashEntry",
    "CashFlow",
    "ClearBreak",
    "ClearingFundStatement",
    "Clock",
    "CloseOut",
    "CommodityMargin",
    "ContractAdjustment",
    "CorporateAction",
    "DeadLetter",
    "DealTransferred",
    "DeclareNonConforming",
    "DefaultLoss",
    "Deliverable",
    "DeliveryCharge",
    "DeliveryConfirmed",
    "DeliveryFailed",
    "DeliveryInstruction",
    "DeliverySettled",
    "Deposit",
    "DepositReturned",
    "Driver",
    "ExerciseCancel",
    "ExerciseNotice",
    "ExerciseOverride",
    "ExpiringPosition",
    "ExpiryReport",
    "FifoDeclaration",
    "FinalPrice",
    "Fine",
    "FineReversed",
    "Flag",
    "Holding",
    "HoldingCorrection",
    "House",
    "HouseStatement",
    "HouseStress",
    "Incident",
    "Input",
    "InputEvent",
    "Instrument",
    "InstrumentCorrection",
    "Invoice",
    "InvoiceLine",
    "LateEvent",
    "LoneSide",
    "LossShare",
    "MarginCall",
    "MarginStatement",
    "MarginUpdate",
    "MarginWarning",
    "Mark",
    "Member",
    "MemberInput",
    "MiniOffset",
    "NonConforming",
    "Novation",
    "Offset",
    "OpenCloseChange",
    "OpenDeliveries",
    "OpenInterest",
    "Outage",
    "Output",
    "OutputEvent",
    "Parameters",
    "Payment",
    "PortAccount",
    "PositionChange",
    "PositionCorrection",
    "Positions",
    "Postponement",
    "PriceAlert",
    "PriceOverride",
    "Receipt",
    "ReconciliationBreak",
    "Reinstate",
    "Reinstated",
    "Rejection",
    "Reminder",
    "Repo",
    "RequestQueued",
    "Rescheduled",
    "Resign",
    "ReturnedAsset",
    "RiskEvent",
    "RulesAmended",
    "ScanTier",
    "ScenarioResult",
    "SettlementInstruction",
    "SettlementPrice",
    "SpecificDeposit",
    "SpecificWithdrawal",
    "Spread",
    "StressResult",
    "Substitution",
    "Suspend",
    "Suspended",
    "Tender",
    "Tick",
    "Trade",
    "TradeCancel",
    "TradeCorrection",
    "Transfer",
    "TransferAcceptance",
    "TwoSidedTrade",
    "UnpaidCall",
    "UnscheduledCycle",
    "Waiver",
    "Withdrawal",
    "WorstDefault",
    "ZeroCurve",
    "decode_output",
    "encode",
]
