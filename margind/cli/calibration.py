"""`margind calibrate` and `margind backtest`."""

import sys
from datetime import date, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from margind.cli.connection import run_once, with_kafka
from margind.cli.conventions import Overrides, stated_in, with_conventions
from margind.cli.terminal import report_problems, warn
from margind.problems import Problem, UnusableInput
from margind.spreadsheet import write_csv
from margind_streams.settings import Kafka

if TYPE_CHECKING:
    from margind.calibration.backtesting import Backtest
    from margind.calibration.history import Histories
    from margind.calibration.products import Loaded
    from margind.tabular.conventions import Conventions
    from margind_core.rulebooks import Rulebook

_DAY = ["%Y-%m-%d"]
Source = Annotated[
    Path,
    typer.Argument(
        metavar="HISTORY", exists=True, help="A daily history, or a folder of them, which may have a products.csv."
    ),
]
InstrumentName = Annotated[
    str | None,
    typer.Option(
        "--instrument", help="The file's name by default. It also picks the rows of a file that has several symbols."
    ),
]
AssetClass = Annotated[
    str,
    typer.Option(help="equity, index, currency, rate, corra, bond, cannabis_index, dividend_index, yield or security."),
]
ColumnName = Annotated[str | None, typer.Option("--column", help="Close by default.")]
Days = Annotated[
    int | None, typer.Option(min=1, max=60, help="Liquidation days; 2 by default, and 3 for a province's bucket.")
]
BondYears = Annotated[
    float | None,
    typer.Option(min=0.5, max=100, help="The column is a yield; use a 6% bond of this term, with its rate regimes."),
]
KeepOutliers = Annotated[bool, typer.Option("--keep-outliers", help="Take figures that look like mistakes for real.")]
HouseFile = Annotated[Path | None, typer.Option(exists=True, dir_okay=False, help="A house.toml whose settings apply.")]


def _rules(edition: str | None, house: Path | None) -> tuple[str, "Rulebook"]:
    from margind.folder.house_file import read_house_file
    from margind_core.refusal import Refusal
    from margind_core.rulebooks import rulebook_of

    opened = house and read_house_file(house, {}).house
    edition = edition or (opened.rulebook if opened else "cdcc-2021")
    try:
        return edition, rulebook_of(edition, opened.settings if opened else {})
    except Refusal as refusal:
        raise typer.BadParameter(refusal.cause, param_hint="--rulebook") from None


def _load(
    source: Path, as_of: date | None, stated: "Conventions", keep_outliers: bool, **given: Any
) -> tuple[list["Loaded"], "Histories"]:
    from msgspec.structs import replace

    from margind.calibration.history import Histories
    from margind.calibration.products import Product, load_products
    from margind_core.journal.records import convert
    from margind_core.refusal import Refusal

    try:
        fields = {name: value for name, value in given.items() if value is not None}
        defaults = convert({"instrument": "-", "file": "", **fields}, Product)
    except Refusal as refusal:
        raise typer.BadParameter(refusal.cause, param_hint=f"--{refusal.field.replace('_', '-')}") from None
    histories = Histories(stated, as_of, keep_outliers)
    items = load_products(source, replace(defaults, instrument=given["instrument"] or ""), histories, stated)
    for remark in histories.remarks:
        warn(remark)
    return items, histories


@with_kafka
@with_conventions
def calibrate(
    overrides: Overrides,
    kafka: Kafka,
    history: Source,
    as_of: Annotated[
        datetime | None, typer.Option(formats=_DAY, help="The last day to use; the history's last by default.")
    ] = None,
    rulebook: Annotated[
        str | None, typer.Option(help="cdcc-2013, cdcc-2014, cdcc-2016 or cdcc-2021 (the default).")
    ] = None,
    instrument: InstrumentName = None,
    asset_class: AssetClass = "equity",
    column: ColumnName = None,
    days: Days = None,
    bond_years: BondYears = None,
    volatilities: Annotated[
        Path | None, typer.Option(exists=True, help="A history of implied volatility, for the volatility scan range.")
    ] = None,
    stress_end: Annotated[
        datetime | None, typer.Option(formats=_DAY, help="The last day of a fixed stress period.")
    ] = None,
    house: HouseFile = None,
    keep_outliers: KeepOutliers = False,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DAY", file_okay=False, help="Also update this folder's parameters, spreads and offsets."),
    ] = None,
    publish: Annotated[bool, typer.Option("--publish", help="Also send them to the running service.")] = False,
    effective: Annotated[
        datetime | None,
        typer.Option(
            formats=["%Y-%m-%dT%H:%M", "%Y-%m-%dT%H:%M:%S"],
            help="With --publish: from this Toronto time; at once by default.",
        ),
    ] = None,
) -> None:
    """Print risk parameters as parameters.csv, with the term that bound each margin interval."""
    from margind.calibration import calibrator, delivery, reliefs
    from margind_core.toronto import TORONTO

    if effective and not publish:
        raise typer.BadParameter("goes with --publish", param_hint="--effective")
    (_, rules), stated = _rules(rulebook, house), stated_in(overrides)
    items, histories = _load(
        history,
        as_of and as_of.date(),
        stated,
        keep_outliers,
        instrument=instrument,
        asset_class="bond" if bond_years else asset_class,
        column=column,
        liquidation_days=days,
        bond_years=bond_years,
        stress_end=stress_end and stress_end.date(),
        volatility_file=volatilities and str(volatilities.resolve()),
    )
    tables = {"parameters": calibrator.parameter_rows(items, rules, histories.warn)}
    if out or publish:
        tables |= {
            "spreads": reliefs.spread_rows(items, rules),
            "offsets": reliefs.offset_rows(items, rules, histories.warn),
        }
    report_problems(list(histories.warnings))
    found = {name for row in tables["parameters"] for name in row}
    order = (
        "instrument",
        "margin_interval",
        "vol_scan",
        "som_rate",
        "liquidity_interval",
        "haircut",
        "spread_charge",
        "as_of",
        "bound_by",
        "terms",
    )
    header = [name for name in order if name in found]
    write_csv(sys.stdout, header, ([row.get(name, "") for name in header] for row in tables["parameters"]))
    for path in delivery.write_into(out, tables, stated) if out else ():
        warn(f"Wrote {path}")
    if publish:
        count = run_once(kafka, delivery.publish(kafka, tables, effective and effective.replace(tzinfo=TORONTO)))
        warn(f"Published {count:,} events; any that the engine refuses will be on {kafka.topic('rejections')}")


