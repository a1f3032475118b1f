"""What becomes of an error that nobody expected: it is undone and raised as an incident, or else it stops the engine."""

from functools import partial

from margind_core.books.members import MemberBooks
from margind_core.engine.rule import Rule
from margind_core.journal.frame import Entry
from margind_core.journal.records import tag_of
from margind_core.refusal import Refusal
from margind_core.state import EngineState
from margind_schemas import Instrument


def apply_for_member(state: EngineState, rule: Rule, entry: Entry, member: MemberBooks) -> bool:
    """Say whether it was applied."""
    act = partial(rule.apply, state, entry, member)
    return state.members.bulkhead.for_event(tag_of(type(entry.event)), member, entry, act)


def apply_for_all(state: EngineState, rule: Rule, entry: Entry) -> bool:
    """Likewise for what is shared, which is too large to save before each event.

    Such a rule checks first and changes last. So if what it would change is as it was, there is nothing to undo.
    """
    if rule.takes_everything:
        rule.apply(state, entry)
        return True
    before, issued = _what_it_may_change(state, rule, entry), len(state.outbox.events)
    try:
        rule.apply(state, entry)
    except (Refusal, MemoryError):
        raise
    except Exception as error:
        if _what_it_may_change(state, rule, entry) != before or any(one.member for one in state.outbox.events[issued:]):
            raise
        del state.outbox.events[issued:]
        state.outbox.raise_incident("", tag_of(type(entry.event)), error, entry)
        return False
    return True


def _what_it_may_change(state: EngineState, rule: Rule, entry: Entry) -> tuple[object, ...]:
    market, prices = state.market, None
    listing = state.catalog.listings.get(getattr(entry.event, "instrument", ""))
    if listing and rule.takes_market and not isinstance(entry.event, Instrument):
        market.follow_catalog()
        prices = market.quotes[listing.index].tobytes(), market.final_prices.get(listing.name)
    return state.catalog.revision, len(state.scheduled), state.clock.outage_until_us, prices
