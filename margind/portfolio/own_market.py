"""A market of the Montreal futures that a position list names, at the prices and margin intervals given with it."""

import math
from collections.abc import Iterator, Mapping, Sequence
from datetime import date, datetime
from typing import NamedTuple

from margind.montreal import PRODUCTS, Future, future_of
from margind.portfolio.basis import nearest_names
from margind.portfolio.expiries import Symbol, parse_symbol
from margind.portfolio.margining import Portfolio
from margind.portfolio.on_market import OnMarket
from margind.portfolio.rows import Row
from margind.problems import Problem, UnusableInput
from margind_core.engine.loop import Engine
from margind_core.reference.calendar import FIRST_YEAR, LAST_YEAR, Calendar
from margind_core.reference.catalog import rules_of
from margind_core.reference.periods import code_of, day_period, month_of
from margind_core.refusal import MAX_PRICE, Refusal, require_positive
from margind_core.rulebooks import rulebook_of
from margind_core.toronto import TORONTO, moment_of
from margind_schemas import House, Instrument, Parameters

_WIDEST_INTERVAL = 0.5  # a wider one is a percentage that was written without its sign


class Quoted(NamedTuple):
    future: Future
    price: float
    margin_interval: float


def house_on(day: date | None, rulebook: str = "cdcc-2021") -> House:
    """By default on today's date in Toronto, or the next business day."""
    try:
        calendar = Calendar(rulebook_of(rulebook, {}, None))
        if day is None:
            today = datetime.now(TORONTO).date()
            day = today if calendar.is_business_day(today) else calendar.next_business_day(today)
        if not FIRST_YEAR <= day.year <= LAST_YEAR:
            raise Refusal("date", f"the exchange's calendar is known from {FIRST_YEAR} to {LAST_YEAR}")
        house = House(ts=moment_of(calendar.close_us(calendar.previous_business_day(day))), date=day, rulebook=rulebook)
        rules_of(house)
    except Refusal as refusal:
        raise UnusableInput(Problem("", 0, refusal.field, refusal.cause)) from None
    return house


def figures_of(field: str, given: Mapping[str, float | str]) -> dict[str, float]:
    """Each may be written like 0.06 or 6%."""
    figures = {}
    for name, text in ((name, str(value)) for name, value in given.items()):
        try:
            figures[name] = float(text[:-1]) / 100 if text.endswith("%") else float(text)
        except ValueError:
            figures[name] = math.nan
        if not math.isfinite(figures[name]):
            raise Refusal(field, f"{text[:40]!r} is not a number")
    return figures


def _with_symbols(rows: Sequence[Row], house: House) -> list[tuple[Row, Future]]:
    """Each row under its future's full symbol. It may have had a root and a month."""
    calendar, found, problems = Calendar(rules_of(house)), [], []
    for row in rows:
        try:
            future = future_of(_symbol_of(row, house.date, calendar), calendar)
            if future.expiry < house.date:
                raise Refusal(
                    "instrument", f"{future.instrument} expired on {future.expiry}; --date sets an earlier day"
                )
            is_root = row.instrument.upper() in PRODUCTS
            found.append((row._replace(instrument=future.instrument, expiry=None if is_root else row.expiry), future))
        except Refusal as refusal:
            problems.append(row.problem(refusal))
    if problems:
        raise UnusableInput(problems)
    return found


def _symbol_of(row: Row, today: date, calendar: Calendar) -> Symbol:
    elsewhere = "give --span FILE or --day DAY for"
    if row.is_option:
        raise Refusal("right", f"only futures are known by their symbols; {elsewhere} options")
    if (root := row.instrument.upper()) in PRODUCTS:
        if row.expiry is None:
            raise Refusal(
                "expiry", f"is needed for {root}, unless its symbol has a month and a year, like {root}Z{today:%y}"
            )
        code = code_of(row.expiry.period)
        symbol = Symbol(root, int(code[:4]), int(code[4:6]))
        if row.expiry.day is not None and symbol.month in PRODUCTS[root].months:
            ends = month_of(day_period(future_of(symbol, calendar).expiry))
            if ends != month_of(row.expiry.period):
                raise Refusal(
                    "expiry",
                    f"{root} is not named for the month in which it ends, so a day is in doubt; give its symbol",
                )
        return symbol
    found = parse_symbol(root, today)
    if found is None or found.root not in PRODUCTS:
        ending = root[len(found.root) :] if found and root.startswith(found.root) else ""
        nearest = nearest_names(root, (known + ending for known in PRODUCTS))
        raise Refusal("instrument", f"{row.instrument[:60]!r} is not a Montreal future{nearest}; {elsewhere} others")
    return found


