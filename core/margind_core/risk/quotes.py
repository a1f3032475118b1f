"""What is known of each instrument's price, and an option's volatility from its price."""

import math
from typing import Final, NamedTuple

from margind_core.compiled import Array, Record, inlined, kernel, table
from margind_core.pricing.option import Option, has_implied_volatility, implied_volatility, option_value

OWN, NEIGHBOURS, UNDERLYINGS, DEFAULT, SMILE = range(5)  # where an option's volatility came from
TICK, LAST_CLOSE, OFFICIAL, OPERATOR, UNCONFIRMED = range(5)  # where an instrument's own price came from
NO_OVERRIDE, STANDING, PINNED = range(3)
NO_PRICE: Final = -1.0  # an option's may be 0

QUOTE: Final = table(
    price="f8",  # the mark; but of an option, whose mark is in its risk array, the latest price
    own_price="f8",  # the latest price that was its own, and not inferred from another's
    priced_us="i8",
    followed_us="i8",  # when the lead ticked that a theoretical mark rests on, or 0
    settlement="f8",
    limit_base="f8",  # today's override, on which the hard limit is then centred, or 0
    before_override="f8",  # the mark, or an option's volatility, to go back to if the override is removed
    before_unconfirmed="f8",  # the mark at the last close without the ticks that only that close believed, or 0
    official="f8",  # the exchange's settlement price for today
    last_official="f8",  # and for the last close
    volatility="f8",
    volatility_spot="f8",  # the underlying's price when the volatility was set
    held_volatility="f8",  # implied by a tick that waits for the close, or 0
    held_volatility_spot="f8",
    unsolved_price="f8",  # a tick whose volatility nobody has needed yet, or 0
    unsolved_spot="f8",
    priced_spot="f8",  # the underlying's price when an option got its own
    doubted_price="f8",  # a price outside the band that waits for a second
    doubted_us="i8",  # 0 if none does
    doubted_spot="f8",  # the underlying's price then, or 0 if that was in doubt too
    refused_price="f8",  # a price that no second can confirm
    refused_us="i8",  # 0 if there has been none since the last believed one
    alerts="i8",  # since the last close
    source="i1",
    override="i1",
    closed_by_operator="?",
    closed_unconfirmed="?",
    volatility_source="i1",
    bad_price="?",  # the latest price implied no volatility
    opening="?",  # no tick has come since its listing, so its volatility still follows the reference data
    changed="?",  # since the last time changes were taken
    moved="?",
    has_stale_options="?",
    stale_curves="?",
)
PRICING: Final = table(
    lowest="f8",
    highest="f8",
    scenario_floor="f8",
    default_vol_scan_share="f8",
    limit_ratio="f8",
    quiet_us="i8",
    closed_us="i8",  # the last close
    oldest_tick_us="i8",  # an earlier tick is older than every mark
    tree_steps="i8",
    scenarios="i8",
    hold_ticks="?",
    looks_ahead="?",
)


class PriceTables(NamedTuple):
    """Each instrument's terms and quote, one row of `PRICING`, and the tables of `leads.Leads`."""

    terms: Array
    quotes: Array
    settings: Array
    spans: Array
    links: Array
    links_by_lead: Array
    anchors: Array
    flows: Array


@inlined
def option_of(terms: Record, years: float, pricing: Record) -> Option:
    return Option(
        terms.model, terms.sign, terms.strike, terms.american, years, terms.rate, terms.yield_, pricing.tree_steps
    )


@inlined
def solve_quote(listed: Record, quote: Record, pricing: Record) -> None:
    option, spot = option_of(listed, listed.years, pricing), quote.unsolved_spot
    volatility = implied_volatility(option, spot, quote.unsolved_price, pricing.lowest, pricing.highest)
    quote.unsolved_price = quote.unsolved_spot = 0.0
    if pricing.hold_ticks:
        quote.held_volatility, quote.held_volatility_spot = volatility, spot
    else:
        quote.volatility, quote.volatility_spot, quote.volatility_source = volatility, spot, OWN


@kernel
def solve_quotes(terms: Array, quotes: Array, settings: Array) -> None:
    """Imply every volatility that is still owed, before the terms under which its tick came are changed."""
    for index in range(len(quotes)):
        if quotes[index].unsolved_price > 0.0:
            solve_quote(terms[index], quotes[index], settings[0])


@kernel
def imply_volatilities(options: Array, prices: Array, spots: Array, settings: Array, found: Array) -> None:
    """For rows of terms, each one's volatility; or 0 where its price is too low to imply one, and -1 where too high."""
    pricing = settings[0]
    for row in range(len(options)):
        option, spot, price = option_of(options[row], options[row].years, pricing), spots[row], prices[row]
        if has_implied_volatility(option, spot, price, pricing.lowest, pricing.highest):
            found[row] = implied_volatility(option, spot, price, pricing.lowest, pricing.highest)
        else:
            middling = option_value(option, spot, math.sqrt(pricing.lowest * pricing.highest))
            found[row] = -1.0 if price > middling + 1e-9 * option.strike else 0.0
