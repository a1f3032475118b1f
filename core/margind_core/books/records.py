"""A member's accounts against its records of single instructions, invoices and deliveries. The two are kept apart."""

from collections import defaultdict
from decimal import Decimal
from typing import Final

from margind_core.books.accounts import custody_of, post_asset
from margind_core.books.ledger import Ledger
from margind_core.books.outbox import Outbox
from margind_core.money import CASH_IN, dollars
from margind_schemas import CASH
from margind_schemas.house import BookAccount

_WITH_RECORDS: Final[tuple[BookAccount, ...]] = ("instructed", "invoiced", "deliveries")


def unposted(ledger: Ledger) -> list[tuple[BookAccount, str, Decimal]]:
    """What the records have and the accounts lack, by account and asset. Only a fault in margind leaves any."""
    gaps = defaultdict[tuple[BookAccount, str], Decimal](Decimal)
    for instruction in ledger.instructions:
        gaps["instructed", CASH_IN[instruction.currency]] += dollars(instruction.balance_cents)
    gaps["invoiced", CASH] += dollars(sum(item.amount_cents for item in ledger.invoices) - ledger.prepaid_cents)
    gaps["invoiced", CASH] += sum(line.amount for line in ledger.charges)
    for item in ledger.open_items:
        gaps["deliveries", item.asset] -= item.quantity
        gaps["deliveries", CASH] += dollars(item.amount_cents)
    for account in _WITH_RECORDS:
        for asset, debit in ledger.balances.get(account, {}).items():
            gaps[account, asset] -= debit
    return [(account, asset, gap) for (account, asset), gap in sorted(gaps.items()) if gap]


def agree_with_records(outbox: Outbox, ledger: Ledger) -> None:
    """The records are of what was published, so they stand, and the accounts are made to follow them."""
    for account, asset, gap in unposted(ledger):
        post_asset(ledger, account, "counterparty", asset, gap)
        cause = f"{gap:,} {asset} was never posted to the account {account!r}; it has been now, against 'counterparty'"
        outbox.report_incident(ledger.member, "close: accounts", cause, "skipped")


def open_accounts(ledger: Ledger) -> None:
    """A ledger that the first release stored has records and holdings, but no balances on the other side."""
    if ledger.balances:
        return
    holdings, accrued_cents = ledger.holdings, ledger.accrued_cents
    ledger.holdings, ledger.accrued_cents = {fund: {} for fund in holdings}, 0
    for fund, assets in holdings.items():
        for asset, quantity in assets.items():
            post_asset(ledger, custody_of(asset), fund, asset, quantity)
    for account, asset, gap in [*unposted(ledger), ("accrued", CASH, dollars(accrued_cents))]:
        post_asset(ledger, account, "counterparty", asset, gap)
