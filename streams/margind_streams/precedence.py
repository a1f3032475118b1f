"""The roles of a process share one interpreter. This says which goes first, and how often it changes hands."""

import asyncio
import sys
import time
from typing import Final

_LONGEST_WAIT_S: Final = 2.0
_POLL_S: Final = 0.02
# Each change of hands leaves the interpreter idle for a moment, which a backlog cannot afford and a live engine must.
_SWITCH_LIVE_S, _SWITCH_IN_A_BACKLOG_S = 0.0005, 0.005

_at_a_timer_since_s: dict[object, float] = {}
_in_a_backlog: set[object] = set()


def note_timer(engine: object, is_at_one: bool) -> None:
    """An engine is at a timer from when it meets it until the calls that it gave rise to are committed."""
    if is_at_one:
        _at_a_timer_since_s.setdefault(engine, time.monotonic())
    else:
        _at_a_timer_since_s.pop(engine, None)


def _calls_go_first(longest_s: float) -> bool:
    oldest_s = time.monotonic() - min(longest_s, _LONGEST_WAIT_S)
    return any(since_s > oldest_s for since_s in list(_at_a_timer_since_s.values()))


def wait_for_calls() -> None:
    while _calls_go_first(_LONGEST_WAIT_S):
        time.sleep(_POLL_S)


async def after_calls(longest_s: float) -> None:
    while _calls_go_first(longest_s):
        await asyncio.sleep(_POLL_S)


def note_backlog(engine: object, is_in_one: bool) -> None:
    (_in_a_backlog.add if is_in_one else _in_a_backlog.discard)(engine)
    set_switch_interval()


def set_switch_interval() -> None:
    sys.setswitchinterval(_SWITCH_IN_A_BACKLOG_S if _in_a_backlog else _SWITCH_LIVE_S)
