"""The trial balance: every account's balance in every asset. For each asset the debits equal the credits."""

from collections import defaultdict
from decimal import Decimal

from msgspec import Struct

from margind_core.books.accounts import balances_of
from margind_core.books.audit import contracts_held
from margind_core.journal.house_books import ACCOUNTS, MEMBER_ACCOUNTS
from margind_core.state import EngineState
from margind_schemas import CASH
from margind_schemas.house import BookAccount


class Balance(Struct, frozen=True):
    """In dollars, shares, face or contracts. `member` is empty for the house's accounts, and for members' positions, net."""

    asset: str
    account: BookAccount
    member: str
    debit: Decimal
    credit: Decimal


def trial_balance(state: EngineState) -> tuple[Balance, ...]:
    """Of an engine that holds every member. Cash comes first."""
    debits = defaultdict[tuple[str, BookAccount, str], Decimal](Decimal)
    for name, member in state.members.items():
        for account, asset, debit in balances_of(member.ledger):
            debits[asset, account, name if account in MEMBER_ACCOUNTS else ""] += debit
    for listing, (long, short) in zip(
        state.catalog.by_index, contracts_held(state.market, state.members).tolist(), strict=True
    ):
        if long != short:
            debits[listing.name, "positions", ""] -= long - short
            debits[listing.name, "counterparty", ""] += long - short
    for account, asset, debit in state.members.house.postings() if state.members.house else ():
        debits[asset, account, ""] += debit
        debits[asset, "counterparty", ""] -= debit
    places = sorted(debits, key=lambda place: (place[0] != CASH, place[0], ACCOUNTS.index(place[1]), place[2]))
    return tuple(_balance(*place, debit) for place in places if (debit := debits[place]))


def _balance(asset: str, account: BookAccount, member: str, debit: Decimal) -> Balance:
    debit = debit.quantize(Decimal("0.01")) if asset == CASH else debit
    nothing = debit - debit
    return Balance(asset, account, member, max(debit, nothing), max(nothing, -debit))
