"""A month's fees and fines."""

from datetime import date
from decimal import Decimal
from itertools import chain
from typing import Final

import numpy as np

from margind_core.books.ledger import Ledger, Volume
from margind_core.money import cents, dollars
from margind_core.risk.positions import B_ACCOUNT, B_INSTRUMENT, B_QUANTITY, BOOKING_WIDTH
from margind_core.risk.terms import OPTION
from margind_core.state import ClearingState, fact_id
from margind_core.toronto import micros_at, moment_of
from margind_schemas import Invoice, InvoiceLine

_LISTED: Final[tuple[Volume, ...]] = ("futures", "options", "otc")
_MILLION: Final = 1_000_000


def _is_billed(state: ClearingState, kind: Volume) -> bool:
    return bool(getattr(state.rules.fees, kind)) or kind in state.rules.fees.minimums


def count_volume(state: ClearingState, ledger: Ledger, kind: Volume, account: str, quantity: int) -> None:
    if _is_billed(state, kind):
        own = ledger.volumes.setdefault(kind, {})
        own[account] = own.get(account, 0) + quantity


def count_todays_trades(state: ClearingState, ledger: Ledger) -> None:
    """Those that still stand at the close."""
    trades = state.trades.of(state.today, ledger.member)
    if not trades or not any(_is_billed(state, kind) for kind in _LISTED):
        return
    bookings = np.fromiter(chain.from_iterable(trades.values()), np.float64).reshape(-1, BOOKING_WIDTH).astype(np.int64)
    instruments, terms = bookings[:, B_INSTRUMENT], state.market.terms
    kinds = (terms["kind"][instruments] == OPTION).astype(np.int64) + terms["otc"][instruments]
    totals = np.bincount(bookings[:, B_ACCOUNT] * len(_LISTED) + kinds, np.abs(bookings[:, B_QUANTITY]))
    for key in np.flatnonzero(totals).tolist():
        count_volume(
            state, ledger, _LISTED[key % len(_LISTED)], state.accounts[key // len(_LISTED)].account, int(totals[key])
        )


def issue_invoice(state: ClearingState, ledger: Ledger, last_day: date) -> None:
    """A product's minimum is due every month from the member's first trade in it. With nothing to bill there is no invoice."""
    fees, lines = state.rules.fees, list[InvoiceLine]()
    minimums: dict[str, Decimal] = {product: amount for product, amount in fees.minimums.items()}  # noqa: C416 (wider keys)
    for kind, volumes in sorted(ledger.volumes.items()):
        rate = getattr(fees, kind) / (_MILLION if kind == "fixed_income" else 1)
        own = [
            InvoiceLine(kind, dollars(cents(rate * quantity)), account, quantity)
            for account, quantity in sorted(volumes.items())
        ]
        short_cents = cents(minimums.get(kind, Decimal(0)) - sum(line.amount for line in own))
        lines += own + ([InvoiceLine("minimum", dollars(short_cents), reference=kind)] if short_cents > 0 else [])
    lines += ledger.charges
    ledger.volumes, ledger.charges = {kind: {} for kind in ledger.volumes}, []
    if lines:
        amount = sum(line.amount for line in lines)
        fines = sum((line.amount for line in lines if line.kind in ("fine", "fine_reversed")), dollars(0))
        due = state.calendar.business_days_from(last_day, fees.due_business_day)
        due = due if state.calendar.is_settlement_day(due) else state.calendar.next_settlement_day(due)
        state.emit(
            Invoice, fact_id("invoice", ledger.member, f"{last_day:%Y-%m}"), ledger.member, month=f"{last_day:%Y-%m}",
            fees=amount - fines, fines=fines, amount=amount, due=moment_of(micros_at(due, state.rules.settlement_due)),
            lines=tuple(lines),
        )  # fmt: skip
