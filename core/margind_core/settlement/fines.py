"""The two fine ladders, waivers, and non-conforming status."""

from dataclasses import dataclass
from datetime import timedelta

from margind_core.books.accounts import charge
from margind_core.books.clock import EngineClock
from margind_core.books.ledger import Call, Delay, Instruction, Ledger
from margind_core.books.outbox import Outbox
from margind_core.books.output_ids import fact_id, sequel_id
from margind_core.money import Cents, cents, dollars
from margind_core.refusal import Refusal
from margind_core.risk.market import Market
from margind_core.rulebooks.rulebook import Rulebook, Rung
from margind_core.toronto import NEVER_US, minutes_us, moment_of
from margind_schemas import Fine, FineReversed, InvoiceLine, NonConforming, Reinstated
from margind_schemas.operations import DeclareNonConforming, Reinstate, Waiver
from margind_schemas.outputs import FineReason


@dataclass(frozen=True, slots=True)
class FineLadder:
    """What lateness costs. Each rung includes its bound; past the last there is no fine, but non-conformance."""

    due_us: int
    rungs: tuple[Rung, ...]

    def bound_us(self, rung: Rung) -> int:
        return self.due_us + minutes_us(rung.minutes_late)

    @property
    def non_conforming_us(self) -> int:
        return self.bound_us(self.rungs[-1]) if self.rungs else NEVER_US

    def fine_cents(self, paid_us: int) -> Cents:
        if paid_us <= self.due_us:
            return 0
        return next((cents(rung.fine) for rung in self.rungs if paid_us <= self.bound_us(rung)), 0)


def ladder_of(rules: Rulebook, ledger: Ledger, obligation: Call | Instruction) -> FineLadder:
    if isinstance(obligation, Call):
        fined = obligation.kind in ("intraday", "unscheduled")
        return FineLadder(obligation.due_us, rules.intraday_fines if fined else ())
    due_day = moment_of(obligation.due_us).date()
    window_starts = due_day - timedelta(rules.repeat_window_days)
    repeat = any(delay.overnight and window_starts <= delay.due_day < due_day for delay in ledger.delays)
    return FineLadder(obligation.due_us, rules.repeat_overnight_fines if repeat else rules.first_overnight_fines)


def _reason(obligation: Call | Instruction) -> FineReason:
    return "late_intraday" if isinstance(obligation, Call) else "late_overnight"


def _note_delay(ledger: Ledger, obligation: Call | Instruction, fine_cents: Cents) -> None:
    due_day = moment_of(obligation.due_us).date()
    ledger.delays.append(Delay(obligation.id, due_day, isinstance(obligation, Instruction), fine_cents))


def fine_if_late(rules: Rulebook, outbox: Outbox, ledger: Ledger, obligation: Call | Instruction) -> None:
    """An obligation has just been met in full."""
    if obligation.last_paid_us <= obligation.due_us or obligation.waived or obligation.escalated:
        return
    if obligation.unconfirmed_since_us is not None:
        return  # met before margind could show that it had been published
    ladder = ladder_of(rules, ledger, obligation)
    if obligation.last_paid_us > ladder.non_conforming_us and outbox.clock.grace_us(rules):
        escalate(rules, outbox, ledger, obligation)
        return
    fine_cents = ladder.fine_cents(obligation.last_paid_us)
    _note_delay(ledger, obligation, fine_cents)
    issue_fine(outbox, ledger, obligation.id, fine_cents, _reason(obligation))


def issue_fine(outbox: Outbox, ledger: Ledger, obligation_id: str, fine_cents: Cents, reason: FineReason) -> None:
    if fine_cents:
        fine_id = sequel_id("fine", obligation_id)
        outbox.emit(
            Fine, fine_id, ledger.member, amount=dollars(fine_cents), reason=reason, obligation_id=obligation_id
        )
        charge(ledger, InvoiceLine("fine", dollars(fine_cents), reference=fine_id), "fines")


def escalation_us(rules: Rulebook, clock: EngineClock, ledger: Ledger, obligation: Call | Instruction) -> int:
    if obligation.escalated or obligation.unconfirmed_since_us is not None:
        return NEVER_US
    return min(ladder_of(rules, ledger, obligation).non_conforming_us + clock.grace_us(rules), NEVER_US)


def escalate(rules: Rulebook, outbox: Outbox, ledger: Ledger, obligation: Call | Instruction) -> None:
    """An obligation was still open at the end of its ladder. If that took the grace to know, it dates from then."""
    at_us = max(
        ladder_of(rules, ledger, obligation).non_conforming_us, outbox.clock.now_us - outbox.clock.grace_us(rules)
    )
    obligation.escalated = ledger.non_conforming = True
    if not obligation.waived:
        _note_delay(ledger, obligation, 0)
    event_id = sequel_id("non_conforming", obligation.id)
    outbox.emit(NonConforming, event_id, ledger.member, at_us, reason=_reason(obligation), obligation_id=obligation.id)


def waive(outbox: Outbox, ledger: Ledger, waiver: Waiver) -> None:
    """The delay was an infrastructure problem: it is neither fined nor counted, and a fine already issued is reversed."""
    obligation_id = waiver.obligation_id
    still_open = [item for item in ledger.open_obligations if item.id == obligation_id]
    delays = [delay for delay in ledger.delays if delay.obligation_id == obligation_id]
    if not still_open and not delays:
        raise Refusal("obligation_id", f"{obligation_id!r} is neither open nor a late payment of {ledger.member!r}")
    for obligation in still_open:
        obligation.waived = True
    for delay in delays:
        ledger.delays.remove(delay)
        if delay.fine_cents:
            fine_id = sequel_id("fine", obligation_id)
            charge(ledger, InvoiceLine("fine_reversed", dollars(-delay.fine_cents), reference=fine_id), "fines")
            outbox.emit(
                FineReversed,
                sequel_id("fine_reversed", obligation_id),
                ledger.member,
                amount=dollars(delay.fine_cents),
                fine_id=fine_id,
                obligation_id=obligation_id,
            )


def forget_old_delays(market: Market, ledger: Ledger) -> None:
    kept = timedelta(max(market.rules.repeat_window_days, market.rules.waiver_window_days))
    ledger.delays = [delay for delay in ledger.delays if delay.due_day >= market.today - kept]


def declare_non_conforming(market: Market, outbox: Outbox, ledger: Ledger, action: DeclareNonConforming) -> None:
    ledger.non_conforming = True
    event_id = fact_id("non_conforming", ledger.member, market.today, action.id)
    outbox.emit(NonConforming, event_id, ledger.member, reason="declared", obligation_id=action.id)


def reinstate(market: Market, outbox: Outbox, ledger: Ledger, action: Reinstate) -> None:
    if not (ledger.non_conforming or ledger.is_leaving):
        raise Refusal("member", f"{ledger.member!r} is not non-conforming")
    ledger.is_leaving &= ledger.non_conforming
    ledger.non_conforming, ledger.is_suspended, ledger.closed_us, ledger.clear_since = False, False, NEVER_US, None
    outbox.emit(Reinstated, fact_id("reinstated", ledger.member, market.today, action.id), ledger.member)
