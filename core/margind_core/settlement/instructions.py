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
from margind_core.risk.market import Market
from margind_core.rulebooks.rulebook import Rulebook
from margind_core.settlement.deliveries import pay_for_bonds
from margind_core.settlement.fines import fine_if_late
from margind_core.settlement.invoices import collect_invoices, prepay_buy_ins
from margind_core.toronto import micros, minutes_us, moment_of
from margind_schemas import CASH, Payment, SettlementInstruction
from margind_schemas.base import Currency

Facts = tuple[date, *tuple[str | int, ...]]  # an instruction's day, and what tells it from that day's others


def withdraw_replaced(market: Market, ledger: Ledger, currency: Currency = "CAD") -> Instruction | None:
    """At a close, drop the paid instructions, and take out the one that tonight's replaces.

    That is the one that is not due yet, because today was a banking holiday.
    """
    own, replaced = [item for item in ledger.instructions if item.currency == currency], None
    if not market.calendar.is_settlement_day(market.today):
        replaced = next((item for item in own if moment_of(item.due_us).date() > market.today), None)
    done = [item for item in own if not item.owed_cents and item is not replaced]
    post(
        ledger, "instructed", "bank", -sum(item.balance_cents for item in done), currency
    )  # the house has paid what it owed
    ledger.instructions = [item for item in ledger.instructions if item not in done and item is not replaced]
    return replaced


class Owed(NamedTuple):
    """What an instruction is to ask for, besides what it carries over."""

    cash_flow_cents: Cents
    invoiced_cents: Cents
    margin_cents: Cents
    currency: Currency = "CAD"


def instruct(
    market: Market, outbox: Outbox, ledger: Ledger, facts: Facts, owed: Owed, replaced: Instruction | None
) -> None:
    """Issue the instruction of the day that `facts` start with. One of zero is issued only to say what became of something.

    A gain becomes collateral if the member is suspended, or as far as it has U.S. dollars overdue.
    """
    calendar = market.calendar
    outstanding = replaced is not None and (replaced.owed_cents or replaced.balance_cents)
    cash_flow_cents = owed.cash_flow_cents + owed.invoiced_cents + (replaced.balance_cents if replaced else 0)
    if not (cash_flow_cents or owed.invoiced_cents or owed.margin_cents or outstanding):
        return
    set_off_cents = _set_off(calendar.rules, outbox, ledger, max(-cash_flow_cents, 0), owed.currency)
    withheld_cents = -cash_flow_cents - set_off_cents if owed.currency == CASH else 0
    if not ledger.is_suspended:
        overdue_cents = sum(item.owed_cents for item in _overdue(calendar.rules, outbox, ledger, "USD"))
        withheld_cents = min(withheld_cents, market.in_canadian_dollars(overdue_cents))
    due_us = calendar.settlement_due_us(facts[0])
    instruction = Instruction(
        id=fact_id("instruction", ledger.member, *facts, *[owed.currency] * (owed.currency != CASH)),
        due_us=max(due_us, outbox.clock.outage_until_us + minutes_us(calendar.rules.call_minutes)),
        unconfirmed_since_us=outbox.clock.awaiting_receipt_since_us,
        cash_flow_cents=cash_flow_cents + set_off_cents,
        margin_cents=max(owed.margin_cents, withheld_cents),
        invoiced_cents=owed.invoiced_cents + (replaced.invoiced_cents if replaced else 0),
        set_off_cents=set_off_cents + (replaced.set_off_cents if replaced else 0),
        currency=owed.currency,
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
        currency=owed.currency,
    )


def _set_off(rules: Rulebook, outbox: Outbox, ledger: Ledger, gain_cents: Cents, currency: Currency) -> Cents:
    """How much of a gain goes to overdue instructions. The house pays nothing out to a member that has not paid in."""
    overdue, now_us = _overdue(rules, outbox, ledger, currency), outbox.clock.now_us
    return _pay(rules, outbox, ledger, overdue, gain_cents, outbox.clock.on_the_ladder_us(now_us))


