"""Vendors' trades, quotes and bars as ticks."""

from collections.abc import Iterator, Mapping, Sequence
from datetime import UTC, date, datetime, time, timedelta
from decimal import Decimal, InvalidOperation
from itertools import chain, pairwise
from pathlib import Path
from typing import Final, NamedTuple

from msgspec.structs import replace

from margind.converters.tally import Tally
from margind.converters.tick_formats import PRESETS, ROLES, TickFormat, from_file_name
from margind.converters.vendor_files import VendorTable, tables_in
from margind.problems import Problem, UnusableInput
from margind.tabular.columns import Column
from margind.tabular.conventions import Ambiguous, Conventions
from margind.tabular.grid import Block, Layout
from margind.tabular.table import plain_blocks
from margind.tabular.times import Times
from margind_core.refusal import MAX_PRICE
from margind_core.toronto import TORONTO

MICROSECONDS_IN: Final = {"s": Decimal(10**6), "ms": Decimal(1000), "us": Decimal(1), "ns": Decimal("0.001")}
_DAILY_CLOSE: Final = time(16)

Row = dict[str, str]


class ImportedTick(NamedTuple):
    ts: datetime
    instrument: str
    price: Decimal


class _Skip(ValueError):
    pass


def read_ticks(
    paths: Sequence[Path],
    preset: str | None,
    given: TickFormat,
    conventions: Conventions,
    renames: Mapping[str, str],
    tally: Tally,
) -> Iterator[ImportedTick]:
    for table in chain.from_iterable(map(tables_in, paths)):
        guessed, named = from_file_name(table.name)
        if preset is None and guessed is not None and not given.columns:
            tally.note(f"Using the preset {guessed}, by the file's name")
        chosen = preset or (None if given.columns else guessed)
        form = given.over(named.over(PRESETS[chosen] if chosen else TickFormat()))
        for tick in _TableReader(
            table, form, replace(conventions, time_zone=form.time_zone or TORONTO.key), tally
        ).ticks():
            tick = tick._replace(instrument=renames.get(tick.instrument, tick.instrument))
            tally.keep(tick.ts, tick.instrument)
            yield tick


