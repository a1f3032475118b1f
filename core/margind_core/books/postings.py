"""Changing a position, or the day's cash, other than by a trade."""

from typing import NamedTuple

from margind_core.money import Cents, capped, dollars, rounded_cents
from margind_core.reference.catalog import Listing
from margind_core.refusal import Refusal
from margind_core.risk.positions import CLOSE, COVER, OPEN
from margind_core.state import ClearingState, HeldMember
from margind_schemas import CashEntry, PositionChange
from margind_schemas.post_trade import CashCause, PositionCause


class Holder(NamedTuple):
    """One account's place in one series."""

    member: HeldMember
    account: str
    listing: Listing


def holder_of(state: ClearingState, member: HeldMember, account: str, instrument: str) -> Holder:
    member.account(account)
    return Holder(member, account, state.catalog.contract(instrument))


def holder_at(state: ClearingState, account: int, instrument: int) -> Holder:
    row = state.accounts[account]
    return Holder(state.members[row.member], row.account, state.catalog.by_index[instrument])


def position_of(state: ClearingState, holder: Holder) -> tuple[int, int, int]:
    """Long, short and covered."""
    return state.book.position(holder.member.accounts[holder.account], holder.listing.index)


def is_net(state: ClearingState, holder: Holder) -> bool:
    return state.accounts[holder.member.accounts[holder.account]].account_type != "client"


def require_held(field: str, wanted: int, held: int, side: str) -> None:
    if wanted > held:
        raise Refusal(field, f"it is too large: the account has {max(held, 0):,} {side}")


def settlement_price(state: ClearingState, listing: Listing) -> float:
    state.market.follow_catalog()
    return float(state.market.quotes["settlement"][listing.index])


def carried_cents(state: ClearingState, listing: Listing, contracts: int) -> Cents:
    """What a future's gains and losses are counted from. An option has been paid for, and carries nothing."""
    return (
        rounded_cents(contracts * settlement_price(state, listing) * listing.multiplier)
        if listing.terms.kind == "future"
        else 0
    )


def move(
    state: ClearingState, holder: Holder, cause: PositionCause, reference: str, long: int = 0, short: int = 0,
    cash_cents: Cents = 0, price: float | None = None,
) -> None:  # fmt: skip
    """Add contracts, or take them away. Futures come and go at the last settlement price, unless at `price`."""
    member, account, listing = holder
    if price is None:
        price = settlement_price(state, listing) if listing.terms.kind == "future" else 0.0
    for change, bought in ((long, long), (short, -short)):
        if change:
            state.book.pending += (
                member.accounts[account],
                listing.index,
                OPEN if change > 0 else CLOSE,
                bought,
                price,
            )
    if listing.terms.kind == "future" and cause in ("expiry", "transfer_out", "transfer_in", "mini_offset"):
        note_left_at_close(holder, short - long)
    member.ledger.accrued_cents += (cash_cents := capped(cash_cents))
    state.emit(
        PositionChange, state.next_id("position", member), member.name, cause=cause, account=account, instrument=listing.name,
        long=long, short=short, cash_flow=dollars(cash_cents), reference=reference,
    )  # fmt: skip


def note_left_at_close(holder: Holder, contracts: int) -> None:
    """Negative `contracts` are shorts that left, or longs that came."""
    own = holder.member.ledger.left_at_close.setdefault(holder.listing.name, {})
    own[holder.account] = own.get(holder.account, 0) + contracts


def change_cover(state: ClearingState, holder: Holder, contracts: int) -> None:
    if contracts:
        state.book.pending += (holder.member.accounts[holder.account], holder.listing.index, COVER, contracts, 0.0)


def enter_cash(
    state: ClearingState, member: HeldMember, cause: CashCause, account: str, cash_cents: Cents, reference: str
) -> None:
    if cash_cents := capped(cash_cents):
        member.ledger.accrued_cents += cash_cents
        state.emit(
            CashEntry, state.next_id("cash", member), member.name,
            cause=cause, account=account, cash_flow=dollars(cash_cents), reference=reference,
        )  # fmt: skip
