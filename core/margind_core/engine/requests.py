"""Which rule each of a member's requests goes to."""

from margind_core.journal.frame import Entry
from margind_core.positions import adjustments, assignments, exercise, tenders, transfers
from margind_core.state import ClearingState, HeldMember
from margind_schemas import (
    Assignment,
    ExerciseCancel,
    ExerciseNotice,
    ExerciseOverride,
    FifoDeclaration,
    MiniOffset,
    OpenCloseChange,
    RequestEvent,
    Tender,
    TradeCancel,
    TradeCorrection,
    Transfer,
    TransferAcceptance,
)


def take_request(state: ClearingState, member: HeldMember, entry: Entry, request: RequestEvent) -> None:
    match request:
        case TradeCancel() | TradeCorrection():
            adjustments.correct_trade(state, member, request)
        case OpenCloseChange():
            adjustments.change_open_close(state, member, request)
        case MiniOffset():
            adjustments.offset_minis(state, member, request)
        case Transfer() | TransferAcceptance():
            transfers.request_transfer(state, member, entry, request)
        case ExerciseNotice():
            exercise.take_notice(state, member, entry, request)
        case ExerciseCancel():
            exercise.cancel_notice(state, member, request)
        case ExerciseOverride():
            exercise.take_override(state, member, entry, request)
        case Tender():
            tenders.take_tender(state, member, entry, request)
        case FifoDeclaration():
            tenders.declare_lot(state, member, request)
        case Assignment():
            assignments.take_assignment(state, member, entry, request)
