"""Each instrument's latest price and volatility, and what a tick does to them."""

import math
from typing import Final

from margind_core.compiled import Array, Record, inlined, kernel, table
from margind_core.pricing.option import Option, has_implied_volatility, implied_volatility
from margind_core.risk.terms import OPTION

OWN, NEIGHBOURS, UNDERLYINGS, DEFAULT, SMILE = range(5)  # where an option's volatility came from

QUOTE: Final = table(
    price="f8", priced_us="i8", settlement="f8", volatility="f8",
    held_volatility="f8",  # implied by a tick that waits for the close, or 0
    unsolved_price="f8", unsolved_spot="f8",  # a tick whose volatility nobody has needed yet, or 0
    priced_spot="f8",  # the underlying's price when an option got its own
    doubted_price="f8", doubted_us="i8",  # a price outside the band that waits for a second; `doubted_us` is 0 if none does
    volatility_source="i1",
    bad_price="?",  # the latest price implied no volatility
    opening="?",  # no tick has come since its listing, so its volatility still follows the reference data
    changed="?",  # since the last time changes were taken
    moved="?", has_stale_options="?", stale_curves="?",
)  # fmt: skip
PRICING: Final = table(
    lowest="f8", highest="f8", hold_ticks="?", tree_steps="i8", scenarios="i8", deltas="i8", looks_ahead="?"
)


@inlined
def option_of(terms: Record, years: float, pricing: Record) -> Option:
    return Option(
        terms.model, terms.sign, terms.strike, terms.american, years, terms.rate, terms.yield_, pricing.tree_steps
    )


@inlined
def _is_believed(tick: Record, listed: Record, quote: Record, spot: float) -> bool:
    """A price outside the band around the last is held until a second, near the first, confirms it.

    An option's band is its underlying's, in dollars, plus the underlying's move since the option's last price.
    """
    width = listed.price_band * spot * (1 + 1e-12)
    if listed.kind == OPTION:
        width += abs(spot - quote.priced_spot) if quote.priced_spot > 0.0 else math.inf
    near_last = abs(tick.price - quote.price) <= width
    near_doubted = abs(tick.price - quote.doubted_price) <= listed.price_band * (
        spot if listed.kind == OPTION else quote.doubted_price
    )
    is_second = quote.doubted_us > 0 and (tick.stamp_us != quote.doubted_us or tick.price != quote.doubted_price)
    believed = near_last or (is_second and near_doubted)
    quote.doubted_price, quote.doubted_us = (0.0, 0) if believed else (tick.price, tick.stamp_us)
    return bool(believed)


@kernel
def take_ticks(ticks: Array, index_of_name: Array, terms: Array, quotes: Array, settings: Array) -> None:
    """Note each price and mark what it makes stale. An older tick never replaces a newer one."""
    pricing = settings[0]
    for row in range(len(ticks)):
        tick = ticks[row]
        index = index_of_name[tick.name]
        quote, listed = quotes[index], terms[index]
        sent_again = tick.at_us > tick.stamp_us and tick.stamp_us == quote.priced_us and tick.price == quote.price
        if tick.stamp_us < quote.priced_us or sent_again:
            continue
        quote.changed = True
        if tick.stamp_us < quote.doubted_us or not _is_believed(tick, listed, quote, quotes[listed.driver].price):
            continue
        quote.priced_us = tick.stamp_us
        if listed.kind != OPTION:
            quote.moved |= quote.price != tick.price
        else:
            driver = quotes[listed.driver]
            option = option_of(listed, listed.years, pricing)
            quote.bad_price = not has_implied_volatility(
                option, driver.price, tick.price, pricing.lowest, pricing.highest
            )
            quote.bad_price |= driver.doubted_us > 0  # against a price in doubt, a volatility would be too
            quote.priced_spot = driver.price
            if not quote.bad_price:
                quote.unsolved_price, quote.unsolved_spot = tick.price, driver.price
                if not pricing.hold_ticks:
                    quote.stale_curves = driver.has_stale_options = True
        quote.price = tick.price


@inlined
def solve_quote(listed: Record, quote: Record, pricing: Record) -> None:
    option = option_of(listed, listed.years, pricing)
    volatility = implied_volatility(option, quote.unsolved_spot, quote.unsolved_price, pricing.lowest, pricing.highest)
    quote.unsolved_price = quote.unsolved_spot = 0.0
    if pricing.hold_ticks:
        quote.held_volatility = volatility
    else:
        quote.volatility, quote.volatility_source = volatility, OWN


@kernel
def solve_quotes(terms: Array, quotes: Array, settings: Array) -> None:
    """Imply every volatility that is still owed, before the terms under which its tick came are changed."""
    for index in range(len(quotes)):
        if quotes[index].unsolved_price > 0.0:
            solve_quote(terms[index], quotes[index], settings[0])


@kernel
def imply_opening_volatilities(options: Array, terms: Array, quotes: Array, settings: Array) -> None:
    """Each option's volatility from its listed price, or 0 where that implies none."""
    pricing = settings[0]
    for index in options:
        listed, quote = terms[index], quotes[index]
        option, spot = option_of(listed, listed.years, pricing), quotes[listed.driver].price
        quote.bad_price = not has_implied_volatility(option, spot, quote.price, pricing.lowest, pricing.highest)
        quote.volatility = 0.0
        if not quote.bad_price:
            quote.volatility = implied_volatility(option, spot, quote.price, pricing.lowest, pricing.highest)
