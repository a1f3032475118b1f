"""A default from suspension to the last layer of the waterfall, and a member that leaves."""

from collections import Counter
from datetime import date, timedelta
from decimal import Decimal

import pytest

import margind_schemas as m
from support.sandbox import MONDAY, Market, Sandbox, at, of, own_cash_flow, reason

TUESDAY, FRIDAY = MONDAY + timedelta(1), MONDAY + timedelta(4)


class Default(Market):
    """D's firm is long 1,000 SXF and its clients 10, against A. It has $12 million, and $1 million in the clearing fund."""

    def __init__(self, partitions=1, **settings):
        self.partitions = partitions
        super().__init__(price_band_intervals=0, **settings)
        self.member("D")
        self.list("TD", "equity", 100, {"margin_interval": 0.1})
        self.list("GOC", "bond", 100, {"haircut": Decimal("0.1")}, expiry=date(2031, 5, 1))
        self.list("OIS", "rate", 98, {"margin_interval": 0.001}, curve="ois", term_days=30)
        self.option("PUT", "TD", "put", 100, 5.0)
        (
            self.carry("SXF", 1000, member="D"),
            self.carry("SXF", 10, account="CLIENT", member="D"),
            self.carry("SXF", short=1010),
        )
        (
            self.hold(7_000_000, member="D"),
            self.hold(100_000, "TD", member="D"),
            self.hold(1_000_000, fund="clearing", member="D"),
        )
        self.hold(6_000_000, fund="clearing", member="B"), self.hold(2_500_000, "GOC", "clearing", "C")
        self.hold(750_000, fund="clearing", member="C")

    def act(self, kind, clock, **fields):
        return self.event(kind, clock, "D", **fields)

    def suspend(self, clock):
        return self.act(m.DeclareNonConforming, clock) + self.act(m.Suspend, clock)

    def run(self, clock, **prices):
        self.suspend(clock)
        self.act(m.PortAccount, clock, account="CLIENT", to_member="B")
        self.act(m.CloseOut, clock, to_member="C", prices=prices)
        self.act(m.AllocateLoss, clock)
        self.until(f"{clock}:10")
        assert self.all(m.Rejection) == []
        return self.all(m.DefaultLoss)[0]

    def assert_balanced(self):
        """Through tonight, and with nothing left open for D but what is uncovered."""
        self.until("09:00", self.day + timedelta(1))
        assert self.all(m.ReconciliationBreak) == []
        accounts = {one.account: one.debit - one.credit for one in self.all(m.HouseStatement)[-1].balances}
        loss = self.all(m.DefaultLoss)[0]
        assert [accounts.get(name, 0) for name in ("counterparty", "default", "stake")] == [0, 0, loss.house_stake]
        assert sum(accounts.values()) == 0
        assert self.standing("D")["requirement"] == loss.uncovered


@pytest.mark.parametrize("partitions", [1, 3])
@pytest.mark.parametrize(
    ("price", "layers", "shares"),
    [
        (1010, (0, 0, 0, 0, 0), {}),
        (950, (10, 0, 0, 0, 0), {}),
        (920, (12, 1, 3, 0, 0), {}),
        (880, (12, 1, 5, 6, 0), {"B": 4, "C": 2}),
        (800, (12, 1, 5, 9, 13), {"B": 6, "C": 3}),
    ],
)
def test_the_loss_goes_down_the_waterfall(partitions, price, layers, shares):
    market = Default(partitions)
    market.tick("10:00", "SXF", 960)
    loss = market.run("11:00", SXF=price)
    taken = (loss.own_collateral, loss.own_deposit, loss.house_stake, loss.other_deposits, loss.uncovered)
    assert (tuple(amount / 10**6 for amount in taken), loss.loss) == (layers, sum(layers) * 10**6)
    assert {one.member: one.amount / 10**6 for one in market.all(m.LossShare)} == shares
    assert loss.discharges == ("call/D/2021-11-01/10:30",)
    assert (market.position("SXF", "D:CLIENT", "B"), market.position("SXF", "D:close-out", "C")) == ((10, 0), (1000, 0))
    market.assert_balanced()
    instructed = Counter({one.member: own_cash_flow(one) for one in market.all(m.SettlementInstruction)})
    assert instructed.total() == -sum(taken[:4])
    assert [one.amount for one in market.all(m.SettlementInstruction) if one.member == "D"] in ([], [loss.uncovered])


