"""Deposits, withdrawals, substitutions and specific deposits: when each takes effect, and whether it may."""

from collections.abc import Callable
from datetime import date, time
from decimal import Decimal

from margind_core.books.accounts import lodge
from margind_core.books.ledger import Ledger, Movement
from margind_core.books.members import MemberBooks
from margind_core.books.outbox import Outbox
from margind_core.books.waiting import queue_request
from margind_core.calls.margin_calls import cover
from margind_core.journal.frame import Entry
from margind_core.margin.collateral import (
    class_of,
    clearing_fund_value,
    require_amount,
    require_credible,
    require_eligible,
    value_of,
)
from margind_core.margin.requirement import standing_of
from margind_core.money import dollars
from margind_core.reference.calendar import Calendar
from margind_core.reference.catalog import Listing
from margind_core.refusal import MAX_CONTRACTS, Refusal, require_positive
from margind_core.risk.market import Market
from margind_core.risk.positions import COVER
from margind_core.toronto import micros, micros_at, moment_of
from margind_schemas import (
    CASH,
    Deposit,
    Holding,
    MemberInput,
    SpecificDeposit,
    SpecificWithdrawal,
    Substitution,
    Withdrawal,
)
from margind_schemas.base import Fund

Request = Deposit | Withdrawal | Substitution | SpecificDeposit | SpecificWithdrawal


def submit(market: Market, outbox: Outbox, member: MemberBooks, entry: Entry, request: Request) -> None:
    """Carry a request out now, or queue it for the time at which it counts."""
    _check_on_arrival(market, member, request)
    urgent = isinstance(request, Deposit | SpecificDeposit) and bool(member.ledger.calls)
    effective_us = outbox.clock.now_us if urgent else _effective_us(market.calendar, request)
    if effective_us <= outbox.clock.now_us:
        carry_out(market, outbox, member, request, micros(request.ts))
    else:
        queue_request(outbox, member, entry, request.id, effective_us)


def _check_on_arrival(market: Market, member: MemberBooks, request: Request) -> None:
    if isinstance(request, Substitution):
        require_amount("deposit_quantity", request.deposit_quantity)
        require_amount("withdraw_quantity", request.withdraw_quantity)
        require_eligible(market, member.name, request.fund, request.deposit_asset, "deposit_asset")
        require_credible(market, request.deposit_asset, request.deposit_quantity, "deposit_quantity")
        class_of(market, request.withdraw_asset, "withdraw_asset")
    elif isinstance(request, Deposit):
        require_amount("quantity", request.quantity)
        require_eligible(market, member.name, request.fund, request.asset)
        require_credible(market, request.asset, request.quantity)
    elif isinstance(request, Withdrawal):
        require_amount("quantity", request.quantity)
        class_of(market, request.asset)
    else:
        require_positive("quantity", request.quantity, MAX_CONTRACTS)
        member.account(request.account)
        listing = market.catalog.contract(request.instrument)
        if (
            isinstance(request, SpecificDeposit)
            and market.rules.only_eligible_collateral
            and not _is_delivered(listing)
        ):
            raise Refusal("instrument", f"nothing is delivered on {listing.name!r}, so no deposit can cover it")


def _is_delivered(listing: Listing) -> bool:
    on_a_future = listing.underlying is not None and listing.underlying.terms.kind == "future"
    return listing.is_physical and not (listing.terms.kind == "option" and on_a_future)


def _effective_us(calendar: Calendar, request: Request) -> int:
    stamp_us, rules = micros(request.ts), calendar.rules
    if isinstance(request, Substitution):
        deposit_us = _asset_counts_us(calendar, stamp_us, request.deposit_asset, request.deposit_quantity)
        return max(deposit_us, _asset_counts_us(calendar, stamp_us, request.withdraw_asset, request.withdraw_quantity))
    if isinstance(request, Deposit | Withdrawal):
        return _asset_counts_us(calendar, stamp_us, request.asset, request.quantity)
    cutoff = rules.securities_cutoff if isinstance(request, SpecificDeposit) else rules.specific_withdrawal_cutoff
    return max(stamp_us, micros_at(_pledging_day(calendar, stamp_us, cutoff), rules.pledging_opens))


def _pledging_day(calendar: Calendar, stamp_us: int, cutoff: time) -> date:
    day = moment_of(stamp_us).date()
    in_time = calendar.is_settlement_day(day) and stamp_us <= micros_at(day, cutoff)
    return day if in_time else calendar.next_settlement_day(day)


def _asset_counts_us(calendar: Calendar, stamp_us: int, asset: str, quantity: Decimal) -> int:
    rules = calendar.rules
    day = _pledging_day(calendar, stamp_us, rules.cash_cutoff if asset == CASH else rules.securities_cutoff)
    if asset == CASH and quantity >= rules.large_cash:
        day = calendar.settlement_days_after(day, rules.large_cash_notice_days)
    return max(stamp_us, micros_at(day, rules.pledging_opens))


