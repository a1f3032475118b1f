"""What an operator can do to a member."""

from margind_core.calls.cycles import run_margin_cycle
from margind_core.calls.margin_calls import Occasion, issue_call
from margind_core.margin.collateral import require_amount
from margind_core.margin.requirement import standing_of, uncalled_shortfall
from margind_core.money import cents
from margind_core.positions.adjustments import adjust_cash, adjust_contract
from margind_core.positions.tenders import take_final_price
from margind_core.prices.arrivals import take_override
from margind_core.refusal import Refusal
from margind_core.settlement.fines import waive
from margind_core.settlement.netting import buy_in
from margind_core.state import ClearingState, HeldMember, fact_id
from margind_core.toronto import minutes_us
from margind_schemas import (
    AdvanceCall,
    BuyIn,
    CashAdjustment,
    ContractAdjustment,
    DeclareNonConforming,
    FinalPrice,
    NonConforming,
    OperatorEvent,
    PriceOverride,
    Reinstate,
    Reinstated,
    UnscheduledCycle,
    Waiver,
)

_OnMembers = UnscheduledCycle | AdvanceCall | Waiver | DeclareNonConforming | Reinstate | CashAdjustment | BuyIn


def act(state: ClearingState, members: list[HeldMember], action: OperatorEvent) -> None:
    """Carry out an action on one member, or on all."""
    if isinstance(action, ContractAdjustment):
        return adjust_contract(state, action)
    if isinstance(action, FinalPrice):
        return take_final_price(state, action)
    if isinstance(action, PriceOverride):
        return take_override(state, action)
    return _act_on_members(state, members, action)


def _act_on_members(state: ClearingState, members: list[HeldMember], action: _OnMembers) -> None:
    # An action for all and an action for one member may share an id.
    facts = (state.today, "unscheduled" if action.member else "unscheduled-all", action.id)
    if isinstance(action, UnscheduledCycle):
        run_margin_cycle(state, members, Occasion("unscheduled", facts))
        return
    (member,) = members
    match action:
        case AdvanceCall():
            _advance_call(state, member, action, Occasion("unscheduled", facts))
        case CashAdjustment():
            adjust_cash(state, member, action)
        case BuyIn():
            buy_in(state, member, action)
        case Waiver():
            waive(state, member.ledger, action.obligation_id)
        case DeclareNonConforming():
            member.ledger.non_conforming = True
            event_id = fact_id("non_conforming", member.name, state.today, action.id)
            state.emit(NonConforming, event_id, member.name, reason="declared", obligation_id=action.id)
        case Reinstate():
            if not member.ledger.non_conforming:
                raise Refusal("member", f"{member.name!r} is not non-conforming")
            member.ledger.non_conforming = False
            state.emit(Reinstated, fact_id("reinstated", member.name, state.today, action.id), member.name)


def _advance_call(state: ClearingState, member: HeldMember, action: AdvanceCall, occasion: Occasion) -> None:
    if not action.amount.is_zero():
        require_amount("amount", action.amount)
    ledger = member.ledger
    increase_cents = cents(action.amount) - ledger.discretionary_cents
    ledger.discretionary_cents = cents(action.amount)
    standing = standing_of(state, member)
    amount_cents = min(increase_cents, uncalled_shortfall(standing, ledger))
    issue_call(state, member, standing, occasion, "unscheduled", amount_cents, minutes_us(state.rules.call_minutes))
