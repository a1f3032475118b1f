"""Seeded random weeks of a small house, with every kind of event, good and bad."""

import random
from datetime import date, datetime, time, timedelta
from decimal import Decimal

from msgspec.structs import replace

import margind_schemas as m
from margind_core.journal.frame import Frame
from margind_core.journal.intake import Intake, Source
from margind_core.journal.records import STREAMS
from margind_core.toronto import TORONTO

MEMBERS = ("A", "B", "C", "D")
ACCOUNTS = {"F": "firm", "C": "client", "M": "multi_purpose"}
EXPIRIES = (date(2021, 12, 17), date(2022, 3, 18), date(2022, 6, 17))


class Story:
    """With `tidy`, options come with a volatility and specific deposits come in hours, as the plain reference needs."""

    first_day = date(2021, 11, 8)
    settings = ()

    def __init__(self, seed, length=150, tidy=False):
        self.rng, self.tidy = random.Random(seed), tidy
        self.now = datetime.combine(self.first_day, time(), TORONTO)
        edition = self.rng.choice(["cdcc-2013", "cdcc-2016", "cdcc-2021"])
        self.house = m.House(
            ts=self.now,
            date=self.first_day,
            rulebook=edition,
            settings={"look_ahead_days": self.rng.choice([0, 0, 2]), "price_band_intervals": 0.4} | dict(self.settings),
        )
        self.events, self.prices, self.contracts, self.options, self.sold = [self.house], {}, [], {}, []
        self.open_house()
        self.opening_length = len(self.events)
        self.now += timedelta(hours=8)
        self.tell(length)
        self.events.append(m.Clock(ts=self.now + timedelta(days=1)))

    def tell(self, length):
        tellers = [self.tick] * 7 + [self.option_tick] * 3 + [self.trade] * 7 + [self.collateral] * 5
        tellers += [
            self.specific,
            self.reference,
            self.operator,
            self.repeat,
            self.mistake,
            self.wild_tick,
            self.override,
            self.settlement_prices,
        ]
        for _ in range(length):
            self.now += timedelta(minutes=self.rng.choice([0, 0, 5, 15, 15, 30]))
            if self.now.hour >= 18:
                self.now = datetime.combine(self.now.date() + timedelta(1), time(7, 30), TORONTO)
            self.rng.choice(tellers)()

    def add(self, kind, /, **fields):
        if "id" in kind.__struct_fields__:
            fields.setdefault("id", f"e{len(self.events)}")
        self.events.append(kind(ts=self.now, **fields))

    def listing(self, name, kind, price, asset_class, commodity, parameters=None, **fields):
        self.add(
            m.Instrument,
            instrument=name,
            kind=kind,
            price=price,
            asset_class=asset_class,
            commodity=commodity,
            **fields,
        )
        self.prices[name] = price
        self.contracts += [name] if kind == "future" else []
        if parameters:
            self.add(m.Parameters, instrument=name, **parameters)

    def open_house(self):
        risk = {"margin_interval": 0.08, "vol_scan": 0.05, "som_rate": 0.1, "rate": 0.03}
        self.listing("IDX", "index", 1000.0, "index", "IDX", risk | {"dividend_yield": 0.02})
        self.listing("BANK", "equity", 100.0, "equity", "BANK", risk | {"dividend_yield": 0.05})
        self.listing("FBANK", "future", 100.5, "equity", "BANK", underlying="BANK", multiplier=100, expiry=EXPIRIES[0])
        self.listing(
            "BILL", "bond", 99.0, "bond", "BILL", {"haircut": Decimal("0.02")}, outstanding=Decimal(15_000_000)
        )
        for n, expiry in enumerate(EXPIRIES):
            self.listing(
                f"BIG{n}",
                "future",
                1000.0 + n,
                "index",
                "IDX",
                {"margin_interval": 0.07 + n / 100},
                multiplier=200,
                expiry=expiry,
            )
            self.listing(
                f"BND{n}",
                "future",
                130.0 - n,
                "bond",
                "BND",
                risk | {"margin_interval": 0.02},
                multiplier=1000,
                expiry=expiry,
            )
        self.listing(
            "MINI", "future", 1000.0, "index", "IDX", {"margin_interval": 0.07}, multiplier=50, expiry=EXPIRIES[0]
        )
        for _ in range(9):
            self.list_option()
        self.add(m.Spread, commodity="IDX", legs="2021-12:1 2022-03:-1", charge=900)
        self.add(m.Spread, commodity="BND", legs="2022-03:1 2022-06:-1", charge=300)
        self.add(m.Spread, commodity="BND", legs="2021-12:1 2022-03:-2 2022-06:1", charge=self.rng.choice([200, 400]))
        self.add(m.Offset, commodity_a="IDX", commodity_b="BND", ratio_a=1, ratio_b=4, relief=0.3, direction="same")
        self.add(
            m.Offset,
            commodity_a="BANK",
            commodity_b="IDX",
            ratio_a=15,
            ratio_b=1,
            relief=0.5,
            direction="opposite",
            priority=self.rng.choice([None, 1]),
        )
        for member in MEMBERS:
            self.describe(member)
            self.add(m.Holding, member=member, asset="CAD", quantity=Decimal(self.rng.randrange(100_000, 2_000_000)))
            self.add(m.Holding, member=member, asset="BILL", quantity=Decimal(200_000))
            for account, kind in ACCOUNTS.items():
                self.add(m.Account, member=member, account=account, account_type=kind)
                held = tuple(self.rng.sample(self.contracts, 6))
                long, short = (tuple(self.rng.randrange(12) for _ in held) for _ in "ls")
                self.add(m.Positions, member=member, account=account, instruments=held, long=long, short=short)
                self.sold += [(member, account, name) for name in held]

    def describe(self, member):
        choice = self.rng.choice
        self.add(
            m.Member,
            member=member,
            capital=choice([None, Decimal(150_000)]),
            effective_ratio=choice([1.0, 1.25]),
            affiliates=choice([(), ("BANK",)]),
        )

    def list_option(self):
        rng, name = self.rng, f"O{len(self.options)}"
        underlying, commodity, asset_class = rng.choice(
            [("IDX", "IDX", "index"), ("BANK", "BANK", "equity"), ("BND1", "BND", "bond")]
        )
        strike, right = round(self.prices[underlying] * rng.uniform(0.85, 1.15)), rng.choice(["call", "put"])
        self.options[name] = (underlying, strike, 1 if right == "call" else -1)
        self.contracts.append(name)
        self.add(
            m.Instrument,
            instrument=name,
            kind="option",
            underlying=underlying,
            commodity=commodity,
            asset_class=asset_class,
            strike=float(strike),
            right=right,
            multiplier=100.0,
            expiry=rng.choice([date(2021, 11, 26 if self.tidy else 10), *EXPIRIES[:2]]),
            style="european" if underlying == "IDX" else "american",
            price=self.option_price(name),
            volatility=rng.uniform(0.1, 0.5) if self.tidy or rng.random() < 0.4 else None,
        )

    def option_price(self, name):
        """Mostly a price with a volatility, but sometimes zero or below intrinsic."""
        underlying, strike, sign = self.options[name]
        spot = self.prices[underlying]
        return round(max(max(sign * (spot - strike), 0) + spot * self.rng.uniform(-0.01, 0.05), 0), 2)

    def tick(self):
        name = self.rng.choice(list(self.prices))
        self.prices[name] = round(self.prices[name] * self.rng.uniform(0.97, 1.03), 3)
        self.add(m.Tick, instrument=name, price=self.prices[name])

    def wild_tick(self):
        name = self.rng.choice(list(self.prices))
        self.add(m.Tick, instrument=name, price=round(self.prices[name] * self.rng.choice([0.01, 0.8, 1.3, 6]), 3))

    def override(self):
        name, choice = self.rng.choice(list(self.prices)), self.rng.choice
        if self.rng.random() < 0.2:
            earlier = [event.instrument for event in self.events if isinstance(event, m.PriceOverride)]
            self.add(m.PriceOverride, instrument=[name, *earlier][-1], remove=True)
        else:
            price = round(self.prices[name] * choice([0.9, 0.99, 1.01]), 2)
            self.add(m.PriceOverride, instrument=name, price=price, pin=choice([False, True]))

    def settlement_prices(self):
        """For today's close; or, half the time, the clock is moved on past it and they come late."""
        day = self.now.date()
        if self.now.hour >= 13 and self.rng.random() < 0.5:
            self.now = max(self.now, datetime.combine(day, time(17, 40), TORONTO))
        for name in self.rng.sample([*self.prices, *self.options], 5):
            price = (
                self.option_price(name)
                if name in self.options
                else round(self.prices[name] * self.rng.uniform(0.99, 1.01), 2)
            )
            self.add(m.SettlementPrice, date=day, instrument=name, price=price)

    def option_tick(self):
        name = self.rng.choice(list(self.options))
        self.add(m.Tick, instrument=name, price=self.option_price(name))

    def trade(self):
        rng = self.rng
        member, account, name = rng.choice(
            [rng.choice(self.sold), (rng.choice(MEMBERS), rng.choice("FCM"), rng.choice(self.contracts))]
        )
        self.add(
            m.Trade,
            member=member,
            account=account,
            instrument=name,
            side=rng.choice(["buy", "sell"]),
            quantity=rng.randint(1, 12),
            price=self.prices.get(name) or self.option_price(name),
            effect=rng.choice(["open", "close"]),
        )

    def collateral(self):
        rng = self.rng
        member, asset, quantity = (
            rng.choice(MEMBERS),
            rng.choice(["CAD", "CAD", "BILL", "BILL", "BANK"]),
            Decimal(rng.choice([500, 50_000, 300_000, 2_000_000])),
        )
        match rng.choice(["deposit", "deposit", "withdrawal", "payment", "substitution"]):
            case "deposit":
                self.add(m.Deposit, member=member, asset=asset, quantity=quantity)
            case "withdrawal":
                self.add(m.Withdrawal, member=member, asset=asset, quantity=quantity)
            case "payment":
                self.add(m.Payment, member=member, amount=quantity)
            case _:
                self.add(
                    m.Substitution,
                    member=member,
                    deposit_asset="BILL",
                    deposit_quantity=quantity,
                    withdraw_asset=asset,
                    withdraw_quantity=Decimal(500),
                )

    def specific(self):
        in_hours = time(9) <= self.now.time() <= time(13) and self.now.day in (8, 9, 10, 12)
        if in_hours or not self.tidy:
            member, account, name = self.rng.choice(self.sold)
            kind = self.rng.choice([m.SpecificDeposit, m.SpecificDeposit, m.SpecificWithdrawal])
            self.add(kind, member=member, account=account, instrument=name, quantity=self.rng.randint(1, 3))

    def reference(self):
        match self.rng.randrange(3):
            case 0:
                self.list_option()
            case 1:
                self.describe(self.rng.choice(MEMBERS))
            case _:
                self.add(
                    m.Parameters,
                    instrument=self.rng.choice(["IDX", "BANK", "BND1"]),
                    margin_interval=self.rng.uniform(0.02, 0.2),
                    rate=self.rng.choice([None, 0.0, 0.05]),
                )

    def operator(self):
        member = self.rng.choice(MEMBERS)
        kind, fields = self.rng.choice([
            (m.UnscheduledCycle, {}), (m.UnscheduledCycle, {"member": member}), (m.Reinstate, {"member": member}),
            (m.AdvanceCall, {"member": member, "amount": Decimal(self.rng.choice([0, 400_000]))}),
            (m.Waiver, {"member": member, "obligation_id": f"call/{member}/{self.now.date()}/10:30"}),
        ])  # fmt: skip
        self.add(kind, **fields)

    def repeat(self):
        """The last event again, exactly or with its id on other content."""
        last = self.events[-1]
        if isinstance(last, m.Trade | m.Deposit) and last.ts == self.now:
            self.events.append(self.rng.choice([last, replace(last, quantity=last.quantity + 1)]))

    def mistake(self):
        trade = {"member": "A", "account": "F", "instrument": "BIG0", "side": "buy", "quantity": 1, "price": 1000.0}
        kind, fields = self.rng.choice([
            (m.Tick, {"instrument": "NOPE", "price": 1.0}), (m.Tick, {"instrument": "IDX", "price": -1.0}),
            (m.Trade, trade | {"member": "NOBODY"}), (m.Trade, trade | {"account": "X"}), (m.Trade, trade | {"quantity": 0}),
        ])  # fmt: skip
        self.add(kind, **fields)

    def frame(self):
        """The story as it comes out of the decoder, with ordinary ticks as rows."""
        intake, frames = Intake(), []
        intake.expect([*self.prices, *self.options])
        for stream in STREAMS:
            places = [place for place, event in enumerate(self.events) if isinstance(event, stream.types)]
            frames.append(
                intake.read(Source(stream, 0, "story:"), [m.encode(self.events[place]) for place in places], places)
            )
        return Frame.merge(frames)
