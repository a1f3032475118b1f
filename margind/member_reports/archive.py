"""What the reports are made from."""

from collections import defaultdict
from dataclasses import dataclass
from datetime import time
from typing import Final, NamedTuple, TypeVar

from msgspec.structs import replace

from margind_core.margin.requirement import Standing
from margind_core.prices.restating import restated_day
from margind_core.toronto import micros, micros_at
from margind_core.views.engine import EngineView, left_to_its_incident
from margind_core.views.member import MemberView
from margind_core.views.trial_balance import Balance
from margind_core.views.values import PendingDelivery
from margind_schemas import AccountStatement, Backtest, ClearingFundStatement, Invoice, Output, Rejection

_Event = TypeVar("_Event", bound=Output)
_BACKTESTS_KEPT: Final = 260


class Night(NamedTuple):
    """What the night's events do not say: a member's deliveries by account, the prices that decided exercises, and its totals."""

    deliveries: tuple[PendingDelivery, ...]
    expiry_prices: dict[str, float]
    standing: Standing | None


@dataclass(frozen=True, slots=True)
class MemberDay:
    """One member as it stood at a close, with that day's events through the night, the last month's, and a year's backtests."""

    close: EngineView
    member: MemberView
    events: list[Output]
    night: Night | None = None

    def of(self, kind: type[_Event]) -> list[_Event]:
        return [event for event in self.events if isinstance(event, kind)]


class Archive:
    """Keeps each member's last close, and its events since that day began."""

    def __init__(self) -> None:
        self._closes: dict[str, EngineView] = {}
        self.trial_balance: tuple[Balance, ...] = ()  # of the whole house, if whoever fills the archive has it
        self._nights: dict[str, Night] = {}
        self._events: dict[str, list[Output]] = defaultdict(list)
        self._monthly: dict[str, dict[type, Output]] = defaultdict(dict)
        self._backtests: dict[str, list[Backtest]] = defaultdict(list)

    @property
    def members(self) -> list[str]:
        return list(self._closes)

    def note_cycle(self, cycle: EngineView) -> None:
        """`cycle` is a copy that was taken at one. Only a close's is kept."""
        if cycle.now_us == cycle.calendar.close_us(cycle.today):
            for name in cycle.member_names:
                self._closes[name], self._events[name] = cycle, _of_the_day(cycle, self._events[name])
                self._nights.pop(name, None)

    def note_night(self, view: EngineView) -> None:
        prices, standings = view.expiry_prices(), view.standings(left_to_its_incident)
        for name in view.member_names:
            if name in self._closes and view.now_us == view.calendar.night_us(self._closes[name].today):
                self._nights[name] = Night(view.member(name).deliveries(), prices, standings.get(name))

    def note(self, event: Output) -> None:
        if isinstance(event, Backtest):
            self._backtests[event.member] = [*self._backtests[event.member], event][-_BACKTESTS_KEPT:]
        elif isinstance(event, ClearingFundStatement | Invoice):
            self._monthly[event.member][type(event)] = event
        elif isinstance(event, AccountStatement):
            self._events[event.member] += [replace(event, commodities=(), flags=())] if event.cycle != "close" else ()
        elif not isinstance(event, Rejection):
            self._events[event.member].append(event)

    def day_of(self, name: str) -> MemberDay | None:
        if (close := self._closes.get(name)) is None:
            return None
        events = [*_of_the_day(close, self._events[name]), *self._monthly[name].values()]
        events += (test for test in self._backtests[name] if test.date <= close.today)
        return MemberDay(close, close.member(name), events, self._nights.get(name))


def _of_the_day(close: EngineView, events: list[Output]) -> list[Output]:
    """The house step has answered by the midnight that starts the next business day, and a restatement may come later still."""
    after_us = 0 if close.today == close.house.date else micros_at(close.today, time())
    through_us = close.calendar.next_day_starts_us(close.today)

    def belongs(event: Output) -> bool:
        restated = restated_day(event)
        return after_us < micros(event.ts) <= through_us if restated is None else restated == close.today

    return list(filter(belongs, events))
