"""An amendment of the rules: accepted when it comes, and in force from the midnight that starts its day."""

from datetime import time

from margind_core.books.output_ids import fact_id
from margind_core.state import EngineState
from margind_core.toronto import NEVER_US, micros_at
from margind_schemas import AmendRules, RulesAmended


def accept_amendment(state: EngineState, amendment: AmendRules) -> None:
    """Its holidays are known at once."""
    state.book.flush()
    state.history = state.history.with_amendment(amendment, state.today, state.clock.now_us)
    state.market.calendar = state.history.calendar(state.rules_date)
    state.catalog.revision += 1


def _waiting(state: EngineState) -> list[AmendRules]:
    return [one for one in state.history.amendments if state.rules_date < one.effective <= state.today]


def amendments_due_us(state: EngineState) -> int:
    return micros_at(state.today, time()) if state.history.amendments and _waiting(state) else NEVER_US


def bring_into_force(state: EngineState) -> None:
    amendments, state.rules_date = _waiting(state), state.today
    calendar, terms = state.history.calendar(state.today), state.history.terms_on(state.today)
    state.book.flush()
    state.change_rules(calendar.rules, calendar)
    state.ids.frees_rejected = calendar.rules.rejected_ids_are_free
    for amendment in amendments if state.outbox.holds("") else ():
        fields = {"event_id": amendment.id, "rulebook": terms.rulebook, "revision": terms.revision}
        state.outbox.emit(RulesAmended, fact_id("rules_amended", "", amendment.id), "", **fields)
