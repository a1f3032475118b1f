"""Vendors' trades, quotes and bars as ticks. Each table is judged as a whole."""

from collections.abc import Iterator, Mapping, Sequence
from datetime import date, datetime, time, timedelta
from decimal import Decimal
from itertools import chain
from pathlib import Path
from typing import Final, NamedTuple

import numpy as np

from margind.converters.levels import LEAST_RATE_FUTURE, distant_close, is_a_rate_future, is_an_option
from margind.converters.tally import Tally
from margind.converters.tick_formats import PRESETS, TickFormat, from_file_name
from margind.converters.tick_rows import NOTHING, TickReader, TickRows
from margind.converters.vendor_files import tables_in
from margind.problems import Problem, UnusableInput
from margind.tabular.conventions import Conventions
from margind.tabular.rates import DIVISORS
from margind.tabular.sanity import are_placeholders, is_newest_first
from margind_core.compiled import Array
from margind_core.reference.catalog import Listing
from margind_core.refusal import MAX_PRICE
from margind_core.toronto import HOUR_US, micros_at, moment_of

_DAILY_CLOSE: Final = time(16)
_SHORTEST_DAY_US, _SHORTEST_WEEK_US = 23 * HOUR_US, 5 * 24 * HOUR_US
_QUOTES_LAPSE_US: Final = 8 * HOUR_US
_WIDEST_SPREAD: Final = 50  # times the usual one, for a quote whose ask is over twice its bid
_LEAP: Final = 2
_TRADED, _BID, _ASK = range(3)


class ImportedTick(NamedTuple):
    ts: datetime
    instrument: str
    price: Decimal


def read_ticks(
    paths: Sequence[Path],
    preset: str | None,
    given: TickFormat,
    conventions: Conventions,
    renames: Mapping[str, str],
    tally: Tally,
    listed: Mapping[str, Listing] | None = None,
) -> Iterator[ImportedTick]:
    """`listed` has the instruments of the folder that they are for, whose last closes show what their prices should be like."""
    for table in chain.from_iterable(map(tables_in, paths)):
        guessed, named = from_file_name(table.name)
        chosen = preset or (None if given.columns else guessed)
        if (chosen, guessed) == ("lean-tick", "lean-quote"):
            chosen = guessed
        if chosen != preset:
            tally.note(f"Using the preset {chosen}, by the file's name")
        form = given.over(named.over(PRESETS[chosen] if chosen else TickFormat()))
        rows = TickReader(table, form, conventions, tally).read()
        if len(rows.lines):
            yield from _Table(rows, form, conventions, tally).ticks(renames, listed or {})


