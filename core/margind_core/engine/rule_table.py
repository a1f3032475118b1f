"""The one table from a type of event to its rule. A rule's signature says what it may touch."""

from typing import Final

import margind_schemas as events
from margind_core.calls import cycles
from margind_core.engine import amending, corrections, inquiries, overnight, reference_data, timetable
from margind_core.engine.rule import Rule
from margind_core.funding import pledging
from margind_core.journal.frame import Unreadable
from margind_core.journal.house_messages import HouseAnswer
from margind_core.journal.inquiries import Decision, Inquiry
from margind_core.membership import status, steps
from margind_core.positions import (
    adjustments,
    assignments,
    bond_trades,
    by_product,
    contract_adjustments,
    corporate_actions,
    exercise,
    lots,
    matching,
    tenders,
    trades,
    transfers,
    two_sided,
)
from margind_core.prices import arrivals, final
from margind_core.refusal import Refusal
from margind_core.settlement import buy_ins, confirmations, fines, instructions, outages


def _pass_time(_mark: events.Clock | events.Postponement) -> None:
    """The loop has already run whatever was due."""


def _refuse(record: Unreadable) -> None:
    raise Refusal("", record.reason)


RULES: Final[dict[type, Rule]] = {
    # Reference data, and the opening books
    events.House: Rule(reference_data.require_same_house),
    events.Member: Rule(reference_data.admit_member),
    events.Account: Rule(reference_data.open_account),
    events.Instrument: Rule(reference_data.list_instrument),
    events.Parameters: Rule(reference_data.set_parameters),
    events.Spread: Rule(reference_data.set_parameters),
    events.Offset: Rule(reference_data.set_parameters),
    events.ScanTier: Rule(reference_data.set_parameters),
    events.DeliveryCharge: Rule(reference_data.set_parameters),
    events.Deliverable: Rule(reference_data.add_row),
    events.ZeroCurve: Rule(reference_data.add_row),
    events.Positions: Rule(trades.take_positions, opens=True),
    events.Holding: Rule(pledging.take_holding, opens=True, takes_room=True),
    # Prices
    events.Tick: Rule(arrivals.take_tick),
    events.SettlementPrice: Rule(arrivals.take_settlement_price),
    events.PriceOverride: Rule(arrivals.take_price_override),
    events.FinalPrice: Rule(final.take_final_price),
    # Trades, and what a member asks after them
    events.Trade: Rule(by_product.take_any_trade),
    events.TwoSidedTrade: Rule(two_sided.take_both_sides),
    events.Repo: Rule(bond_trades.take_repo),
    events.TradeCancel: Rule(matching.request_change),
    events.TradeCorrection: Rule(matching.request_change),
    events.OpenCloseChange: Rule(adjustments.change_open_close),
    events.MiniOffset: Rule(adjustments.offset_minis),
    events.Transfer: Rule(transfers.request_transfer),
    events.TransferAcceptance: Rule(transfers.request_transfer),
    events.ExerciseNotice: Rule(exercise.take_notice),
    events.ExerciseCancel: Rule(exercise.cancel_notice),
    events.ExerciseOverride: Rule(exercise.take_exercise_override),
    events.Tender: Rule(tenders.take_tender),
    events.FifoDeclaration: Rule(lots.declare_lot),
    events.Assignment: Rule(assignments.take_assignment),
    # Collateral, payments and deliveries
    events.Deposit: Rule(pledging.submit, takes_room=True),
    events.Substitution: Rule(pledging.submit, takes_room=True),
    events.Withdrawal: Rule(pledging.submit),
    events.SpecificDeposit: Rule(pledging.submit),
    events.SpecificWithdrawal: Rule(pledging.submit),
    events.Payment: Rule(instructions.take_payment),
    events.DeliveryConfirmed: Rule(confirmations.take_confirmation),
    # Operators' actions
    events.UnscheduledCycle: Rule(timetable.run_unscheduled_cycle),
    events.AdvanceCall: Rule(cycles.make_advance_call),
    events.Waiver: Rule(fines.waive),
    events.DeclareNonConforming: Rule(fines.declare_non_conforming),
    events.Reinstate: Rule(fines.reinstate),
    events.CashAdjustment: Rule(adjustments.adjust_cash),
    events.ContractAdjustment: Rule(contract_adjustments.adjust_contract),
    events.CorporateAction: Rule(corporate_actions.take_corporate_action),
    events.BuyIn: Rule(buy_ins.buy_in),
    # A default, and a member that leaves
    events.Suspend: Rule(status.suspend),
    events.PortAccount: Rule(steps.request_step),
    events.CloseOut: Rule(steps.request_step),
    events.AllocateLoss: Rule(steps.request_step),
    events.Resign: Rule(status.resign),
    # Putting the house right
    events.AmendRules: Rule(amending.accept_amendment, knows_repeats=True),
    events.InstrumentCorrection: Rule(corrections.correct_instrument),
    events.AccountCorrection: Rule(corrections.correct_account),
    events.PositionCorrection: Rule(corrections.correct_position),
    events.ClearBreak: Rule(inquiries.clear_break),
    events.HoldingCorrection: Rule(corrections.correct_holding),
    # What margind itself writes into the journal
    events.Clock: Rule(_pass_time),
    events.Outage: Rule(outages.note_outage),
    events.Receipt: Rule(outages.take_receipt),
    events.Postponement: Rule(_pass_time),
    Inquiry: Rule(inquiries.reply_to),
    Decision: Rule(inquiries.take_decision),
    HouseAnswer: Rule(overnight.take_answer),
    Unreadable: Rule(_refuse),
}
