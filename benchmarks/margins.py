"""Margin from given arrays, beside marginism; and one event beside a full recomputation."""

import statistics
from collections import defaultdict
from dataclasses import replace
from datetime import timedelta

import numpy as np
from marginism import Position, SpanCalculator
from marginism.algorithm import ResolvedPosition, compute_commodity
from marginism.model import (
    CalendarSpread,
    CombinedCommodity,
    FuturesContract,
    OptionContract,
    RiskArray,
    SpanFile,
    SpreadLeg,
)
from msgspec.structs import replace as changed

from benchmarks.bench import LARGE, TENTH, Row, duration, median_time, times_of
from margind_core.risk.arrays import MARK, SCALED_DELTA
from margind_core.risk.schedule import schedule_of
from margind_core.risk.terms import FUTURE, OPTION
from margind_schemas import Tick, Trade

_ACCOUNTS_THROUGH_THE_API = 1000
_ROUND = 200


def marginism_book(state):
    """Our arrays in its model, and each account's positions as they count."""
    market, names, span, contracts = state.market, list(state.catalog.commodities), SpanFile(), {}
    for listing in state.catalog.by_index:
        terms, row, name = market.terms[listing.index], market.arrays[listing.index], names[listing.commodity]
        commodity = span.commodities.setdefault(name, CombinedCommodity(name))
        period = str(terms["period"])
        fields = (
            name,
            0,
            "",
            listing.index,
            period,
            row[MARK].item(),
            0.0,
            0.0,
            listing.multiplier,
            RiskArray(row[:16].tolist(), row[SCALED_DELTA].item()),
        )
        if terms["kind"] == OPTION:
            contracts[listing.index] = OptionContract(*fields, listing.terms.right[0].upper(), listing.terms.strike)
            commodity.options.append(contracts[listing.index])
        elif terms["kind"] == FUTURE:
            contracts[listing.index] = FuturesContract(*fields)
            commodity.futures.append(contracts[listing.index])
    for name, own in zip(names, schedule_of(state.catalog, state.rules).commodities, strict=True):
        for charge, legs in own.spreads:
            sides = zip(legs, "AB", strict=True)
            pair = [SpreadLeg(name, str(periods.first), side, abs(ratio)) for (periods, ratio), side in sides]
            span.commodities[name].spreads.append(CalendarSpread(0, "F", charge, pair))
    book, (held, accounts) = defaultdict(list), state.book.positions_in(state.book.all_cells())
    for (index, long, short, _), account in zip(held.tolist(), accounts.tolist(), strict=True):
        gross = state.members.accounts[account].account_type == "client" and isinstance(
            contracts[index], OptionContract
        )
        book[account, contracts[index].cc].append(ResolvedPosition(contracts[index], -short if gross else long - short))
    return span, book


def against_marginism(bench):
    """It has no butterflies or wrong-way puts, so those are taken out of both."""
    engine = bench.engine()
    state = engine.state
    engine.apply(
        [changed(spread, remove=True) for spread in state.catalog.spreads.values() if spread.legs.count(":") > 2]
    )
    engine.apply([changed(member, affiliates=()) for member in state.catalog.members.values()])
    engine.standings()
    (span, book), names = marginism_book(state), list(state.catalog.commodities)

    def its_core():
        return {key: compute_commodity(span.commodities[key[1]], positions) for key, positions in book.items()}

    results = its_core()
    for account, commodity, scanning, spread in state.book.all_cells()[
        ["account", "commodity", "scanning_risk", "spread_charge"]
    ].tolist():
        result = results[account, names[commodity]]
        assert abs(result.scan_risk - scanning / 100) < 0.011
        assert abs(result.calendar_spread_charge - spread / 100) < 0.011
    del results

    portfolios, calculator = defaultdict(list), SpanCalculator(span)
    for (account, name), positions in book.items():
        if account < _ACCOUNTS_THROUGH_THE_API and name not in ("SXF", "CGB", "BAX"):
            portfolios[account] += (
                Position(
                    name,
                    getattr(held.contract, "option_type", "FUT"),
                    held.quantity,
                    held.contract.expiry,
                    getattr(held.contract, "strike", 0.0),
                )
                for held in positions
            )
    for account, positions in portfolios.items():
        for name, result in calculator.calculate(positions).by_commodity.items():
            assert result.scan_risk == compute_commodity(span.commodities[name], book[account, name]).scan_risk

    ours = median_time(state.book.refresh, lambda: state.market.stale_commodities.fill(True), 31) / LARGE.positions
    api = median_time(lambda: [calculator.calculate(own) and None for own in portfolios.values()], repeats=3) / sum(
        map(len, portfolios.values())
    )
    core = (
        median_time(
            lambda: [compute_commodity(span.commodities[name], own) and None for (_, name), own in book.items()],
            repeats=3,
        )
        / LARGE.positions
    )
    yield Row(
        "Margin of every account from given arrays, a position",
        duration(ours),
        f"marginism {duration(api)}",
        f"{api / ours:.0f} times faster",
        "100",
        api / ours >= 100,
    )
    yield Row(
        "The same, beside its inner loop with contracts already looked up",
        duration(ours),
        f"marginism {duration(core)}",
        f"{core / ours:.0f} times faster",
        "",
    )