@pytest.mark.parametrize("partitions", [1, 3])
def test_unpaid_instructions_options_repos_and_open_deliveries_are_closed_out_too(partitions):
    market = Default(partitions, rulebook="cdcc-2016")
    for member, sign, side in (("D", 1, "repo"), ("A", -1, "reverse")):
        market.trade("09:00", "PUT", -100 * sign, 5, member=member)
        market.trade("09:00", "GOC", 3_000_000 * sign, 100, member=member, settlement_date=TUESDAY)
        terms = {"instrument": "GOC", "quantity": 1_000_000, "price": 100, "rate": 0, "end_date": FRIDAY}
        market.event(m.Repo, "09:00", member, account="FIRM", side=side, **terms)
        market.event(m.DeliveryConfirmed, "09:00", member)
    market.tick("17:00", "SXF", 990), market.tick("17:00", "OIS", 100)
    market.until("10:10", TUESDAY)
    market.event(m.DeliveryConfirmed, "10:10", "D", asset="GOC", quantity=1_000_000)
    loss = market.run("10:20", SXF=990, PUT=7, GOC=98)
    unpaid, received, bonds, puts = 2_020_000 - 50_000, 1_000_000, 2 * 30_000, 70_000
    assert loss.loss == unpaid + received + bonds + puts
    assert loss.discharges == ("call/D/2021-11-01/10:30", "instruction/D/2021-11-01")
    taken = market._engine_of("C").view.member("C").deliveries()
    assert [(one.quantity, one.amount) for one in taken] == [(1_000_000, 1_000_000), (2_000_000, 2_000_000)]
    market.assert_balanced()


def test_the_stake_is_spent_once_and_survivors_are_called_to_make_their_deposits_whole():
    market = Default(banking_holidays=[], clearing_fund={"base_deposit": 6_000_000}, stress_scenarios=[])
    market.until("09:00", date(2021, 12, 1))
    market.run("09:10", SXF=880)
    (call,) = [one for one in market.all(m.MarginCall) if one.member == "B" and one.cycle == "unscheduled"]
    assert (call.kind, call.amount, call.due) == ("clearing_fund", 4_000_000, at("14:00", date(2021, 12, 2)))
    market.act(m.CashAdjustment, "09:20", account="FIRM", amount=Decimal(300)), market.act(m.AllocateLoss, "09:20")
    (again,) = of(m.DefaultLoss, market.until("09:21"))
    assert (again.house_stake, again.other_deposits) == (0, 300)
    assert {one.member for one in of(m.UnpaidCall, market.until("14:00", date(2021, 12, 2)))} == set("ABC")


def test_what_a_default_needs_and_what_a_suspension_stops():
    market = Default(2)
    assert "not non-conforming" in reason(market.act(m.Suspend, "09:00"))
    assert "is not suspended" in reason(market.act(m.CloseOut, "09:00", to_member="C"))
    market.suspend("09:10")
    assert "was suspended at 2021-11-01 09:10:00" in reason(market.trade("09:11", "SXF", 1, 1000, member="D"))
    assert of(m.LateEvent, market.trade("09:09", "SXF", 1, 1000, member="D"))
    both = {"buyer": "B", "buyer_account": "MM", "seller": "D", "seller_account": "MM", "quantity": 1, "price": 1000}
    assert "seller: 'D' is suspended" in reason(market.event(m.TwoSidedTrade, "09:12", None, instrument="SXF", **both))
    assert "firm's own" in reason(market.act(m.PortAccount, "09:13", account="FIRM", to_member="B"))
    assert "to_member: 'D' is suspended" in reason(market.act(m.CloseOut, "09:13", to_member="D"))
    assert "prices: 'SXF' must be above 0" in reason(market.act(m.CloseOut, "09:13", to_member="B", prices={"SXF": 0}))
    market.act(m.AllocateLoss, "09:14")
    assert "still has positions" in reason(market.until("09:15"))
    market.act(m.PortAccount, "09:16", account="CLIENT", to_member="B", to_account="CLIENT", cash=Decimal(120_000))
    market.act(m.Reinstate, "09:17")
    assert (market.position("SXF", "CLIENT", "B"), market.standing("B")["collateral"]) == ((10, 0), 10**9 + 120_000)
    assert market.event(m.TwoSidedTrade, "09:18", None, instrument="SXF", **both) == []


def test_an_unpaid_capital_call_raises_an_alert():
    sandbox = Sandbox()
    sandbox.define(m.Member, member="A", capital=Decimal(20_000))
    sandbox.carry("SXF", 10), sandbox.hold(120_000)
    (alert,) = of(m.UnpaidCall, sandbox.until("12:00"))
    assert (alert.kind, alert.uncovered, alert.ts) == ("capital", 100_000, at("12:00"))


