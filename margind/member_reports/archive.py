"""What the reports are made from."""

from collections import defaultdict
from collections.abc import Sequence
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
BACKTESTS_KEPT: Final = 260


class Night(NamedTuple):
    """What the night's events do not say: a member's deliveries by account, the prices that decided exercises, and its totals."""

    at_us: int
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

    def note_night(self, view: EngineView) -> None:
        prices, standings = view.expiry_prices(), view.standings(left_to_its_incident)
        for name in view.member_names:
            self._nights[name] = Night(view.now_us, view.member(name).deliveries(), prices, standings.get(name))

    def note(self, event: Output) -> None:
        if isinstance(event, Backtest):
            self._backtests[event.member] = [*self._backtests[event.member], event][-BACKTESTS_KEPT:]
        elif isinstance(event, ClearingFundStatement | Invoice):
            self._monthly[event.member][type(event)] = event
        elif isinstance(event, AccountStatement):
            self._events[event.member] += [replace(event, commodities=(), flags=())] if event.cycle != "close" else ()
        elif not isinstance(event, Rejection):
            self._events[event.member].append(event)

    def day_of(self, name: str, earlier: Sequence["Archive"] = ()) -> MemberDay | None:
        """`earlier` archives, oldest first, have what came before this one began."""
        parts = [*earlier, self]
        if (close := next((part._closes[name] for part in reversed(parts) if name in part._closes), None)) is None:
            return None
        events = _of_the_day(close, [event for part in parts for event in part._events[name]])
        events += {kind: event for part in parts for kind, event in part._monthly[name].items()}.values()
        tests = {test.id: test for part in parts for test in part._backtests[name] if test.date <= close.today}
        events += sorted(tests.values(), key=lambda test: test.date)[-BACKTESTS_KEPT:]
        nights = (part._nights.get(name) for part in parts)
        night = next((one for one in nights if one and one.at_us == close.calendar.night_us(close.today)), None)
        return MemberDay(close, close.member(name), events, night)

    def is_whole(self, name: str, since_us: int) -> bool:
        """Whether it has all of a member's last closed day, if it began then."""
        return name in self._closes and since_us <= _day_starts_us(self._closes[name])


def _day_starts_us(close: EngineView) -> int:
    return 0 if close.today == close.house.date else micros_at(close.today, time())


def _of_the_day(close: EngineView, events: list[Output]) -> list[Output]:
    """The house step has answered by the midnight that starts the next business day, and a restatement may come later still."""
    after_us = _day_starts_us(close)
    through_us = close.calendar.next_day_starts_us(close.today)

    def belongs(event: Output) -> bool:
        restated = restated_day(event)
        return after_us < micros(event.ts) <= through_us if restated is None else restated == close.today

    return list(filter(belongs, events))
