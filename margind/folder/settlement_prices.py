"""`settlement_prices*`: rows of date, instrument and price, as the events that they stand for."""

import zlib
from contextlib import suppress
from dataclasses import dataclass
from datetime import date, datetime, time
from typing import Final

import orjson

from margind.tabular.columns import Column, usual
from margind.tabular.vocabulary import DATES, OFFICIAL_PRICES, PRICES
from margind_core.reference.calendar import FIRST_YEAR, LAST_YEAR
from margind_core.toronto import TORONTO, moment_of

COLUMNS: Final = (
    Column("date", "date", True, (*DATES, "settlement_date", "settle_date")),
    usual("instrument", required=True),
    Column("price", "price", True, PRICES, preferred=OFFICIAL_PRICES),
    Column("ts", "stamp"),
)


@dataclass(frozen=True, slots=True)
class SettlementRows:
    close: time
    opened_us: int

    def completed(self, record: bytes, line: int) -> bytes:
        """With a type, an id, and the day's close as its stamp, unless it has its own.

        The line is part of the id, so that a price which is corrected and then put back is no repeat.
        """
        with suppress(orjson.JSONDecodeError):
            if isinstance(row := orjson.loads(record), dict):
                event_id = f"{str(row.get('date'))[:10]}/{line}/{zlib.crc32(orjson.dumps(row, option=orjson.OPT_SORT_KEYS)):08x}"
                return orjson.dumps(
                    {"type": "settlement_price", "id": event_id, "ts": self._stamp(row.get("date"))} | row
                )
        return record

    def _stamp(self, day: object) -> datetime:
        """A row with no usable date is rejected for that, at the opening."""
        with suppress(ValueError):
            if FIRST_YEAR <= (found := date.fromisoformat(str(day))).year <= LAST_YEAR:
                return datetime.combine(found, self.close, TORONTO)
        return moment_of(self.opened_us)
