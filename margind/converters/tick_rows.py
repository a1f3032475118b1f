"""A vendor's table of trades, quotes or bars as columns of numbers. Nothing is decided yet that needs the whole table."""

from array import array
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import UTC, date, datetime, time, timedelta
from decimal import Decimal, InvalidOperation
from functools import lru_cache
from itertools import chain
from typing import Final

from msgspec.structs import replace

from margind.converters.tally import Tally
from margind.converters.tick_formats import TickFormat
from margind.converters.vendor_files import VendorTable
from margind.problems import Problem, UnusableInput
from margind.tabular.columns import Column, as_named, how_to_name
from margind.tabular.conventions import Ambiguous, Conventions
from margind.tabular.grid import Block
from margind.tabular.headings import heading_of, key_of, unit_of
from margind.tabular.layout import SEVERAL, Layout
from margind.tabular.table import plain_blocks, require_named
from margind.tabular.times import Times
from margind.tabular.vocabulary import (
    BAR_ENDS,
    CLOSES,
    DATES,
    HEADINGS,
    INSTRUMENTS,
    MONTHS,
    OFFICIAL_PRICES,
    ORDER_ACTIONS,
    ROW_TYPES,
    SETTLEMENTS,
    TIMES,
    TRADED,
    ZONES,
)
from margind_core.toronto import TORONTO, micros

MAX_ROWS: Final = 100_000_000
NOTHING: Final = 0  # the code of a price that a row does not have, and the day of a stamp that is not a whole one's
_MICROSECONDS_IN: Final = {"s": Decimal(10**6), "ms": Decimal(1000), "us": Decimal(1), "ns": Decimal("0.001")}
_PRICES: Final = ("price", "close", "bid", "ask")
_COLUMNS: Final = tuple(
    Column(name, "price" if name in _PRICES else "text", aliases=aliases, is_incidental=True)
    for name, aliases in {
        "ts": (*TIMES, *BAR_ENDS),
        "date": DATES,
        "instrument": INSTRUMENTS,
        "price": (*TRADED, "mid", "mid_price", "value"),
        "close": (*CLOSES, *SETTLEMENTS),
        "bid": HEADINGS["bid"],
        "ask": HEADINGS["ask"],
        "type": ("tick_type", "quote_type", "event_type"),
        "action": (),
        "side": (),
        "zone": ZONES,
        "expiry": MONTHS,
        "right": HEADINGS["right"],
        "strike": HEADINGS["strike"],
        "suspicious": (),
    }.items()
)
_NO_TRADE: Final = "its type is not that of a trade or a quote"
_TERMS: Final = ("expiry", "right", "strike")
_ROLES: Final = tuple(one for one in _COLUMNS if one.name not in ("action", "side"))
_key_of: Final = lru_cache(maxsize=256)(key_of)

Row = dict[str, str]


class _Skip(ValueError):
    pass


@dataclass(slots=True)
class TickRows:
    """A price is a place in `figures`, and an instrument one in `names`. `days` has the date of a stamp that may be a whole day's."""

    file: str
    are_bars: bool = False
    are_stamped_at_their_end: bool = False
    figures: list[Decimal] = field(default_factory=lambda: [Decimal("NaN")])
    names: list[str] = field(default_factory=list)
    lines: "array[int]" = field(default_factory=lambda: array("q"))
    stamps_us: "array[int]" = field(default_factory=lambda: array("q"))
    days: "array[int]" = field(default_factory=lambda: array("i"))
    has_times: bool = False
    owners: "array[int]" = field(default_factory=lambda: array("i"))
    prices: "array[int]" = field(default_factory=lambda: array("i"))  # of a trade or a bar, a bid and an ask, in turn


