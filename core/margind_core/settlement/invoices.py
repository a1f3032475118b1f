"""A month's fees, fines and buy-ins, and their collection."""

from datetime import date
from decimal import Decimal
from typing import Final

import numpy as np

from margind_core.books.accounts import charge, count_flow, post
from margind_core.books.ledger import Ledger, OpenInvoice, Volume
from margind_core.books.members import MemberBooks
from margind_core.books.outbox import Outbox
from margind_core.books.output_ids import fact_id
from margind_core.books.trade_log import TradeLog, rows_of_bookings
from margind_core.money import Cents, capped, cents, dollars
from margind_core.reference.calendar import Calendar
from margind_core.reference.catalog import Listing
from margind_core.risk.market import Market
from margind_core.risk.terms import OPTION
from margind_core.rulebooks.rulebook import Rulebook
from margind_core.toronto import micros_at, moment_of
from margind_schemas import Invoice, InvoiceLine

_LISTED: Final[tuple[Volume, ...]] = ("futures", "options", "otc")
_MILLION: Final = 1_000_000


def _is_billed(rules: Rulebook, kind: Volume) -> bool:
    return bool(getattr(rules.fees, kind)) or kind in rules.fees.minimums


def product_of(contract: Listing) -> Volume:
    return "otc" if contract.terms.otc else "options" if contract.terms.kind == "option" else "futures"


def count_volume(rules: Rulebook, ledger: Ledger, kind: Volume, account: str, quantity: int) -> None:
    """A negative quantity takes back what was counted."""
    if quantity and _is_billed(rules, kind):
        own = ledger.volumes.setdefault(kind, {})
        own[account] = capped(own.get(account, 0) + quantity)


def count_todays_trades(market: Market, trades: TradeLog, member: MemberBooks) -> None:
    """Those that still stand at the close."""
    todays = trades.of(market.today, member.name)
    if not todays or not any(_is_billed(market.rules, kind) for kind in _LISTED):
        return
    rows = rows_of_bookings(todays.values())
    accounts, instruments, bought = rows["account"], rows["instrument"], rows["bought"]
    kinds = (market.terms["kind"][instruments] == OPTION).astype(np.int64) + market.terms["otc"][instruments]
    totals = np.bincount(accounts * len(_LISTED) + kinds, np.abs(bought))
    names = {index: name for name, index in member.accounts.items()}
    for key in np.flatnonzero(totals).tolist():
        count_volume(
            market.rules, member.ledger, _LISTED[key % len(_LISTED)], names[key // len(_LISTED)], int(totals[key])
        )


def issue_invoice(calendar: Calendar, outbox: Outbox, ledger: Ledger, last_day: date) -> None:
    """A product's minimum is due every month from the member's first trade in it. With nothing to bill there is no invoice."""
    fees, lines = calendar.rules.fees, list[InvoiceLine]()
    minimums: dict[str, Decimal] = {product: amount for product, amount in fees.minimums.items()}  # noqa: C416 (wider keys)
    for kind, volumes in sorted(ledger.volumes.items()):
        rate = getattr(fees, kind) / (_MILLION if kind == "fixed_income" else 1)
        own = [
            InvoiceLine(kind, dollars(cents(rate * quantity)), account, quantity)
            for account, quantity in sorted(volumes.items())
            if quantity
        ]
        short_cents = cents(minimums.get(kind, Decimal(0)) - sum(line.amount for line in own))
        lines += own + ([InvoiceLine("minimum", dollars(short_cents), reference=kind)] if short_cents > 0 else [])
    post(ledger, "invoiced", "fees", sum(cents(line.amount) for line in lines))
    lines += ledger.charges
    ledger.volumes, ledger.charges = {kind: {} for kind in ledger.volumes}, []
    if lines:
        amount = sum((line.amount for line in lines), dollars(0))
        fines = sum((line.amount for line in lines if line.kind in ("fine", "fine_reversed")), dollars(0))
        due = calendar.business_days_from(last_day, fees.due_business_day)
        due = due if calendar.is_settlement_day(due) else calendar.next_settlement_day(due)
        if fees.collect_invoices:
            buy_ins = sum((max(line.amount, dollars(0)) for line in lines if line.kind == "buy_in"), dollars(0))
            ledger.invoices.append(OpenInvoice(due, capped(cents(amount)), capped(cents(buy_ins))))
        kept_cents = capped(cents(amount)) * fees.collect_invoices
        post(ledger, "bank", "invoiced", cents(amount) - kept_cents)  # what is collected elsewhere is taken as paid
        outbox.emit(
            Invoice,
            fact_id("invoice", ledger.member, f"{last_day:%Y-%m}"),
            ledger.member,
            month=f"{last_day:%Y-%m}",
            fees=amount - fines,
            fines=fines,
            amount=amount,
            due=moment_of(micros_at(due, calendar.rules.settlement_due)),
            lines=tuple(lines),
        )


def bill_buy_in(rules: Rulebook, ledger: Ledger, delivery_id: str, cost_cents: Cents) -> None:
    """Unlike a fee, it is margined until it is paid."""
    charge(ledger, InvoiceLine("buy_in", dollars(cost_cents), reference=delivery_id), "bank")
    ledger.buy_ins_cents += max(cost_cents, 0) if rules.fees.collect_invoices else 0


def prepay_buy_ins(ledger: Ledger, offered_cents: Cents) -> Cents:
    """It says how much it took."""
    taken_cents = min(offered_cents, ledger.buy_ins_cents)
    ledger.buy_ins_cents, ledger.prepaid_cents = ledger.buy_ins_cents - taken_cents, ledger.prepaid_cents + taken_cents
    post(ledger, "bank", "invoiced", taken_cents)
    return taken_cents


def invoices_due(calendar: Calendar, ledger: Ledger, day: date) -> list[OpenInvoice]:
    """Those that belong in the instruction of a day's close."""
    return [invoice for invoice in ledger.invoices if invoice.due <= calendar.next_settlement_day(day)]


def collect_invoices(calendar: Calendar, ledger: Ledger, day: date) -> Cents:
    """Hand them over to that instruction, less what was paid ahead."""
    total_cents = 0
    for invoice in invoices_due(calendar, ledger, day):
        ledger.invoices.remove(invoice)
        prepaid_cents = min(ledger.prepaid_cents, invoice.buy_ins_cents)
        ledger.prepaid_cents -= prepaid_cents
        ledger.buy_ins_cents -= min(invoice.buy_ins_cents - prepaid_cents, ledger.buy_ins_cents)
        total_cents += invoice.amount_cents - prepaid_cents
    post(ledger, "instructed", "invoiced", total_cents)
    count_flow(ledger, "invoices", total_cents)
    return total_cents
