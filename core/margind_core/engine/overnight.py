"""Between two business days: what a partition tells the house step, and what it does with the answer."""

from datetime import date
from decimal import Decimal
from functools import partial

from margind_core.books.members import MemberBooks
from margind_core.engine.delisting import delist, unused_series
from margind_core.funding.clearing_fund import issue_fund_statement
from margind_core.funding.concentration import return_room
from margind_core.journal.house_messages import ClosingFigures, HouseAnswer, MemberRisk
from margind_core.membership.status import follow_leaving
from margind_core.positions import assignments, transfers
from margind_core.positions.bond_transfers import bond_transfer_sides, finish_bond_transfers
from margind_core.positions.exercise import finish_notices
from margind_core.positions.expired_futures import follow_expired_futures
from margind_core.positions.lots import date_lots
from margind_core.positions.matching import lapse_unmatched
from margind_core.settlement.deliveries import instruct_unsettled_items
from margind_core.settlement.instructions import instruct_again, us_dollars_to_instruct
from margind_core.settlement.invoices import invoices_due, issue_invoice
from margind_core.state import EngineState


def closing_figures(state: EngineState, day: date, risks: list[MemberRisk]) -> ClosingFigures:
    """When nothing more can be asked for `day`."""
    house = state.members.house
    figures = ClosingFigures(day, {}, risks=risks, is_two_sided=house is not None and house.is_two_sided)
    for member in state.members.values():
        for asset, face in member.ledger.room_freed.items():
            figures.room_freed[asset] = figures.room_freed.get(asset, Decimal(0)) + face
        member.ledger.room_freed = {}
    state.members.each("night: what is unmatched", partial(lapse_unmatched, state.outbox))
    state.members.each("night: requests", partial(transfers.drop_what_is_no_longer_held, state.catalog, state.outbox))
    sides_of = partial(transfers.transfer_sides, state.market, day=day)
    state.members.each("night: transfers", lambda member: figures.transfers.extend(sides_of(member)))
    bond_sides_of = partial(bond_transfer_sides, state.catalog, state.outbox)
    state.members.each("night: transfers", lambda member: figures.transfers.extend(bond_sides_of(member)))
    date_lots(state.market, state.members, day, at_a_close=True)
    figures.series = assignments.series_to_assign(state.market, state.members, state.noticed, day)
    figures.unused = unused_series(state, day)
    return figures


def take_answer(state: EngineState, answer: HouseAnswer) -> None:
    market, outbox, members, day = state.market, state.outbox, state.members, answer.date
    lots = {(member, request_id): own for member, request_id, own in answer.lots}
    matched = {side: lots.get(side, []) for side in answer.transfers}
    deals = {(member, request_id): own for member, request_id, own in answer.deals}
    # A member is margined again if it has had an event since then: since the close, on an Expiry Friday.
    since_close = state.rules.lifecycle.margin_expiry_evening and state.calendar.is_expiry_friday(day)
    serials = {name: 0 if since_close else member.ledger.serial for name, member in members.items()}
    return_room(state.pledged_face, answer.room_freed)
    for step, cause in answer.failures:
        outbox.report_incident("", step, cause, "skipped")

    def finish_requests(member: MemberBooks) -> None:
        transfers.finish_transfers(market, outbox, member, matched, day)
        finish_bond_transfers(market.catalog, outbox, member, deals)
        finish_notices(market, outbox, member, day)

    def instruct(member: MemberBooks) -> None:
        fresh = [leg for leg in member.ledger.uninstructed_legs if leg.source in ("option", "future")]
        instruct_unsettled_items(market, outbox, member, fresh)
        us_cents = us_dollars_to_instruct(market.rules, outbox, member.ledger)
        if member.ledger.serial != serials[member.name] or member.ledger.accrued_cents or us_cents:
            instruct_again(market, outbox, member, (day, "evening"), member.ledger.accrued_cents)
        if answer.fund is not None:
            issue_fund_statement(market, outbox, member, day, answer.fund)
        if state.calendar.ends_month(day):
            issue_invoice(state.calendar, outbox, member.ledger, day)
        if invoices_due(state.calendar, member.ledger, day):
            instruct_again(market, outbox, member, (day, "invoice"), 0)
        follow_leaving(market, outbox, member, day)

    members.each("night: transfers and notices", finish_requests)
    for member in members.values():
        member.ledger.requests, member.ledger.waiting_notices = [], []
    assignments.take_allotments(market, members, outbox, answer.allotments, day)
    assignments.expire_options(market, members, outbox, day)
    if answer.allotments or answer.transfers:
        date_lots(market, members, day)
    follow_expired_futures(market, members, members.values())
    members.each("night: instructions and the month's end", instruct)
    if state.on_night is not None:
        state.on_night()
    market.final_prices, market.expiry_prices, state.noticed = {}, {}, []
    if answer.delisted:
        delist(state, answer.delisted, day)
