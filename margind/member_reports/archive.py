"""What the reports are made from."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import time
from typing import NamedTuple, TypeVar

from msgspec.structs import replace

from margind_core.prices.restating import restated_day
from margind_core.reference.catalog import Listing
from margind_core.state import ClearingState, HeldMember
from margind_core.toronto import micros, micros_at
from margind_schemas import AccountStatement, ClearingFundStatement, Invoice, Output, Rejection

_Event = TypeVar("_Event", bound=Output)


class Position(NamedTuple):
    account: str
    listing: Listing
    long: int
    short: int
    covered: int


@dataclass(frozen=True, slots=True)
class MemberDay:
    """One member as it stood at a close, with that day's events through the night, and the last month's."""

    state: ClearingState
    member: HeldMember
    events: list[Output]

    def of(self, kind: type[_Event]) -> list[_Event]:
        return [event for event in self.events if isinstance(event, kind)]

    def positions(self) -> Iterator[Position]:
        state = self.state
        held, accounts = state.book.positions_in(state.book.cells_of_member(self.member.index))
        for account, (instrument, *figures) in zip(accounts.tolist(), held.tolist(), strict=True):
            yield Position(state.accounts[account].account, state.catalog.by_index[instrument], *figures)


class Archive:
    """Keeps each member's last close, and its events since that day began."""

    def __init__(self) -> None:
        self._closes: dict[str, ClearingState] = {}
        self._events: dict[str, list[Output]] = defaultdict(list)
        self._monthly: dict[str, dict[type, Output]] = defaultdict(dict)

    @property
    def members(self) -> list[str]:
        return list(self._closes)

    def note_cycle(self, twin: ClearingState) -> None:
        """`twin` is a fork that was taken at a cycle. Only a close's is kept."""
        if twin.now_us == twin.calendar.close_us(twin.today):
            for name in twin.members:
                self._closes[name], self._events[name] = twin, _of_the_day(twin, self._events[name])

    def note(self, event: Output) -> None:
        if isinstance(event, ClearingFundStatement | Invoice):
            self._monthly[event.member][type(event)] = event
        elif isinstance(event, AccountStatement):
            self._events[event.member] += [replace(event, commodities=(), flags=())] if event.cycle != "close" else ()
        elif not isinstance(event, Rejection):
            self._events[event.member].append(event)

    def day_of(self, name: str) -> MemberDay | None:
        if (state := self._closes.get(name)) is None:
            return None
        return MemberDay(
            state, state.members[name], [*_of_the_day(state, self._events[name]), *self._monthly[name].values()]
        )


def _of_the_day(state: ClearingState, events: list[Output]) -> list[Output]:
    """The house step answers at the midnight that starts the next business day, and a restatement may come later still."""
    after_us = 0 if state.today == state.house.date else micros_at(state.today, time())
    through_us = state.calendar.next_day_starts_us(state.today)

    def belongs(event: Output) -> bool:
        restated = restated_day(event)
        return after_us < micros(event.ts) <= through_us if restated is None else restated == state.today

    return list(filter(belongs, events))
