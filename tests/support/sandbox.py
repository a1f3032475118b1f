"""A small house to work examples on.

Member A has three accounts. SXF is at 1,000 with a multiplier of 200 and a margin interval of 6%, so one contract
needs $12,000.
"""

from datetime import date, datetime, time
from decimal import Decimal
from functools import partial
from itertools import count

import margind_schemas as m
from margind_core.engine.loop import Engine
from margind_core.house_step.local import LocalHouse
from margind_core.toronto import TORONTO

MONDAY = date(2021, 11, 1)
DECEMBER = date(2021, 12, 17)


def at(clock, day=MONDAY):
    return datetime.combine(day, time.fromisoformat(clock), TORONTO)


class Sandbox:
    partitions = 1

    def __init__(self, day=MONDAY, rulebook="cdcc-2021", revision=None, live=False, **settings):
        self.day, self.opened, self.ids, self.outputs = day, at("00:00", day), count(1), []
        terms = {"rulebook": rulebook, "settings": settings, "revision": revision}
        house = m.House(ts=self.opened, date=day, live_since=self.opened if live else None, **terms)
        engines = [Engine(house, partial(self._holds, number)) for number in range(self.partitions)]
        self.engine, self.house = engines[0], LocalHouse(engines)
        self.member("A")
        self.future("SXF", 1000, 200, 0.06, asset_class="index")

    def _holds(self, number, member):
        return sum(member.encode()) % self.partitions == number

    def _engine_of(self, member):
        return (
            self.engine if self.partitions == 1 else next(one for one in self.house.engines if one.view.holds(member))
        )

    def send(self, *events):
        outputs = self.house.apply(events)
        self.outputs += outputs
        return outputs

    def define(self, kind, /, **fields):
        assert self.send(kind(ts=self.opened, **fields)) == []

    def define_now(self, kind, clock, /, **fields):
        assert of(m.Rejection, self.send(kind(ts=at(clock, self.day), **fields))) == []

    def event(self, kind, clock, member="A", **fields):
        fields = {"id": f"e{next(self.ids)}"} | ({} if member is None else {"member": member}) | fields
        return self.send(kind(ts=at(clock, self.day), **fields))

    def member(self, name, **fields):
        self.define(m.Member, member=name, **fields)
        for account, kind in (("FIRM", "firm"), ("CLIENT", "client"), ("MM", "multi_purpose")):
            self.define(m.Account, member=name, account=account, account_type=kind)

    def list(self, name, kind, price, parameters=None, **fields):
        self.define(m.Instrument, instrument=name, kind=kind, price=price, **fields)
        if parameters:
            self.define(m.Parameters, instrument=name, **parameters)

    def future(self, name, price, multiplier, interval, expiry=date(2030, 12, 20), **fields):
        self.list(name, "future", price, {"margin_interval": interval}, multiplier=multiplier, expiry=expiry, **fields)

    def option(self, name, underlying, right, strike, price=None, expiry=DECEMBER, multiplier=100, **fields):
        self.list(
            name,
            "option",
            price,
            underlying=underlying,
            right=right,
            strike=strike,
            expiry=expiry,
            multiplier=multiplier,
            **fields,
        )

    def carry(self, instrument, long=0, short=0, account="FIRM", member="A"):
        self.define(
            m.Positions,
            id=f"p{next(self.ids)}",
            member=member,
            account=account,
            instruments=(instrument,),
            long=(long,),
            short=(short,),
        )

    def hold(self, quantity, asset="CAD", fund="margin", member="A"):
        self.define(
            m.Holding, id=f"h{next(self.ids)}", member=member, asset=asset, quantity=Decimal(quantity), fund=fund
        )

    def tick(self, clock, instrument, price):
        return self.send(m.Tick(ts=at(clock, self.day), instrument=instrument, price=price))

    def trade(self, clock, instrument, quantity, price, account="FIRM", **fields):
        side = "buy" if quantity > 0 else "sell"
        return self.event(
            m.Trade,
            clock,
            account=account,
            instrument=instrument,
            side=side,
            quantity=abs(quantity),
            price=price,
            **fields,
        )

    def deposit(self, clock, quantity, asset="CAD", **fields):
        return self.event(m.Deposit, clock, asset=asset, quantity=Decimal(quantity), **fields)

    def withdraw(self, clock, quantity, asset="CAD", **fields):
        return self.event(m.Withdrawal, clock, asset=asset, quantity=Decimal(quantity), **fields)

    def pay(self, clock, amount):
        return self.event(m.Payment, clock, amount=Decimal(amount))

    def until(self, clock, day=None):
        self.day = day or self.day
        return self.send(m.Clock(ts=at(clock, self.day)))

    def all(self, kind):
        return of(kind, self.outputs)

    def cash_flows(self):
        return list(map(own_cash_flow, self.all(m.SettlementInstruction)))

    def position(self, instrument, account="FIRM", member="A"):
        held = (
            one
            for one in self._engine_of(member).view.member(member).positions(account)
            if one.product.name == instrument
        )
        return next(((one.long, one.short) for one in held), (0, 0))

    def standing(self, member="A"):
        return self._engine_of(member).standings()[member].in_dollars()

    def statement(self, account="FIRM", member="A"):
        """An account's statement at 10:30."""
        self.until("10:30")
        return [event for event in self.all(m.AccountStatement) if (event.member, event.account) == (member, account)][
            -1
        ]


def of(kind, outputs):
    return [event for event in outputs if isinstance(event, kind)]


def reason(outputs):
    (rejection,) = of(m.Rejection, outputs)
    return rejection.reason


def own_cash_flow(instruction):
    """Before a gain is set off against the instructions that have been left unpaid."""
    return instruction.cash_flow - (instruction.set_off or 0)


class Market(Sandbox):
    """A two-sided house of A, B and C, each with ample cash. B is short 1,000 SXF to C."""

    def __init__(self, day=MONDAY, **settings):
        super().__init__(day, **settings)
        self.member("B"), self.member("C")
        self.carry("SXF", short=1000, member="B"), self.carry("SXF", long=1000, member="C")
        for member in "ABC":
            self.hold(10**9, member=member)

    def cross(self, clock, instrument, quantity, price, **fields):
        """A buys from B. Each calls its side `t`, unless there is an `id`."""
        fields = {"id": "t"} | fields
        return self.trade(clock, instrument, quantity, price, **fields) + self.trade(
            clock, instrument, -quantity, price, member="B", **fields
        )

    def breaks(self):
        return [(one.instrument, one.cause, one.quantity, one.amount) for one in self.all(m.ReconciliationBreak)]
