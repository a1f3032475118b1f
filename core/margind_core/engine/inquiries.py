"""A partition's part in an inquiry: its reply, and what it does with the decision. Also the clearing of a break."""

from decimal import Decimal

from msgspec.structs import replace

from margind_core.books.audit import audit_of
from margind_core.books.members import Members
from margind_core.books.outbox import Outbox
from margind_core.books.output_ids import sequel_id
from margind_core.journal.house_books import AWAIT_ASSIGNMENT, Line
from margind_core.journal.house_messages import MemberRisk
from margind_core.journal.inquiries import Decision, Directory, Inquiry, Reply
from margind_core.margin.collateral import clearing_fund_value
from margind_core.membership.steps import offer_steps, take_steps
from margind_core.money import cents, dollars
from margind_core.positions import matching
from margind_core.refusal import Refusal, cause_of, suggestion
from margind_core.state import EngineState
from margind_core.stress.losses import ties_of
from margind_core.toronto import NEVER_US, moment_of
from margind_schemas import CASH, BreakCleared, ClearBreak


def reply_to(state: EngineState, inquiry: Inquiry) -> None:
    """The journal waits for every reply, so an error must not withhold one."""
    try:
        state.reply = _reply(state, inquiry)
    except MemoryError:
        raise
    except Exception as error:
        if state.outbox.on_error is not None:
            state.outbox.on_error(error)
        state.reply = Reply(inquiry, failure=cause_of(error))


def _reply(state: EngineState, inquiry: Inquiry) -> Reply:
    members, catalog = state.members, state.catalog
    reply = Reply(inquiry, has_carried_in=any(member.ledger.has_carried_in for member in members.values()))
    if members.holds(""):
        reply.house, reply.members = members.house, len(catalog.members)
        reply.otc = sorted(catalog.off_exchange.intersection(catalog.contracts))
    for name, member in members.items():
        known, is_closed = catalog.directories.get(name, Directory(name, ())), member.ledger.closed_us != NEVER_US
        if (len(member.accounts), is_closed) != (len(known.accounts), known.is_closed):
            reply.directories.append(Directory(name, tuple(sorted(member.accounts)), is_closed))
    for member in members.values() if inquiry.occasion == "matching" else ():
        offer_steps(state.market, members, member, reply.default_steps)
        try:
            reply.offers += list(matching.offers_of(state.market, state.trades, member))
        except MemoryError:
            raise
        except Exception as error:  # what it has waiting will lapse
            is_new = any(waiting.is_new for waiting in member.ledger.unmatched)
            reply.left_out += [(member.name, cause_of(error))] * is_new
    reply.standing += matching.standing_under(state.market, state.trades, inquiry.matches)
    if inquiry.wants_audit:
        reply.audit = audit_of(state.market, members, state.trades, inquiry)
    if inquiry.occasion == "close" or inquiry.wants_deposits:
        _add_resources(state, reply)
    return reply


def _add_resources(state: EngineState, reply: Reply) -> None:
    """A suspended member's deposit is for its own loss."""
    for name, member in state.members.items():
        ledger = member.ledger
        reply.stake_used_cents += cents(ledger.balances.get("stake", {}).get(CASH, Decimal(0)))
        if not ledger.is_suspended:
            reply.deposits_cents[name] = clearing_fund_value(state.market, ledger)
        if ledger.stress_shortfalls_cents and reply.inquiry.occasion == "close":
            reply.stress.append(
                MemberRisk(name, ties_of(state.catalog.members[name]), 0, 0, ledger.stress_shortfalls_cents)
            )


def take_decision(state: EngineState, decision: Decision) -> None:
    for step, cause in decision.failures:
        state.outbox.report_incident("", step, cause, "skipped")
    for directory in decision.directories:
        state.catalog.restore(directory)
    if decision.house is not None:
        state.members.keep_house(decision.house)
        _start_anew(state.members, decision)
    if decision.occasion == "matching" and not decision.failures:
        _take_matches(state, decision)
    if decision.default_steps:
        take_steps(state.market, state.members, state.outbox, decision.default_steps)
    if state.outbox.holds(""):
        state.outbox.events += (replace(event, ts=moment_of(state.clock.now_us)) for event in decision.events)


def _take_matches(state: EngineState, decision: Decision) -> None:
    members, outbox = state.members, state.outbox

    def take(verdict: tuple[str, ...]) -> None:
        name, event_id, *refusal = verdict
        waiting = matching.waiting_as(member := members[name], event_id)
        if refusal:
            matching.refuse(outbox, member, waiting, *refusal)
        else:
            matching.carry_out(state.market, members, state.trades, outbox, member, waiting)

    verdicts = ((members[one[0]], one) for one in (*decision.matched, *decision.refused) if one[0] in members)
    for name, cause in decision.left_out:
        outbox.report_incident(name, "matching", cause, "skipped")
    members.bulkhead.for_items("matching", verdicts, take)
    for waiting in (one for member in members.values() for one in member.ledger.unmatched):
        waiting.is_new = False


def _start_anew(members: Members, decision: Decision) -> None:
    """Forget what has been reconciled."""
    for member in members.values():
        ledger = member.ledger
        ledger.has_carried_in = False
        if decision.occasion == "night":
            ledger.flows_cents, ledger.us_dollar_flows_cents = {}, {}
        if decision.occasion == "night" or not member.house.is_reconciled:
            ledger.sides = {}
        elif decision.occasion == "close":
            waiting = (
                (key, [one for one in own if one.cause in AWAIT_ASSIGNMENT]) for key, own in ledger.sides.items()
            )
            ledger.sides = {key: own for key, own in waiting if own}


def clear_break(members: Members, outbox: Outbox, action: ClearBreak) -> None:
    house = members.house
    keys = [key for key, line in house.suspense.items() if line.break_id == action.break_id != ""] if house else []
    if house is None or not keys:
        hint = suggestion(action.break_id, (line.break_id for line in house.open_breaks.values()) if house else ())
        raise Refusal("break_id", f"{action.break_id!r} is not open; it may have been cleared or replaced{hint}")
    suspense, key = dict(house.suspense), keys[0]
    line, own = suspense.pop(key), house.own.get(key, Line())
    own = Line(own.quantity + line.quantity, own.cost_cents + line.cost_cents, own.cash_cents + line.cash_cents)
    own.currency = line.currency
    if outbox.holds(""):
        cleared = {"break_id": action.break_id, "quantity": line.quantity, "amount": dollars(line.cash_cents)}
        outbox.emit(BreakCleared, sequel_id("cleared", action.break_id), "", event_id=action.id, **cleared)
    members.keep_house(replace(house, suspense=suspense, own=house.own | {key: own}))