def test_a_deposit_is_returned_thirty_days_after_the_last_item_is_fulfilled():
    sandbox = Sandbox(banking_holidays=[])
    sandbox.member("B"), sandbox.carry("SXF", 1), sandbox.hold(20_000), sandbox.hold(75_000, fund="clearing")
    sandbox.event(m.Resign, "09:00")
    sandbox.until("09:00", TUESDAY)
    sandbox.trade("10:00", "SXF", -1, 999)
    sandbox.until("07:00", date(2021, 11, 3)), sandbox.pay("07:00", 200)
    sandbox.until("09:00", date(2021, 12, 6))
    (returned,) = sandbox.all(m.DepositReturned)
    assert (returned.clear_since, returned.ts) == (date(2021, 11, 3), at("00:00", date(2021, 12, 3)))
    assert returned.assets == (m.ReturnedAsset("CAD", 75_000),)
    assert [one.member for one in sandbox.all(m.ClearingFundStatement)] == ["B"]
    assert "'A' left at" in reason(sandbox.trade("10:00", "SXF", 1, 999))


def loss_of_a(market, clock="11:00", **prices):
    for kind, fields in (
        (m.DeclareNonConforming, {}),
        (m.Suspend, {}),
        (m.CloseOut, {"to_member": "C", "prices": prices}),
    ):
        market.event(kind, clock, **fields)
    market.event(m.AllocateLoss, clock)
    return of(m.DefaultLoss, market.until(f"{clock}:10"))[0]


def test_a_specific_deposit_pays_for_the_calls_that_it_covered():
    market = Market()
    market.list("TD", "equity", 50, {"margin_interval": 0.1}), market.option("CALL", "TD", "call", 30, 20.5)
    market.carry("CALL", short=1000), market.carry("CALL", 1000, member="B")
    market.event(m.SpecificDeposit, "09:00", account="FIRM", instrument="CALL", quantity=600)
    assert loss_of_a(market, CALL=21).loss == 2_100_000
    assert market.standing()["collateral"] == 10**9 - 400 * 2100


@pytest.mark.parametrize("start", [MONDAY, FRIDAY])
def test_a_repo_whose_marks_are_paid_costs_only_the_interest_that_has_run(start):
    market = Market(lifecycle={"assume_settled": True}, rulebook="cdcc-2016")
    (
        market.list("BILL", "bond", 100, expiry=date(2022, 3, 31)),
        market.list("OIS", "rate", 99, curve="ois", term_days=30),
    )
    terms = {"instrument": "BILL", "quantity": 36_500_000, "price": 100, "rate": 0.05, "end_date": date(2021, 12, 1)}
    for member, side in (("A", "repo"), ("B", "reverse")):
        market.event(m.Repo, "09:00", member, account="FIRM", side=side, start_date=start, **terms)
    market.until("07:00", TUESDAY), market.pay("07:00", market.cash_flows()[0])
    assert loss_of_a(market).loss == (5000 - 4000) * (start == MONDAY)  # a day at 5%, less a day of the mark


def test_a_gain_that_is_not_yet_due_is_kept_and_a_restatement_leaves_the_agreed_price():
    market = Market()
    market.cross("09:00", "SXF", 10, 990)
    market.until("07:00", TUESDAY)
    assert loss_of_a(market, "07:00", SXF=990).loss == 20_000
    market.event(m.SettlementPrice, "07:30", None, date=MONDAY, instrument="SXF", price=995)
    market.until("17:30")
    first, kept = (one for one in market.all(m.SettlementInstruction) if one.member == "A")
    assert (first.amount, kept.amount, kept.replaces) == (-20_000, 0, first.id)
    assert (market.standing()["collateral"], market.breaks()) == (10**9, [])


def test_a_suspension_ends_the_days_transfers_and_a_slip_in_a_price_is_refused():
    market = Default()
    market.act(m.TransferAcceptance, "09:00", account="FIRM", instrument="SXF", long=5, from_member="C")
    assert "has been suspended" in reason(market.suspend("09:10"))
    guarded = Market()
    guarded.event(m.DeclareNonConforming, "09:00"), guarded.event(m.Suspend, "09:00")
    assert "too far from its mark, 1,000" in reason(
        guarded.event(m.CloseOut, "09:10", to_member="B", prices={"SXF": 9})
    )