def _overdue(rules: Rulebook, outbox: Outbox, ledger: Ledger, currency: Currency) -> list[Instruction]:
    """Those that a gain is set off against."""
    return [item for item in _unpaid_in(ledger, currency) if item.due_us < outbox.clock.now_us and rules.set_off_gains]


def take_payment(market: Market, outbox: Outbox, member: MemberBooks, payment: Payment) -> None:
    """Pay instructions, then for bonds that were received, and then buy-ins. Any overpayment becomes cash collateral."""
    rules, ledger = market.rules, member.ledger
    require_amount("amount", payment.amount)
    left_cents, paid_us = cents(payment.amount), outbox.clock.on_the_ladder_us(micros(payment.ts))
    paid_cents = _pay(rules, outbox, ledger, _unpaid_in(ledger, payment.currency), left_cents, paid_us)
    post(ledger, "bank", "instructed", paid_cents, payment.currency)
    if payment.currency != CASH:  # collateral is not taken in it, so an overpayment goes back with the next instruction
        post(ledger, "bank", "accrued", left_cents - paid_cents, payment.currency)
        return
    left_cents -= paid_cents + pay_for_bonds(market, outbox, member, left_cents - paid_cents)
    left_cents -= prepay_buy_ins(ledger, left_cents)
    post(ledger, "bank", "margin", left_cents)


def _unpaid_in(ledger: Ledger, currency: Currency) -> list[Instruction]:
    return [instruction for instruction in ledger.unpaid_instructions if instruction.currency == currency]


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


def us_dollars_to_instruct(rules: Rulebook, outbox: Outbox, ledger: Ledger) -> Cents:
    """What has accrued in them. A gain is not paid out while the member is suspended, or has Canadian dollars overdue."""
    if ledger.accrued_us_cents < 0 and (ledger.is_suspended or _overdue(rules, outbox, ledger, "CAD")):
        return max(ledger.accrued_us_cents, -sum(item.owed_cents for item in _overdue(rules, outbox, ledger, "USD")))
    return ledger.accrued_us_cents


def hand_over_us_dollars(rules: Rulebook, outbox: Outbox, ledger: Ledger) -> Cents:
    post(ledger, "instructed", "accrued", amount_cents := us_dollars_to_instruct(rules, outbox, ledger), "USD")
    return amount_cents


def withhold_gains(market: Market, outbox: Outbox, ledger: Ledger, reference: str) -> None:
    """As a member is suspended, replace each instruction on which the house has still to pay it."""
    facts = (market.calendar.previous_business_day(market.today), "suspended", reference)
    for gain in [item for item in ledger.instructions if item.balance_cents < 0 == item.owed_cents]:
        if gain.due_us > outbox.clock.now_us:
            kept_cents = 0 if gain.currency == CASH else -gain.balance_cents
            post(ledger, "instructed", "accrued", kept_cents, gain.currency)
            ledger.instructions.remove(gain)
            instruct(market, outbox, ledger, facts, Owed(kept_cents, 0, 0, gain.currency), gain)


def _instruction_of(ledger: Ledger, day: date, currency: Currency) -> Instruction | None:
    of_the_day = fact_id("instruction", ledger.member, day)
    return next(
        (item for item in ledger.instructions if item.id.startswith(of_the_day) and item.currency == currency), None
    )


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
    ledger = member.ledger
    if us_cents := hand_over_us_dollars(market.rules, outbox, ledger):
        if (earlier := _instruction_of(ledger, facts[0], "USD")) is not None:
            ledger.instructions.remove(earlier)
        instruct(market, outbox, ledger, facts, Owed(us_cents, 0, 0, "USD"), earlier)
    instructions, replaced = ledger.instructions, _instruction_of(ledger, facts[0], "CAD")
    post(ledger, "instructed", "accrued", cash_flow_cents)
    ledger.instructions = [item for item in instructions if item is not replaced]
    invoiced_cents = collect_invoices(market.calendar, ledger, facts[0])
    owed = Owed(cash_flow_cents, invoiced_cents, uncalled_shortfall(standing_of(market, member), ledger))
    if owed == Owed(0, 0, replaced.margin_cents if replaced and replaced.owed_cents else 0):
        ledger.instructions = instructions
    else:
        instruct(market, outbox, ledger, facts, owed, replaced)
