"""How a vendor's price file is laid out."""

import re
from dataclasses import dataclass, field, replace
from datetime import date, timedelta
from decimal import Decimal
from typing import Final

_LEAN_NAME: Final = re.compile(
    r"(?i)(\d{8})_([a-z0-9.]+)_(trade_tick|quote_tick|minute_trade)(?:_(\d{4})(\d\d)\d*)?\.csv"
)
_MONTH_CODES: Final = "FGHJKMNQUVXZ"


@dataclass(frozen=True, slots=True)
class TickFormat:
    """`columns` gives a role's heading, or its position from 1 in a file with no header. None means not stated."""

    columns: dict[str, str] = field(default_factory=dict)
    time_zone: str | None = None
    price_scale: Decimal | None = None
    bar: timedelta | None = None  # from a row's stamp to the end of its bar
    since_midnight: str | None = None  # the unit of a time that is counted from midnight
    day: date | None = None
    instrument: str | None = None

    def over(self, base: "TickFormat") -> "TickFormat":
        stated = {name: value for name in self.__dataclass_fields__ if (value := getattr(self, name)) not in (None, {})}
        return replace(base, **stated)


_MINUTE: Final = timedelta(minutes=1)
PRESETS: Final = {
    "lean-tick": TickFormat(
        {"ts": "1", "price": "2", "suspicious": "6"}, "America/New_York", Decimal("0.0001"), None, "ms"
    ),
    "lean-quote": TickFormat(
        {"ts": "1", "bid": "2", "ask": "4", "suspicious": "8"}, "America/New_York", Decimal("0.0001"), None, "ms"
    ),
    "lean-futures-minute": TickFormat({"ts": "1", "close": "5"}, "UTC", None, _MINUTE, "ms"),
    "oanda": TickFormat({"ts": "time", "close": "close"}, "UTC"),
    "yahoo": TickFormat(),
}


def from_file_name(name: str) -> tuple[str | None, TickFormat]:
    """The preset that a name points to, and the date and instrument that it holds."""
    if lean := _LEAN_NAME.fullmatch(name):
        is_future = bool(lean[4]) and 1 <= int(lean[5]) <= 12
        contract = f"{_MONTH_CODES[int(lean[5]) - 1]}{lean[4][2:]}" if is_future else ""
        of_ticks = {"trade_tick": "lean-tick", "quote_tick": "lean-quote"}.get(lean[3].lower())
        preset = of_ticks or ("lean-futures-minute" if is_future else None)
        try:
            return preset, TickFormat(day=date.fromisoformat(lean[1]), instrument=lean[2].upper() + contract)
        except ValueError:
            return preset, TickFormat()
    return next((preset for preset in ("oanda", "yahoo") if name.lower().startswith(preset)), None), TickFormat()
