"""The listed products and their risk parameters."""

import math
from dataclasses import dataclass, field
from datetime import date, timedelta
from typing import Any, Final

import numpy as np

from margind.simulator.sizes import Size
from margind_core.compiled import Array, kernel, table
from margind_core.pricing.option import BAW, BLACK, Option, option_value

RATE: Final = 0.025
# One row an instrument. An option moves with its `driver`; anything else with the common factors and its `own` noise.
PRODUCT: Final = table(
    price="f8",
    decimals="i8",
    commodity="i8",
    driver="i8",
    own="i8",
    cleared="?",
    is_option="?",
    equity_beta="f8",
    rate_beta="f8",
    own_volatility="f8",
    model="i8",
    sign="f8",
    strike="f8",
    american="?",
    expiry="i8",
    yield_="f8",
    volatility="f8",
)

_MONTH_CODES: Final = "FGHJKMNQUVXZ"
_FIXED_COMMODITIES: Final = 5

Row = dict[str, Any]


@kernel
def option_prices(products: Array, options: Array, spots: Array, scales: Array, today: int) -> Array:
    """Model prices, with each option's opening volatility times its scale."""
    prices = np.empty(len(options))
    for row in range(len(options)):
        listed = products[options[row]]
        years = max(listed.expiry - today, 0) / 365
        option = Option(listed.model, listed.sign, listed.strike, listed.american, years, RATE, listed.yield_, 200)
        prices[row] = option_value(option, spots[row], listed.volatility * scales[row])
    return prices


def third_fridays(after: date, count: int, every_months: int) -> list[date]:
    fridays: list[date] = []
    year, month = after.year, after.month
    while len(fridays) < count:
        friday = date(year, month, 15) + timedelta((4 - date(year, month, 15).weekday()) % 7)
        if friday > after and month % every_months == 0:
            fridays.append(friday)
        year, month = (year, month + 1) if month < 12 else (year + 1, 1)
    return fridays


def _round_step(size: float) -> float:
    power = 10.0 ** math.floor(math.log10(size))
    return max(step * power for step in (1, 2, 2.5, 5) if step * power <= size)


@dataclass(slots=True)
class Universe:
    """The rows of the reference tables, and `products` in the same order as `instruments`."""

    instruments: list[Row] = field(default_factory=list)
    parameters: list[Row] = field(default_factory=list)
    spreads: list[Row] = field(default_factory=list)
    offsets: list[Row] = field(default_factory=list)
    shares: list[str] = field(default_factory=list)
    bills: list[str] = field(default_factory=list)
    products: Array = field(default_factory=lambda: np.zeros(0, PRODUCT))

    @property
    def names(self) -> list[str]:
        return [row["instrument"] for row in self.instruments]


