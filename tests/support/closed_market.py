"""Seeded weeks of a closed market through an Expiry Friday and a bond delivery, with every request."""

from datetime import date, datetime, time, timedelta
from decimal import Decimal

import margind_schemas as m
from margind_core.toronto import TORONTO
from support.stories import EXPIRIES, MEMBERS, Story


class ClosedMarket(Story):
    """Every trade has both sides, and nobody is ever short of collateral. Many requests are refused."""

    first_day = date(2021, 12, 14)
    settings = (("fees", {"futures": 1, "transfers": 1}), ("fixed_income", {"var_least_days": 20}))

    def open_house(self):
        super().open_house()
        self.listing("GOC", "bond", 101.0, "bond", "GOC", expiry=date(2031, 6, 1), coupon=Decimal("0.02"))
        self.listing("OIS", "rate", 98.0, "rate", "OIS", {"margin_interval": 0.002}, curve="ois", term_days=30)
        self.add(m.Parameters, instrument="canada:7-10y", margin_interval=0.002)
        self.add(
            m.Offset,
            commodity_a="canada:7-10y",
            commodity_b="BND",
            ratio_a=1,
            ratio_b=1,
            relief=0.5,
            direction="opposite",
        )
        for back in range(25, 0, -1):
            self.add(
                m.ZeroCurve,
                date=self.first_day - timedelta(back),
                term_days=(91, 3650),
                rates=(0.01, self.rng.uniform(0.019, 0.021)),
            )
        for name, underlying, multiplier, more in (
            ("OGB", "BND1", 1000, {}),
            ("EQO", "BANK", 100, {}),
            ("OTC", "BANK", 100, {"otc": True}),
        ):
            self.options[name] = (underlying, strike := self.prices[underlying] + self.rng.choice([-3, 3]), 1)
            self.contracts.append(name)
            self.add(
                m.Instrument,
                instrument=name,
                kind="option",
                underlying=underlying,
                multiplier=multiplier,
                strike=strike,
                right="call",
                expiry=EXPIRIES[0],
                volatility=0.2,
                **more,
            )
            self.add(m.Positions, member="A", account="F", instruments=(name, "BND0"), long=(25, 9), short=(0, 0))
            self.sold += [("A", "F", name), ("A", "F", "BND0")] * 2
        for event in [event for event in self.events if isinstance(event, m.Positions)]:
            member, account = self.anyone()
            self.add(
                m.Positions,
                member=member,
                account=account,
                instruments=event.instruments,
                long=event.short,
                short=event.long,
            )
            self.sold += [(member, account, name) for name in event.instruments]
        for member in MEMBERS:
            self.add(m.Holding, member=member, asset="CAD", quantity=Decimal(10**9))

    def tell(self, length):
        self.trades = []
        tellers = [
            self.tick,
            self.tick,
            self.option_tick,
            self.trade,
            self.trade,
            self.correct,
            self.transfer,
            self.bonds,
            self.confirm,
        ]
        tellers += [self.request] * 5 + [self.specific, self.settlement_prices]
        for _ in range(length):
            self.now += timedelta(minutes=self.rng.choice([1, 10, 45, 120, 200]))
            if self.now.hour >= (23 if self.now.day == 17 else 18) or self.now.hour < 8:
                self.now = datetime.combine(
                    self.now.date() + timedelta(3 if self.now.weekday() == 4 else 1), time(8), TORONTO
                )
            self.rng.choice(tellers)()

    def anyone(self):
        return self.rng.choice(MEMBERS), self.rng.choice("FCM")

    def both(self, kind, sides, **fields):
        for side in sides:
            member, account = self.anyone()
            self.add(kind, member=member, account=account, side=side, **fields)

    def trade(self):
        name = self.rng.choice(self.contracts)
        price, effect = self.prices.get(name) or self.option_price(name), self.rng.choice(["open", "close"])
        self.both(
            m.Trade, ("buy", "sell"), instrument=name, quantity=self.rng.randint(1, 30), price=price, effect=effect
        )
        self.trades.append(self.events[-2:])

    def correct(self):
        kind, fields = self.rng.choice([(m.TradeCancel, {}), (m.TradeCorrection, {"quantity": 40})])
        for trade in self.rng.choice(self.trades[-3:] or [()]):
            self.add(kind, member=trade.member, trade_id=trade.id, **fields)

    def transfer(self):
        (member, account, name), (other, into) = self.rng.choice(self.sold), self.anyone()
        contracts = {self.rng.choice(["long", "short"]): self.rng.randint(1, 4)}
        self.add(
            m.Transfer, member=member, account=account, instrument=name, to_member=other, to_account=into, **contracts
        )
        if self.rng.random() < 0.8:
            self.add(m.TransferAcceptance, member=other, account=into, instrument=name, from_member=member, **contracts)

    def request(self):
        member, account, name = self.rng.choice(self.sold)
        kinds = (
            [m.ExerciseNotice, m.ExerciseNotice, m.ExerciseOverride] if name in self.options else [m.Tender, m.Tender]
        )
        kind = self.rng.choice([*kinds, m.OpenCloseChange])
        more = {"bond": "GOC"} if kind is m.Tender and name == "BND0" else {}
        self.add(kind, member=member, account=account, instrument=name, quantity=self.rng.randint(1, 5), **more)
        if kind is m.ExerciseNotice and self.rng.random() < 0.2:
            self.add(m.ExerciseCancel, member=member, notice_id=self.events[-1].id)

    def bonds(self):
        terms = {"instrument": "GOC", "quantity": self.rng.randint(1, 9) * 100_000, "price": self.prices["GOC"]}
        day = self.now.date() + timedelta(self.rng.choice([0, 0, 1]))
        if self.rng.random() < 0.5:
            self.both(m.Trade, ("buy", "sell"), settlement_date=day, **terms)
        else:
            self.both(
                m.Repo,
                ("repo", "reverse"),
                start_date=day,
                end_date=day + timedelta(self.rng.choice([1, 7])),
                rate=0.015,
                **terms,
            )

    def confirm(self):
        self.add(m.DeliveryConfirmed, member=self.rng.choice(MEMBERS), asset=self.rng.choice([None, "CAD", "GOC"]))