class TickReader:
    def __init__(self, table: VendorTable, form: TickFormat, conventions: Conventions, tally: Tally) -> None:
        """A zone in `conventions` is the user's, which beats a heading's. One in `form` is a preset's, which does not."""
        self._table, self._form, self._conventions, self._tally = table, form, conventions, tally
        self._rows, self._codes, self._instrument = TickRows(table.name), {"": NOTHING}, form.instrument
        self._owners: dict[tuple[str, str], int] = {}  # by symbol and terms
        self._unused = ""  # of two columns of prices
        self._has_known_types, self._of_unknown_types = False, array("q")

    def _unusable(self, cause: str, line: int = 0) -> UnusableInput:
        return UnusableInput(Problem(self._table.name, line, "", cause))

    def read(self) -> TickRows:
        for block in self._blocks():
            cells = {role: own for role, own in block.columns.items() if role != self._unused}
            self._times.learn(chain(cells.get("ts", ()), cells.get("date", ())))
            self._times.learn_clocks(cells.get("ts", ()) if "date" in cells or self._form.day else ())
            for line, _, cause in block.broken:
                self._tally.skip(cause, f"{self._table.name}:{line}")
            for line, values in zip(block.lines, zip(*cells.values(), strict=True), strict=True):
                try:
                    self._take(line, dict(zip(cells, values, strict=True)))
                except Ambiguous as doubt:
                    raise self._unusable(str(doubt), line) from None
                except _Skip as skip:
                    self._tally.skip(str(skip), f"{self._table.name}:{line}")
            if len(self._rows.lines) > MAX_ROWS:
                raise self._unusable(f"has more than {MAX_ROWS:,} rows, which is the limit")
        if self._has_known_types:
            self._leave_out_unknown_types()
        contracts = Counter(symbol for symbol, _ in self._owners)
        self._rows.names = [
            f"{symbol} {terms}".strip() if contracts[symbol] > 1 else symbol for symbol, terms in self._owners
        ]
        if len(contracts) < len(self._owners):
            self._tally.note(
                "warning: a symbol has several expiries or strikes, so each is named by both; see --rename"
            )
        return self._rows

    def _leave_out_unknown_types(self) -> None:
        """Where some rows are typed as trades or quotes, another type is neither. Else it is something like FUT."""
        for row in self._of_unknown_types:
            self._rows.prices[3 * row] = NOTHING
            if not any(self._rows.prices[3 * row : 3 * row + 3]):
                self._tally.skip(_NO_TRADE, f"{self._table.name}:{self._rows.lines[row]}")

    def _blocks(self) -> Iterator[Block]:
        named, layout = self._form.columns, None
        is_priced = bool(named.keys() & {"price", "close", "bid"})
        wanted = [
            one
            for one in _COLUMNS
            if one.name in named or not (one.name == "suspicious" or (is_priced and one.name in (*_PRICES, "side")))
        ]
        columns = as_named(wanted, named)
        require_named(self._table.name, None, _ROLES, named)
        if named and all(heading.isdecimal() for heading in named.values()):
            layout = Layout("", [], 0, {role: int(heading[:9]) - 1 for role, heading in named.items()})
        layout, blocks = self._table.open(columns, layout)
        zone = None
        if layout is not None:
            require_named(self._table.name, layout, columns, named)
            self._require_enough(layout)
            headings = (
                heading_of(layout.header[layout.places[role]]) for role in ("ts", "date") if role in layout.places
            )
            zones = (*(one.zone for one in headings), layout.zone)
            zone = None if self._conventions.time_zone else next(filter(None, zones), None)
        name = self._conventions.time_zone or (None if zone else self._form.time_zone)
        self._zone_note = f"Times with no offset are taken as {'the header says' if zone else name or TORONTO.key}"
        self._times = Times(replace(self._conventions, time_zone=name), zone)
        return plain_blocks(self._table.name, layout, blocks, columns, self._conventions)

    def _require_enough(self, layout: Layout) -> None:
        found = layout.places
        if not found.keys() & {"ts", "date"} and found and key_of(layout.header[0]) in ("", "unnamed0"):
            found["ts"] = 0  # pandas leaves an index of times without a name
        spare = [heading for place, heading in enumerate(layout.header) if place not in found.values()]
        if layout.subject == SEVERAL and not found.keys() & set(_PRICES):
            raise self._unusable(f"has a column of prices for each of several symbols; {how_to_name('close', spare)}")
        if not found.keys() & {"ts", "date"}:
            raise self._unusable(f"has no column of times; {how_to_name('ts', spare)}", layout.header_line)
        if not (found.keys() & {"price", "close"} or found.keys() >= {"bid", "ask"}):
            missing = "ask" if "bid" in found else "bid" if "ask" in found else "price"
            raise self._unusable(f"has no column of {missing}s; {how_to_name(missing, spare)}", layout.header_line)
        self._instrument = self._instrument or layout.subject.strip()
        if "instrument" not in found and not self._instrument:
            raise self._unusable("does not name its instrument; give --instrument")
        if self._form.since_midnight and "date" not in found and not self._form.day:
            raise self._unusable("has times but no date; give --date")
        if "instrument" in found and self._form.instrument and not self._form.day:
            self._tally.note("The file names its own instruments; --rename gives them other names")
        if layout.header_line:
            self._choose_prices(layout)
        self._rows.are_bars = "close" in found and ("price" not in found or self._unused == "price")

    def _choose_prices(self, layout: Layout) -> None:
        """A day's settlement price beats its last trade."""
        found, keys = layout.places, {role: heading_of(layout.header[at]).key for role, at in layout.places.items()}
        self._rows.are_stamped_at_their_end = keys.get("ts", "") in map(key_of, BAR_ENDS)
        if found.keys() >= {"price", "close"}:
            is_of_days = "ts" not in found and "high" in map(key_of, layout.header)
            self._unused = "price" if is_of_days and keys["close"] in map(key_of, OFFICIAL_PRICES) else "close"
            unused, used = (layout.header[found[role]] for role in sorted(("price", "close"), key=self._unused.__ne__))
            self._tally.note(f"Prices are taken from {used[:40]!r}, not {unused[:40]!r}; see --columns")

    def _take(self, line: int, row: Row) -> None:
        rows = self._rows
        if row.get("suspicious", "0") not in ("0", ""):
            raise _Skip("the vendor marks it suspicious")
        kind, traded = self._kind_of(row, line), row.get("price", row.get("close", ""))
        if kind in ("bid", "ask") and kind not in row:
            row[kind], traded = traded, ""
        elif kind == "other" or (kind == "quote" and "bid" in row):
            traded = ""
        codes = [self._code_of(text) for text in (traded, row.get("bid", ""), row.get("ask", ""))]
        if not any(codes):
            raise _Skip(_NO_TRADE if kind == "other" else "its price is missing or not a number")
        moment, day = self._moment_of(row, line)
        if not (instrument := row.get("instrument") or self._instrument):
            raise _Skip("it names no instrument")
        if kind == "unknown":
            self._of_unknown_types.append(len(rows.lines))
        terms = " ".join(row[name] for name in _TERMS if row.get(name))
        rows.lines.append(line)
        rows.stamps_us.append(micros(moment))
        rows.days.append(day.toordinal() if day else NOTHING)
        rows.owners.append(self._owners.setdefault((instrument, terms), len(self._owners)))
        rows.prices.extend(codes)

    def _kind_of(self, row: Row, line: int) -> str:
        """One of `ROW_TYPES`, or unknown."""
        if row.get("action", "").lower() in ORDER_ACTIONS:
            return "other"
        if row.get("type"):
            kind = ROW_TYPES.get(_key_of(row["type"]), "unknown")
            self._has_known_types |= kind not in ("unknown", "other")
            return kind
        if row.get("side", "").lower() in ("bid", "ask", "offer") and not row.keys() & {"type", "action", "bid"}:
            cause = "has prices with a side, which may be quotes or trades"
            advice = "give --columns type=side for quotes, or --columns price=HEADING for trades"
            raise self._unusable(f"{cause}; {advice}", line)
        return "trade"

    def _code_of(self, text: str) -> int:
        if (code := self._codes.get(text)) is None:
            try:
                figure = Decimal(text)
            except InvalidOperation:
                figure = Decimal("NaN")
            code = self._codes[text] = (
                len(self._rows.figures) if figure.is_finite() and abs(figure.adjusted()) < 400 else NOTHING
            )
            self._rows.figures += [figure] * bool(code)
        return code

    def _moment_of(self, row: Row, line: int) -> tuple[datetime, date | None]:
        """A row's time; and its date, if it has only that or is of a midnight."""
        text, day = row.get("ts", row.get("date", "")), self._form.day
        try:
            if row.get("date") and (day := self._times.day_in(row["date"])) is None:
                raise ValueError(row["date"])
            has_a_clock = "ts" in row and day is not None and (len(text) != 8 or not text.startswith(f"{day:%Y%m}"))
            if self._form.since_midnight and day:
                since = timedelta(microseconds=round(Decimal(text) * _MICROSECONDS_IN[self._form.since_midnight]))
                moment = self._times.localize(datetime.combine(day, time()) + since, text)
            elif not has_a_clock and (whole := self._times.whole_day(text)):
                return datetime.combine(whole, time(), TORONTO), whole
            else:
                moment = self._times.moment_of(text, day if "ts" in row else None)
            if not 1970 <= moment.year <= 2200:
                raise ValueError(text)
        except Ambiguous:
            raise
        except (ValueError, ArithmeticError):
            if day is None and self._times.is_a_time_of_day(text):
                raise self._unusable("has times but no date; give --date", line) from None
            raise _Skip("its time cannot be read") from None
        self._rows.has_times = True
        if moment.tzinfo is self._times.zone and not (text.isdecimal() and len(text) > 9):
            if row.get("zone") and not self._conventions.time_zone:
                moment = self._in_zone(moment.replace(tzinfo=None), row["zone"], line)
            else:
                self._tally.note(self._zone_note)
        if moment.microsecond or moment.second:
            return moment, None
        midnights = (
            own for own in (moment, moment.astimezone(UTC), moment.astimezone(TORONTO)) if own.time() == time()
        )
        return moment, next((own.date() for own in midnights), None)

    def _in_zone(self, naive: datetime, name: str, line: int) -> datetime:
        zone = (unit := unit_of(name)) and unit.zone
        if not zone or zone.is_in_doubt(naive):
            raise self._unusable(f"the zone {name[:40]!r} is unknown, or out of its season; give --time-zone", line)
        try:
            return self._times.localize(naive, str(naive), zone.clock)
        except Ambiguous:
            raise
        except ValueError:
            raise _Skip("its time cannot be read") from None