class _Lister:
    def __init__(self, size: Size, first_day: date, rng: np.random.Generator) -> None:
        self.universe, self._size, self._day, self._rng = Universe(), size, first_day, rng
        self._rows: list[Row] = []
        self._commodities: dict[str, int] = {}
        self._optionable: list[tuple[int, str, float]] = []

    def list_all(self) -> Universe:
        self._list_index()
        self._list_bond_futures()
        self._list_short_rates()
        for number in range(1, self._size.commodities - _FIXED_COMMODITIES + 1):
            self._list_share(f"EQ{number:03}")
        self._list_bills()
        share, extra = divmod(self._size.options, len(self._optionable))
        for number, (driver, root, volatility) in enumerate(self._optionable):
            self._list_chain(driver, root, volatility, share + (number < extra))
        products = self.universe.products = np.zeros(len(self._rows), PRODUCT)
        for column in PRODUCT.names or ():
            products[column] = [row.get(column, 0) for row in self._rows]
        options = np.flatnonzero(products["is_option"])
        spots = products["price"][products["driver"][options]]
        products["price"][options] = option_prices(
            products, options, spots, np.ones(len(options)), self._day.toordinal()
        ).round(4)
        for index in options.tolist():
            self.universe.instruments[index]["price"] = float(products["price"][index])
        return self.universe

    def _add(self, listed: Row, product: Row, **parameters: float) -> int:
        index = len(self._rows)
        commodity = (
            self._commodities.setdefault(listed["commodity"], len(self._commodities)) if "commodity" in listed else -1
        )
        cleared = listed["kind"] in ("future", "option")
        self._rows.append(
            {"price": listed["price"], "commodity": commodity, "cleared": cleared, "driver": index, "own": index}
            | product
        )
        self.universe.instruments.append(listed)
        if parameters:
            self.universe.parameters.append({"instrument": listed["instrument"], **parameters})
        return index

    def _add_futures(
        self, root: str, listed: Row, prices: list[float], moves: Row, intervals: list[float], **parameters: float
    ) -> list[int]:
        indices = []
        for expiry, price, interval in zip(third_fridays(self._day, len(prices), 3), prices, intervals, strict=True):
            name = f"{root}{_MONTH_CODES[expiry.month - 1]}{expiry:%y}"
            row = {
                "instrument": name,
                "kind": "future",
                "price": round(price, moves["decimals"]),
                "expiry": expiry,
            } | listed
            indices.append(
                self._add(
                    row,
                    moves | {"expiry": expiry.toordinal()},
                    **({"margin_interval": interval, **parameters} if interval else {}),
                )
            )
        return indices

    def _add_spreads(self, commodity: str, count: int, charge: float) -> None:
        months = [f"{expiry:%Y-%m}" for expiry in third_fridays(self._day, count, 3)]
        for near in range(count):
            for far in range(near + 1, count):
                legs, cost = f"{months[near]}:1 {months[far]}:-1", round(charge * (0.7 + 0.3 * (far - near)))
                self.universe.spreads.append({"commodity": commodity, "legs": legs, "charge": cost})
        for first, middle, last in zip(months, months[1:], months[2:], strict=False):
            legs = f"{first}:1 {middle}:-2 {last}:1"
            self.universe.spreads.append({"commodity": commodity, "legs": legs, "charge": round(charge * 0.8)})

    def _add_offset(self, first: str, second: str, ratios: tuple[int, int], relief: float, direction: str) -> None:
        columns = ("commodity_a", "commodity_b", "ratio_a", "ratio_b", "relief", "direction")
        self.universe.offsets.append(dict(zip(columns, (first, second, *ratios, relief, direction), strict=True)))

    def _list_index(self) -> None:
        moves = {"decimals": 2, "equity_beta": 1.0, "yield_": 0.03}
        listed = {"instrument": "TSX60", "kind": "index", "asset_class": "index", "price": 1200.0, "commodity": "SXF"}
        index = self._add(
            listed, moves, margin_interval=0.06, vol_scan=0.04, som_rate=0.05, rate=RATE, dividend_yield=0.03
        )
        self._optionable.append((index, "SXO", 0.19))
        for root, multiplier in (("SXF", 200), ("SXM", 50)):
            terms = {"asset_class": "index", "commodity": "SXF", "multiplier": multiplier}
            self._add_futures(root, terms, [1200.0 - 1.5 * n for n in range(1, 4)], moves, [0.06, 0.061, 0.062])
        self._add_spreads("SXF", 3, 900)

    def _list_bond_futures(self) -> None:
        for root, price, interval, charge in (
            ("CGB", 126.0, 0.022, 400),
            ("CGF", 113.0, 0.012, 300),
            ("CGZ", 104.0, 0.005, 200),
        ):
            terms = {"asset_class": "bond", "commodity": root, "multiplier": 1000}
            moves = {"decimals": 3, "rate_beta": interval / 0.022, "yield_": RATE}
            _, second = self._add_futures(
                root, terms, [price, price - 0.4], moves, [interval] * 2, vol_scan=0.015, som_rate=0.05, rate=RATE
            )
            self._add_spreads(root, 2, charge)
            if root == "CGB":
                self._optionable.append((second, "OGB", 0.08))
        self._add_offset("CGB", "CGF", (1, 2), 0.7, "opposite")
        self._add_offset("CGF", "CGZ", (1, 3), 0.6, "opposite")

    def _list_short_rates(self) -> None:
        terms = {"asset_class": "rate", "commodity": "BAX", "multiplier": 2500}
        moves = {"decimals": 3, "rate_beta": 0.11, "yield_": RATE}
        prices, intervals = [97.4 - 0.08 * n for n in range(6)], [round(0.0018 + 0.0002 * n, 4) for n in range(6)]
        futures = self._add_futures("BAX", terms, prices, moves, intervals, vol_scan=0.002, som_rate=0.05, rate=RATE)
        self._optionable.append((futures[3], "OBX", 0.011))
        self._add_spreads("BAX", 6, 130)
        self._add_offset("CGZ", "BAX", (1, 1), 0.4, "opposite")
        self._add_offset("SXF", "CGB", (1, 5), 0.2, "same")

    def _list_share(self, name: str) -> None:
        price, volatility = round(float(self._rng.lognormal(4.0, 0.5)), 2), float(self._rng.uniform(0.18, 0.42))
        dividend_yield = float(self._rng.choice([0.0, 0.015, 0.03, 0.045]))
        moves = {
            "decimals": 2,
            "equity_beta": self._rng.uniform(0.6, 1.4),
            "own_volatility": volatility / 25,
            "yield_": dividend_yield,
        }
        listed = {"instrument": name, "kind": "equity", "asset_class": "equity", "price": price, "commodity": name}
        interval = round(3 * volatility * math.sqrt(2 / 252), 4)
        share = self._add(
            listed,
            moves,
            margin_interval=interval,
            vol_scan=0.06,
            som_rate=0.05,
            rate=RATE,
            dividend_yield=dividend_yield,
        )
        terms = {"asset_class": "equity", "commodity": name, "underlying": name, "multiplier": 100}
        self._add_futures(f"F{name}", terms, [price * 1.002], moves | {"own": share}, [0.0])
        self._optionable.append((share, name + "-", volatility))
        self.universe.shares.append(name)

    def _list_bills(self) -> None:
        for number in range(self._size.members):
            maturity = self._day + timedelta(182 + 4 * number)
            listed = {
                "instrument": f"TBILL{maturity:%y%m%d}",
                "kind": "bond",
                "asset_class": "bond",
                "issuer": "canada",
                "price": round(100 / (1 + RATE * (maturity - self._day).days / 365), 3),
                "expiry": maturity,
                "outstanding": 20_000_000_000,
            }
            self._add(listed, {"decimals": 3, "rate_beta": 0.05}, haircut=0.015)
            self.universe.bills.append(str(listed["instrument"]))

    def _list_chain(self, driver: int, root: str, volatility: float, count: int) -> None:
        underlying = self.universe.instruments[driver]
        expiries = third_fridays(self._day, min(6, max(2, count // 40)), 1)
        expiries = [expiry for expiry in expiries if expiry <= underlying.get("expiry", date.max)]
        strikes = math.ceil(count / (2 * len(expiries)))
        series = []
        for expiry in expiries:
            deviation = volatility * math.sqrt(max((expiry - self._day).days, 20) / 365)
            step = _round_step(underlying["price"] * deviation * 5 / strikes)
            lowest = max(round(underlying["price"] / step) - strikes // 2, 1)
            series += [
                (expiry, round(step * n, 4), deviation, right)
                for n in range(lowest, lowest + strikes)
                for right in ("call", "put")
            ]
        american = underlying["kind"] != "index"
        for expiry, strike, deviation, right in series[:count]:
            distance = math.log(strike / underlying["price"]) / deviation
            smile = round(volatility * (1 - 0.06 * distance + 0.015 * distance**2), 5)
            listed = {
                "instrument": f"{root}{expiry:%y%m%d}{right[0].upper()}{strike:g}",
                "kind": "option",
                "price": 0.0,
                "asset_class": underlying["asset_class"],
                "commodity": underlying["commodity"],
                "expiry": expiry,
                "underlying": underlying["instrument"],
                "multiplier": underlying.get("multiplier", 100),
                "strike": strike,
                "right": right,
                "style": "american" if american else "european",
                "volatility": smile if abs(distance) > 0.7 else "",  # away from the money a price says little of it
            }
            product = {
                "driver": driver,
                "is_option": True,
                "decimals": 4,
                "sign": 1.0 if right == "call" else -1.0,
                "strike": strike,
                "model": BAW if underlying["kind"] == "equity" else BLACK,
                "american": american,
                "expiry": expiry.toordinal(),
                "yield_": self._rows[driver]["yield_"],
                "volatility": smile,
            }
            self._add(listed, product)


def list_products(size: Size, first_day: date, rng: np.random.Generator) -> Universe:
    return _Lister(size, first_day, rng).list_all()
