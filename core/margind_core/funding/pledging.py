"""Deposits, withdrawals, substitutions and specific deposits: when each takes effect, and whether it may."""

from collections.abc import Callable
from datetime import date, time
from decimal import Decimal

from margind_core.books.ledger import Ledger, Movement, QueuedRequest
from margind_core.calls.margin_calls import cover
from margind_core.journal.frame import Entry
from margind_core.margin.collateral import class_of, clearing_fund_value, require_amount, require_eligible, value_of
from margind_core.margin.requirement import standing_of
from margind_core.money import dollars
from margind_core.refusal import MAX_CONTRACTS, Refusal, require_positive
from margind_core.risk.positions import COVER
from margind_core.state import ClearingState, HeldMember, fact_id
from margind_core.toronto import micros, micros_at, moment_of
from margind_schemas import CASH, Deposit, RequestQueued, SpecificDeposit, SpecificWithdrawal, Substitution, Withdrawal
from margind_schemas.base import Fund

Request = Deposit | Withdrawal | Substitution | SpecificDeposit | SpecificWithdrawal


def submit(state: ClearingState, member: HeldMember, entry: Entry, request: Request) -> None:
    """Carry a request out now, or queue it for the time at which it counts."""
    _check_on_arrival(state, member, request)
    urgent = isinstance(request, Deposit | SpecificDeposit) and bool(member.ledger.calls)
    effective_us = state.now_us if urgent else _effective_us(state, request)
    if effective_us <= state.now_us:
        carry_out(state, member, request, micros(request.ts))
        return
    member.ledger.queue.append(QueuedRequest(effective_us, entry))
    queued_id = fact_id("queued", member.name, state.today, request.id)
    state.emit(RequestQueued, queued_id, member.name, event_id=request.id, effective=moment_of(effective_us))


def _check_on_arrival(state: ClearingState, member: HeldMember, request: Request) -> None:
    if isinstance(request, Substitution):
        require_amount("deposit_quantity", request.deposit_quantity)
        require_amount("withdraw_quantity", request.withdraw_quantity)
        require_eligible(state, member.name, request.fund, request.deposit_asset, "deposit_asset")
        class_of(state, request.withdraw_asset, "withdraw_asset")
    elif isinstance(request, Deposit):
        require_amount("quantity", request.quantity)
        require_eligible(state, member.name, request.fund, request.asset)
    elif isinstance(request, Withdrawal):
        require_amount("quantity", request.quantity)
        class_of(state, request.asset)
    else:
        require_positive("quantity", request.quantity, MAX_CONTRACTS)
        member.account(request.account)
        state.catalog.contract(request.instrument)


def _effective_us(state: ClearingState, request: Request) -> int:
    stamp_us, rules = micros(request.ts), state.rules
    if isinstance(request, Substitution):
        deposit_us = _asset_counts_us(state, stamp_us, request.deposit_asset, request.deposit_quantity)
        return max(deposit_us, _asset_counts_us(state, stamp_us, request.withdraw_asset, request.withdraw_quantity))
    if isinstance(request, Deposit | Withdrawal):
        return _asset_counts_us(state, stamp_us, request.asset, request.quantity)
    cutoff = rules.securities_cutoff if isinstance(request, SpecificDeposit) else rules.specific_withdrawal_cutoff
    return max(stamp_us, micros_at(_pledging_day(state, stamp_us, cutoff), rules.pledging_opens))


def _pledging_day(state: ClearingState, stamp_us: int, cutoff: time) -> date:
    day = moment_of(stamp_us).date()
    in_time = state.calendar.is_settlement_day(day) and stamp_us <= micros_at(day, cutoff)
    return day if in_time else state.calendar.next_settlement_day(day)


def _asset_counts_us(state: ClearingState, stamp_us: int, asset: str, quantity: Decimal) -> int:
    rules = state.rules
    day = _pledging_day(state, stamp_us, rules.cash_cutoff if asset == CASH else rules.securities_cutoff)
    if asset == CASH and quantity >= rules.large_cash:
        day = state.calendar.settlement_days_after(day, rules.large_cash_notice_days)
    return max(stamp_us, micros_at(day, rules.pledging_opens))


def carry_out(state: ClearingState, member: HeldMember, request: Request, paid_us: int) -> None:
    """Apply a request whose time has come, or refuse it and change nothing."""
    match request:
        case Deposit():
            member.ledger.move(request.fund, request.asset, request.quantity)
            member.ledger.movements.append(Movement(request.id, request.fund, request.asset, request.quantity))
            cover(
                state,
                member.ledger,
                value_of(state, member.name, request.asset, request.quantity),
                paid_us,
                request.fund,
            )
        case Withdrawal():
            _exchange(state, member, request, (request.asset, request.quantity), (CASH, Decimal(0)))
        case Substitution():
            out = (request.withdraw_asset, request.withdraw_quantity)
            _exchange(state, member, request, out, (request.deposit_asset, request.deposit_quantity))
        case SpecificDeposit() | SpecificWithdrawal():
            _move_specific(state, member, request)


def release_reservation(state: ClearingState, ledger: Ledger, request: Request) -> None:
    """A queued substitution was refused, so the room that its bond took is free."""
    if isinstance(request, Substitution):
        _free_if_bond(state, ledger, request.deposit_asset, request.deposit_quantity)


def _free_if_bond(state: ClearingState, ledger: Ledger, asset: str, face: Decimal) -> None:
    if class_of(state, asset) in ("government", "mortgage"):
        ledger.free_room(asset, face)


def _exchange(
    state: ClearingState,
    member: HeldMember,
    request: Withdrawal | Substitution,
    out: tuple[str, Decimal],
    into: tuple[str, Decimal],
) -> None:
    ledger, fund, (asset, quantity) = member.ledger, request.fund, out
    if ledger.held(fund, asset) < quantity:
        raise Refusal("quantity", f"the {fund} fund holds only {ledger.held(fund, asset):,.2f} of {asset!r}")

    def move(direction: int) -> None:
        ledger.move(fund, into[0], direction * into[1])
        ledger.move(fund, asset, -direction * quantity)

    _release(state, member, move, fund)
    ledger.movements += (Movement(request.id, fund, *moved) for moved in ((asset, -quantity), into) if moved[1])
    _free_if_bond(state, ledger, asset, quantity)


def _move_specific(state: ClearingState, member: HeldMember, request: SpecificDeposit | SpecificWithdrawal) -> None:
    account, instrument = member.account(request.account), state.catalog.contract(request.instrument).index
    _, short, covered = state.book.position(account, instrument)

    def uncover(direction: int) -> None:
        state.book.pending += (account, instrument, COVER, -direction * request.quantity, 0.0)

    if isinstance(request, SpecificDeposit):
        if request.quantity > short - covered:
            raise Refusal("quantity", f"only {max(short - covered, 0):,} short contracts are not yet covered")
        uncover(-1)
    elif request.quantity > covered:
        raise Refusal("quantity", f"only {covered:,} contracts are under a specific deposit")
    else:
        _release(state, member, uncover, "margin")


def _release(state: ClearingState, member: HeldMember, move: Callable[[int], None], fund: Fund) -> None:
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
        ledger.contribution_cents - clearing_fund_value(state, ledger)
        if in_clearing_fund
        else standing_of(state, member).shortfall
    )
    if shortfall > 0:
        move(-1)
        raise Refusal("", f"the withdrawal would leave a shortfall of {dollars(shortfall):,}")