def _contracts(path: Path, items: list["Loaded"], stated: "Conventions") -> dict[str, int]:
    from dataclasses import replace

    from margind.tabular.columns import usual
    from margind.tabular.table import read_table

    known, contracts = (
        {item.product.instrument for item in items if item.product.asset_class != "yield"},
        dict[str, int](),
    )
    for block in read_table(
        path, [replace(usual("instrument", required=True), known=known), usual("quantity", "whole", True)], stated
    ):
        for line, _, cause in block.broken[:1]:
            raise UnusableInput(Problem(path.name, line, "", cause))
        for line, name, quantity in zip(
            block.lines, block.columns["instrument"], block.columns["quantity"], strict=True
        ):
            if name not in known:
                raise UnusableInput(Problem(path.name, line, "instrument", f"{name!r} has no price history here"))
            if not quantity.removeprefix("-").isdecimal() or len(quantity) > 8:
                raise UnusableInput(
                    Problem(path.name, line, "quantity", f"{quantity[:40]!r} is not a whole number of contracts")
                )
            contracts[name] = contracts.get(name, 0) + int(quantity)
    if not contracts:
        raise UnusableInput(Problem(path.name, 0, "", "has no positions"))
    return contracts


@with_conventions
def backtest(
    overrides: Overrides,
    history: Source,
    rulebook: Annotated[
        list[str] | None, typer.Option(help="Repeat it to compare editions; cdcc-2013 and cdcc-2021 by default.")
    ] = None,
    portfolio: Annotated[
        Path | None,
        typer.Option(exists=True, help="A table of instrument and quantity, negative if short, to test as one book."),
    ] = None,
    start: Annotated[
        datetime | None, typer.Option("--from", formats=_DAY, help="The first day whose margin is tested.")
    ] = None,
    last: Annotated[int | None, typer.Option(min=2, help="Test only this many of the latest moves.")] = None,
    out: Annotated[
        Path | None, typer.Option(file_okay=False, help="Write backtest.html, with the charts, in this folder.")
    ] = None,
    var: Annotated[
        bool, typer.Option("--var", help="HISTORY has zero curves: test value at risk on some bond books.")
    ] = False,
    instrument: InstrumentName = None,
    asset_class: AssetClass = "equity",
    column: ColumnName = None,
    days: Days = None,
    bond_years: BondYears = None,
    house: HouseFile = None,
    keep_outliers: KeepOutliers = False,
) -> None:
    """Print, as CSV, how often each day's margin was breached by the move that followed, and how steady it was."""
    from margind.calibration import backtesting

    stated = stated_in(overrides)
    if var:
        _show_backtests(
            _backtests_of_curves(history, stated, keep_outliers, *_rules(rulebook[0] if rulebook else None, house)),
            start,
            last,
            out,
        )
        return
    editions = dict(_rules(edition, house) for edition in rulebook or ("cdcc-2013", "cdcc-2021"))
    items, histories = _load(
        history,
        None,
        stated,
        keep_outliers,
        instrument=instrument,
        asset_class="bond" if bond_years else asset_class,
        column=column,
        liquidation_days=days,
        bond_years=bond_years,
    )
    by_edition = [backtesting.backtest_products(items, *edition) for edition in editions.items()]
    tests = [test for own in zip(*by_edition, strict=True) for test in own]
    if portfolio:
        contracts = _contracts(portfolio, items, stated)
        tests += (backtesting.backtest_portfolio(items, contracts, *edition) for edition in editions.items())
    report_problems(list(histories.warnings))
    _show_backtests(tests, start, last, out)


def _backtests_of_curves(
    path: Path, stated: "Conventions", keep_outliers: bool, edition: str, rules: "Rulebook"
) -> list["Backtest"]:
    from margind.calibration.var_backtest import backtest_value_at_risk, federal_curves

    curves, findings = federal_curves(path, stated, rules, keep_outliers)
    for remark in findings.sanity.lines():
        warn(remark)
    report_problems(findings.warnings + findings.outliers)
    return backtest_value_at_risk(path.name, curves, edition, rules)


def _show_backtests(tests: list["Backtest"], start: datetime | None, last: int | None, out: Path | None) -> None:
    from margind.calibration import backtest_page

    tests = [test.within(start and start.date(), last) for test in tests]
    write_csv(sys.stdout, backtest_page.HEADER, backtest_page.result_rows(tests))
    if out:
        out.mkdir(parents=True, exist_ok=True)
        (out / "backtest.html").write_text(backtest_page.render_backtests(tests), encoding="utf-8")
        warn(f"Wrote {out / 'backtest.html'}")
