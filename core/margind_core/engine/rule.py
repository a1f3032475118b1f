"""How a rule is handed what it uses: by the names of its parameters."""

import inspect
from collections.abc import Callable
from operator import attrgetter
from typing import Any, Final, NamedTuple

from margind_core.books.members import MemberBooks
from margind_core.journal.frame import Entry
from margind_core.state import EngineState


class _AtHand(NamedTuple):
    state: EngineState
    entry: Entry
    member: MemberBooks | None


# What a rule can ask for. Its one other parameter gets the event. Only the engine's own steps can name `state`'s type.
PARTS: Final = {
    **{name: f"state.{name}" for name in ("rules", "calendar", "catalog", "market", "clock", "outbox")},
    **{name: f"state.{name}" for name in ("members", "trades", "noticed", "scheduled", "restatement")},
    "state": "state",
    "entry": "entry",
    "member": "member",
    "ledger": "member.ledger",
}


class Rule:
    """A function, and what sets its event apart.

    An event that `opens` the books may be stamped before the house opened. One that `takes_room` counts toward the limit
    on a bond issue in every engine, whichever holds its member. A rule that `knows_repeats` keeps its events' ids itself.
    """

    def __init__(
        self,
        function: Callable[..., Any],
        *,
        opens: bool = False,
        takes_room: bool = False,
        knows_repeats: bool = False,
    ) -> None:
        self.knows_repeats = knows_repeats
        self.function, self.opens, self.takes_room = function, opens, takes_room
        names = list(inspect.signature(function).parameters)
        if len(others := [name for name in names if name not in PARTS]) != 1:
            raise TypeError(f"{function.__name__} must take one event besides {', '.join(PARTS)}; it takes {others}")
        self._getters = [attrgetter(PARTS.get(name, "entry.event")) for name in names]
        self.is_for_one_member = "member" in names or "ledger" in names
        self.takes_everything, self.takes_market = "state" in names, "market" in names

    def apply(self, state: EngineState, entry: Entry, member: MemberBooks | None = None) -> None:
        at_hand = _AtHand(state, entry, member)
        self.function(*[get(at_hand) for get in self._getters])
