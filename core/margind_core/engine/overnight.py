"""Between two business days: what a partition tells the house step, and what it does with the answer."""

from datetime import date
from decimal import Decimal

from margind_core.funding.clearing_fund import issue_fund_statement
from margind_core.funding.concentration import return_room
from margind_core.journal.house_messages import ClosingFigures, HouseAnswer, MemberRisk
from margind_core.positions import assignments, transfers
from margind_core.positions.exercise import settle_notices_in_cash
from margind_core.positions.tenders import date_lots
from margind_core.settlement.deliveries import instruct_unsettled_items
from margind_core.settlement.instructions import instruct_again
from margind_core.settlement.invoices import issue_invoice
from margind_core.state import EngineState


def closing_figures(state: EngineState, day: date, risks: list[MemberRisk]) -> ClosingFigures:
    """When nothing more can be asked for `day`."""
    figures = ClosingFigures(day, {}, risks=risks)
    for member in state.members.values():
        for asset, face in member.ledger.room_freed.items():
            figures.room_freed[asset] = figures.room_freed.get(asset, Decimal(0)) + face
        member.ledger.room_freed = {}
        transfers.drop_what_is_no_longer_held(state.catalog, state.outbox, member)
        figures.transfers += transfers.transfer_sides(member)
    date_lots(state.market, state.members, day)
    figures.series, state.noticed = assignments.series_to_assign(state.market, state.members, state.noticed, day), []
    return figures


def take_answer(state: EngineState, answer: HouseAnswer) -> None:
    return_room(state.pledged_face, answer.room_freed)
    day, matched, serials = (
        answer.date,
        set(answer.transfers),
        {name: held.ledger.serial for name, held in state.members.items()},
    )
    for member in state.members.values():
        transfers.finish_transfers(state.market, state.outbox, member, matched)
        settle_notices_in_cash(state.market, state.outbox, member, day)
        member.ledger.requests = []
    assignments.take_allotments(state.market, state.members, state.outbox, answer.allotments, day)
    assignments.expire_options(state.market, state.members, state.outbox, day)
    if answer.allotments or answer.transfers:
        date_lots(state.market, state.members, day)
    state.market.final_prices, state.market.expiry_prices = {}, {}
    for member in state.members.values():
        fresh = [leg for leg in member.ledger.legs if leg.waits_for is None and leg.source in ("option", "future")]
        instruct_unsettled_items(state.market, state.outbox, member, fresh)
        if member.ledger.serial != serials[member.name] or member.ledger.accrued_cents:
            instruct_again(state.market, state.outbox, member, (day, "evening"), member.ledger.accrued_cents)
        if answer.fund is not None:
            issue_fund_statement(state.market, state.outbox, member, day, answer.fund)
        if state.calendar.ends_month(day):
            issue_invoice(state.calendar, state.outbox, member.ledger, day)
