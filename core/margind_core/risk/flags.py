"""What is doubtful about each instrument's price, volatility and parameters, and where its mark came from."""

from typing import Final

import numpy as np

from margind_core.compiled import Array
from margind_core.risk.market import Market
from margind_core.risk.quotes import (
    DEFAULT,
    LAST_CLOSE,
    NEIGHBOURS,
    OFFICIAL,
    OPERATOR,
    SMILE,
    TICK,
    UNCONFIRMED,
    UNDERLYINGS,
)
from margind_core.risk.terms import OPTION
from margind_core.toronto import minutes_us, moment_of
from margind_schemas import Flag, Mark
from margind_schemas.outputs import MarkSource

FLAGS: Final = (
    "no_implied_volatility",
    "nearest_strike_volatility",
    "underlying_volatility",
    "default_volatility",
    "default_margin_interval",
    "expired",
    "stale_price",
    "price_held",
    "theoretical_price",
    "overridden_price",
    "stale_volatility",
    "default_vol_scan",
    "default_som_rate",
    "no_liquidity_interval",
    "unconverted_currency",
)
_SOURCES: Final[dict[int, MarkSource]] = {
    TICK: "tick",
    UNCONFIRMED: "tick",
    LAST_CLOSE: "last_close",
    OFFICIAL: "settlement",
    OPERATOR: "override",
}
_NOT_RAISED: Final = -1


def priced_us(market: Market) -> Array:
    """When the latest price came that each instrument's mark rests on."""
    stamps: Array = np.maximum(market.quotes["priced_us"], market.quotes["followed_us"])
    return stamps


class Flags:
    """The flags of every instrument at one moment. The risk arrays must be fresh.

    `named[flag]` has, for each instrument that the flag concerns, the row that it names. What is wrong with an underlying
    is named once, and not by each option on it.
    """

    def __init__(self, market: Market, now_us: int) -> None:
        self._market, self._made = market, dict[tuple[str, int], Flag]()
        quotes, terms, rules = market.quotes, market.terms, market.rules
        own, driver, source = np.arange(len(terms)), terms["driver"], quotes["volatility_source"]

        def by_itself(raised: Array) -> Array:
            return np.where(raised, own, _NOT_RAISED)

        def by_underlying(raised: Array) -> Array:
            return np.where(raised, driver, _NOT_RAISED)

        def by_either(raised: Array) -> Array:
            return np.where(raised[driver], driver, by_itself(raised))

        stale = (priced_us(market) < now_us - minutes_us(rules.stale_price_minutes))[driver]
        named = (
            by_itself(quotes["bad_price"] & (source != SMILE)),
            by_itself(source == NEIGHBOURS),
            by_itself(source == UNDERLYINGS),
            by_itself(source == DEFAULT),
            by_itself(terms["default_interval"]),
            by_itself(terms["expired"]),
            by_underlying(stale),
            by_either((quotes["doubted_us"] > 0) | (quotes["refused_us"] > 0) | (quotes["source"] == UNCONFIRMED)),
            by_either(quotes["followed_us"] > 0),
            by_either(quotes["source"] == OPERATOR),
            by_underlying(_has_stale_volatility(market)),
            by_underlying(terms["default_vol_scan"]),
            by_underlying(terms["default_som_rate"]),
            by_itself(terms["default_liquidity"]),
            by_itself(terms["unconverted"]),
        )
        self.named = {flag: rows for flag, rows in zip(FLAGS, named, strict=True) if (rows != _NOT_RAISED).any()}

    def of(self, instrument: int) -> list[str]:
        return [flag for flag, named in self.named.items() if named[instrument] != _NOT_RAISED]

    def all(self) -> list[Flag]:
        return [
            self.flag(flag, row)
            for flag, named in self.named.items()
            for row in np.unique(named[named != _NOT_RAISED]).tolist()
        ]

    def flag(self, flag: str, instrument: int) -> Flag:
        if (made := self._made.get((flag, instrument))) is None:
            made = self._made[flag, instrument] = Flag(self._market.catalog.by_index[instrument].name, flag)
        return made

    def mark(self, instrument: int) -> Mark:
        """An option's price here is the one that its volatility was last asked of."""
        market, quote = self._market, self._market.quotes[instrument]
        source, at_us = _SOURCES[int(quote["source"])], int(quote["priced_us"])
        if quote["followed_us"]:
            source, at_us = "theoretical", int(quote["followed_us"])
        elif quote["source"] == LAST_CLOSE:
            at_us = market.closed_us
        return Mark(market.catalog.by_index[instrument].name, float(quote["price"]), source, moment_of(at_us))


def _has_stale_volatility(market: Market) -> Array:
    """Whether an option's underlying has moved far since the option's volatility was set."""
    terms, then, intervals = market.terms, market.quotes["volatility_spot"], market.rules.stale_volatility_intervals
    far = abs(market.quotes["price"][terms["driver"]] - then) > intervals * terms["margin_interval"] * then
    stale: Array = far & (terms["kind"] == OPTION) & (terms["years"] > 0) & (then > 0) & (intervals > 0)
    return stale
