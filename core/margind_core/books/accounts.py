"""Double entry. A balance of cash or securities changes only by a posting, which debits one account and credits another.

A member's ledger has its own accounts, and the house's as far as they concern it. So each ledger balances alone, in
whichever partition it is, and one of the house's accounts is the sum over all ledgers. A debit balance is positive.
"""

from collections.abc import Iterator
from decimal import Decimal
from typing import Final, get_args

from margind_core.books.ledger import Ledger
from margind_core.money import CASH_IN, Cents, cents, dollars
from margind_schemas import CASH, InvoiceLine
from margind_schemas.base import Currency, Fund
from margind_schemas.house import BookAccount, FlowCause

_FUNDS: Final = get_args(Fund)


def post(
    ledger: Ledger, debit: BookAccount, credit: BookAccount, amount_cents: Cents, currency: Currency = "CAD"
) -> None:
    post_asset(ledger, debit, credit, CASH_IN[currency], dollars(amount_cents))


def post_asset(ledger: Ledger, debit: BookAccount, credit: BookAccount, asset: str, quantity: Decimal) -> None:
    """In dollars, shares or face."""
    if quantity:
        _enter(ledger, debit, asset, quantity)
        _enter(ledger, credit, asset, -quantity)


def _enter(ledger: Ledger, account: BookAccount, asset: str, debit: Decimal) -> None:
    """The funds and what has accrued have fields of their own, since every margin figure reads them."""
    if account == "accrued" and asset == CASH:
        ledger.accrued_cents += cents(debit)
        return
    if account in _FUNDS:
        assets, change = ledger.holdings.setdefault(account, {}), -debit  # type: ignore[arg-type]
    else:
        assets, change = ledger.balances.setdefault(account, {}), debit
    assets[asset] = assets.get(asset, Decimal(0)) + change
    if not assets[asset]:
        del assets[asset]


def balances_of(ledger: Ledger) -> Iterator[tuple[BookAccount, str, Decimal]]:
    """Each that is not zero, with its account and asset."""
    if ledger.accrued_cents:
        yield "accrued", CASH, dollars(ledger.accrued_cents)
    for fund, assets in ledger.holdings.items():
        yield from ((fund, asset, -quantity) for asset, quantity in assets.items())
    for account, assets in ledger.balances.items():
        yield from ((account, asset, debit) for asset, debit in assets.items())


def custody_of(asset: str) -> BookAccount:
    return "bank" if asset == CASH else "depository"


def lodge(ledger: Ledger, fund: Fund, asset: str, quantity: Decimal) -> None:
    """The house takes collateral in, or gives it back if the quantity is negative."""
    post_asset(ledger, custody_of(asset), fund, asset, quantity)


def accrue(ledger: Ledger, cause: FlowCause, amount_cents: Cents, currency: Currency = "CAD") -> None:
    """For the next instruction. The house passes it on, so other members' amounts should cancel it in `counterparty`."""
    post(ledger, "accrued", "counterparty", amount_cents, currency)
    count_flow(ledger, cause, amount_cents, currency)


def count_flow(ledger: Ledger, cause: FlowCause, amount_cents: Cents, currency: Currency = "CAD") -> None:
    if amount_cents:
        flows = ledger.flows_cents if currency == CASH else ledger.us_dollar_flows_cents
        flows[cause] = flows.get(cause, 0) + amount_cents


def charge(ledger: Ledger, line: InvoiceLine, credit: BookAccount) -> None:
    """For the month's invoice."""
    ledger.charges.append(line)
    post(ledger, "invoiced", credit, cents(line.amount))


def post_delivery(ledger: Ledger, asset: str, quantity: Decimal, amount_cents: Cents) -> None:
    """The member is to receive securities and pay for them; or, with negative figures, to deliver and be paid."""
    post_asset(ledger, "counterparty", "deliveries", asset, quantity)
    post(ledger, "deliveries", "counterparty", amount_cents)


def post_settlement(ledger: Ledger, asset: str, quantity: Decimal, amount_cents: Cents) -> None:
    """It has done so."""
    post_asset(ledger, "deliveries", "depository", asset, quantity)
    post(ledger, "bank", "deliveries", amount_cents)
