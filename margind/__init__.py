"""Intra-day margin, calls and fines by the published rules of CDCC.

`margin` gives one portfolio's margin. `replay` runs a day folder, and `tables` gives its events as tables.
`LocalHouse([Engine(house)])` takes events one by one. The events themselves are in `margind_schemas`.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from margind.problems import Problem, UnusableInput
from margind_core.refusal import EngineStoppedError

if TYPE_CHECKING:
    from margind.playback import engine_at, replay
    from margind.portfolio.api import margin
    from margind.portfolio.result import PortfolioMargin
    from margind.results import tables
    from margind.span.reading import read_span
    from margind_core.engine.loop import Engine
    from margind_core.engine.pre_trade import PreTradeCheck
    from margind_core.house_step.local import LocalHouse

__all__ = [
    "Engine",
    "EngineStoppedError",
    "LocalHouse",
    "PortfolioMargin",
    "PreTradeCheck",
    "Problem",
    "UnusableInput",
    "engine_at",
    "margin",
    "read_span",
    "replay",
    "tables",
]

# Loaded on first use, so that `margind --help` does not wait for the compiler.
_HOMES = {
    "replay": "margind.playback",
    "engine_at": "margind.playback",
    "tables": "margind.results",
    "margin": "margind.portfolio.api",
    "PortfolioMargin": "margind.portfolio.result",
    "read_span": "margind.span.reading",
    "Engine": "margind_core.engine.loop",
    "PreTradeCheck": "margind_core.engine.pre_trade",
    "LocalHouse": "margind_core.house_step.local",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'margind' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)
