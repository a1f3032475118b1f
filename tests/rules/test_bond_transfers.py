"""Bond trades and repos change hands at their own terms."""

from datetime import date
from decimal import Decimal

import margind_schemas as m
from support.sandbox import Market, of, reason

TUESDAY, FRIDAY = date(2021, 11, 2), date(2021, 11, 5)


class BondMarket(Market):
    """A has bought $10 million of GOC from B for Friday, and lends it cash on $5 million until then."""

    partitions = 2

    def __init__(self):
        super().__init__(rulebook="cdcc-2016", lifecycle={"assume_settled": True})
        self.list("GOC", "bond", 100, expiry=date(2031, 5, 1), coupon=Decimal("0.02"))
        self.list("OIS", "rate", 97, {"margin_interval": 0.001}, curve="ois", term_days=30)
        self.define(m.Parameters, instrument="canada:7-10y", margin_interval=0.002)
        self.cross("09:00", "GOC", 10_000_000, 99, settlement_date=FRIDAY)
        terms = {"instrument": "GOC", "quantity": 5_000_000, "price": 100, "rate": 0.02, "end_date": FRIDAY}
        for member, side in (("A", "reverse"), ("B", "repo")):
            self.event(m.Repo, "09:00", member, id="r", account="FIRM", side=side, **terms)

    def transfer(self, clock, **fields):
        return self.event(m.Transfer, clock, account="FIRM", instrument="GOC", **fields)

    def legs(self, member):
        own = self._engine_of(member).view.member(member).deliveries()
        return [(one.account, one.reference, one.quantity) for one in own]


def test_part_of_a_trade_moves_to_another_account_at_once():
    market = BondMarket()
    out, into = market.transfer("11:00", long=4_000_000, to_account="MM")[-2:]
    assert (out.quantity, into.quantity, into.amount) == (-4_000_000, 4_000_000, Decimal("3960876.71"))
    assert market.legs("A") == [("FIRM", "t", 6_000_000), ("FIRM", "r", -5_000_000), ("MM", "t", 4_000_000)]
    assert "has 6,000,000 long" in reason(market.transfer("11:01", long=6_000_001, to_account="MM"))


def test_a_repo_waits_until_its_opening_leg_has_settled():
    market = BondMarket()
    assert "has 0 short that is not yet instructed" in reason(market.transfer("09:30", short=1, to_account="MM"))


def test_a_repo_goes_to_another_member_with_the_marks_that_were_paid_on_it():
    market = BondMarket()
    market.transfer("11:00", short=2_000_000, long=1_000_000, to_member="C")
    assert "has 3,000,000 short" in reason(market.transfer("11:01", short=3_000_001, to_member="C"))
    terms = {"account": "MM", "instrument": "GOC", "from_member": "A", "short": 2_000_000, "long": 1_000_000}
    market.event(m.TransferAcceptance, "11:02", "C", **terms)
    market.until("09:00", TUESDAY)
    assert market.legs("C") == [("MM", "t", 1_000_000), ("MM", "r", -2_000_000)]
    market.until("17:30", FRIDAY)
    marks = [one for one in market.all(m.CashEntry) if one.cause != "repo_interest"]
    paid = {name: sum(one.cash_flow for one in marks if one.member == name) for name in "ABC"}
    assert paid == {"A": Decimal("219.18"), "B": 0, "C": Decimal("-219.18")}  # 1% on $2 million for four days
    assert market.breaks() == []


def test_a_transfer_of_what_the_close_has_instructed_is_rejected():
    market = BondMarket()
    market.cross("11:00", "GOC", 1000, 99, id="soon", settlement_date=TUESDAY)
    market.transfer("11:00", long=1000, trade_id="soon", to_member="C")
    market.event(m.TransferAcceptance, "11:02", "C", account="MM", instrument="GOC", from_member="A", long=1000)
    assert [one.member for one in of(m.Rejection, market.until("09:00", TUESDAY))] == ["A", "C"]
