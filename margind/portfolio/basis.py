"""What a portfolio is margined on: a SPAN file, or a house's market."""

import difflib
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from itertools import islice
from typing import Final, NamedTuple, Protocol, TypeVar

from margind.portfolio.rows import Row
from margind_core.refusal import Refusal
from margind_core.views.portfolio import AccountFigures, AccountTerms

Key = TypeVar("Key", bound=Hashable)
_NAMES_COMPARED: Final = 20_000
_BASIS_OF: Final = dict.fromkeys(("span", "currency", "rate_set", "ignore_unsupported"), "span") | {
    "day": "day",
    "at": "day",
}


class Margins(NamedTuple):
    figures: list[AccountFigures]
    currency: str
    warnings: list[str]


class Basis(Protocol[Key]):
    name: str  # of its file or folder
    description: str

    def find(self, row: Row) -> Key:
        """The row's contract, or a `Refusal` that names the nearest."""

    def terms_of(self, member: str, account: str) -> AccountTerms:
        """Of an account that it knows; otherwise those of a firm account."""

    def margins(self, books: Sequence[Mapping[Key, tuple[int, int]]], account: AccountTerms) -> Margins:
        """Each book has contracts long and short. All come out in one currency."""


def misplaced(options: Mapping[str, object]) -> Iterator[tuple[str, str, str]]:
    """The options that were given and do not go with the basis chosen: each, and why in two parts."""
    given = [name for name, value in options.items() if value is not None and value is not False]
    chosen = "span" if "span" in given else "day" if "day" in given else ""
    for name in given:
        if (own := _BASIS_OF.get(name, "")) != chosen:
            yield (name, "goes with", own) if own not in ("", name) else (name, "does not go with", chosen)


def nearest_names(word: str, names: Iterable[str]) -> str:
    """A clause that lists them, or nothing."""
    word, names = word[:60].upper(), list(names)
    for length in range(len(word) + 1):
        if len(alike := [name for name in names if name.upper().startswith(word[:length])]) <= _NAMES_COMPARED:
            break
    by_case = {name.upper(): name for name in islice(alike, _NAMES_COMPARED)}
    near = difflib.get_close_matches(word, by_case, 3, 0.4) or sorted(by_case)[:3]
    return f"; the nearest are {', '.join(by_case[name] for name in near)}" if near else ""


def has_strike(listed: float, wanted: float) -> bool:
    return abs(listed - wanted) <= 1e-9 * max(abs(wanted), 1.0)


def no_strike(row: Row, strikes: Iterable[float]) -> Refusal:
    wanted = row.strike or 0.0
    near = sorted(sorted(set(strikes), key=lambda strike: abs(strike - wanted))[:3])
    listed = f"; the nearest are {', '.join(f'{strike:.10g}' for strike in near)}" if near else ""
    if row.strike is None:
        return Refusal("strike", "is needed for an option" + listed.replace("the nearest are", "among them are"))
    return Refusal("strike", f"{row.instrument} {row.expiry} has no {row.right} at {wanted:.10g}{listed}")


def no_expiry(row: Row, nearest: str) -> Refusal:
    what = "options" if row.right else "future"
    if row.expiry is None:
        return Refusal("expiry", f"is needed for {row.instrument}" + (f", which has {nearest}" if nearest else ""))
    return Refusal(
        "expiry",
        f"{row.instrument} has no {what} for {row.expiry}" + (f"; the nearest are {nearest}" if nearest else ""),
    )


def require_right(row: Row) -> None:
    if row.is_option and row.right is None:
        raise Refusal("right", "must be call or put, since the row is an option")


def require_agreement(row: Row, right: str | None, strike: float | None, has_expiry: bool) -> None:
    """A row that names one contract must not describe another."""
    if (row.right or right) != right or (row.is_option and right is None):
        raise Refusal("right", f"{row.instrument} is {f'a {right}' if right else 'no option'}")
    if row.strike is not None and not has_strike(strike or 0.0, row.strike):
        raise Refusal("strike", f"{row.instrument} has the strike {strike:.10g}")
    if row.expiry is not None and not has_expiry:
        raise Refusal("expiry", f"{row.instrument} does not expire in {row.expiry}")
