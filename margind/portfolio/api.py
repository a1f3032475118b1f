"""`margind.margin`."""

import datetime as dt
from collections import deque
from collections.abc import Iterable, Mapping
from os import PathLike
from typing import Any, Literal, get_args

from margind.folder.day import DayFolder
from margind.playback import Playback
from margind.portfolio.basis import Basis, misplaced
from margind.portfolio.margining import margin_on, read_portfolio
from margind.portfolio.on_market import on_day
from margind.portfolio.own_market import house_on, own_market, quoted
from margind.portfolio.result import PortfolioMargin
from margind.span.margining import OnSpan
from margind.span.model import SpanFile
from margind.span.reading import read_span
from margind.tabular.conventions import Conventions
from margind_core.toronto import micros
from margind_schemas.base import AccountType


def margin(
    positions: Any,
    *,
    span: str | PathLike[str] | SpanFile | None = None,
    day: str | PathLike[str] | None = None,
    at: dt.datetime | None = None,
    trades: Any = None,
    member: str | None = None,
    account: str | None = None,
    account_type: AccountType | None = None,
    effective_ratio: float | None = None,
    affiliates: Iterable[str] | None = None,
    currency: str | None = None,
    rate_set: int | None = None,
    ignore_unsupported: bool = False,
    date: dt.date | None = None,
    prices: Mapping[str, float] | None = None,
    margin_intervals: Mapping[str, float] | None = None,
    decimal_mark: Literal[".", ","] | None = None,
    date_order: Literal["dmy", "mdy"] | None = None,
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
    for option, cause, other in misplaced(given):
        raise ValueError(f"{option} {cause} {other}")
    if account_type not in (None, *get_args(AccountType)):
        raise ValueError(f"account_type must be one of {', '.join(get_args(AccountType))}, not {account_type!r}")
    extra, conventions = {} if trades is None else {"trades": trades}, Conventions(decimal_mark, date_order)
    portfolio = read_portfolio(positions, extra, conventions, member, account, span is None and day is None)
    basis: Basis[Any]
    if span is not None:
        basis = OnSpan(span if isinstance(span, SpanFile) else read_span(span), currency, rate_set, ignore_unsupported)
    elif day is not None:
        playback = Playback(folder := DayFolder(day).require_usable())
        if at is not None:
            with folder.sorted_events() as events:
                deque(playback.run(events, micros(at)), maxlen=0)
        basis = on_day(folder.path, playback.engine.view)
    else:
        portfolio, quotes = quoted(portfolio, house := house_on(date), prices or {}, margin_intervals or {})
        basis = own_market(house, quotes)
    if affiliates is not None:
        affiliates = (affiliates,) if isinstance(affiliates, str) else tuple(affiliates)
    return margin_on(
        basis, portfolio, account_type=account_type, effective_ratio=effective_ratio, affiliates=affiliates
    )
