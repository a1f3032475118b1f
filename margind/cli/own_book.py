"""The options with which a position list's futures get their prices and margin intervals."""

from datetime import date, datetime
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from margind.cli.options import pairs_of
from margind.cli.terminal import report_problems, warn

if TYPE_CHECKING:
    from margind.portfolio.margining import Portfolio
    from margind.portfolio.own_market import Quoted
    from margind.tabular.conventions import Conventions
    from margind_schemas import House


class AccountKind(StrEnum):
    firm = "firm"
    multi_purpose = "multi_purpose"
    client = "client"


_PANEL = "Montreal futures by their symbols"
Date = Annotated[
    datetime | None,
    typer.Option(formats=["%Y-%m-%d"], help="The business date; today by default.", rich_help_panel=_PANEL),
]
Prices = Annotated[
    list[str] | None,
    typer.Option(
        "--price", metavar="SXFU26=1800", help="In place of a price column. May be repeated.", rich_help_panel=_PANEL
    ),
]
Intervals = Annotated[
    list[str] | None,
    typer.Option(
        "--margin-interval", metavar="SXF=6%", help="For a root or a symbol. May be repeated.", rich_help_panel=_PANEL
    ),
]
Histories = Annotated[
    list[str] | None,
    typer.Option(
        "--history",
        metavar="SXF=FILE",
        help="Calibrate a root's or a symbol's margin interval from its daily prices. May be repeated.",
        rich_help_panel=_PANEL,
    ),
]
MemberName = Annotated[str | None, typer.Option("--member", help="Take only this member's rows.")]
AccountName = Annotated[str | None, typer.Option("--account", help="Take only this account's rows.")]
AsOneAccount = Annotated[bool, typer.Option("--as-one-account", help="Net the rows of several accounts together.")]
AccountKindOption = Annotated[
    AccountKind | None,
    typer.Option("--account-type", help="Of a client's options only the shorts count. Firm by default."),
]


def _numbers(texts: list[str] | None, flag: str) -> dict[str, float]:
    from margind.portfolio.own_market import figures_of
    from margind_core.refusal import Refusal

    try:
        return figures_of(flag, pairs_of(texts, flag))
    except Refusal as refusal:
        raise typer.BadParameter(refusal.cause, param_hint=flag) from None


def _calibrated(name: str, path: Path, house: "House", stated: "Conventions") -> float:
    from msgspec.structs import replace

    from margind.calibration.calibrator import parameter_rows
    from margind.calibration.history import Histories
    from margind.calibration.products import Product, load_products
    from margind.montreal import PRODUCTS
    from margind_core.reference.catalog import rules_of

    if (product := PRODUCTS.get(name.upper()[:3])) is None:
        raise typer.BadParameter(f"{name!r} is not the root or the symbol of a Montreal future", param_hint="--history")
    if not path.is_file():
        raise typer.BadParameter(f"{path} is not a file", param_hint="--history")
    histories = Histories(replace(stated, columns={}), house.date)
    described = Product(
        instrument=name, file="", asset_class="corra" if product.asset_class == "rate" else product.asset_class
    )
    (row,) = parameter_rows(load_products(path, described, histories, stated), rules_of(house), histories.warn)
    report_problems(list(histories.warnings))
    for remark in histories.remarks:
        warn(remark)
    warn(
        f"The margin interval of {name} is {row['margin_interval']:.2%}, calibrated on {path.name} through {row['as_of']}."
    )
    return float(row["margin_interval"])


def quoted_book(
    portfolio: "Portfolio",
    day: date | None,
    stated: "Conventions",
    prices: list[str] | None,
    intervals: list[str] | None,
    histories: list[str] | None,
) -> "tuple[House, Portfolio, list[Quoted]]":
    from margind.portfolio.own_market import house_on, quoted

    house, given = house_on(day), _numbers(intervals, "--margin-interval")
    for name, _, path in (text.partition("=") for text in histories or ()):
        if not path or name.upper() in map(str.upper, given):
            raise typer.BadParameter(
                "takes ROOT=FILE, for a root that has no other margin interval", param_hint="--history"
            )
        given[name] = _calibrated(name, Path(path).expanduser(), house, stated)
    return house, *quoted(portfolio, house, _numbers(prices, "--price"), given)