def _single_events(engine, rng):
    state = engine.state
    ts, listings = state.house.ts + timedelta(hours=1), state.catalog.by_index
    drivers = [item for item in listings if item.terms.kind in ("index", "equity", "future")]
    held, accounts = state.book.positions_in(state.book.all_cells())
    ticks = [
        Tick(ts=ts, instrument=drivers[n].name, price=drivers[n].terms.price * rng.uniform(0.99, 1.01))
        for n in rng.integers(len(drivers), size=2000)
    ]
    trades = [
        Trade(
            ts=ts,
            id=str(n),
            member=account.member,
            account=account.account,
            instrument=listings[held["instrument"][row]].name,
            side="buy",
            quantity=1,
            price=1.0,
        )
        for n, row in enumerate(rng.integers(len(held), size=2000))
        for account in [state.members.accounts[accounts[row]]]
    ]
    return ticks, trades


def _seconds_for(engine, events):
    """From each event to every member's totals."""
    events = iter(events)
    return times_of(lambda: (engine.apply([next(events)]), engine.standings()), repeats=_ROUND)


def _full_recomputation(engine):
    every, totals = np.arange(len(engine.state.market.terms)), engine.standings()

    def forget():
        engine.state.market.mark_stale(every)

    seconds = median_time(engine.standings, forget, 3)
    assert engine.standings() == totals
    return seconds


def one_event(bench):
    """The measures take turns, so that a slow spell of the machine falls on all alike."""
    rng, engine, tenth = (
        np.random.default_rng(bench.seed),
        bench.engine(),
        bench.engine(replace(TENTH, events=LARGE.events // 10)),
    )
    (tick_events, trade_events), (_, small_events) = _single_events(engine, rng), _single_events(tenth, rng)
    ticks, trades, small, fulls = [], [], [], []
    for start in range(0, len(tick_events), _ROUND):
        ticks += _seconds_for(engine, tick_events[start:])
        trades += _seconds_for(engine, trade_events[start:])
        small += _seconds_for(tenth, small_events[start:])
        fulls.append(_full_recomputation(engine))
    full = statistics.median(fulls)
    for name, seconds in (("tick", ticks), ("trade", trades)):
        mean, (p50, p99) = statistics.fmean(seconds), np.percentile(seconds, [50, 99])
        ours = f"mean {duration(mean)}, p50 {duration(p50)}, p99 {duration(p99)}"
        yield Row(
            f"One {name} to fresh member totals",
            ours,
            f"full recomputation {duration(full)}",
            f"{full / mean:.0f} times faster",
            "100",
            full / mean >= 100,
        )
    large, small = statistics.median(trades), statistics.median(small)
    yield Row(
        "One trade, with ten times the positions",
        duration(large),
        f"100,000 positions {duration(small)}",
        f"{large / small:.2f} times the time",
        "no growth",
        large / small < 1.2,
    )


def run(bench):
    yield from against_marginism(bench)
    yield from one_event(bench)
