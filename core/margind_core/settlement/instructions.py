"""The daily settlement instruction, and payments toward it."""

from datetime import date
from typing import NamedTuple

from margind_core.books.accounts import post
from margind_core.books.ledger import Instruction, Ledger
from margind_core.books.members import MemberBooks
from margind_core.books.outbox import Outbox
from margind_core.books.output_ids import fact_id
from margind_core.margin.collateral import require_amount
from margind_core.margin.requirement import standing_of, uncalled_shortfall
from margind_core.money import Cents, cents, dollars
from margind_core.reference.calendar import Calendar
from margind_core.risk.market import Market
from margind_core.rulebooks.rulebook import Rulebook
from margind_core.settlement.deliveries import pay_for_bonds
from margind_core.settlement.fines import fine_if_late
from margind_core.settlement.invoices import collect_invoices, prepay_buy_ins
from margind_core.toronto import micros, minutes_us, moment_of
from margind_schemas import Payment, SettlementInstruction

Facts = tuple[date, *tuple[str | int, ...]]  # an instruction's day, and what tells it from that day's others


def withdraw_replaced(market: Market, ledger: Ledger) -> Instruction | None:
    """At a close, drop the paid instructions, and take out the one that tonight's replaces.

    That is the one that is not due yet, because today was a banking holiday.
    """
    replaced = None
    if not market.calendar.is_settlement_day(market.today):
        replaced = next((item for item in ledger.instructions if moment_of(item.due_us).date() > market.today), None)
    done = (item for item in ledger.instructions if not item.owed_cents and item is not replaced)
    post(ledger, "instructed", "bank", -sum(item.balance_cents for item in done))  # the house has paid what it owed
    ledger.instructions = [item for item in ledger.unpaid_instructions if item is not replaced]
    return replaced


class Owed(NamedTuple):
    """What an instruction is to ask for, besides what it carries over."""

    cash_flow_cents: Cents
    invoiced_cents: Cents
    margin_cents: Cents


def instruct(
    calendar: Calendar, outbox: Outbox, ledger: Ledger, facts: Facts, owed: Owed, replaced: Instruction | None
) -> None:
    """Issue the instruction of the day that `facts` start with. One of zero is issued only to say what became of something."""
    outstanding = replaced is not None and (replaced.owed_cents or replaced.balance_cents)
    cash_flow_cents = owed.cash_flow_cents + owed.invoiced_cents + (replaced.balance_cents if replaced else 0)
    if not (cash_flow_cents or owed.invoiced_cents or owed.margin_cents or outstanding):
        return
    set_off_cents = _set_off(calendar.rules, outbox, ledger, max(-cash_flow_cents, 0))
    withheld_cents = -cash_flow_cents - set_off_cents if ledger.is_suspended else 0  # a gain that becomes collateral
    due_us = calendar.settlement_due_us(facts[0])
    instruction = Instruction(
        id=fact_id("instruction", ledger.member, *facts),
        due_us=max(due_us, outbox.clock.outage_until_us + minutes_us(calendar.rules.call_minutes)),
        unconfirmed_since_us=outbox.clock.awaiting_receipt_since_us,
        cash_flow_cents=cash_flow_cents + set_off_cents,
        margin_cents=max(owed.margin_cents, withheld_cents),
        invoiced_cents=owed.invoiced_cents + (replaced.invoiced_cents if replaced else 0),
        set_off_cents=set_off_cents + (replaced.set_off_cents if replaced else 0),
    )
    ledger.instructions.append(instruction)
    if not instruction.owed_cents:
        post(ledger, "instructed", "margin", instruction.margin_cents)
    outbox.emit(
        SettlementInstruction,
        instruction.id,
        ledger.member,
        amount=dollars(instruction.cash_flow_cents + instruction.margin_cents),
        cash_flow=dollars(instruction.cash_flow_cents),
        margin=dollars(instruction.margin_cents),
        due=moment_of(instruction.due_us),
        replaces=replaced and replaced.id,
        invoiced=dollars(instruction.invoiced_cents) or None,
        set_off=dollars(instruction.set_off_cents) or None,
    )


def _set_off(rules: Rulebook, outbox: Outbox, ledger: Ledger, gain_cents: Cents) -> Cents:
    """How much of a gain goes to overdue instructions. The house pays nothing out to a member that has not paid in."""
    now_us = outbox.clock.now_us
    overdue = [item for item in ledger.unpaid_instructions if item.due_us < now_us] if rules.set_off_gains else []
    return _pay(rules, outbox, ledger, overdue, gain_cents, outbox.clock.on_the_ladder_us(now_us))


def take_payment(market: Market, outbox: Outbox, member: MemberBooks, payment: Payment) -> None:
    """Pay instructions, then for bonds that were received, and then buy-ins. Any overpayment becomes cash collateral."""
    rules, ledger = market.rules, member.ledger
    require_amount("amount", payment.amount)
    left_cents, paid_us = cents(payment.amount), outbox.clock.on_the_ladder_us(micros(payment.ts))
    paid_cents = _pay(rules, outbox, ledger, ledger.unpaid_instructions, left_cents, paid_us)
    post(ledger, "bank", "instructed", paid_cents)
    left_cents -= paid_cents + pay_for_bonds(market, outbox, member, left_cents - paid_cents)
    left_cents -= prepay_buy_ins(ledger, left_cents)
    post(ledger, "bank", "margin", left_cents)


def _pay(
    rules: Rulebook, outbox: Outbox, ledger: Ledger, unpaid: list[Instruction], offered_cents: Cents, paid_us: int
) -> Cents:
    """Oldest first, and it says how much it took. A paid instruction's margin becomes cash collateral."""
    left_cents = offered_cents
    for instruction in unpaid:
        if not (part := min(left_cents, instruction.owed_cents)):
            break
        instruction.paid_cents += part
        instruction.last_paid_us = max(instruction.last_paid_us, paid_us)
        left_cents -= part
        if not instruction.owed_cents:
            post(ledger, "instructed", "margin", instruction.margin_cents)
            fine_if_late(rules, outbox, ledger, instruction)
    return offered_cents - left_cents


def instruct_again(
    market: Market,
    outbox: Outbox,
    member: MemberBooks,
    facts: Facts,
    cash_flow_cents: Cents,
) -> None:
    """Something after a close changed the member's cash or margin. It still has one payment to make, so the last is replaced.

    The cash flow is taken out of what has accrued.
    """
    ledger, of_the_day = member.ledger, fact_id("instruction", member.name, facts[0])
    instructions = ledger.instructions
    replaced = next((item for item in instructions if item.id.startswith(of_the_day)), None)
    post(ledger, "instructed", "accrued", cash_flow_cents)
    ledger.instructions = [item for item in instructions if item is not replaced]
    invoiced_cents = collect_invoices(market.calendar, ledger, facts[0])
    owed = Owed(cash_flow_cents, invoiced_cents, uncalled_shortfall(standing_of(market, member), ledger))
    if owed == (0, 0, replaced.margin_cents if replaced and replaced.owed_cents else 0):
        ledger.instructions = instructions
    else:
        instruct(market.calendar, outbox, ledger, facts, owed, replaced)
