"""The settings that settle what a file leaves ambiguous."""

from typing import Literal

from msgspec import Struct


class Conventions(Struct, frozen=True, forbid_unknown_fields=True):
    """The `[files]` table of `house.toml`. What is left unset is worked out from each file."""

    decimal_mark: Literal[".", ","] | None = None
    date_order: Literal["dmy", "mdy"] | None = None
    time_zone: str | None = None  # Toronto's, unless a heading names one
    repeated_hour: Literal["first", "second"] | None = None
    price_fractions: Literal["32", "64", "8", "none"] | None = None
    rates_in: Literal["percent", "fraction", "bp"] | None = None
    clock_digits: Literal["hhmmss", "hhmm", "seconds", "milliseconds"] | None = None
    columns: dict[str, str] = {}


class Ambiguous(ValueError):
    """A cell has two readings. One such cell puts its whole file in doubt."""

    def __init__(self, cause: str, setting: str, values: str) -> None:
        flag = "--" + setting.replace("_", "-")
        super().__init__(f"{cause}; set {setting} to {values} under [files] in house.toml, or pass {flag}")
