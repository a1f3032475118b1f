"""Prices that are set rather than traded: an operator's overrides, and the settlement prices of a close."""

from collections.abc import Mapping
from datetime import date

import numpy as np

from margind_core.compiled import Array
from margind_core.reference.catalog import Listing
from margind_core.refusal import Refusal
from margind_core.risk import band, marks
from margind_core.risk.arrays import MARK
from margind_core.risk.market import Market
from margind_core.risk.quotes import (
    LAST_CLOSE,
    NO_OVERRIDE,
    NO_PRICE,
    OFFICIAL,
    OPERATOR,
    OWN,
    PINNED,
    STANDING,
    UNCONFIRMED,
)
from margind_core.risk.terms import FUTURE, OPTION
from margind_schemas import Instrument

_TINIEST_PRICE = 1e-12  # so that no ratio of two prices overflows
_DOUBTS = ["doubted_price", "doubted_us", "doubted_spot", "refused_price", "refused_us"]
_PRICES = (
    *("price", "own_price", "settlement", "limit_base", "before_unconfirmed", "official"),
    *("volatility_spot", "held_volatility_spot", "priced_spot"),
)


def override(market: Market, listing: Listing, price: float, pinned: bool, now_us: int) -> None:
    """An option takes the volatility that the price implies, at once in every edition."""
    market.fix_opening_volatilities()
    market.solve()
    quotes, rows = market.quotes, np.array([listing.index])
    before = quotes["volatility" if listing.terms.kind == "option" else "price"][rows]
    if listing.terms.kind == "option":
        spots = quotes["price"][market.terms["driver"][rows]]
        if (found := market.implied_volatilities(market.terms[rows], np.array([price]), spots))[0] <= 0:
            raise Refusal("price", f"{price:,.15g} implies no volatility with the underlying at {spots[0]:,.15g}")
        _set_volatilities(market, rows, found, spots)
        _set_own_prices(market, rows, np.array([price]), OPERATOR, now_us)
    if quotes["override"][listing.index] == NO_OVERRIDE:
        quotes["before_override"][rows] = before
    quotes["override"][rows], quotes[_DOUBTS][rows] = PINNED if pinned else STANDING, 0
    if listing.terms.kind != "option":
        _centre_limits(market, listing, price)
        marks.believe(listing.index, price, now_us, OPERATOR, market.price_tables)


def lift_override(market: Market, listing: Listing, now_us: int) -> None:
    """The mark goes back to where it was, and the hard limit with it."""
    market.follow_catalog()
    quote = market.quotes[listing.index]
    if quote["override"] == NO_OVERRIDE:
        raise Refusal("instrument", f"no override of {listing.name!r} stands")
    before, quote["override"], quote["before_override"] = float(quote["before_override"]), NO_OVERRIDE, 0.0
    if listing.terms.kind == "option":
        quote["volatility"], quote["priced_spot"] = before, 0.0  # with no price of its own, it has no band
        market.mark_stale(np.array([listing.index]))
    else:
        _centre_limits(market, listing, before)
        marks.believe(listing.index, before, now_us, OPERATOR, market.price_tables)


def _centre_limits(market: Market, listing: Listing, price: float) -> None:
    """The futures that follow it have moved as far, so their limits move with its own."""
    quotes, links = market.quotes, market.price_tables.links
    centres = np.where(quotes["limit_base"] > 0, quotes["limit_base"], quotes["settlement"])
    followers = links["follower"][links["lead"] == listing.index]
    followers = followers[(market.terms["kind"][followers] == FUTURE) & (quotes["override"][followers] == NO_OVERRIDE)]
    quotes["limit_base"][followers] = centres[followers] * price / max(centres[listing.index], _TINIEST_PRICE)
    quotes["limit_base"][listing.index] = price


def is_beyond_the_limit(market: Market, listing: Listing, price: float) -> bool:
    """Whether a price of anything but an option is so far from its mark that it must be a slip."""
    if listing.terms.kind == "option":
        return False
    mark, ratio = market.price(listing), float(market.settings["limit_ratio"][0])
    return not mark / ratio <= price <= mark * ratio


def set_final_price(market: Market, future: Listing, price: float, now_us: int) -> None:
    """An operator's price for an expiring future, at its last close."""
    _set_own_prices(market, np.array([future.index]), np.array([price]), OPERATOR, now_us)
    market.quotes["override"][future.index] = PINNED


