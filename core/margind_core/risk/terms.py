"""The catalog as tables: what kernels need to know of each instrument."""

from datetime import date
from typing import Final

import numpy as np

from margind_core.compiled import Array, table
from margind_core.pricing.option import BAW, BINOMIAL, BLACK
from margind_core.reference.calendar import Calendar
from margind_core.reference.catalog import Catalog, Listing
from margind_core.reference.periods import NO_PERIOD, UNDATED, Period, day_period, month_period, parse_period
from margind_core.rulebooks import Rulebook

SPOT, FUTURE, OPTION = range(3)
_CAD, _USD, _OTHER_CURRENCY = range(3)

TERMS: Final = table(
    kind="i1",
    model="i1",
    american="?",
    on_future="?",
    takes_holiday_day="?",
    expired="?",
    is_item="?",  # an expired share future, which is margined as the delivery that it stands for
    default_interval="?",
    default_vol_scan="?",
    default_som_rate="?",
    default_liquidity="?",
    curve_point="?",
    share_future="?",
    in_spreads="?",
    otc="?",
    physical="?",
    net="?",  # margined net even in a client account
    currency="i1",  # as listed
    in_us_dollars="?",  # as margined and settled
    unconverted="?",  # those two differ, or there is no exchange rate
    driver="i4",  # the instrument whose price moves this one: an option's underlying, otherwise itself
    underlying="i4",
    commodity="i4",
    expiry="i4",
    period="i8",
    sign="f8",
    strike="f8",
    multiplier="f8",
    given_delta_scale="f8",
    delta_scale="f8",
    price_band="f8",
    years="f8",
    scenario_years="f8",
    margin_interval="f8",
    vol_scan="f8",
    som_rate="f8",
    rate="f8",
    yield_="f8",
)

_NO_EXPIRY: Final = date.max.toordinal()
_MODELS: Final = {"baw": BAW, "black_scholes": BLACK, "black76": BLACK, "binomial": BINOMIAL}
_PARAMETERS: Final = ("margin_interval", "vol_scan", "som_rate", "rate", "dividend_yield", "liquidity_interval")


def starts_of(keys: Array, count: int) -> Array:
    """Where each of the keys 0 to `count` - 1 starts among sorted `keys`, and where the last ends."""
    return np.searchsorted(keys, np.arange(count + 1))


def listed_terms(listings: list[Listing], rules: Rulebook) -> Array:
    """The columns that never change after listing."""
    rows = [_listed_row(listing, rules) for listing in listings]
    terms = np.zeros(len(rows), TERMS)
    for name, column in zip(_LISTED_COLUMNS, zip(*rows, strict=True), strict=False):
        terms[name] = column
    return terms


_LISTED_COLUMNS: Final = (
    "kind", "model", "american", "on_future", "takes_holiday_day", "driver", "underlying", "commodity", "period",
    "in_spreads", "expiry", "sign", "strike", "multiplier", "given_delta_scale", "otc", "physical", "net",
    "share_future", "curve_point", "currency",
)  # fmt: skip


def _listed_row(listing: Listing, rules: Rulebook) -> tuple[float, ...]:
    given, underlying = listing.terms, listing.underlying
    driver = underlying if given.kind == "option" and underlying else listing
    on_future = driver is not listing and driver.terms.kind == "future"
    american = given.style == "american" or (given.style is None and driver.terms.kind != "index")
    model = _MODELS[given.model or (rules.options_on_futures if on_future else "baw")]
    return (
        OPTION if given.kind == "option" else FUTURE if given.kind == "future" else SPOT,
        BLACK if model == BAW and not american else model,
        american,
        on_future or given.model == "black76",
        (driver.asset_class or listing.asset_class) in ("equity", "index"),
        driver.index,
        underlying.index if underlying else listing.index,
        listing.commodity,
        *period_of(listing),
        given.expiry.toordinal() if given.expiry else _NO_EXPIRY,
        -1.0 if given.right == "put" else 1.0,
        given.strike or 0.0,
        listing.multiplier if given.kind in ("future", "option") else 1.0,
        given.delta_scale or 0.0,
        given.otc,
        listing.is_physical,
        given.kind != "option" or given.otc,
        _is_share_future(listing),
        given.kind == "rate",
        {"CAD": _CAD, "USD": _USD}.get(listing.currency, _OTHER_CURRENCY),
    )


def _is_share_future(listing: Listing) -> bool:
    on_shares = listing.underlying is not None and listing.underlying.terms.kind == "equity"
    return listing.terms.kind == "future" and on_shares


