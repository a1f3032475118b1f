"""`margind init` and `margind import span`, which start a day folder for one desk's book."""

from decimal import Decimal
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from margind.cli.conventions import Overrides, stated_in, with_conventions
from margind.cli.options import repeatable
from margind.cli.own_book import (
    AccountKind,
    AccountKindOption,
    AsOneAccount,
    Date,
    Histories,
    Intervals,
    Prices,
    quoted_book,
)
from margind.cli.portfolio import RateSet, span_file
from margind.cli.terminal import print_table, printable, warn
from margind.problems import Problem, UnusableInput

if TYPE_CHECKING:
    from margind.folder.starter import Desk, Started
    from margind.portfolio.margining import Portfolio
    from margind.span.importing import Distance

_COMMODITIES_SHOWN = 15
_DISTANCE = "How far margind's arrays are from the file's, at most in any scenario, as a share of the price scan range:"
Positions = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Your positions, as for `margind margin`.", show_default=False)
]
Member = Annotated[
    str | None, typer.Option(help="Take only this member's rows, or call the desk this; DESK by default.")
]
Account = Annotated[str | None, typer.Option(help="Likewise for the account; FIRM by default.")]
Collateral = Annotated[
    float | None, typer.Option(min=0, max=1e12, help="Cash pledged; by default the opening requirement, rounded up.")
]


def _desk(
    portfolio: "Portfolio", held: dict[str, tuple[int, int]], kind: AccountKind | None, collateral: float | None
) -> "Desk":
    from margind.folder.starter import Desk

    if collateral != collateral:
        raise typer.BadParameter("must be a number", param_hint="--collateral")
    member, account = portfolio.member.strip() or "DESK", portfolio.account.strip() or "FIRM"
    for option, name in (("--member", member), ("--account", account)):
        if len(name) > 128 or not name.isprintable() or name.startswith(("=", "+", "-", "@", "#")):
            raise typer.BadParameter(f"{name[:40]!r} must be plain text of at most 128 characters", param_hint=option)
    cash = None if collateral is None else Decimal(f"{collateral:.2f}")
    return Desk(member, account, (kind or AccountKind.firm).value, held, cash)


def _report(folder: Path, started: "Started", is_assumed: bool) -> None:
    print(
        printable(f"Wrote {folder}, which opens on {started.view.today} with a requirement of {started.requirement:,}.")
    )
    if is_assumed and started.collateral:
        print(f"Its collateral is taken to be {started.collateral:,} in cash; put your own in holdings.csv.")
    print(printable(f"Add prices to ticks.csv, and then run: margind replay {folder}"))


@with_conventions
def init(
    overrides: Overrides,
    folder: Annotated[Path, typer.Argument(metavar="DAY", help="A new or empty folder.", show_default=False)],
    positions: Positions = None,
    member: Member = None,
    account: Account = None,
    as_one_account: AsOneAccount = False,
    account_type: AccountKindOption = None,
    collateral: Collateral = None,
    date: Date = None,
    price: Prices = None,
    margin_interval: Intervals = None,
    history: Histories = None,
) -> None:
    """Write a small, commented day folder for your own book of Montreal futures, such as SXFU26, CRAZ26 and CGBH27.

    Each needs a price and a margin interval, from the positions' columns or from the options. A future that has a
    --price is listed even if it is not held.
    """
    from margind.folder.starter import start_folder
    from margind.portfolio.margining import booked, found_in, read_portfolio
    from margind.portfolio.own_market import own_market, reference_of

    stated = stated_in(overrides)
    portfolio = read_portfolio(
        positions or [], {}, stated, member, account, with_prices=True, as_one_account=as_one_account
    )
    house, portfolio, quotes = quoted_book(portfolio, date and date.date(), stated, price, margin_interval, history)
    desk = _desk(portfolio, booked(found_in(own_market(house, quotes), portfolio.positions)), account_type, collateral)
    notes = ["The first business day, and the edition of CDCC's rules. Any of its figures can be set here."]
    _report(folder, start_folder(folder, house, notes, reference_of(house, quotes), desk), collateral is None)


@with_conventions
def span(
    overrides: Overrides,
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="A SPAN XML file, which may be zipped.", show_default=False)
    ],
    into: Annotated[Path, typer.Option(metavar="DAY", help="A new or empty folder.", show_default=False)],
    product: Annotated[
        list[str] | None, repeatable("CODE", "Take this product's commodity; by default those held, or else all.")
    ] = None,
    positions: Positions = None,
    member: Member = None,
    account: Account = None,
    as_one_account: AsOneAccount = False,
    account_type: AccountKindOption = None,
    collateral: Collateral = None,
    rate_set: RateSet = None,
) -> None:
    """Start a day folder from a SPAN file, so that its contracts move with your ticks.

    margind then works out its own risk arrays, and says how far they are from the file's.
    """
    from margind.folder.starter import start_folder
    from margind.folder.writing import require_no_folder
    from margind.portfolio.margining import booked, found_in, read_portfolio
    from margind.span.importing import Import, commodities_named
    from margind.span.margining import OnSpan, commodity_of
    from margind_core.refusal import Refusal

    require_no_folder(into)
    stated = stated_in(overrides)
    portfolio, read = (
        read_portfolio(positions or [], {}, stated, member, account, False, as_one_account),
        span_file(file),
    )
    found = found_in(OnSpan(read), portfolio.positions)
    try:
        chosen = [*commodities_named(read, product or ()), *(commodity_of(contract) for _, contract in found)]
        imported = Import(read, chosen, rate_set)
    except Refusal as refusal:
        raise UnusableInput(Problem(file.name, 0, refusal.field, refusal.cause)) from None
    desk = _desk(portfolio, booked(imported.listed(found)), account_type, collateral)
    notes = [
        printable(f"Started from {OnSpan(read).description}. Its ranges and charges stand as they are in that file.")
    ]
    if imported.currency != "CAD":
        notes.append(printable(f"Every amount is in {imported.currency}, and CAD stands for cash in that currency."))
    started = start_folder(into, imported.house, notes, imported.lister.events, desk)
    for note in imported.notes:
        warn(f"warning: {note}")
    print(*notes[1:], _DISTANCE, sep="\n", end="\n\n")
    _print_distances(imported.distances(started.view))
    _report(into, started, collateral is None)


def _print_distances(distances: list["Distance"]) -> None:
    furthest = sorted(distances, key=lambda one: -one.largest)[:_COMMODITIES_SHOWN]
    rows = [
        (one.commodity, f"{one.contracts:,}", f"{one.median:.2%}", f"{one.largest:.2%}", one.furthest)
        for one in furthest
    ]
    print_table(("Commodity", "Contracts", "Median", "Largest", "In"), rows, ["Contracts", "Median", "Largest"])
    if len(distances) > len(furthest):
        print(f"The other {len(distances) - len(furthest):,} commodities are nearer.")
    print()
