"""A two-sided market that is told one event at a time, by members who are honest and by members who are not."""

from datetime import timedelta
from decimal import Decimal
from functools import partial

from msgspec.structs import replace

import margind_schemas as m
from support.closed_market import ClosedMarket
from support.stories import MEMBERS, Story

SIGNED = {"by": "operations", "reason": "a test"}


class TwoSidedMarket(ClosedMarket):
    """Each teller adds events at `now`. `alone` has the trades that no other side was sent for."""

    settings = (*ClosedMarket.settings, ("lifecycle", {"one_sided_book": False}))

    def __init__(self, seed):
        super().__init__(seed, length=0)
        self.events.pop()
        self.alone, self.open_breaks, self.failed, self.owed = set(), {}, [], {}

    def both(self, kind, sides, **fields):
        super().both(kind, sides, **fields | ({"match": len(self.events)} if kind is m.Trade else {}))

    def price_of(self, name):
        return self.prices.get(name) or self.option_price(name)

    def honest_tellers(self):
        return [
            *(self.tick, self.option_tick, self.trade, self.correct, self.transfer, self.bonds, self.confirm),
            *(self.request, self.specific, self.settlement_prices, self.whole_trade, self.reprice, self.move_account),
            *(self.mini_offset, self.declare, self.split, self.adjust_contract, self.pay, self.buy_in, self.collateral),
            *(self.final_price, self.late_trade, self.lone_change, self.declare_assignment, self.trade, self.request),
        ]

    def one_sided_tellers(self):
        return [
            self.lone_trade,
            self.lone_cancel,
            self.lone_bond,
            self.adjust_cash,
            self.set_position,
            self.clear_break,
        ]

    def whole_trade(self):
        name, sides = (
            self.rng.choice(self.contracts),
            dict(zip(("buyer", "seller"), (self.anyone(), self.anyone()), strict=True)),
        )
        parties = {field: side[0] for field, side in sides.items()}
        accounts = {f"{field}_account": self.rng.choice([side[1]] * 5 + ["TYPO"]) for field, side in sides.items()}
        self.add(
            m.TwoSidedTrade,
            instrument=name,
            quantity=self.rng.randint(1, 9),
            price=self.price_of(name),
            **parties,
            **accounts,
        )

    def late_trade(self):
        self.trade()
        stamp = self.now - timedelta(minutes=self.rng.choice([1, 600, 1500]))
        self.events[-2:] = [replace(side, ts=max(stamp, self.house.ts)) for side in self.events[-2:]]

    def recent_trade(self):
        return self.rng.choice(self.trades[-8:] or [()])

    def reprice(self):
        for trade in self.recent_trade():
            self.add(m.TradeCorrection, member=trade.member, trade_id=trade.id, price=trade.price + 0.25)

    def move_account(self):
        for trade in self.recent_trade()[:1]:
            self.add(m.TradeCorrection, member=trade.member, trade_id=trade.id, account=self.rng.choice("FCM"))

    def lone_change(self):
        """The trade has a match, so this must do no harm."""
        for trade in self.recent_trade()[:1]:
            self.add(m.TradeCancel, member=trade.member, trade_id=trade.id)

    def declare_assignment(self):
        member, account, name = self.rng.choice(self.sold)
        self.add(m.Assignment, member=member, account=account, instrument=name, quantity=self.rng.choice([0, 1]))

    def mini_offset(self):
        (member, account), trades = self.anyone(), (("BIG0", 1), ("MINI", 4))
        for (name, quantity), sides in zip(trades, (("buy", "sell"), ("sell", "buy")), strict=True):
            self.both(m.Trade, sides, instrument=name, quantity=quantity, price=self.prices[name])
            self.events[-2] = replace(self.events[-2], member=member, account=account)
        self.add(m.MiniOffset, member=member, account=account, instrument="BIG0", mini="MINI", quantity=1)

    def declare(self):
        self.add(
            m.FifoDeclaration,
            member="A",
            account="F",
            instrument="BND0",
            quantity=1,
            opened=self.first_day - timedelta(40),
        )

    def split(self):
        if self.prices["BANK"] > 30:
            self.add(m.CorporateAction, instrument="BANK", new_shares=2)

    def adjust_contract(self):
        self.add(m.ContractAdjustment, instrument="BND2", new_instrument="BND1")

    def final_price(self):
        name = self.rng.choice(["IDX", "BANK", "BIG0"])
        self.add(m.FinalPrice, instrument=name, price=round(self.prices[name] * 1.01, 2))

    def pay(self):
        """Only what is overdue, so that no instruction that has been paid is replaced."""
        member = self.rng.choice(MEMBERS)
        if (instruction := self.owed.pop(member, None)) and instruction.due < self.now and instruction.amount > 0:
            self.add(m.Payment, member=member, amount=instruction.amount)

    def collateral(self):
        super().collateral()
        if isinstance(self.events[-1], m.Payment):
            self.events.pop()

    def buy_in(self):
        for failure in self.failed[-1:]:
            self.add(
                m.BuyIn, member=failure.member, delivery_id=failure.delivery_id, price=self.prices.get(failure.asset, 1)
            )

    def lone_trade(self):
        """Not in the series that is adjusted, since the break would then be in another, and name the adjustment."""
        (member, account), name = self.anyone(), self.rng.choice([name for name in self.contracts if name != "BND2"])
        terms = {
            "side": self.rng.choice(["buy", "sell"]),
            "quantity": 31 + len(self.alone),
            "price": self.price_of(name) + 0.125,
        }
        self.add(m.Trade, member=member, account=account, instrument=name, **terms)
        self.alone.add((member, self.events[-1].id))

    def lone_cancel(self):
        name = self.rng.choice(["BIG1", "BND1", "EQO"])
        super().both(m.Trade, ("buy", "sell"), instrument=name, quantity=3, price=self.price_of(name))
        self.add(m.TradeCancel, member=self.events[-1].member, trade_id=self.events[-1].id)

    def lone_bond(self):
        self.bonds()
        self.events.pop()

    def adjust_cash(self):
        member, account = self.anyone()
        self.add(m.CashAdjustment, member=member, account=account, amount=Decimal(self.rng.randrange(1, 10**5)) / 100)

    def set_position(self):
        member, account, name = self.rng.choice(self.sold)
        self.add(m.PositionCorrection, member=member, account=account, instrument=name, long=2, short=0, **SIGNED)

    def clear_break(self):
        for break_id in self.rng.sample(sorted(self.open_breaks), min(len(self.open_breaks), 1)):
            self.add(m.ClearBreak, break_id=break_id, **SIGNED)

    def hear(self, output):
        match output:
            case m.ReconciliationBreak():
                self.open_breaks.pop(output.replaces, None)
                self.open_breaks[output.id] = output
            case m.BreakCleared():
                del self.open_breaks[output.break_id]
            case m.DeliveryFailed() if output.quantity < 0:
                self.failed.append(output)
            case m.SettlementInstruction():
                self.owed[output.member] = output
            case m.Rejection():
                self.alone.discard((output.member, output.event_id))


def told_blindly(seed, length):
    """With no house to hear from, so no break is cleared and nothing is paid."""
    story = TwoSidedMarket(seed)
    for _ in range(length):
        story.now += timedelta(minutes=story.rng.choice([0, 1, 45, 120]), milliseconds=story.rng.choice([0, 0, 250]))
        if story.now.hour >= (23 if story.now.day == 17 else 18):
            story.now = story.now.replace(hour=8) + timedelta(3 if story.now.weekday() == 4 else 1)
        tellers = [one for one in story.honest_tellers() + story.one_sided_tellers() if one != story.late_trade]
        story.rng.choice([*tellers, *[story.trade, story.correct] * 4])()
    story.events.append(m.Clock(ts=story.now + timedelta(days=1)))
    return story


def story_of(seed):
    return (Story, partial(ClosedMarket, length=90), partial(told_blindly, length=90))[seed % 3](seed)
