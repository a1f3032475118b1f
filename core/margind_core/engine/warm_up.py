"""Compiles or loads every kernel, so that the first real cycle does not wait for the compiler."""

from datetime import date, datetime
from functools import cache
from importlib import import_module

import numpy as np

from margind_core.compiled import use_machine_code
from margind_core.engine.changes import ChangeTracker
from margind_core.engine.loop import Engine
from margind_core.journal.frame import Frame
from margind_core.journal.inquiries import Inquiry
from margind_core.journal.tick_scanner import NameTable, scan_ticks
from margind_core.risk.band import believe_doubted_options
from margind_core.risk.marks import believe_doubted
from margind_core.toronto import TORONTO
from margind_core.views.engine import left_to_its_incident
from margind_schemas import Account, House, Instrument, Member, PriceOverride, Tick, Trade


@cache
def warm_up() -> None:
    use_machine_code()
    ts = datetime(2022, 6, 27, tzinfo=TORONTO)
    engine = Engine(House(ts=ts, date=ts.date()))
    engine.apply(
        [
            Member(ts=ts, member="M"),
            Account(ts=ts, member="M", account="A", account_type="firm"),
            Instrument(ts=ts, instrument="F", kind="future", price=100),
            Instrument(
                ts=ts,
                instrument="O",
                kind="option",
                price=5,
                underlying="F",
                expiry=date(2023, 1, 1),
                strike=100,
                right="put",
            ),
            Tick(ts=ts, instrument="F", price=99),
            Trade(ts=ts, id="1", member="M", account="A", instrument="F", side="buy", quantity=1, price=99),
        ]
    )
    engine.apply([PriceOverride(ts=ts, id="2", instrument="F", price=98.0)])
    engine.apply(Frame.of([Inquiry(ts=ts, occasion="matching", date=ts.date(), wants_audit=True)]))
    engine.state.book.tidy()
    engine.state.book.set_items(0, 0, 0)
    ChangeTracker(Engine.restore(engine.snapshot()), True, left_to_its_incident).take()
    scan_ticks(b"\n", NameTable(()))
    for believe_at_a_close in (believe_doubted, believe_doubted_options):
        believe_at_a_close(np.zeros(0, np.int64), engine.state.market.price_tables)


def import_slow_libraries() -> None:
    """Those that the first bond or OTC option would otherwise wait seconds for."""
    for name in ("scipy.interpolate", "scipy.signal"):
        import_module(name)