class _TableReader:
    def __init__(self, table: VendorTable, form: TickFormat, conventions: Conventions, tally: Tally) -> None:
        self._table, self._form, self._conventions, self._tally = table, form, conventions, tally
        self._times, self._bar = Times(conventions), form.bar
        self._roles: dict[str, str] = {}

    def _unusable(self, cause: str, line: int = 0) -> UnusableInput:
        return UnusableInput(Problem(self._table.name, line, "", cause))

    def _blocks(self) -> Iterator[Block]:
        mapping, columns, layout = self._form.columns, [], None
        priced = mapping.keys() & {"price", "close", "bid"}
        for role, aliases in ROLES.items():
            kind = "number" if role in ("price", "close", "bid", "ask") else "text"
            if role in mapping or not (
                role == "suspicious" or (priced and kind == "number") or role in mapping.values()
            ):
                column = Column(mapping.get(role, role), kind, role in mapping, () if role in mapping else aliases)  # type: ignore[arg-type]
                self._roles[column.name] = role
                columns.append(column)
        if mapping and all(heading.isdecimal() for heading in mapping.values()):
            layout = Layout("", [], 0, {heading: int(heading) - 1 for heading in mapping.values()})
        layout, blocks = self._table.open(columns, layout)
        if layout is not None:
            self._require_enough({self._roles[name] for name in layout.places}, layout)
        return plain_blocks(self._table.name, layout, blocks, columns, self._conventions)

    def _require_enough(self, found: set[str], layout: Layout) -> None:
        headings = ", ".join(layout.header[:12])[:200]
        if not found & {"ts", "date"} or not (found & {"price", "close"} or found >= {"bid", "ask"}):
            raise self._unusable(
                f"has no time or no price among its columns ({headings}); name them, like --columns ts=When,price=Last"
            )
        if "instrument" not in found and not self._form.instrument:
            raise self._unusable("does not name its instrument; give --instrument")
        if self._form.since_midnight and "date" not in found and not self._form.day:
            raise self._unusable("has times but no date; give --date")

    def ticks(self) -> Iterator[ImportedTick]:
        for block in self._blocks():
            cells = {self._roles[name]: column for name, column in block.columns.items()}
            self._times.learn(chain(cells.get("ts", ()), cells.get("date", ())))
            for line, _, cause in block.broken:
                self._tally.skip(cause, f"{self._table.name}:{line}")
            ticks = list(self._read_rows(block.lines, cells))
            if "close" in cells and "price" not in cells and self._bar is None:
                self._bar = self._infer_bar([tick for tick, daily in ticks if not daily])
            for tick, daily in ticks:
                yield tick._replace(ts=(tick.ts if daily or not self._bar else tick.ts + self._bar).astimezone(TORONTO))

    def _read_rows(self, lines: Sequence[int], cells: dict[str, list[str]]) -> Iterator[tuple[ImportedTick, bool]]:
        for line, values in zip(lines, zip(*cells.values(), strict=True), strict=True):
            row = dict(zip(cells, values, strict=True))
            try:
                price, (moment, daily) = self._price_of(row), self._moment_of(row, line)
                if not (instrument := row.get("instrument") or self._form.instrument):
                    raise _Skip("it names no instrument")
                yield ImportedTick(moment, instrument, price), daily
            except Ambiguous as doubt:
                raise self._unusable(str(doubt), line) from None
            except _Skip as skip:
                self._tally.skip(str(skip), f"{self._table.name}:{line}")

    def _price_of(self, row: Row) -> Decimal:
        if row.get("suspicious", "0") not in ("0", ""):
            raise _Skip("the vendor marks it suspicious")
        try:
            if "price" in row or "close" in row:
                price = Decimal(row.get("price", row.get("close", "")))
            else:
                bid, ask = Decimal(row["bid"]), Decimal(row["ask"])
                if not 0 < bid <= ask:
                    raise _Skip("its quote is crossed or has one side")
                price = (bid + ask) / 2
                self._tally.note("A quote's price is the middle of its bid and ask")
            if not 0 < (price := price * (self._form.price_scale or 1)) <= MAX_PRICE:
                raise _Skip("its price is not above zero, or is absurd")
        except (InvalidOperation, OverflowError):
            raise _Skip("its price is missing or not a number") from None
        return price

    def _moment_of(self, row: Row, line: int) -> tuple[datetime, bool]:
        """A row's time in UTC, and whether it had only a date."""
        text, day = row.get("ts") or row.get("date", ""), self._form.day
        try:
            day = date.fromisoformat(self._times.plain_date(row["date"])) if row.get("date") else day
            if self._form.since_midnight and day:
                since = timedelta(microseconds=round(Decimal(text) * MICROSECONDS_IN[self._form.since_midnight]))
                moment = self._times.localize(datetime.combine(day, time()) + since, text)
            elif "close" in row and ":" not in text and (whole := self._times.plain_date(text))[4:5] == "-":
                self._tally.note(f"A day's close is stamped {_DAILY_CLOSE:%H:%M}")
                return self._times.localize(datetime.combine(date.fromisoformat(whole), _DAILY_CLOSE), text), True
            else:
                moment = self._times.moment_of(text, day)
        except Ambiguous:
            raise
        except (ValueError, ArithmeticError):
            if day is None and len(text) <= 18 and text[:5].replace(":", "", 1).isdecimal() and ":" in text[:3]:
                raise self._unusable("has times but no date; give --date", line) from None
            raise _Skip("its time cannot be read") from None
        if getattr(moment.tzinfo, "key", None) == self._conventions.time_zone and not text.isdecimal():
            self._tally.note(f"Times with no offset are taken as {self._conventions.time_zone}")
        return moment.astimezone(UTC), False

    def _infer_bar(self, ticks: list[ImportedTick]) -> timedelta | None:
        """A bar is as long as the shortest step between two rows of one instrument."""
        ordered = sorted((tick.instrument, tick.ts) for tick in ticks)
        steps = [
            later - earlier for (one, earlier), (other, later) in pairwise(ordered) if one == other and later > earlier
        ]
        if ticks and not steps:
            raise self._unusable("has too few bars to show how long one is; give --bar")
        if steps:
            self._tally.note(
                f"Bars look {min(steps)} long and stamped at their start; each close is stamped at its bar's end (see --bar)"
            )
        return min(steps, default=None)
