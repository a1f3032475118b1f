"""`margind.margin`."""

import datetime as dt
from collections.abc import Iterable, Mapping
from os import PathLike
from pathlib import Path
from typing import Any, get_args

from margind.folder.house_file import conventions_of
from margind.playback import engine_at
from margind.portfolio.basis import Basis, misplaced
from margind.portfolio.margining import margin_on, read_portfolio
from margind.portfolio.on_market import on_day
from margind.portfolio.own_market import figures_of, house_on, own_market, quoted
from margind.portfolio.result import PortfolioMargin
from margind.problems import Problem, UnusableInput
from margind.span.margining import OnSpan
from margind.span.model import SpanFile
from margind.span.reading import read_span
from margind_core.refusal import Refusal
from margind_schemas.base import AccountType


def margin(
    positions: Any,
    *,
    span: str | PathLike[str] | SpanFile | None = None,
    day: str | PathLike[str] | None = None,
    at: dt.datetime | str | None = None,
    trades: Any = None,
    member: str | None = None,
    account: str | None = None,
    as_one_account: bool = False,
    account_type: AccountType | None = None,
    effective_ratio: float | None = None,
    affiliates: Iterable[str] | None = None,
    currency: str | None = None,
    rate_set: int | None = None,
    ignore_unsupported: bool = False,
    date: dt.date | str | None = None,
    prices: Mapping[str, float | str] | None = None,
    margin_intervals: Mapping[str, float | str] | None = None,
    **conventions: Any,
) -> PortfolioMargin:
    """One portfolio's margin. `positions`, and any extra `trades`, are each a path, records or a dataframe.

    The arrays and charges are those of `span`, a SPAN file or what `read_span` gave; or those of the day folder `day`,
    at its opening or `at` a time. With neither, the rows are Montreal futures, with their prices and margin intervals.
    The other arguments are the options of `margind margin`. Input that cannot be used raises `UnusableInput`.
    """
    given: dict[str, object] = {
        "day": day,
        "at": at,
        "currency": currency,
        "rate_set": rate_set,
        "ignore_unsupported": ignore_unsupported,
    }
    given |= {"span": span, "date": date, "prices": prices, "margin_intervals": margin_intervals}
    try:
        for option, cause, other in misplaced(given):
            raise Refusal(option, f"{cause} {other}")
        if account_type not in (None, *get_args(AccountType)):
            raise Refusal("account_type", f"must be one of {', '.join(get_args(AccountType))}, not {account_type!r}")
        stated, first_day = conventions_of(conventions), None if date is None else _day_of(date)
        own_prices, intervals = (
            figures_of("prices", prices or {}),
            figures_of("margin_intervals", margin_intervals or {}),
        )
    except Refusal as refusal:
        raise UnusableInput(Problem("", 0, refusal.field, refusal.cause)) from None
    extra = {} if trades is None else {"trades": trades}
    portfolio = read_portfolio(positions, extra, stated, member, account, span is None and day is None, as_one_account)
    basis: Basis[Any]
    if span is not None:
        basis = OnSpan(span if isinstance(span, SpanFile) else read_span(span), currency, rate_set, ignore_unsupported)
    elif day is not None:
        basis = on_day(Path(day), engine_at(day, at).view)
    else:
        portfolio, quotes = quoted(portfolio, house := house_on(first_day), own_prices, intervals)
        basis = own_market(house, quotes)
    if affiliates is not None:
        affiliates = (affiliates,) if isinstance(affiliates, str) else tuple(affiliates)
    return margin_on(
        basis, portfolio, account_type=account_type, effective_ratio=effective_ratio, affiliates=affiliates
    )


def _day_of(given: dt.date | str) -> dt.date:
    try:
        return dt.date.fromisoformat(str(given)[:10])
    except ValueError:
        raise Refusal("date", f"{given!r} is not a day like 2026-09-01") from None
