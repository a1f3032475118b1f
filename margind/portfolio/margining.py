"""Rows of positions and trades to their margin, on any basis."""

from collections.abc import Iterable, Mapping
from os import PathLike
from typing import Any, Final, NamedTuple

from msgspec.structs import asdict, replace

from margind.portfolio.basis import Basis, Key
from margind.portfolio.result import MarginChange, PortfolioMargin
from margind.portfolio.rows import PRICED, Row, read_rows
from margind.problems import Problem, UnusableInput
from margind.tabular.conventions import Conventions
from margind_core.money import EXACT
from margind_core.refusal import Refusal

_MOST_PROBLEMS: Final = 50


class Portfolio(NamedTuple):
    """`member` and `account` are empty where neither the rows nor the user names them."""

    positions: list[Row]
    trades: list[Row] | None
    member: str
    account: str


def read_portfolio(
    positions: Any,
    trades: Mapping[str, Any],
    conventions: Conventions,
    member: str | None,
    account: str | None,
    with_prices: bool = False,
    as_one_account: bool = False,
) -> Portfolio:
    """`trades` has each source of them under the name by which a message calls it, if it is no file."""
    more = PRICED if with_prices else ()
    held = _of_one_account(read_rows(positions, "positions", conventions, more), member, account, as_one_account)
    member = next((row.member for row in held if row.member), member)
    account = next((row.account for row in held if row.account), account)
    extra = [
        row
        for name, source in trades.items()
        for row in read_rows(source, name, _for_trades(source, conventions), more)
    ]
    return Portfolio(
        held, _of_one_account(extra, member, account, as_one_account) if trades else None, member or "", account or ""
    )


def _for_trades(source: Any, conventions: Conventions) -> Conventions:
    """Headings that were named for the positions apply to trades only in a file."""
    return conventions if isinstance(source, str | PathLike) else replace(conventions, columns={})


def _of_one_account(rows: list[Row], member: str | None, account: str | None, are_one: bool) -> list[Row]:
    """No account offsets another, so rows of several are not taken for one portfolio."""

    def is_chosen(cell: str, wanted: str | None) -> bool:
        return wanted is None or not cell or cell.casefold() == wanted.casefold()

    def listed(some: list[Row]) -> list[str]:
        return sorted({"/".join(filter(None, (row.member, row.account))) for row in some} - {""})

    chosen = [row for row in rows if is_chosen(row.member, member) and is_chosen(row.account, account)]
    if rows and not chosen:
        cause = f"has no position of {'/'.join(filter(None, (member, account)))}; it has {', '.join(listed(rows)[:5])}"
        raise UnusableInput(Problem(rows[0].file, 0, "account", cause))
    if are_one:
        return [row._replace(member="", account="") for row in chosen]
    if len({name.casefold() for name in listed(chosen)}) > 1:
        options = "--member and --account" if any(row.member for row in chosen) else "--account"
        cause = f"has several accounts, which do not offset one another: {', '.join(listed(chosen)[:5])}"
        cause += f"; choose with {options}, or give --as-one-account"
        raise UnusableInput(Problem(rows[0].file, 0, "account", cause))
    return chosen


def found_in(basis: Basis[Key], rows: Iterable[Row]) -> list[tuple[Row, Key]]:
    found, problems = [], []
    known: dict[tuple[object, ...], Key] = {}
    for row in rows:
        terms = (
            row.instrument,
            row.expiry,
            row.right,
            row.strike,
            row.underlying_expiry,
            row.exchange,
            row.is_option,
            row.is_in_lots,
        )
        try:
            if terms not in known:
                known[terms] = basis.find(row)
            found.append((row, known[terms]))
        except Refusal as refusal:
            problems.append(row.problem(refusal))
            if len(problems) == _MOST_PROBLEMS:
                break
    if problems:
        raise UnusableInput(problems)
    return found


def booked(found: Iterable[tuple[Row, Key]]) -> dict[Key, tuple[int, int]]:
    """Longs and shorts are kept apart, as a client account keeps them. The kernel nets those of any other."""
    book: dict[Key, tuple[int, int]] = {}
    for row, contract in found:
        long, short = book.get(contract, (0, 0))
        closed = min(row.long, short) + min(row.short, long) if row.closes else 0
        book[contract] = (long + row.long - closed, short + row.short - closed)
    return book


def margin_on(basis: Basis[Any], portfolio: Portfolio, **terms: Any) -> PortfolioMargin:
    """Those of `terms` that are not None replace the account's own."""
    positions, trades, member, name = portfolio
    found = found_in(basis, [*positions, *(trades or ())])
    books = [booked(found[: len(positions)]), *([] if trades is None else [booked(found)])]
    account = replace(basis.terms_of(member, name), **{key: value for key, value in terms.items() if value is not None})
    is_gross = account.account_type == "client"
    books = [
        {key: counts for key, counts in book.items() if (any(counts) if is_gross else counts[0] != counts[1])}
        for book in books
    ]
    try:
        figures, currency, warnings = basis.margins(books, account)
    except Refusal as refusal:
        raise UnusableInput(Problem(basis.name, 0, refusal.field, refusal.cause)) from None
    if not positions and not trades:
        warnings.append("there are no positions")
    before, *after = (
        PortfolioMargin(
            **{name: value for name, value in asdict(one).items() if name != "flags"},
            currency=currency,
            basis=basis.description,
            warnings=tuple(warnings),
        )
        for one in figures
    )
    if not after:
        return before
    changes = (
        EXACT.subtract(getattr(after[0], name), getattr(before, name)) for name in MarginChange.__struct_fields__
    )
    return replace(before, after=after[0], change=MarginChange(*changes))