def correct_final_price(market: Market, future: Listing, price: float) -> None:
    """The same after that close. The exchange's price can then no longer restate it."""
    correct_price(market, future, price)
    market.quotes[["closed_by_operator", "last_official"]][future.index] = True, NO_PRICE


def close_underlyings(market: Market, now_us: int) -> None:
    """Ticks that nothing contradicted are believed, and then the exchange's prices replace the marks."""
    market.follow_catalog()
    if market.rules.believe_held_at_close:
        _believe_held_ticks(market)
    market.release_held_ticks()
    rows = _officially_priced(market, options=False)
    _set_own_prices(market, rows, market.quotes["official"][rows], OFFICIAL, now_us)


def _believe_held_ticks(market: Market) -> None:
    quotes, before = market.quotes, market.quotes["price"].copy()
    doubted = np.flatnonzero(
        (quotes["doubted_us"] > 0) & ~_contradicts(market, quotes["official"], quotes["doubted_price"])
    )
    doubted = doubted[np.argsort(quotes["doubted_us"][doubted], kind="stable")]
    if len(others := doubted[market.terms["kind"][doubted] != OPTION]):
        marks.believe_doubted(others, market.price_tables)
    quotes["before_unconfirmed"] = np.where(quotes["price"] != before, before, 0.0)
    if len(options := doubted[market.terms["kind"][doubted] == OPTION]):
        band.believe_doubted_options(options, market.price_tables)


def _contradicts(market: Market, official: Array, held: Array) -> Array:
    """Whether the exchange's price is too far from a held tick to confirm it."""
    far = abs(official - held) / np.maximum(held, 1e-12) > market.terms["price_band"]
    contradicted: Array = far & (official != NO_PRICE)
    return contradicted


def close_options(market: Market, now_us: int) -> None:
    """The exchange's price of an option implies a volatility against its underlying's closing mark."""
    rows = _officially_priced(market, options=True)
    prices, spots = market.quotes["official"][rows], market.quotes["price"][market.terms["driver"][rows]]
    _set_volatilities(market, rows, market.implied_volatilities(market.terms[rows], prices, spots), spots)
    _set_own_prices(market, rows, prices, OFFICIAL, now_us)


def start_next_day(market: Market, tomorrow: date) -> None:
    """Marks become settlement prices, overrides end, and time moves on."""
    market.refresh()
    market.solve()
    quotes = market.quotes
    quotes["closed_unconfirmed"] = quotes["source"] == UNCONFIRMED
    quotes["settlement"], quotes["own_price"], quotes["source"] = market.arrays[:, MARK], quotes["price"], LAST_CLOSE
    quotes["closed_by_operator"] = quotes["override"] != NO_OVERRIDE
    quotes["last_official"] = np.where(quotes["closed_by_operator"], NO_PRICE, quotes["official"])
    quotes["official"], quotes["override"], quotes["changed"] = NO_PRICE, NO_OVERRIDE, True
    quotes[["followed_us", "limit_base", "before_override", "refused_price", "refused_us", "alerts"]] = 0
    market.move_to(tomorrow)


def correct_last_close(market: Market, day: date) -> dict[int, float]:
    """Take in the exchange's prices that came after the close of `day`. It gives the settlement prices that they replace."""
    market.fix_opening_volatilities()
    market.solve()
    quotes, terms = market.quotes, market.terms
    _undo_contradicted_ticks(market)
    differs, is_option = (
        (quotes["last_official"] != NO_PRICE) & (quotes["last_official"] != quotes["settlement"]),
        terms["kind"] == OPTION,
    )
    rows = np.flatnonzero(differs & ~is_option)
    replaced = dict(zip(rows.tolist(), quotes["settlement"][rows].tolist(), strict=True))
    market.correct_close(rows, quotes["last_official"][rows])

    options = np.flatnonzero(is_option & (quotes["last_official"] != NO_PRICE) & (differs | differs[terms["driver"]]))
    quotes["settlement"][options], quotes["changed"][options] = quotes["last_official"][options], True
    since = quotes["source"][options] != LAST_CLOSE
    options = options[~since | (market.rules.hold_option_ticks & (quotes["source"][options] != OPERATOR))]
    then = terms[options]
    then["years"] = np.maximum(then["expiry"] - day.toordinal(), 0) / market.rules.days_per_year
    prices, spots = quotes["last_official"][options], quotes["settlement"][then["driver"]]
    waiting = quotes[options][
        ["held_volatility", "held_volatility_spot"]
    ]  # from ticks since the close, for the next one
    _set_volatilities(market, options, market.implied_volatilities(then, prices, spots), spots)
    quotes[["held_volatility", "held_volatility_spot"]][options] = waiting
    untouched = quotes["source"][options] == LAST_CLOSE
    quotes["price"][options[untouched]] = quotes["own_price"][options[untouched]] = prices[untouched]
    return replaced