def quoted(
    portfolio: Portfolio, house: House, prices: Mapping[str, float], intervals: Mapping[str, float]
) -> tuple[Portfolio, list[Quoted]]:
    """The portfolio under full symbols, and its futures. `prices` are by symbol, and `intervals` by symbol or root.

    They beat the rows' own. Positions must agree with one another, and a trade's figures only fill gaps.
    """
    own, held = [*portfolio.positions, *(portfolio.trades or ())], len(portfolio.positions)
    found = _with_symbols([*own, *(Row("--price", 0, name, 0, 0) for name in prices)], house)
    prices = {future.instrument: price for (_, future), price in zip(found[len(own) :], prices.values(), strict=True)}
    intervals = {str(parse_symbol(name, house.date) or name.upper()): value for name, value in intervals.items()}
    figures: dict[tuple[str, str], float] = {}
    first_rows: dict[Future, Row] = {}
    problems = [
        Problem("--margin-interval", 0, "", f"{name[:40]!r} is not a Montreal future{nearest_names(name, PRODUCTS)}")
        for name in intervals
        if name not in PRODUCTS and name[:-3] not in PRODUCTS
    ]
    for number, (row, future) in enumerate(found):
        first_rows.setdefault(future, row)
        for column, value in (("price", row.price), ("margin_interval", row.margin_interval)):
            if value is not None and figures.setdefault((future.instrument, column), value) != value and number < held:
                problems.append(row.problem(Refusal(column, f"differs from that of line {first_rows[future].line}")))
    quotes = []
    for future, row in first_rows.items():
        name = future.instrument
        given = (intervals[key] for key in (name, name[:-3], future.commodity) if key in intervals)
        price, interval = (
            prices.get(name, figures.get((name, "price"))),
            next(given, figures.get((name, "margin_interval"))),
        )
        faults = _faults(future, price, interval)
        problems += map(row.problem, faults)
        quotes += [Quoted(future, price, interval)] if price and interval else []
    if problems:
        raise UnusableInput(problems)
    rows = [row for row, _ in found[: len(own)]]
    return portfolio._replace(positions=rows[:held], trades=None if portfolio.trades is None else rows[held:]), quotes


def _faults(future: Future, price: float | None, interval: float | None) -> list[Refusal]:
    name, root, faults = future.instrument, future.commodity, []
    if price is None:
        faults.append(Refusal("price", f"{name} has none; add this column, or give --price {name}=PRICE"))
    elif future.asset_class == "rate" and not 50 <= price <= 110:
        faults.append(Refusal("price", f"{name} is priced as 100 less its rate in percent, and cannot be {price:g}"))
    else:
        try:
            require_positive("price", price, MAX_PRICE)
        except Refusal as refusal:
            faults.append(refusal)
    if interval is None:
        ways = f"add this column, give --margin-interval {root}=FRACTION, or calibrate it with --history {root}=FILE"
        faults.append(Refusal("margin_interval", f"{name} has none; {ways}"))
    elif not 0 < interval <= _WIDEST_INTERVAL:
        cause = f"must be above 0 and at most {_WIDEST_INTERVAL}, not {interval:g}; six percent is 0.06 or 6%"
        faults.append(Refusal("margin_interval", cause))
    return faults


def reference_of(house: House, quotes: Sequence[Quoted]) -> Iterator[Instrument | Parameters]:
    """A mini's deltas are scaled whether or not its standard contract is listed, so that spread charges mean one thing."""
    for future, price, interval in quotes:
        scale = future.multiplier / PRODUCTS[future.commodity].multiplier
        yield Instrument(
            ts=house.ts, kind="future", price=price, delta_scale=None if scale == 1 else scale, **future._asdict()
        )
        yield Parameters(ts=house.ts, instrument=future.instrument, margin_interval=interval)


def own_market(house: House, quotes: Sequence[Quoted]) -> OnMarket:
    engine = Engine(house)
    refused = engine.apply(reference_of(house, quotes))
    assert not refused, f"the engine refused terms that had been checked: {refused[0]}"
    return OnMarket(
        engine.view, "the positions", f"the prices and margin intervals given, on {house.date}, under {house.rulebook}"
    )