class _Table:
    def __init__(self, rows: TickRows, form: TickFormat, conventions: Conventions, tally: Tally) -> None:
        self._rows, self._form, self._rates_in, self._tally = rows, form, conventions.rates_in, tally
        self._lines, self._owners = np.asarray(rows.lines), np.asarray(rows.owners)
        self._codes, self._values = np.asarray(rows.prices).reshape(-1, 3), np.array(list(map(float, rows.figures)))
        stamps_us = np.asarray(rows.stamps_us)
        tally.sanity.note_order(stamps_us, self._owners)
        # Of equal stamps the later row counts, which in a file that runs backwards is the one above.
        order = np.arange(len(stamps_us))[:: -1 if is_newest_first(stamps_us, self._owners) else 1]
        self._order = order[np.argsort(stamps_us[order], kind="stable")]
        by_owner = self._order[np.argsort(self._owners[self._order], kind="stable")]
        self._series = np.split(by_owner, np.flatnonzero(np.diff(self._owners[by_owner])) + 1)
        if form.day and not form.since_midnight:
            self._require_one_day(stamps_us)
        self._ends_us = self._ends_of(stamps_us)

    def _require_one_day(self, stamps_us: Array) -> None:
        """Times of day that run past midnight have one step of most of a day, against all the others."""
        for own in map(np.sort, self._series):
            steps_us = np.diff(stamps_us[own]) * (-1 if is_newest_first(stamps_us[own]) else 1)
            if len(back := np.flatnonzero(steps_us < 0)) == 1 and -24 * HOUR_US < steps_us[back[0]] < -12 * HOUR_US:
                cause = "has times that run past midnight, and no dates; import each day's rows with their own --date"
                raise UnusableInput(Problem(self._rows.file, int(self._lines[own[back[0] + 1]]), "", cause))

    def _skip(self, cause: str, rows: Array) -> None:
        if len(rows):
            self._tally.skip(cause, f"{self._rows.file}:{self._lines[rows].min()}", len(rows))

    def _ends_of(self, stamps_us: Array) -> Array:
        """When each price counts from: a bar's at its end, and a day's at the close of trading."""
        rows, bar, days = self._rows, self._form.bar, np.asarray(self._rows.days)
        steps_us = np.concatenate([np.diff(stamps_us[own]) for own in self._series])
        step_us = int(steps_us[steps_us > 0].min()) if steps_us.any() else 0
        are_days = not rows.has_times or (rows.are_bars and bar is None and (days.all() or step_us >= _SHORTEST_DAY_US))
        if are_days or (bar is None and days.all() and step_us >= _SHORTEST_DAY_US):
            return self._closes_of(stamps_us, days, step_us)
        if rows.are_bars and bar is None and not rows.are_stamped_at_their_end:
            if not step_us:
                raise UnusableInput(Problem(rows.file, 0, "", "has too few bars to show how long one is; give --bar"))
            bar = timedelta(microseconds=step_us)
            self._tally.note(
                f"Bars look {bar} long and stamped at their start; each close is stamped at its bar's end (see --bar)"
            )
        return stamps_us + (bar or timedelta()) // timedelta(microseconds=1)

    def _closes_of(self, stamps_us: Array, days: Array, step_us: int) -> Array:
        if not days.all():
            moments = list(map(moment_of, stamps_us.tolist()))
            if any(moment.time() > _DAILY_CLOSE for moment in moments):
                cause = "has daily bars that are stamped in the evening, at their start or their end; give --bar 24h or --bar 0"
                raise UnusableInput(Problem(self._rows.file, 0, "", cause))
            days = np.array([moment.toordinal() for moment in moments])
        self._tally.note(f"A day's close is stamped {_DAILY_CLOSE:%H:%M} in Toronto")
        if step_us >= _SHORTEST_WEEK_US and len(days) > 2:
            self._tally.note("warning: no two rows are within a week, and a weekly bar's date may be that of its start")
        distinct, places = np.unique(days, return_inverse=True)
        closes_us: Array = np.array([micros_at(date.fromordinal(day), _DAILY_CLOSE) for day in distinct.tolist()])[
            places
        ]
        return closes_us

    def ticks(self, renames: Mapping[str, str], listed: Mapping[str, Listing]) -> Iterator[ImportedTick]:
        names = [renames.get(name, name) for name in self._rows.names]
        sides, factors = np.zeros((len(self._lines), 2), np.int32), {}
        for own in self._series:
            name = names[self._owners[own[0]]]
            self._tally.unlisted |= dict.fromkeys([name] * bool(listed and name not in listed))
            sides[own] = self._sides_of(own)
            own = own[sides[own, 0] != NOTHING]
            start, times = factors[name] = self._reading_of(name, own, self._values[sides[own]].mean(axis=1), listed)
            values = float(start) + float(times) * self._values[sides[own]].mean(axis=1)
            is_absurd = ~((values > 0) & (values <= MAX_PRICE))
            self._skip("its price is not above zero, or is absurd", own[is_absurd])
            sides[own[is_absurd]] = NOTHING
            self._sum_up(name, self._lines[own[~is_absurd]], values[~is_absurd], listed.get(name))
        figures, kept = self._rows.figures, self._order[sides[self._order, 0] != NOTHING]
        for some in np.array_split(kept, len(kept) // 100_000 + 1):
            columns = (self._ends_us[some].tolist(), self._owners[some].tolist(), sides[some].tolist())
            for at_us, owner, (low, high) in zip(*columns, strict=True):
                start, times = factors[names[owner]]
                price = figures[low] if low == high else (figures[low] + figures[high]) / 2
                self._tally.keep(moment := moment_of(at_us), names[owner])
                yield ImportedTick(moment, names[owner], start + times * price)

    def _sum_up(self, name: str, lines: Array, prices: Array, listing: Listing | None) -> None:
        self._tally.sanity.add(name, self._rows.file, lines, prices)
        leaps = np.flatnonzero(abs(np.diff(np.log(prices))) > np.log(_LEAP))
        if len(leaps) and not is_an_option(listing):
            before, after, place = *prices[leaps[0] : leaps[0] + 2], f"{self._rows.file}:{lines[leaps[0] + 1]}"
            self._tally.note(f"warning: {name} leaps from {before:,.10g} to {after:,.10g} at {place}, and is kept")

    def _sides_of(self, own: Array) -> Array:
        """For one instrument's rows, the two figures whose mean is the price. A trade has its own twice."""
        codes, is_stand_in = self._codes[own], np.zeros((len(own), 3), np.bool_)
        values = self._values[codes]
        has_a_figure = ~np.isnan(values) & (values != 0)
        had_a_figure = codes.any(axis=1)
        is_stand_in[has_a_figure] = are_placeholders(values[has_a_figure], scale=float(self._form.price_scale or 1))
        codes[is_stand_in], values[is_stand_in] = NOTHING, np.nan
        is_quoted = (codes[:, _BID:] != NOTHING).any(axis=1) & ~(abs(values[:, _TRADED]) > 0)
        self._skip("its price, like 9999999, stands for none", own[had_a_figure & ~codes.any(axis=1)])
        sides = np.repeat(codes[:, _TRADED : _TRADED + 1], 2, axis=1)
        if is_quoted.any():
            quotes = self._standing_quotes(own, codes[:, _BID:], is_stand_in[:, _BID:])
            bids, asks = self._values[quotes].T
            are_rates = self._rates_in is not None and ((bids < LEAST_RATE_FUTURE) | (self._rates_in == "bp"))
            is_whole = (bids > 0) & (asks > 0) & ((bids <= asks) | are_rates)  # a bid's rate is above its ask's
            spreads = (asks - bids)[is_whole & (bids < asks)]
            is_a_stub = (asks > 2 * bids) & (
                asks - bids > _WIDEST_SPREAD * (np.quantile(spreads, 0.25) if len(spreads) else np.inf)
            )
            sides[is_quoted] = (quotes * (is_whole & ~is_a_stub)[:, None])[is_quoted]
            self._skip("its quote is crossed or has one side", own[is_quoted & ~is_whole])
            self._skip("its quote is far wider than the others", own[is_quoted & is_whole & is_a_stub])
            self._tally.note("A quote's price is the middle of its bid and ask")
        return sides

    def _standing_quotes(self, own: Array, codes: Array, is_withdrawn: Array) -> Array:
        """A side that a row leaves empty stands as it was. So does one of zero, where bids and asks both come alone."""
        is_zero = self._values[codes] == 0
        take_turns = (is_zero[:, 0] & ~is_zero[:, 1]).any() and (is_zero[:, 1] & ~is_zero[:, 0]).any()
        is_given = ((codes != NOTHING) & ~(is_zero & take_turns)) | is_withdrawn
        if not is_given[is_given.any(axis=1)].all():
            self._tally.note("Where a row has one side of a quote, the other is carried forward")
        is_given[np.r_[0, np.flatnonzero(np.diff(self._ends_us[own]) > _QUOTES_LAPSE_US) + 1]] = True
        latest = np.maximum.accumulate(np.where(is_given, np.arange(len(own))[:, None], 0), axis=0)
        return np.take_along_axis(codes, latest, axis=0)

    def _reading_of(
        self, name: str, own: Array, values: Array, listed: Mapping[str, Listing]
    ) -> tuple[Decimal, Decimal]:
        """A price is the first of these, plus the second times the figure."""
        scale, listing = self._form.price_scale or Decimal(1), listed.get(name)
        usual = float(np.median(values)) * float(scale) if len(values) else 0.0
        is_of_rates = is_a_rate_future(listing)
        if (
            self._rates_in
            and (is_of_rates or listing is None)
            and (usual < LEAST_RATE_FUTURE or self._rates_in == "bp")
        ):
            self._tally.note("A rate's price is 100 less the rate in percent")
            return Decimal(100), -scale * 100 / DIVISORS[self._rates_in]
        if is_of_rates and len(values) and usual < LEAST_RATE_FUTURE:
            cause = f"{name} is priced as 100 less its rate, and {usual:g} looks like a rate; --rates-in makes prices of rates"
            raise UnusableInput(Problem(self._rows.file, int(self._lines[own[0]]), "", cause))
        if close := distant_close(usual, listing):
            self._tally.note(
                f"warning: {name} is about {usual:,.6g} here, and its last close is {close:,.10g}; see --price-scale"
            )
        return Decimal(0), scale
