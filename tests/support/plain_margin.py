"""Initial margin from scratch, in dictionaries and loops, as docs/methodology.md words it. The kernels must agree."""

import math
from collections import defaultdict
from datetime import date, datetime, time, timedelta
from decimal import Decimal

import margind_schemas as m
from margind_core.toronto import TORONTO
from support import plain_pricing
from support.plain_marks import PlainMarks

THIRDS = [1 / 3, -1 / 3, 2 / 3, -2 / 3, 1, -1]
EXTREMES = [(2, 0, 0.35), (-2, 0, 0.35)]
EIGHT = [(move, 0, 1) for move in THIRDS] + EXTREMES
SIXTEEN = [(move, vol, 1) for move in [0, *THIRDS] for vol in (1, -1)] + EXTREMES
DELTA_WEIGHTS = [0.037, 0.111, 0.217, 0.270, 0.217, 0.111, 0.037]
# The generated houses open on 8 November 2021, in the week of Remembrance Day.
HOLIDAY_RUN_UP = {date(2021, 11, day) for day in (9, 10, 11)}


def cents(dollars):
    return int(Decimal(f"{dollars:.6f}").quantize(Decimal("0.01")) * 100)


class PlainHouse:
    """Told of every event that the engine accepted. It keeps only the facts, and margins from them when asked."""

    def __init__(self, house):
        self.edition, self.today = int(house.rulebook[-4:]), house.date
        self.look_ahead = house.settings.get("look_ahead_days", 0)
        self.members, self.accounts, self.instruments, self.spreads, self.offsets = {}, {}, {}, [], []
        self.parameters = defaultdict(dict)
        self.band = house.settings["price_band_intervals"]
        self.prices = PlainMarks(self.instruments, house.ts - timedelta(hours=1), self.band_of)
        self.volatility, self.held, self.quoted, self.doubted = {}, {}, {}, {}
        self.official, self.last_official, self.late, self.closed_day, self.ticked = {}, {}, None, None, set()
        self.positions, self.carried = defaultdict(lambda: [0, 0, 0]), {}
        self.costs = defaultdict(int)

    def advance(self, moment):
        if self.late and moment > self.late[0]:
            self.restate(self.late[1])
        while moment > (close := datetime.combine(self.today, time(17, 30), TORONTO)):
            self.prices.close(close, self.official)
            for name, (_, price, spot) in self.doubted.items():
                if not self.prices.contradicts(name, self.official.get(name, price), price):
                    self.take_option_price(self.instruments[name], price, spot)
            self.volatility |= self.held
            self.imply_official(self.official, self.today)
            self.held, self.doubted, self.last_official, self.official, self.ticked = {}, {}, self.official, {}, set()
            self.costs = defaultdict(int, {key: self.futures_value(key) for key in list(self.positions)})
            self.carried = {key: long - short for key, (long, short, _) in self.positions.items()}
            self.closed_day = self.today
            self.today = date.fromordinal(self.today.toordinal() + (3 if self.today.weekday() == 4 else 1))

    def imply_official(self, prices, day):
        for listed in (self.instruments[name] for name in prices if self.instruments[name].kind == "option"):
            spot = self.prices.settlement[listed.underlying]
            if implied := self.implied(listed, spot, prices[listed.instrument], (day - self.today).days):
                self.volatility[listed.instrument] = implied
            if listed.instrument not in self.ticked or day == self.today:
                self.quoted[listed.instrument] = (prices[listed.instrument], spot)

    def restate(self, prices):
        self.late, before = None, dict(self.prices.settlement)
        self.last_official |= (prices := self.prices.correct(prices))
        for key, contracts in self.carried.items():
            if (listed := self.instruments[key[2]]).kind == "future":
                now, then = (contracts * own[key[2]] * listed.multiplier for own in (self.prices.settlement, before))
                self.costs[key] += cents(now) - cents(then)
        again = {
            name: price
            for name, price in self.last_official.items()
            if (name in prices or self.instruments[name].underlying in prices)
            and (name not in self.ticked or self.edition < 2021)
        }
        self.imply_official(again, self.closed_day)

    def take(self, event):
        match event:
            case m.Member():
                self.members[event.member] = event
            case m.Account():
                self.accounts[event.member, event.account] = event.account_type
            case m.Instrument():
                self.instruments[event.instrument] = event
                if event.kind == "option":
                    self.quoted[event.instrument] = (event.price, self.prices[event.underlying] * (event.price > 0))
                else:
                    self.prices.list(event.instrument, event.price)
                self.volatility[event.instrument] = event.volatility
            case m.Parameters():
                given = {name: getattr(event, name) for name in event.__struct_fields__}
                self.parameters[event.instrument] |= {name: value for name, value in given.items() if value is not None}
            case m.Spread():
                self.spreads.append(event)
            case m.Offset():
                self.offsets.append(event)
            case m.Tick() if self.instruments[event.instrument].kind == "option":
                self.option_tick(self.instruments[event.instrument], event.ts, event.price)
            case m.Tick():
                self.prices.tick(event.instrument, event.ts, event.price)
            case m.PriceOverride():
                self.prices.override(event)
            case m.SettlementPrice() if event.date == self.today:
                self.official[event.instrument] = event.price
            case m.SettlementPrice():
                self.late = (event.ts, (self.late[1] if self.late else {}) | {event.instrument: event.price})
            case m.Trade():
                key, quantity = (
                    (event.member, event.account, event.instrument),
                    event.quantity * (1 if event.side == "buy" else -1),
                )
                self.move(key, quantity, event.effect == "close")
                self.costs[key] += cents(quantity * event.price * self.instruments[event.instrument].multiplier)
            case m.Positions():
                for name, long, short in zip(event.instruments, event.long, event.short, strict=True):
                    self.move((event.member, event.account, name), long, False)
                    self.move((event.member, event.account, name), -short, False)
                    if self.instruments[name].kind == "future":
                        value = (long - short) * self.prices.settlement[name] * self.instruments[name].multiplier
                        self.costs[event.member, event.account, name] += cents(value)
            case m.SpecificDeposit() | m.SpecificWithdrawal():
                sign = 1 if isinstance(event, m.SpecificDeposit) else -1
                self.positions[event.member, event.account, event.instrument][2] += sign * event.quantity

    def move(self, key, quantity, closes):
        position, own, other = self.positions[key], *((0, 1) if quantity > 0 else (1, 0))
        closed = min(abs(quantity), position[other]) if closes or self.accounts[key[:2]] != "client" else 0
        position[other] -= closed
        position[own] += abs(quantity) - closed

    def band_of(self, name):
        listed = self.driver(self.instruments[name])
        interval = self.parameters[listed.instrument].get("margin_interval") or self.parameters[listed.underlying].get(
            "margin_interval"
        )
        return min(self.band * interval, 0.5) if interval else 0.2

    def option_tick(self, listed, ts, price):
        name, spot = listed.instrument, self.prices[listed.underlying]
        (last, last_spot), width, first = self.quoted[name], self.band_of(name) * spot, self.doubted.get(name)
        trusted = None if self.prices.in_doubt(listed.underlying) else spot
        is_second = first and first[:2] != (ts, price)
        if (
            not last_spot
            or abs(price - last) <= width + abs(spot - last_spot)
            or (is_second and abs(price - first[1]) <= width)
        ):
            self.doubted.pop(name, None)
            self.take_option_price(listed, price, trusted)
        elif is_second or not first:
            self.doubted[name] = (ts, price, trusted)

    def take_option_price(self, listed, price, spot):
        self.ticked.add(listed.instrument)
        self.quoted[listed.instrument] = (price, spot or self.prices[listed.underlying])
        if spot and (implied := self.implied(listed, spot, price)):
            (self.volatility if self.edition == 2021 else self.held)[listed.instrument] = implied

    def implied(self, listed, spot, price, days_ahead=0):
        least, most = (self.value(listed, spot, volatility, days_ahead, european=True) for volatility in (1e-5, 10))
        if least + 1e-9 < price < most:
            return plain_pricing.bisect(
                lambda volatility: self.value(listed, spot, volatility, days_ahead) - price, 1e-5, 10
            )
        return None

    def driver(self, listed):
        return self.instruments[listed.underlying] if listed.kind == "option" else listed

    def parameter(self, listed, name):
        driver = self.driver(listed)
        value = self.parameters[driver.instrument].get(name, self.parameters[driver.underlying].get(name, 0))
        stretched = name in ("margin_interval", "vol_scan") and driver.asset_class in ("equity", "index")
        return value * math.sqrt(3 / 2) if stretched and self.today in HOLIDAY_RUN_UP else value

    def scan_range(self, listed):
        return self.prices[self.driver(listed).instrument] * self.parameter(listed, "margin_interval")

    def value(self, listed, spot, volatility, days_ahead=0, european=False):
        if listed.kind == "future":
            return spot
        on_future, american = self.driver(listed).kind == "future", listed.style == "american"
        baw = american and not european and not (on_future and self.edition >= 2016)
        rate = self.parameter(listed, "rate")
        years = max((listed.expiry - self.today).days - days_ahead, 0) / 365
        yield_ = rate if on_future else self.parameter(listed, "dividend_yield")
        return plain_pricing.value(
            baw, american, 1 if listed.right == "call" else -1, spot, listed.strike, years, volatility, rate, yield_
        )

    def array(self, listed):
        """The mark, the composite delta and the losses."""
        spot, scan, volatility = (
            self.prices[self.driver(listed).instrument],
            self.scan_range(listed),
            self.volatility[listed.instrument] or 0,
        )
        mark, losses, delta = self.value(listed, spot, volatility), [], 0
        for move, vol_move, weight in SIXTEEN if self.edition == 2021 else EIGHT:
            shocked = max(volatility + vol_move * self.parameter(listed, "vol_scan"), min(0.001, volatility))
            losses.append(
                weight
                * listed.multiplier
                * (mark - self.value(listed, max(spot + move * scan, 0), shocked, self.look_ahead))
            )
        for third, weight in enumerate(DELTA_WEIGHTS, -3):
            point, bump = spot + third / 3 * scan, spot * 1e-6
            delta += (
                weight
                * (self.value(listed, point + bump, volatility) - self.value(listed, point - bump, volatility))
                / (2 * bump)
            )
        return mark, delta, losses

    def futures_in(self, commodity):
        return [
            listed for listed in self.instruments.values() if listed.kind == "future" and listed.commodity == commodity
        ]

    def delta_scale(self, listed):
        largest = max((future.multiplier for future in self.futures_in(listed.commodity)), default=listed.multiplier)
        return listed.delta_scale or listed.multiplier / largest

    def futures_value(self, key):
        listed, (long, short, _) = self.instruments[key[2]], self.positions[key]
        return cents((long - short) * self.prices[key[2]] * listed.multiplier) if listed.kind == "future" else 0

    def loss(self, member):
        return sum(self.costs[key] - self.futures_value(key) for key in list(self.positions) if key[0] == member)

    def account(self, member, account):
        """Initial and variation margin, in cents."""
        books, wrong_way, variation = defaultdict(list), 0, 0
        for (*owner, name), (long, short, covered) in self.positions.items():
            listed, short = self.instruments[name], max(short - covered, 0)
            net = -short if listed.kind == "option" and self.accounts[tuple(owner)] == "client" else long - short
            if owner != [member, account] or net == 0:
                continue
            if (
                self.edition >= 2016
                and listed.right == "put"
                and net < 0
                and listed.underlying in self.members[member].affiliates
            ):
                wrong_way += -net * listed.strike * listed.multiplier
                continue
            mark, delta, losses = self.array(listed)
            books[listed.commodity].append((listed, net, delta * self.delta_scale(listed), losses))
            variation -= net * mark * listed.multiplier if listed.kind == "option" else 0
        losses = {
            commodity: list(map(sum, zip(*([net * loss for loss in array] for _, net, _, array in book), strict=True)))
            for commodity, book in books.items()
        }
        scans = {commodity: cents(max(0, *own)) for commodity, own in losses.items()}
        credits, total = self.credits(books, losses), 0
        for commodity, book in books.items():
            shorts = [(listed, -net) for listed, net, _, _ in book if listed.kind == "option" and net < 0]
            minimum = sum(
                n * self.parameter(listed, "som_rate") * self.scan_range(listed) * listed.multiplier
                for listed, n in shorts
            )
            total += max(
                scans[commodity] + cents(self.spread_charge(commodity, book)) - cents(credits[commodity]),
                cents(minimum),
            )
        return cents(total / 100 * self.members[member].effective_ratio) + cents(wrong_way), cents(variation)

    def spread_charge(self, commodity, book):
        deltas, charge = defaultdict(float), 0
        for listed, net, delta, _ in book:
            future = self.driver(listed)
            if future.kind == "future" and not self.is_share_future(future):
                deltas[f"{future.expiry:%Y-%m}"] += net * delta
        own = [spread for spread in self.spreads if spread.commodity == commodity]
        for spread in sorted(own, key=lambda spread: (spread.priority or math.inf, spread.charge, spread.legs[:7])):
            legs = [(leg[:7], float(leg[8:])) for leg in spread.legs.split()]
            for direction in (1, -1):
                formed = max(min(direction * deltas[month] / ratio for month, ratio in legs), 0)
                charge += formed * spread.charge
                for month, ratio in legs:
                    deltas[month] -= direction * formed * ratio
        unjoined = min(sum(max(side * delta, 0) for delta in deltas.values()) for side in (1, -1))
        return charge + (unjoined * self.futures_risk(commodity) / 4 if unjoined else 0)

    def futures_risk(self, commodity):
        futures = self.futures_in(commodity)
        return max((self.scan_range(one) * one.multiplier / self.delta_scale(one) for one in futures), default=math.inf)

    def price_risk(self, losses):
        active = list(map(cents, losses)).index(cents(max(losses)))
        if self.edition < 2021:
            return max(losses[active], 0)
        pair = active if active >= 14 else active ^ 1
        return max((losses[active] + losses[pair]) / 2 - (losses[0] + losses[1]) / 2, 0)

    def is_share_future(self, listed):
        return listed.kind == "future" and listed.underlying and self.instruments[listed.underlying].kind == "equity"

    def credits(self, books, losses):
        net_deltas = {commodity: sum(net * delta for _, net, delta, _ in book) for commodity, book in books.items()}
        left, credits = defaultdict(float), defaultdict(float)
        for commodity, book in books.items():
            others = sum(net * delta for listed, net, delta, _ in book if not self.is_share_future(listed))
            left[commodity] = sorted([0, others, net_deltas[commodity]])[1]
        for offset in sorted(self.offsets, key=lambda offset: offset.priority or math.inf):
            sides = [(offset.commodity_a, offset.ratio_a), (offset.commodity_b, offset.ratio_b)]
            a, b = left[offset.commodity_a], left[offset.commodity_b]
            if min(abs(a), abs(b)) < 1e-9 or (a * b > 0) != (offset.direction == "same"):
                continue
            formed = min(abs(left[commodity]) / ratio for commodity, ratio in sides)
            for commodity, ratio in sides:
                unit_risk = min(
                    self.price_risk(losses[commodity]) / abs(net_deltas[commodity]), self.futures_risk(commodity)
                )
                credits[commodity] += offset.relief * formed * ratio * unit_risk
                left[commodity] -= math.copysign(formed * ratio, left[commodity])
        return credits