def carry_out(market: Market, outbox: Outbox, member: MemberBooks, request: Request, paid_us: int) -> None:
    """Apply a request whose time has come, or refuse it and change nothing."""
    if market.rules.only_eligible_collateral and isinstance(request, Deposit | Substitution):
        asset = request.asset if isinstance(request, Deposit) else request.deposit_asset
        require_eligible(market, member.name, request.fund, asset)  # a bond may have matured while it waited
    match request:
        case Deposit():
            lodge(member.ledger, request.fund, request.asset, request.quantity)
            member.ledger.movements.append(Movement(request.id, request.fund, request.asset, request.quantity))
            cover(
                market.rules,
                outbox,
                member.ledger,
                value_of(market, member.name, request.asset, request.quantity),
                paid_us,
                request.fund,
            )
        case Withdrawal():
            _exchange(market, member, request, (request.asset, request.quantity), (CASH, Decimal(0)))
        case Substitution():
            out = (request.withdraw_asset, request.withdraw_quantity)
            _exchange(market, member, request, out, (request.deposit_asset, request.deposit_quantity))
        case SpecificDeposit() | SpecificWithdrawal():
            _move_specific(market, member, request)


def release_reservation(market: Market, ledger: Ledger, request: MemberInput) -> None:
    """A queued request was not carried out, so the room that its bond took is free."""
    if isinstance(request, Deposit):
        _free_if_bond(market, ledger, request.asset, request.quantity)
    elif isinstance(request, Substitution):
        _free_if_bond(market, ledger, request.deposit_asset, request.deposit_quantity)


def _free_if_bond(market: Market, ledger: Ledger, asset: str, face: Decimal) -> None:
    if class_of(market, asset) in ("government", "mortgage"):
        ledger.free_room(asset, face)


def _exchange(
    market: Market,
    member: MemberBooks,
    request: Withdrawal | Substitution,
    out: tuple[str, Decimal],
    into: tuple[str, Decimal],
) -> None:
    ledger, fund, (asset, quantity) = member.ledger, request.fund, out
    if ledger.held(fund, asset) < quantity:
        raise Refusal("quantity", f"the {fund} fund holds only {ledger.held(fund, asset):,.2f} of {asset!r}")

    def move(direction: int) -> None:
        lodge(ledger, fund, into[0], direction * into[1])
        lodge(ledger, fund, asset, -direction * quantity)

    _release(market, member, move, fund)
    ledger.movements += (Movement(request.id, fund, *moved) for moved in ((asset, -quantity), into) if moved[1])
    _free_if_bond(market, ledger, asset, quantity)


def _move_specific(market: Market, member: MemberBooks, request: SpecificDeposit | SpecificWithdrawal) -> None:
    listing = market.catalog.contract(request.instrument)
    _, short, covered = member.position(request.account, listing)

    def uncover(direction: int) -> None:
        member.post(request.account, listing, COVER, -direction * request.quantity)

    if isinstance(request, SpecificDeposit):
        if request.quantity > short - covered:
            raise Refusal("quantity", f"only {max(short - covered, 0):,} short contracts are not yet covered")
        uncover(-1)
    elif request.quantity > covered:
        raise Refusal("quantity", f"only {covered:,} contracts are under a specific deposit")
    else:
        _release(market, member, uncover, "margin")


def _release(market: Market, member: MemberBooks, move: Callable[[int], None], fund: Fund) -> None:
    """Give something back to a member, if nothing stands against it. `move(-1)` undoes `move(1)`."""
    ledger = member.ledger
    if ledger.calls:
        raise Refusal("", f"nothing may be withdrawn while {ledger.calls[0].id} is open")
    if ledger.unpaid_instructions:
        raise Refusal("", f"nothing may be withdrawn while {ledger.unpaid_instructions[0].id} is unpaid")
    if ledger.non_conforming:
        raise Refusal("", "nothing may be withdrawn by a non-conforming member")
    move(1)
    in_clearing_fund = fund == "clearing"
    shortfall = (
        ledger.contribution_cents - clearing_fund_value(market, ledger)
        if in_clearing_fund
        else standing_of(market, member).shortfall
    )
    if shortfall > 0:
        move(-1)
        raise Refusal("", f"the withdrawal would leave a shortfall of {dollars(shortfall):,}")


def take_holding(market: Market, ledger: Ledger, holding: Holding) -> None:
    """What was pledged before the house opened keeps no hours."""
    require_amount("quantity", holding.quantity)
    class_of(market, holding.asset)
    require_credible(market, holding.asset, holding.quantity)
    lodge(ledger, holding.fund, holding.asset, holding.quantity)