def period_of(listing: Listing) -> tuple[Period, bool]:
    """Its period, and whether it enters spreads. Unless they are given a period, only futures and the options on them do."""
    given, underlying = listing.terms, listing.underlying
    if given.spread_period is not None:
        return parse_period("spread_period", given.spread_period), True
    if given.kind == "future":
        return month_period(given.expiry) if given.expiry else UNDATED, not _is_share_future(listing)
    if given.kind != "option" or underlying is None or given.expiry is None:
        return NO_PERIOD, False
    return period_of(underlying) if underlying.terms.kind == "future" else (day_period(given.expiry), False)


def resolve_terms(
    terms: Array, catalog: Catalog, rules: Rulebook, calendar: Calendar, today: date, stress: float
) -> None:
    """Fill in the columns that follow the business date and the parameters. `stress` multiplies the margin intervals."""
    given = np.full((len(_PARAMETERS), len(terms)), np.nan)
    for name, parameters in catalog.parameters.items():
        if name in catalog.listings:
            given[:, catalog.listings[name].index] = [getattr(parameters, field) for field in _PARAMETERS]
    given[:, terms["kind"] == OPTION] = np.nan
    for index in np.flatnonzero(terms["kind"] != OPTION).tolist():  # an underlying is listed before what rests on it
        given[:, index] = np.where(np.isnan(given[:, index]), given[:, terms["underlying"][index]], given[:, index])
    interval, vol_scan, som_rate, rate, dividend_yield, liquidity = given[:, terms["driver"]]

    days = np.where(terms["otc"], rules.lifecycle.otc_liquidation_days, rules.liquidation_days)
    scale = np.sqrt(
        (days + (terms["takes_holiday_day"] & calendar.nears_banking_holiday(today))) / rules.liquidation_days
    )
    is_option, delivered_otc = terms["kind"] == OPTION, terms["otc"] & terms["physical"]
    terms["default_liquidity"] = delivered_otc & np.isnan(liquidity)
    terms["default_vol_scan"] = (
        is_option & np.isnan(vol_scan) & any(scenario.volatility for scenario in rules.scenarios)
    )
    terms["default_som_rate"] = is_option & np.isnan(som_rate)
    liquidity = np.where(delivered_otc, np.nan_to_num(liquidity), 0.0)
    terms["default_interval"] = np.isnan(interval)
    terms["margin_interval"] = (np.nan_to_num(interval, nan=rules.default_margin_interval) * scale + liquidity) * stress
    default_band = np.where(
        terms["curve_point"], rules.default_rate_band or rules.default_price_band, rules.default_price_band
    )
    band = np.where(np.isnan(interval), default_band, rules.price_band_intervals * interval)
    terms["price_band"] = np.minimum(band, rules.widest_price_band) if rules.price_band_intervals else np.inf
    terms["vol_scan"] = np.nan_to_num(vol_scan) * scale
    terms["som_rate"] = np.where(terms["default_som_rate"], rules.default_som_rate, np.nan_to_num(som_rate))
    terms["rate"] = np.nan_to_num(rate)
    terms["yield_"] = np.where(terms["on_future"], terms["rate"], np.nan_to_num(dividend_yield))

    days_left = terms["expiry"] - today.toordinal()
    terms["expired"] = days_left < 0
    terms["is_item"] = (
        terms["expired"] & terms["share_future"] & terms["physical"] & rules.lifecycle.expired_futures_are_items
    )
    terms["years"] = np.maximum(days_left, 0) / rules.days_per_year
    terms["scenario_years"] = np.maximum(days_left - rules.look_ahead_days, 0) / rules.days_per_year

    futures = terms["kind"] == FUTURE
    largest = np.zeros(len(catalog.commodities))
    np.maximum.at(largest, terms["commodity"][futures], terms["multiplier"][futures])
    standard = largest[terms["commodity"]]
    default_scale = np.divide(terms["multiplier"], standard, out=np.ones(len(terms)), where=standard > 0)
    terms["delta_scale"] = np.where(terms["given_delta_scale"] > 0, terms["given_delta_scale"], default_scale)
    _resolve_currencies(terms, catalog, rules)


def _resolve_currencies(terms: Array, catalog: Catalog, rules: Rulebook) -> None:
    """A commodity has one currency, which is its first contract's. Deliveries and OTC premiums are in Canadian dollars only."""
    contracts, in_us_dollars = np.flatnonzero(terms["kind"] != SPOT), np.zeros(len(catalog.commodities), np.bool_)
    qualifies = (terms["currency"] == _USD) & ~terms["physical"] & ~terms["otc"] & rules.us_dollar_contracts
    commodities, first = np.unique(terms["commodity"][contracts], return_index=True)
    in_us_dollars[commodities] = qualifies[contracts[first]]
    terms["in_us_dollars"] = in_us_dollars[terms["commodity"]] & (terms["kind"] != SPOT)
    is_converted = qualifies & (rules.us_dollar_instrument in catalog.listings)
    is_right = np.where(terms["in_us_dollars"], is_converted, terms["currency"] == _CAD)
    terms["unconverted"] = ~is_right & (terms["kind"] != SPOT)
