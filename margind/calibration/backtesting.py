"""Margins as they would have been set on each day, against the moves that followed."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date, datetime, timedelta
from typing import Final

import numpy as np
from msgspec import structs

import margind_schemas as m
from margind.calibration.calibrator import intervals_of, rate_groups
from margind.calibration.history import common_dates
from margind.calibration.products import Loaded
from margind.calibration.reliefs import offset_rows, spread_rows
from margind.problems import Problem, UnusableInput
from margind_core.calibration.coverage import Coverage, coverage_of, largest_rise, peak_to_trough
from margind_core.calibration.intervals import moves_of
from margind_core.compiled import Array
from margind_core.engine.loop import Engine
from margind_core.rulebooks import Rulebook
from margind_core.toronto import TORONTO

CONFIDENCE: Final = 0.99
RISE_DAYS: Final = 30
_RECALIBRATION_DAYS: Final = 63  # of a portfolio's spreads and offsets


@dataclass(frozen=True, slots=True)
class Backtest:
    """Each date's margin, and the move over the `days` after it. A portfolio's are dollars; a product's, fractions."""

    name: str
    edition: str
    days: int
    dates: Array
    margins: Array
    moves: Array
    is_portfolio: bool = False

    def within(self, start: date | None, last: int | None) -> "Backtest":
        rows = np.flatnonzero(np.isfinite(self.margins + self.moves) & (self.dates >= np.datetime64(start or date.min)))
        rows = rows[-last:] if last else rows
        if len(rows) < 2:
            raise UnusableInput(Problem(self.name, 0, "", "too little history: no margin is followed by a whole move"))
        return replace(self, dates=self.dates[rows], margins=self.margins[rows], moves=self.moves[rows])

    def coverages(self) -> dict[str, Coverage]:
        sides = {"as held": -1} if self.is_portfolio else {"long": -1, "short": 1}
        return {
            side: coverage_of(sign * self.moves > self.margins, self.days, CONFIDENCE) for side, sign in sides.items()
        }

    def procyclicality(self) -> tuple[float, float]:
        return peak_to_trough(self.margins), largest_rise(self.margins, RISE_DAYS)


def _following(moves: Array, days: int) -> Array:
    return np.concatenate([moves[days:], np.full(days, np.nan)])


def _grouped_intervals(items: Sequence[Loaded], rules: Rulebook) -> list[Array]:
    own = [replace(item.levels, values=intervals_of(item, rules).interval) for item in items]
    groups = rate_groups(items, rules)
    return [
        np.max([other.on(item.levels.dates) for other, its in zip(own, groups, strict=True) if its == group], axis=0)
        for item, group in zip(items, groups, strict=True)
    ]


def backtest_products(items: Sequence[Loaded], edition: str, rules: Rulebook) -> list[Backtest]:
    tests = []
    for item, intervals in zip(items, _grouped_intervals(items, rules), strict=True):
        days, is_yield = item.days(rules), item.product.asset_class == "yield"
        moves = moves_of(item.levels.values, days, not is_yield) * (
            -1 if is_yield else 1
        )  # a long loses as yields rise
        tests.append(
            Backtest(item.product.instrument, edition, days, item.levels.dates, intervals, _following(moves, days))
        )
    return tests


def backtest_portfolio(
    items: Sequence[Loaded], contracts: Mapping[str, int], edition: str, rules: Rulebook
) -> Backtest:
    """The engine itself margins the book each day, as futures, with spreads and offsets calibrated each quarter."""
    intervals = dict(zip((item.product.instrument for item in items), _grouped_intervals(items, rules), strict=True))
    held = [item for item in items if item.product.instrument in contracts]
    dates, days = common_dates([item.levels for item in held]), rules.liquidation_days
    prices = np.array([item.levels.on(dates) for item in held])
    daily = np.array([replace(item.levels, values=intervals[item.product.instrument]).on(dates) for item in held])
    ts = datetime(2002, 1, 2, tzinfo=TORONTO)  # only the order of the engine's stamps matters
    engine = _engine_holding(held, contracts, edition, ts)
    margins, first = np.full(len(dates), np.nan), max(*rules.calibration.windows, rules.calibration.year_days)
    for row in range(first, len(dates)):
        ts += timedelta(milliseconds=1)
        events: list[m.InputEvent] = []
        if (row - first) % _RECALIBRATION_DAYS == 0:
            events += _relief_as_of(engine, held, dates[row].item(), rules, ts)
        for item, price, interval in zip(held, prices[:, row].tolist(), daily[:, row].tolist(), strict=True):
            events.append(
                m.Parameters(ts=ts, instrument=item.product.instrument, margin_interval=min(max(interval, 1e-9), 2))
            )
            events.append(m.Tick(ts=ts, instrument=item.product.instrument, price=price))
        refused = engine.apply(sorted(events, key=lambda event: isinstance(event, m.Tick)))
        assert not refused, refused[0]
        margins[row] = engine.standings()["book"].initial_margin / 100
    value = np.dot([contracts[item.product.instrument] * (item.product.multiplier or 1) for item in held], prices)
    return Backtest("portfolio", edition, days, dates, margins, _following(moves_of(value, days, False), days), True)


def _engine_holding(held: Sequence[Loaded], contracts: Mapping[str, int], edition: str, ts: datetime) -> Engine:
    engine = Engine(m.House(ts=ts, date=ts.date(), rulebook=edition, settings={"price_band_intervals": 0}))
    listings = [
        m.Instrument(
            ts=ts,
            instrument=item.product.instrument,
            kind="future",
            price=1.0,
            commodity=item.commodity,
            multiplier=item.product.multiplier,
            expiry=item.product.expiry,
        )
        for item in held
    ]
    long, short = (tuple(max(sign * count, 0) for count in contracts.values()) for sign in (1, -1))
    engine.apply(
        [
            *listings,
            m.Member(ts=ts, member="book"),
            m.Account(ts=ts, member="book", account="book", account_type="firm"),
            m.Positions(
                ts=ts, id="book", member="book", account="book", instruments=tuple(contracts), long=long, short=short
            ),
        ]
    )
    return engine


def _relief_as_of(
    engine: Engine, held: Sequence[Loaded], day: date, rules: Rulebook, ts: datetime
) -> list[m.InputEvent]:
    known = [replace(item, levels=item.levels.through(day)) for item in held]
    ended = [structs.replace(old, ts=ts, remove=True) for old in engine.view.offsets()]
    return [
        *ended,
        *(m.Spread(ts=ts, **row) for row in spread_rows(known, rules)),
        *(m.Offset(ts=ts, **row) for row in offset_rows(known, rules)),
    ]