def correct_price(market: Market, listing: Listing, price: float) -> None:
    """Give an instrument another last close. A mark or a volatility that still rests on the old one follows."""
    market.follow_catalog()
    market.solve()
    quotes, rows = market.quotes, np.array([listing.index])
    quotes["last_official"][rows] = np.where(quotes["last_official"][rows] == NO_PRICE, NO_PRICE, price)
    quotes["changed"][rows] = True
    if listing.terms.kind != "option":
        market.correct_close(rows, np.array([price]))
        return
    quotes["settlement"][rows] = price
    if quotes["source"][listing.index] == LAST_CLOSE:
        quotes["price"][rows] = quotes["own_price"][rows] = price


def rescale(market: Market, terms: Mapping[int, Instrument], ratio: float) -> None:
    """Give some rows new terms, under which every price is divided by `ratio`. Volatilities stay.

    A held tick may be in either terms, and so may a late price for the last close. The first is dropped, and the second refused.
    """
    market.fix_opening_volatilities()
    market.solve()
    quotes, tables, rows = market.quotes, market.price_tables, np.array(list(terms))
    for column in _PRICES:
        quotes[column][rows] = np.where(quotes[column][rows] > 0, quotes[column][rows] / ratio, quotes[column][rows])
    quotes["before_override"][rows[market.terms["kind"][rows] != OPTION]] /= ratio
    quotes[_DOUBTS][rows], quotes[["closed_by_operator", "last_official"]][rows] = 0, (True, NO_PRICE)
    tables.anchors["price"][np.isin(tables.links["lead"], rows)] /= ratio
    for row, own in terms.items():
        market.catalog.replace_terms(market.catalog.by_index[row], own)
        if own.instrument in market.final_prices:
            market.final_prices[own.instrument] /= ratio
    market.follow_terms(rows)


def imply_last_closes(market: Market, options: Array) -> None:
    """Those that have had no price since their last close take their volatility from it anew."""
    quotes = market.quotes
    options = options[(quotes["source"][options] == LAST_CLOSE) & (quotes["settlement"][options] > 0)]
    spots = quotes["settlement"][market.terms["driver"][options]]
    found = market.implied_volatilities(market.terms[options], quotes["settlement"][options], spots)
    _set_volatilities(market, options, found, spots)


def _undo_contradicted_ticks(market: Market) -> None:
    """What followed a tick that only the close believed goes back, if the exchange's price now shows it to be false."""
    quotes, links = market.quotes, market.price_tables.links
    false = quotes["closed_unconfirmed"] & _contradicts(market, quotes["last_official"], quotes["settlement"])
    followers = links["follower"][false[links["lead"]]]
    own = quotes[followers]
    misled = followers[
        (own["before_unconfirmed"] > 0) & ~own["closed_unconfirmed"] & (own["last_official"] == NO_PRICE)
    ]
    quotes["last_official"][misled] = quotes["before_unconfirmed"][misled]


def _officially_priced(market: Market, options: bool) -> Array:
    quotes = market.quotes
    priced = (quotes["official"] != NO_PRICE) & (quotes["override"] == NO_OVERRIDE)
    return np.flatnonzero(priced & ((market.terms["kind"] == OPTION) == options))


def _set_own_prices(market: Market, rows: Array, prices: Array, source: int, now_us: int) -> None:
    """Nothing follows these."""
    quotes = market.quotes
    quotes["price"][rows] = quotes["own_price"][rows] = prices
    quotes["source"][rows], quotes["priced_us"][rows] = source, now_us
    quotes[["followed_us", *_DOUBTS]][rows] = 0
    market.mark_stale(rows)


def _set_volatilities(market: Market, options: Array, found: Array, spots: Array) -> None:
    """Where a price implied none, the old volatility stays. On its last day an option needs none."""
    quotes, solved = market.quotes, options[found > 0]
    quotes["bad_price"][options] = (found <= 0) & (market.terms["years"][options] > 0)
    quotes["priced_spot"][options] = spots
    quotes["volatility"][solved], quotes["volatility_spot"][solved] = found[found > 0], spots[found > 0]
    quotes["volatility_source"][solved] = OWN
    quotes[["held_volatility", "held_volatility_spot"]][solved] = 0
    market.mark_stale(options)
