"""Ticks, overrides and settlement prices as they arrive, and the alerts that they raise."""

from dataclasses import dataclass
from typing import Final

import numpy as np

from margind_core.books.clock import EngineClock
from margind_core.books.outbox import Doubt, DoubtReason, Outbox
from margind_core.books.output_ids import fact_id
from margind_core.compiled import Array
from margind_core.journal.frame import TICK, Entry
from margind_core.positions.trades import require_price
from margind_core.reference.catalog import Listing
from margind_core.refusal import Refusal
from margind_core.risk import set_prices
from margind_core.risk.band import BEYOND_LIMIT, NO_VOLATILITY, OUTSIDE_BAND, OVERRIDDEN
from margind_core.risk.market import Market
from margind_core.risk.quotes import NO_OVERRIDE, NO_PRICE
from margind_core.toronto import NEVER_US, micros, moment_of
from margind_schemas import SCHEMA_VERSION, Instrument, PriceAlert, PriceOverride, SettlementPrice, Tick

_REASONS: Final[dict[int, DoubtReason]] = {
    OUTSIDE_BAND: "outside_band",
    BEYOND_LIMIT: "beyond_limit",
    OVERRIDDEN: "overridden",
    NO_VOLATILITY: "no_volatility",
}


@dataclass(slots=True)
class Restatement:
    """When settlement prices came that the last close does not reflect yet, and how often it has been restated."""

    due_us: int = NEVER_US
    count: int = 0


def take_ticks(market: Market, outbox: Outbox, ticks: Array, index_of_name: Array) -> None:
    """Each tick that is held raises an alert, at its own time."""
    for row, instrument, verdict, mark, number in market.take_ticks(ticks, index_of_name).tolist():
        at_us, order, _, price, _ = ticks.item(row)
        _report(
            market,
            outbox,
            Doubt(order, market.catalog.by_index[instrument].name, price, mark, _REASONS[verdict]),
            at_us,
            number,
        )


def _report(market: Market, outbox: Outbox, doubt: Doubt, at_us: int, serial: int | str) -> None:
    if outbox.on_doubt is not None:
        outbox.on_doubt(doubt)
    if doubt.reason != "no_volatility" and doubt.reason != "settlement_replaced" and outbox.holds(""):
        alert = PriceAlert(
            schema_version=SCHEMA_VERSION,
            id=fact_id("price_alert", doubt.instrument, market.today, serial),
            ts=moment_of(at_us),
            member="",
            instrument=doubt.instrument,
            price=doubt.price,
            mark=doubt.mark,
            reason=doubt.reason,
        )
        outbox.events.append(alert)


def take_tick(market: Market, outbox: Outbox, entry: Entry, tick: Tick) -> None:
    outbox.clock.require_open(tick)
    listing = market.catalog.listing(tick.instrument)
    require_price(listing.terms.kind, tick.price)
    row = (outbox.clock.now_us, entry.order, 0, tick.price, micros(tick.ts))
    take_ticks(market, outbox, np.array([row], TICK), np.array([listing.index]))


def take_price_override(market: Market, clock: EngineClock, action: PriceOverride) -> None:
    listing = market.catalog.listing(action.instrument)
    if action.remove:
        if action.price is not None:
            raise Refusal("price", "must be left out to remove an override")
        set_prices.lift_override(market, listing, clock.now_us)
    elif action.price is None:
        raise Refusal("price", "is missing")
    else:
        require_price(listing.terms.kind, action.price)
        set_prices.override(market, listing, action.price, action.pin, clock.now_us)


def take_settlement_price(
    market: Market, restatement: Restatement, outbox: Outbox, entry: Entry, event: SettlementPrice
) -> None:
    """Today's waits for the close. The last close's restates it, once all that came at this instant are in."""
    listing = market.catalog.listing(event.instrument)
    require_price(listing.terms.kind, event.price)
    if not market.rules.settlement_prices:
        raise Refusal("", "this house takes no settlement prices: its setting settlement_prices is false")
    market.follow_catalog()
    quote = market.quotes[listing.index]
    if (listing.terms.expiry or event.date) < event.date and listing.terms.kind == "option":
        raise Refusal("instrument", f"{listing.name!r} expired on {listing.terms.expiry}")
    column = "official" if event.date == market.today else "last_official"
    if event.date != market.today:
        _require_restatable(market, outbox.clock, listing, event)
        restatement.due_us = outbox.clock.now_us
    if reason := _doubt_of(market, outbox, listing, event.price, column):
        known = quote[column] if reason == "settlement_replaced" else quote["price"]
        _report(
            market,
            outbox,
            Doubt(entry.order, listing.name, event.price, float(known), reason),
            outbox.clock.now_us,
            f"settlement-{event.id}",
        )
    quote[column], quote["changed"] = event.price, True


def _doubt_of(market: Market, outbox: Outbox, listing: Listing, price: float, column: str) -> DoubtReason | None:
    """Why somebody should look at a settlement price."""
    rows = np.array([listing.index])
    quote, ratio = market.quotes[listing.index], float(market.settings["limit_ratio"][0])
    base = float(quote["limit_base"] or quote["settlement"])
    if column == "official" and quote["override"] != NO_OVERRIDE and price != quote["price"]:
        return "settlement_overridden"
    if listing.terms.kind != "option" and not base / ratio <= price <= base * ratio:
        return "settlement_beyond_limit"
    if column == "official" and quote[column] not in (NO_PRICE, price):
        return "settlement_replaced"
    if listing.terms.kind == "option" and outbox.on_doubt is not None and market.terms["years"][listing.index] > 0:
        underlying = market.quotes[market.terms["driver"][rows]]
        spots = np.where(underlying[column] > 0, underlying[column], underlying["price"])
        return (
            "no_volatility"
            if market.implied_volatilities(market.terms[rows], np.array([price]), spots)[0] <= 0
            else None
        )
    return None


def _require_restatable(market: Market, clock: EngineClock, listing: Listing, event: SettlementPrice) -> None:
    calendar, day = market.calendar, market.calendar.previous_business_day(market.today)
    if event.date < market.house.date:
        raise Refusal(
            "date", f"is before the first business day, {market.house.date}; a listing's price is its last close"
        )
    if event.date != day:
        raise Refusal("date", f"{event.date} is neither the business date, {market.today}, nor that of the last close")
    if clock.now_us > (due_us := calendar.settlement_due_us(day)):
        due = f"{moment_of(due_us):%Y-%m-%d %H:%M}"
        raise Refusal("ts", f"it is late: that close was settled at {due}; the next close makes up the difference")
    if market.quotes["closed_by_operator"][listing.index]:
        raise Refusal("instrument", f"an operator set the price of {listing.name!r} at that close, and it stands")


def require_same_prices(market: Market, terms: Instrument) -> None:
    """Listing an instrument again cannot change its price or volatility, so it must not seem to."""
    listing = market.catalog.listings.get(terms.instrument)
    if listing is None or not market.rules.settlement_prices:
        return
    market.follow_catalog()
    quote = market.quotes[listing.index]
    closes = [float(quote[column]) for column in ("settlement", "last_official")]
    if terms.price not in (None, listing.terms.price, *closes):
        cause = f"{listing.name!r} is listed already, with a last close of {closes[0]:,.15g}"
        raise Refusal("price", f"{cause}; send a settlement_price or a price_override")
    if terms.volatility not in (None, listing.terms.volatility):
        raise Refusal("volatility", f"{listing.name!r} is listed already; only a price changes its volatility")
