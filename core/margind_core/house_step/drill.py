"""A default as a drill: an operator's actions, with a stand-in to take the positions at a scenario's prices."""

from collections.abc import Iterator
from datetime import time, timedelta
from itertools import count
from typing import Any, Final

from margind_core.house_step.local import LocalHouse
from margind_core.refusal import Refusal
from margind_core.rulebooks.stress import StressScenario
from margind_core.toronto import micros_at, moment_of
from margind_core.views.engine import EngineView
from margind_schemas import (
    AllocateLoss,
    Clock,
    CloseOut,
    DeclareNonConforming,
    DefaultLoss,
    InputEvent,
    Member,
    Output,
    PortAccount,
    PriceOverride,
    Rejection,
    Suspend,
)

_TAKES: Final = timedelta(seconds=10)
_MOST_DAYS: Final = 3


def run_drill(house: LocalHouse, member: str, scenario: StressScenario) -> list[Output]:
    """It uses the house up, which must have one engine. What tonight's exercises would bring is closed out the next day."""
    view, outputs = house.engines[0].view, list[Output]()
    taker = next(
        name for number in count() if (name := f"stand-in {number or ''}".strip()) not in view.member_details()
    )
    for attempt in range(_MOST_DAYS):
        outputs += house.apply([Clock(ts=moment_of(_next_chance_us(view, is_a_retry=attempt > 0)))])
        steps = list(_steps(view, member, taker, scenario, f"drill/{attempt}"))
        outputs += (latest := house.apply([*steps, Clock(ts=steps[0].ts + _TAKES)]))
        if any(isinstance(event, DefaultLoss) and event.member == member for event in latest):
            return outputs
    reasons = [
        event.reason for event in outputs if isinstance(event, Rejection) and event.event_id.startswith("drill/")
    ]
    raise Refusal("", f"the drill could not be finished: {reasons[-1] if reasons else 'see the incidents'}")


def _next_chance_us(view: EngineView, is_a_retry: bool) -> int:
    """Now, if there is time before the close; or else at the start of the next business day."""
    day, close = view.today, moment_of(view.calendar.close_us(view.today))
    if is_a_retry or moment_of(view.now_us) + 2 * _TAKES > close:
        day = view.calendar.next_business_day(day)
    return max(view.now_us, micros_at(day, time(0, 30)) if day != view.calendar_day else 0)


def _steps(view: EngineView, member: str, taker: str, scenario: StressScenario, prefix: str) -> Iterator[InputEvent]:
    """A client account that would lose finds no taker, and is closed out with the rest."""
    outlook, numbers, ts = view.close_out_outlook(member, scenario), count(1), moment_of(view.now_us + 1)

    def signed(**fields: Any) -> dict[str, Any]:
        return {"ts": ts, "id": f"{prefix}/{next(numbers)}", "reason": "a drill"} | fields

    yield Member(ts=ts, member=taker)
    yield from (PriceOverride(**signed(instrument=name, price=price)) for name, price in outlook.overrides.items())
    if not view.member(member).is_suspended:
        yield DeclareNonConforming(**signed(member=member))
        yield Suspend(**signed(member=member))
    yield from (PortAccount(**signed(member=member, account=account, to_member=taker)) for account in outlook.portable)
    yield CloseOut(**signed(member=member, to_member=taker, prices=outlook.prices))
    yield AllocateLoss(**signed(member=member))
