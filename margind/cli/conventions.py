"""The options that settle what a file leaves ambiguous. Every command that reads tables has them."""

from enum import StrEnum
from typing import TYPE_CHECKING, Annotated, Any

import typer

from margind.cli.connection import sharing
from margind.cli.options import pairs_of

if TYPE_CHECKING:
    from margind.tabular.conventions import Conventions

Overrides = dict[str, Any]
DateOrder = StrEnum("DateOrder", ["dmy", "mdy"])
RepeatedHour = StrEnum("RepeatedHour", ["first", "second"])
PriceFractions = StrEnum("PriceFractions", ["32", "64", "8", "none"])
RatesIn = StrEnum("RatesIn", ["percent", "fraction", "bp"])
ClockDigits = StrEnum("ClockDigits", ["hhmmss", "hhmm", "seconds", "milliseconds"])


def _option(help: str, **more: Any) -> Any:
    return typer.Option(help=help, rich_help_panel="Ambiguous files", **more)


def _overrides(
    columns: Annotated[
        list[str] | None, _option("The heading of a column that is not found by itself.", metavar="COLUMN=HEADING")
    ] = None,
    decimal_mark: Annotated[str | None, _option("Whether 1,234 is a fraction or a thousand.", metavar=".|,")] = None,
    price_fractions: Annotated[PriceFractions | None, _option("Whether 116'165 is in 32nds, 64ths or eighths.")] = None,
    rates_in: Annotated[RatesIn | None, _option("Whether a rate of 0.25 is a quarter of a percent.")] = None,
    date_order: Annotated[DateOrder | None, _option("Whether 03/04/2020 has its day or its month first.")] = None,
    time_zone: Annotated[
        str | None, _option("Of times with no offset; by default a heading's, or else Toronto's.")
    ] = None,
    clock_digits: Annotated[
        ClockDigits | None, _option("Whether 34500 is a time of day, or is counted from midnight.")
    ] = None,
    repeated_hour: Annotated[
        RepeatedHour | None, _option("Which 01:30 is meant on the night that the clocks go back.")
    ] = None,
) -> Overrides:
    if decimal_mark not in (None, ".", ","):
        raise typer.BadParameter('must be "." or ","', param_hint="--decimal-mark")
    given = {
        "decimal_mark": decimal_mark,
        "price_fractions": price_fractions,
        "rates_in": rates_in,
        "date_order": date_order,
    }
    given |= {"time_zone": time_zone, "clock_digits": clock_digits, "repeated_hour": repeated_hour}
    overrides: Overrides = {name: str(value) for name, value in given.items() if value is not None}
    overrides |= {"columns": pairs_of(columns, "--columns")} if columns else {}
    if time_zone is not None:
        stated_in(overrides)
    return overrides


with_conventions = sharing("overrides", _overrides)


def stated_in(overrides: Overrides) -> "Conventions":
    """For a command that has no `house.toml`."""
    from margind.folder.house_file import conventions_of
    from margind_core.refusal import Refusal

    try:
        return conventions_of(overrides)
    except Refusal as refusal:
        raise typer.BadParameter(refusal.cause, param_hint=f"--{refusal.field.replace('_', '-')}") from None
