"""`margind margin`."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from decimal import Decimal
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from margind.cli.conventions import Overrides, stated_in, with_conventions
from margind.cli.days import view_at
from margind.cli.options import At, records_of, repeatable, usable_day
from margind.cli.own_book import (
    AccountKindOption,
    AccountName,
    AsOneAccount,
    Date,
    Histories,
    Intervals,
    MemberName,
    Prices,
    quoted_book,
)
from margind.cli.terminal import print_table, printable, progress, warn

if TYPE_CHECKING:
    from margind.portfolio.basis import Basis
    from margind.portfolio.result import PortfolioMargin
    from margind.span.model import SpanFile

_TRADE = ("instrument", "quantity", "expiry", "right", "strike", "effect")
_SPAN = "With --span"
_COLUMNS = ("Scanning risk", "Scenario", "Spreads", "Offsets", "Short minimum", "Initial margin")
RateSet = Annotated[
    int | None, typer.Option(help="Which of the file's sets of rates; the first by default.", rich_help_panel=_SPAN)
]


def span_file(path: Path) -> "SpanFile":
    from margind.span.reading import read_span

    with progress("Reading the SPAN file", path.stat().st_size if path.is_file() else 0) as advance:
        return read_span(path, advance)


@contextmanager
def _as_a_file(path: Path) -> Iterator[Path]:
    """A table is read more than once, which a pipe does not allow."""
    from shutil import copyfileobj
    from tempfile import TemporaryDirectory

    if str(path) != "-" and not path.is_fifo():
        yield path
        return
    with TemporaryDirectory(prefix="margind-") as folder:
        with (
            sys.stdin.buffer if str(path) == "-" else path.open("rb") as pipe,
            Path(folder, "stdin").open("wb") as copy,
        ):
            copyfileobj(pipe, copy)
        yield Path(folder, "stdin")


@with_conventions
def margin(
    overrides: Overrides,
    positions: Annotated[
        Path,
        typer.Argument(
            metavar="POSITIONS",
            help="A table of instrument and quantity, negative if short; or - for standard input.",
            show_default=False,
        ),
    ],
    span: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="Use this SPAN XML file. A row is a product's code, with expiry, right and strike."
        ),
    ] = None,
    day: Annotated[
        Path | None, typer.Option("--day", metavar="DAY", help="Use this day folder's prices and parameters.")
    ] = None,
    at: At = None,
    trade: Annotated[
        list[str] | None, repeatable("SXF,-5[,EXPIRY,RIGHT,STRIKE]", "Show what this trade would change.")
    ] = None,
    trades: Annotated[Path | None, typer.Option(metavar="FILE", help="Likewise for a table of trades.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the figures as JSON.")] = False,
    member: MemberName = None,
    account: AccountName = None,
    as_one_account: AsOneAccount = False,
    account_type: AccountKindOption = None,
    effective_ratio: Annotated[float | None, typer.Option(help="Multiply the initial margin by this.")] = None,
    affiliate: Annotated[list[str] | None, repeatable("SHARE", "Charge short puts on this share their strike.")] = None,
    currency: Annotated[
        str | None, typer.Option(help="That of the result; the positions' own by default.", rich_help_panel=_SPAN)
    ] = None,
    rate_set: RateSet = None,
    ignore_unsupported: Annotated[
        bool,
        typer.Option(
            "--ignore-unsupported",
            help="Leave out a charge that margind cannot work out, with a warning, rather than stop.",
            rich_help_panel=_SPAN,
        ),
    ] = False,
    date: Date = None,
    price: Prices = None,
    margin_interval: Intervals = None,
    history: Histories = None,
) -> None:
    """Print one portfolio's margin, from a SPAN file, a day folder, or prices and margin intervals of your own."""
    from margind.portfolio.basis import misplaced
    from margind.portfolio.margining import margin_on, read_portfolio
    from margind.portfolio.on_market import on_day
    from margind.portfolio.own_market import own_market
    from margind.span.margining import OnSpan

    given = {
        "span": span,
        "day": day,
        "at": at,
        "currency": currency,
        "rate_set": rate_set,
        "date": date,
        "price": price,
    }
    given |= {"ignore_unsupported": ignore_unsupported, "margin_interval": margin_interval, "history": history}
    for option, cause, other in misplaced(given):
        raise typer.BadParameter(f"{cause} --{other}", param_hint=f"--{option.replace('_', '-')}")
    stated, records = stated_in(overrides), records_of("--trade", trade, _TRADE, 2)
    with _as_a_file(positions) as path, _as_a_file(trades) if trades else nullcontext() as traded:
        extra = {name: source for name, source in (("--trades", traded), ("--trade", records)) if source}
        portfolio = read_portfolio(path, extra, stated, member, account, span is None and day is None, as_one_account)
    basis: Basis[Any]
    if span is not None:
        basis = OnSpan(span_file(span), currency, rate_set, ignore_unsupported)
    elif day is not None:
        basis = on_day(day, view_at(usable_day(day, overrides), at))
    else:
        house, portfolio, quotes = quoted_book(portfolio, date and date.date(), stated, price, margin_interval, history)
        basis = own_market(house, quotes)
    kind, affiliates = account_type and account_type.value, tuple(affiliate) if affiliate else None
    result = margin_on(basis, portfolio, account_type=kind, effective_ratio=effective_ratio, affiliates=affiliates)
    for warning in result.warnings:
        warn(f"warning: {warning}")
    if as_json:
        print(result.to_json())
    else:
        _print_breakdown(result)


def _print_breakdown(result: "PortfolioMargin") -> None:
    print(printable(f"Margin in {result.currency or 'the currency of the file'}, from {result.basis}."), end="\n\n")
    _print_commodities(result)
    if result.after is None:
        print_table(("", "Amount"), [(name, f"{amount:,}") for name, amount in _totals(result).items()], ["Amount"])
        return
    print("After the trades:")
    _print_commodities(result.after)
    before, after, zero = _totals(result), _totals(result.after), Decimal("0.00")
    pairs = {name: (before.get(name, zero), after.get(name, zero)) for name in max(before, after, key=len)}
    rows = [(name, f"{old:,}", f"{new:,}", f"{new - old:+,}") for name, (old, new) in pairs.items()]
    print_table(("", "Before", "After", "Change"), rows, ["Before", "After", "Change"])


def _print_commodities(result: "PortfolioMargin") -> None:
    rows = [
        (
            row.commodity,
            f"{row.scanning_risk:,}",
            str(row.active_scenario),
            f"{row.spread_charge:,}",
            f"{0 - row.offset_credit:,}",
            f"{row.short_option_minimum:,}",
            f"{row.initial_margin:,}",
        )
        for row in result.commodities
    ]
    print_table(("Commodity", *_COLUMNS), rows, _COLUMNS)
    for row in result.commodities:
        if row.delivery_charge:
            print(printable(f"The spreads of {row.commodity} include a delivery charge of {row.delivery_charge:,}."))
    print()


def _totals(result: "PortfolioMargin") -> dict[str, Decimal]:
    return {
        "Initial margin": result.initial_margin,
        **({"  of which wrong-way puts": result.wrong_way} if result.wrong_way else {}),
        "Short options' value less long ones'": result.variation_margin,
        "Requirement": result.requirement,
    }
