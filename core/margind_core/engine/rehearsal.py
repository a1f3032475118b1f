"""What-if: a member's trades and pledges go through the engine's own rules, on a copy that then runs on to its next cycle."""

from collections.abc import Iterator
from typing import Any, Final, NamedTuple

from msgspec.structs import asdict

from margind_core.books.accounts import lodge
from margind_core.calls.drivers import baseline_of
from margind_core.engine.loop import Engine
from margind_core.margin.collateral import class_of, require_amount, require_eligible
from margind_core.margin.requirement import standing_of, uncalled_shortfall
from margind_core.money import Cents, cents, dollars
from margind_core.positions.trades import require_tradable
from margind_core.refusal import Refusal
from margind_core.rulebooks import rulebook_of
from margind_core.state import EngineState
from margind_core.toronto import micros_at, moment_of
from margind_core.views.exact import exactly
from margind_core.views.totals import Totals
from margind_core.views.what_if import Forecast, Outcome, Pledge, Setback, TrialRepo, TrialTrade, WhatIf, apply_shock
from margind_schemas import (
    Clock,
    Deposit,
    Incident,
    InputEvent,
    MarginCall,
    Output,
    Rejection,
    Repo,
    RequestQueued,
    Trade,
    Withdrawal,
)
from margind_schemas.outputs import Cycle

_ID: Final = "what-if:"


class Tried(NamedTuple):
    """`totals` and `margin_cents` are as soon as the changes are made. The rest is as of the next cycle."""

    totals: Totals
    margin_cents: dict[str, Cents]
    call_cents: Cents  # all that is newly called by then
    open_cents: Cents  # what is uncovered of the margin calls that were open already
    setbacks: list[Setback]


def _next_cycle(state: EngineState) -> tuple[Cycle, int]:
    """The 09:30 cycle is passed on the way."""
    rules, close_us = state.calendar.rules_on(state.today), state.calendar.close_us(state.today)
    cycles: list[tuple[Cycle, int]] = [
        ("10:30", micros_at(state.today, rules.morning_cycle)),
        ("13:15", micros_at(state.today, rules.afternoon_cycle)),
    ]
    coming = [cycle for cycle in cycles if state.clock.now_us < cycle[1] < close_us]
    return min(coming, key=lambda cycle: cycle[1], default=("close", close_us))


