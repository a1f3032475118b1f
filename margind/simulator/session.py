"""One day's trading: prices from an equity factor and a rate factor, and trades with both their sides."""

from collections.abc import Sequence
from datetime import date, time
from typing import Final

import numpy as np

from margind.simulator.universe import option_prices
from margind_core.compiled import Array
from margind_core.toronto import micros_at, moment_of

OPENS: Final = time(9, 30)
MINUTES: Final = 390
_MINUTE_MS: Final = 60_000
_BACK_MONTH_MINUTES: Final = 30
_NEVER: Final = date.max.toordinal()


def _bridge(rng: np.random.Generator, volatility: Array | float, count: int) -> Array:
    """Random walks by the minute that start and end at zero."""
    walks = np.cumsum(rng.normal(0, 1 / np.sqrt(MINUTES), (MINUTES + 1, count)), axis=0)
    walks -= walks[0] + np.linspace(0, 1, MINUTES + 1)[:, None] * (walks[-1] - walks[0])
    scaled: Array = walks * volatility
    return scaled


class Session:
    """`latest` holds each instrument's last tick, and is carried from day to day."""

    def __init__(
        self,
        products: Array,
        names: Sequence[str],
        latest: Array,
        day: date,
        move: float,
        rates_closed: bool,
        rng: np.random.Generator,
    ) -> None:
        self._products, self._names, self._latest, self._day, self._rng = products, names, latest, day, rng
        self._drivers = np.flatnonzero(~products["is_option"])  # they are listed before the options
        drivers = products[self._drivers]
        share_of_move = np.interp(
            np.arange(MINUTES + 1), [0, 55, 140, 220, 300, MINUTES], [0.25, 0.6, 0.5, 0.92, 0.85, 1.0]
        )
        self._equity = np.log1p(move) * share_of_move + _bridge(rng, 0.006 + abs(move) / 8, 1)[:, 0]
        rates = -0.12 * self._equity + _bridge(rng, 0.003, 1)[:, 0]
        drift = np.outer(share_of_move, rng.normal(0, drivers["own_volatility"]))
        own = (_bridge(rng, drivers["own_volatility"], len(drivers)) + drift)[:, drivers["own"]]
        returns = np.outer(self._equity, drivers["equity_beta"]) + np.outer(rates, drivers["rate_beta"]) + own
        self._paths = latest[self._drivers] * np.exp(returns)

        live = (products["expiry"] > day.toordinal()) | (products["expiry"] == 0)
        self.open = live & ~(rates_closed & (products["rate_beta"][products["driver"]] > 0))
        self._activity = np.where(drivers["commodity"] == 0, 6.0, 1.0) * self.open[self._drivers]
        self._is_back_month = self._back_months(drivers)
        opens = moment_of(micros_at(day, OPENS))
        self._clock = [
            f"{day}T{(570 * 60 + s) // 3600:02}:{(1800 + s) // 60 % 60:02}:{s % 60:02}."
            for s in range(MINUTES * 60 + 1)
        ]
        self._offset = opens.isoformat()[-6:]

    def _back_months(self, drivers: Array) -> Array:
        """Once a front month has expired, the next takes its place."""
        fronts = {
            commodity: drivers["expiry"][
                (drivers["commodity"] == commodity) & (self._activity > 0) & drivers["cleared"]
            ].min(initial=_NEVER)
            for commodity in np.unique(drivers["commodity"]).tolist()
        }
        back: Array = drivers["cleared"] & (
            drivers["expiry"] > [fronts[commodity] for commodity in drivers["commodity"].tolist()]
        )
        return back

    def _shares_of_ticks(self, minutes: range, count: int) -> Array:
        """A back month ticks about twice an hour, however busy the market is."""
        shares = self._activity / self._activity.sum()
        seldom = np.minimum(shares / 4, len(minutes) / _BACK_MONTH_MINUTES / max(count, 1))
        shares = np.where(self._is_back_month, seldom, shares)
        fractions: Array = shares / shares.sum()
        return fractions

    def _stamps(self, times_ms: Array) -> list[str]:
        return [f"{self._clock[ms // 1000]}{ms % 1000:03}{self._offset}" for ms in times_ms.tolist()]

    def _times_ms(self, minutes: range, count: int) -> Array:
        return np.sort(self._rng.integers(minutes.start * _MINUTE_MS + 1, minutes.stop * _MINUTE_MS + 1, count))

    def _path_prices(self, drivers: Array, times_ms: Array) -> Array:
        minute = np.minimum(times_ms // _MINUTE_MS, MINUTES - 1)
        part = times_ms / _MINUTE_MS - minute
        prices: Array = self._paths[minute, drivers] * (1 - part) + self._paths[minute + 1, drivers] * part
        return prices

    def _prices(self, instruments: Array, spots: Array, times_ms: Array) -> Array:
        """Prices on their tick size. Volatility rises as the market falls."""
        listed, prices = self._products[instruments], spots.copy()
        options = np.flatnonzero(listed["is_option"])
        fear = np.exp(-3 * self._equity[times_ms[options] // _MINUTE_MS] + self._rng.normal(0, 0.01, len(options)))
        prices[options] = option_prices(
            self._products, instruments[options], spots[options], fear, self._day.toordinal()
        )
        scale = 10.0 ** listed["decimals"]
        rounded: Array = np.maximum(np.rint(prices * scale), 1) / scale
        return rounded

    def ticks(self, minutes: range, count: int) -> list[bytes]:
        """Eight ticks in nine are on underlyings and futures, and the rest on options near the money."""
        times_ms = self._times_ms(minutes, count)
        instruments = self._rng.choice(self._drivers, count, p=self._shares_of_ticks(minutes, count))
        quoted = self._options_near_the_money()
        on_option = (self._rng.random(count) < 1 / 9) & (len(quoted) > 0)
        if on_option.any():
            instruments[on_option] = self._rng.choice(quoted, on_option.sum())
        prices, plain = np.empty(count), np.flatnonzero(~on_option)
        prices[plain] = self._prices(
            instruments[plain], self._path_prices(instruments[plain], times_ms[plain]), times_ms[plain]
        )

        # An option is quoted against its underlying's last tick, which is what its volatility will be implied from.
        # A back month's last tick is old, and its mark is near its path.
        options = np.flatnonzero(on_option)
        drivers = self._products["driver"][instruments[options]]
        keys = np.concatenate([self._drivers * (count + 1), instruments[plain] * (count + 1) + plain + 1])
        order = np.argsort(keys)
        before = order[np.searchsorted(keys[order], drivers * (count + 1) + options + 1) - 1]
        spots = np.concatenate([self._latest[self._drivers], prices[plain]])[before]
        spots = np.where(self._is_back_month[drivers], self._path_prices(drivers, times_ms[options]), spots)
        prices[options] = self._prices(instruments[options], spots, times_ms[options])
        self._latest[instruments] = prices
        rows = zip(self._stamps(times_ms), instruments.tolist(), prices.tolist(), strict=True)
        return [
            f'{{"type":"tick","ts":"{ts}","instrument":"{self._names[index]}","price":{price}}}'.encode()
            for ts, index, price in rows
        ]

    def settlement_prices(self, with_options: bool) -> list[tuple[str, float]]:
        """Where each path ends, for all that traded today but bills; and for the options near the money, if wanted."""
        drivers = self._drivers[self.open[self._drivers] & (self._products["commodity"][self._drivers] >= 0)]
        self._latest[drivers] = self._prices(
            drivers, self._paths[-1, drivers], np.full(len(drivers), MINUTES * _MINUTE_MS)
        )
        options = self._options_near_the_money() if with_options else drivers[:0]
        spots = self._latest[self._products["driver"][options]]
        self._latest[options] = self._prices(options, spots, np.full(len(options), MINUTES * _MINUTE_MS))
        return [(self._names[row], float(self._latest[row])) for row in (*drivers.tolist(), *options.tolist())]

    def _options_near_the_money(self) -> Array:
        options = np.flatnonzero(self._products["is_option"] & self.open)
        listed = self._products[options]
        deviation = listed["volatility"] * np.sqrt((listed["expiry"] - self._day.toordinal()) / 365)
        in_the_money = listed["sign"] * np.log(self._latest[listed["driver"]] / listed["strike"]) / deviation
        near: Array = options[(in_the_money > -2.5) & (in_the_money < 0.8)]
        return near

    def trades(self, minutes: range, pairs: int, held: Array, accounts: Sequence[tuple[str, str]]) -> list[bytes]:
        """Each trade is between two holders of a series, and gives one event for each side."""
        rng = self._rng
        buyers = rng.choice(np.flatnonzero(self.open[held["instrument"]]), pairs)
        instruments, times_ms = held["instrument"][buyers], self._times_ms(minutes, pairs)
        by_instrument = np.ascontiguousarray(held["instrument"])
        first, end = (np.searchsorted(by_instrument, instruments, side) for side in ("left", "right"))
        sellers = first + (buyers - first + rng.integers(1, end - first)) % (end - first)
        prices = self._prices(instruments, self._path_prices(self._products["driver"][instruments], times_ms), times_ms)
        lines = []
        for number, (ts, index, price, quantity, buyer, seller) in enumerate(
            zip(
                self._stamps(times_ms),
                instruments.tolist(),
                prices.tolist(),
                rng.integers(1, 12, pairs).tolist(),
                held[buyers].tolist(),
                held[sellers].tolist(),
                strict=True,
            )
        ):
            for (account, _, contracts), side in ((buyer, "buy"), (seller, "sell")):
                effect = "close" if (contracts < 0) == (side == "buy") else "open"
                lines.append(
                    f'{{"type":"trade","ts":"{ts}","id":"{self._day:%m%d}-{minutes.start}-{number}{side[0]}",'
                    f'"member":"{accounts[account][0]}","account":"{accounts[account][1]}","instrument":"{self._names[index]}",'
                    f'"side":"{side}","quantity":{quantity},"price":{price},"effect":"{effect}"}}'.encode()
                )
        return lines
