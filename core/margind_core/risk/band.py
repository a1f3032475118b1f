"""Which ticks are believed. A far one waits for a second, and an absurd one for an operator."""

import math
from typing import Final

from margind_core.compiled import Array, Record, inlined, kernel, prefetch, table
from margind_core.pricing.option import has_implied_volatility
from margind_core.risk.leads import DOUBTED
from margind_core.risk.marks import believe, limit_base, set_anchors
from margind_core.risk.quotes import NO_OVERRIDE, PINNED, TICK, PriceTables, option_of
from margind_core.risk.terms import OPTION

ACCEPTED, IGNORED, OUTSIDE_BAND, BEYOND_LIMIT, OVERRIDDEN, NO_VOLATILITY = range(6)
# A tick that was not simply accepted: its row, its instrument's, why, the mark then, and which of the day's alerts it is.
DOUBT: Final = table(tick="i8", instrument="i8", verdict="i8", mark="f8", number="i8")
_AHEAD: Final = 8  # ticks


@inlined
def _is_near_the_mark(price: float, listed: Record, quote: Record, spot: float) -> bool:
    """An option's band is its underlying's, in dollars, plus the underlying's move since the option's last price."""
    width = listed.price_band * spot * (1 + 1e-12)
    if listed.kind == OPTION:
        width += abs(spot - quote.priced_spot) if quote.priced_spot > 0.0 else math.inf
    return bool(abs(price - quote.price) <= width)


@inlined
def _is_within_the_limit(price: float, listed: Record, quote: Record, pricing: Record) -> bool:
    """A curve's point is 100 less its rate, so a multiple means nothing: its limits are rates of 30% and -10%."""
    base, ratio = limit_base(quote), pricing.limit_ratio * (1 + 1e-12)
    if listed.curve_point and ratio < math.inf:
        return 70.0 <= price <= 110.0
    return bool(base / ratio <= price <= base * ratio)


@inlined
def _verdict(tick: Record, listed: Record, quote: Record, spot: float, pricing: Record) -> int:
    sent_again = tick.at_us > tick.stamp_us and tick.stamp_us == quote.priced_us and tick.price == quote.own_price
    if sent_again or tick.stamp_us < max(quote.priced_us, quote.doubted_us, pricing.oldest_tick_us):
        return IGNORED
    was_refused = tick.stamp_us == quote.refused_us and tick.price == quote.refused_price
    if listed.kind != OPTION and not _is_within_the_limit(tick.price, listed, quote, pricing):
        return IGNORED if was_refused else BEYOND_LIMIT
    if _is_near_the_mark(tick.price, listed, quote, spot):
        return IGNORED if quote.override == PINNED else ACCEPTED
    if quote.override != NO_OVERRIDE:
        return IGNORED if was_refused else OVERRIDDEN
    if tick.stamp_us == quote.doubted_us and tick.price == quote.doubted_price:
        return IGNORED
    width = listed.price_band * (spot if listed.kind == OPTION else quote.doubted_price)
    return ACCEPTED if quote.doubted_us > 0 and abs(tick.price - quote.doubted_price) <= width else OUTSIDE_BAND


@inlined
def _trusted_price(driver: Record) -> float:
    """Against a price in doubt a volatility would be too, so that counts as none."""
    return 0.0 if driver.doubted_us > 0 or driver.refused_us > 0 else float(driver.price)


@inlined
def _take_option_price(index: int, price: float, stamp_us: int, spot: float, prices: PriceTables) -> bool:
    """Say whether it implies a volatility, which is solved only when it is needed."""
    listed, quote, pricing = prices.terms[index], prices.quotes[index], prices.settings[0]
    driver, option = prices.quotes[listed.driver], option_of(listed, listed.years, pricing)
    quote.price = quote.own_price = price
    quote.priced_us, quote.source, quote.priced_spot = stamp_us, TICK, spot if spot > 0.0 else driver.price
    quote.bad_price = spot == 0.0 or not has_implied_volatility(option, spot, price, pricing.lowest, pricing.highest)
    if not quote.bad_price:
        quote.unsolved_price, quote.unsolved_spot = price, spot
        if not pricing.hold_ticks:
            quote.stale_curves = driver.has_stale_options = True
    return not quote.bad_price


@kernel
def take_ticks(ticks: Array, index_of_name: Array, prices: PriceTables, doubts: Array) -> int:
    """Judge each tick, and mark what it makes stale. It says how many rows of `doubts` it filled."""
    terms, quotes, pricing, count = prices.terms, prices.quotes, prices.settings[0], 0
    for row in range(len(ticks)):
        if row + _AHEAD < len(ticks):
            prefetch(quotes, index_of_name[ticks[row + _AHEAD].name])
            prefetch(terms, index_of_name[ticks[row + _AHEAD].name])
        tick = ticks[row]
        index = index_of_name[tick.name]
        quote, listed = quotes[index], terms[index]
        mark, driver = quote.price, quotes[listed.driver]
        verdict = _verdict(tick, listed, quote, driver.price, pricing)
        if verdict == IGNORED:
            continue
        quote.changed = True
        if verdict == ACCEPTED:
            quote.doubted_price, quote.doubted_us, quote.doubted_spot = 0.0, 0, 0.0
            quote.refused_price, quote.refused_us, quote.override = 0.0, 0, NO_OVERRIDE
            if listed.kind != OPTION:
                believe(index, tick.price, tick.stamp_us, TICK, prices)
                continue
            spot = _trusted_price(driver)
            if _take_option_price(index, tick.price, tick.stamp_us, spot, prices) or spot == 0.0 or listed.years == 0.0:
                continue
            verdict = NO_VOLATILITY
        elif verdict == OUTSIDE_BAND:
            quote.doubted_price, quote.doubted_us = tick.price, tick.stamp_us
            quote.doubted_spot = _trusted_price(driver) if listed.kind == OPTION else 0.0
            set_anchors(index, DOUBTED, tick.stamp_us, prices)
        else:
            quote.refused_price, quote.refused_us = tick.price, tick.stamp_us
        quote.alerts += verdict != NO_VOLATILITY
        doubt, count = doubts[count], count + 1
        doubt.tick, doubt.instrument, doubt.verdict, doubt.mark, doubt.number = row, index, verdict, mark, quote.alerts
    return count


@kernel
def believe_doubted_options(rows: Array, prices: PriceTables) -> None:
    for index in rows:
        quote = prices.quotes[index]
        _take_option_price(index, quote.doubted_price, quote.doubted_us, quote.doubted_spot, prices)
        quote.doubted_price, quote.doubted_us, quote.doubted_spot, quote.changed = 0.0, 0, 0.0, True