class Rehearsal:
    """Make it on the thread that feeds the engine. It can then be asked any number of questions, while the engine goes on."""

    def __init__(self, engine: Engine, member: str) -> None:
        self.member, self.engine = member, engine.rehearsal(member)
        self.cycle, self.cycle_us = _next_cycle(self.engine.state)

    @exactly
    def what_if(self, question: WhatIf) -> Outcome:
        after, before = self.tried(question), self.tried(WhatIf(self.member))
        names = sorted(after.margin_cents.keys() | before.margin_cents.keys())
        changes = {name: after.margin_cents.get(name, 0) - before.margin_cents.get(name, 0) for name in names}
        ranked = sorted(changes.items(), key=lambda change: -abs(change[1]))
        return Outcome(
            member=self.member,
            before=before.totals,
            after=after.totals,
            margin_changes={name: dollars(change) for name, change in ranked if change},
            at=moment_of(self.engine.view.now_us),
            next_cycle=self.forecast(before, after),
            setbacks=after.setbacks,
            shocks=[shock.in_words for shock in question.shocks],
            warnings=[f"{shock.in_words}, which is implausible" for shock in question.shocks if shock.is_implausible],
        )

    def forecast(self, before: Tried, after: Tried) -> Forecast:
        view = self.engine.view
        is_deferred = self.cycle != "close" and not view.calendar.is_settlement_day(view.today)
        return Forecast(
            self.cycle, moment_of(self.cycle_us), dollars(before.call_cents), dollars(after.call_cents), is_deferred
        )

    def tried(self, question: WhatIf) -> Tried:
        """A question that makes no sense raises `Refusal`. A request that the rules refuse is a setback."""
        engine = self.engine.rehearsal(self.member)
        state, member = engine.state, engine.state.members[self.member]
        open_ids = {call.id for call in member.ledger.margin_calls}
        outputs = [output for event in self._events(engine, question) for output in engine.apply([event])]
        if question.rulebook is not None:
            terms = state.history.terms_on(state.rules_date)
            state.change_rules(rulebook_of(question.rulebook, terms.settings, terms.revision), state.calendar)
        for shock in question.shocks:
            apply_shock(state, shock)
        totals = engine.view.member(self.member).totals()
        margin_cents = baseline_of(state.catalog, member, standing_of(state.market, member)).margin_cents

        if state.clock.now_us < self.cycle_us:
            outputs += engine.apply([Clock(ts=moment_of(self.cycle_us - 1))])
        standing = standing_of(state.market, member)
        if self.cycle == "close":  # which settles the loss in cash instead
            standing = standing._replace(shortfall=max(standing.shortfall - standing.unsettled_loss, 0))
        on_the_way = sum(cents(event.amount) for event in outputs if isinstance(event, MarginCall))
        still_open = sum(call.uncovered_cents for call in member.ledger.margin_calls if call.id in open_ids)
        called = on_the_way + uncalled_shortfall(standing, member.ledger)
        return Tried(totals, margin_cents, called, still_open, list(_setbacks(outputs)))

    def _events(self, engine: Engine, question: WhatIf) -> Iterator[InputEvent]:
        """Each is checked against the books as the one before it left them."""
        for number, trade in enumerate(question.trades):
            yield self._trade(engine, f"{_ID}trades[{number}]", trade)
        for number, repo in enumerate(question.repos):
            yield self._trade(engine, f"{_ID}repos[{number}]", repo)
        for number, pledge in enumerate(question.pledges):
            yield from self._pledge(engine.state, f"{_ID}pledges[{number}]", pledge)

    def _trade(self, engine: Engine, name: str, trial: TrialTrade | TrialRepo) -> Trade | Repo:
        state = engine.state
        state.members[self.member].account(trial.account)
        is_a_contract = state.catalog.listing(trial.instrument).terms.kind != "bond" and isinstance(trial, TrialTrade)
        price = engine.view.mark(trial.instrument) if trial.price is None else trial.price
        fields: dict[str, Any] = asdict(trial) | {
            "ts": moment_of(state.clock.now_us),
            "id": name,
            "member": self.member,
            "price": price,
        }
        event = Trade(**fields) if isinstance(trial, TrialTrade) else Repo(**fields)
        if is_a_contract and isinstance(event, Trade):
            require_tradable(state.market, event)
        return event

    def _pledge(self, state: EngineState, name: str, pledge: Pledge) -> Iterator[Deposit | Withdrawal]:
        ledger, quantity = state.members[self.member].ledger, pledge.quantity.copy_abs()
        require_amount("quantity", quantity)
        class_of(state.market, pledge.asset)
        if pledge.quantity > 0:
            require_eligible(state.market, self.member, pledge.fund, pledge.asset)
        elif (held := ledger.held(pledge.fund, pledge.asset)) < quantity:
            raise Refusal("quantity", f"the {pledge.fund} fund holds only {held:,.2f} of {pledge.asset!r}")
        if pledge.at_once:
            lodge(ledger, pledge.fund, pledge.asset, pledge.quantity)
            return
        kind, now = Deposit if pledge.quantity > 0 else Withdrawal, moment_of(state.clock.now_us)
        yield kind(ts=now, id=name, member=self.member, asset=pledge.asset, quantity=quantity, fund=pledge.fund)


def _setbacks(outputs: list[Output]) -> Iterator[Setback]:
    for event in outputs:
        if isinstance(event, Rejection | RequestQueued | Incident) and event.event_id.startswith(_ID):
            request = event.event_id.removeprefix(_ID)
            if isinstance(event, RequestQueued):
                yield Setback(request, f"it counts only from {event.effective:%H:%M on %Y-%m-%d}", event.effective)
            else:
                yield Setback(request, event.reason if isinstance(event, Rejection) else event.cause)
