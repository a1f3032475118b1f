"""Warnings for the prices that the band or the option model cannot accept."""

from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Final

from margind.folder.day import DayFolder
from margind.problems import Problem
from margind_core.books.outbox import Doubt
from margind_schemas import Flag

_LISTED_EACH: Final = 20
_CAUSES: Final = {
    "outside_band": "is outside the band around {mark}, so it waits for a second tick or the close",
    "beyond_limit": "is beyond the hard limit, so the mark stays {mark} until a tick within it or a price_override",
    "overridden": "is far from the operator's price of {mark}, so it is not believed",
    "settlement_beyond_limit": "is beyond the hard limit, with the mark at {mark}; as a settlement price it is used all the same",
    "settlement_overridden": "is not used while the operator's price of {mark} stands",
    "settlement_replaced": "replaces an earlier settlement price of {mark} for the same day",
    "no_volatility": "implies no volatility, so the option keeps the one that it has",
}


def _number(price: float) -> str:
    return f"{price:.10g}"


def listed_prices(day: DayFolder, flags: Iterable[Flag]) -> Iterator[Problem]:
    """`flags` are those of the opening. On its last day an option needs no volatility."""
    for flag in flags:
        listing = day.opening.catalog.listings[flag.instrument]
        terms, underlying = listing.terms, listing.underlying
        if flag.flag == "no_implied_volatility" and underlying and (terms.expiry or day.house.date) > day.house.date:
            cause = f"{terms.instrument!r} has neither a price nor a volatility"
            if terms.price is not None:
                spot = f"{underlying.name!r} at {_number(underlying.terms.price or 0)}"
                cause = f"{_number(terms.price)} for {terms.instrument!r} implies no volatility with {spot}"
            yield Problem(
                *day.opening.place_of("instruments", terms.instrument),
                "price",
                f"{cause}; another stands in",
                warning=True,
            )


class DoubtfulPrices:
    """Told of each doubt by the engine. Past `_LISTED_EACH` for one instrument, they are only counted."""

    def __init__(self, day: DayFolder) -> None:
        self._day, self._found, self._counts = day, list[Problem](), Counter[tuple[str, str]]()

    def note(self, doubt: Doubt) -> None:
        file, line = self._day.place_of(doubt.order)
        self._counts[file, doubt.instrument] += 1
        if self._counts[file, doubt.instrument] <= _LISTED_EACH:
            cause = _CAUSES[doubt.reason].format(mark=_number(doubt.mark))
            self._found.append(
                Problem(file, line, "price", f"{_number(doubt.price)} for {doubt.instrument!r} {cause}", warning=True)
            )

    def take(self) -> list[Problem]:
        found, self._found = self._found, []
        return found

    def left_out(self) -> Iterator[Problem]:
        for (file, name), count in self._counts.items():
            if count > _LISTED_EACH:
                yield Problem(
                    file, 0, "price", f"{count - _LISTED_EACH:,} more prices for {name!r} are in doubt", warning=True
                )
