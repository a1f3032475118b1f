"""Between two business days: what a partition tells the house step, and what it does with the answer."""

from datetime import date
from decimal import Decimal

from margind_core.funding.clearing_fund import issue_fund_statement
from margind_core.funding.concentration import return_room
from margind_core.journal.house_messages import ClosingFigures, HouseAnswer, MemberRisk
from margind_core.margin.requirement import standing_of, uncalled_shortfall
from margind_core.money import Cents
from margind_core.positions import assignments, transfers
from margind_core.positions.exercise import settle_notices_in_cash
from margind_core.positions.tenders import date_lots
from margind_core.settlement.deliveries import instruct_unsettled_items
from margind_core.settlement.instructions import Facts, instruct
from margind_core.settlement.invoices import issue_invoice
from margind_core.state import ClearingState, HeldMember, fact_id


def closing_figures(state: ClearingState, day: date, risks: list[MemberRisk]) -> ClosingFigures:
    """When nothing more can be asked for `day`."""
    figures = ClosingFigures(day, {}, risks=risks)
    for member in state.members.values():
        for asset, face in member.ledger.room_freed.items():
            figures.room_freed[asset] = figures.room_freed.get(asset, Decimal(0)) + face
        member.ledger.room_freed = {}
        transfers.drop_what_is_no_longer_held(state, member)
        figures.transfers += transfers.transfer_sides(state, member)
    date_lots(state, day)
    figures.series, state.noticed = assignments.series_to_assign(state, day), []
    return figures


def take_answer(state: ClearingState, answer: HouseAnswer) -> None:
    return_room(state, answer.room_freed)
    day, matched, serials = (
        answer.date,
        set(answer.transfers),
        {name: held.ledger.serial for name, held in state.members.items()},
    )
    for member in state.members.values():
        transfers.finish_transfers(state, member, matched)
        settle_notices_in_cash(state, member, day)
        member.ledger.requests = []
    assignments.take_allotments(state, answer.allotments, day)
    assignments.expire_options(state, day)
    if answer.allotments or answer.transfers:
        date_lots(state, day)
    state.final_prices, state.expiry_prices = {}, {}
    for member in state.members.values():
        fresh = [leg for leg in member.ledger.legs if leg.waits_for is None and leg.source in ("option", "future")]
        instruct_unsettled_items(state, member, fresh)
        if member.ledger.serial != serials[member.name] or member.ledger.accrued_cents:
            instruct_again(state, member, (day, "evening"), member.ledger.accrued_cents, margined_in=state)
        if answer.fund is not None:
            issue_fund_statement(state, member, day, answer.fund)
        if state.calendar.ends_month(day):
            issue_invoice(state, member.ledger, day)


def instruct_again(
    state: ClearingState,
    member: HeldMember,
    facts: Facts,
    cash_flow_cents: Cents,
    margined_in: ClearingState,
) -> None:
    """Something after a close changed the member's cash or margin. It still has one payment to make, so the last is replaced.

    The cash flow is taken out of what has accrued.
    """
    ledger, of_the_day = member.ledger, fact_id("instruction", member.name, facts[0])
    instructions = ledger.instructions
    replaced = next((item for item in instructions if item.id.startswith(of_the_day)), None)
    ledger.accrued_cents -= cash_flow_cents
    ledger.instructions = [item for item in instructions if item is not replaced]
    margin_cents = uncalled_shortfall(standing_of(margined_in, member), ledger)
    if not cash_flow_cents and margin_cents == (replaced.margin_cents if replaced and replaced.owed_cents else 0):
        ledger.instructions = instructions
    else:
        instruct(state, ledger, facts, cash_flow_cents, margin_cents, replaced)
