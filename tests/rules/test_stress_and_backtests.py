"""The cost of closing a member out, and its margin against what it then lost. Black Monday costs 23,020 an SXF."""

from datetime import date, timedelta
from decimal import Decimal

import pytest

import margind_schemas as m
from margind_core.engine.loop import Engine
from margind_core.house_step.local import LocalHouse
from support.sandbox import MONDAY, Market, Sandbox, of

TUESDAY, WEDNESDAY, THURSDAY = (MONDAY + timedelta(days) for days in (1, 2, 3))


def black_monday(sandbox):
    view = sandbox.engine.view
    row = view.stress_losses(view.rules.stress_scenarios)[0]
    return row.loss_cents / 100, row.shortfall_cents / 100


@pytest.mark.parametrize("settings", [{}, {"intraday_losses": False}])
def test_a_shortfall_does_not_fall_as_a_member_loses(settings):
    sandbox = Sandbox(**settings)
    sandbox.carry("SXF", 10), sandbox.hold(120_000)
    assert black_monday(sandbox) == (230_200, 110_200)
    sandbox.tick("10:00", "SXF", 900)
    assert black_monday(sandbox) == (207_180, 287_180)
    sandbox.until("07:00", TUESDAY)
    assert black_monday(sandbox) == (207_180, 287_180)  # now as unpaid settlement
    sandbox.pay("07:10", 200_000)
    assert black_monday(sandbox) == (207_180, 87_180)


@pytest.mark.parametrize(
    ("long", "short", "loss"), [("FIRM", "CLIENT", 2_302_000), ("CLIENT", "FIRM", 0), ("FIRM", "MM", 0)]
)
def test_a_client_accounts_gain_covers_no_other_account(long, short, loss):
    sandbox = Sandbox()
    sandbox.carry("SXF", 100, account=long), sandbox.carry("SXF", short=100, account=short), sandbox.hold(2_000_000)
    assert black_monday(sandbox) == (loss, max(loss - 2_000_000, 0))
    sandbox.tick("10:00", "SXF", 900)
    assert black_monday(sandbox)[1] == 0.9 * loss  # the firm has now lost as much as its collateral


@pytest.mark.parametrize("affiliates", [(), ("TD",)])
def test_an_options_value_is_not_spent_twice(affiliates):
    sandbox = Sandbox()
    sandbox.list("TD", "equity", 1000, {"margin_interval": 0.05})
    sandbox.option("PUT", "TD", "put", 1500, volatility=0.1)
    sandbox.define(m.Member, member="A", affiliates=affiliates)
    sandbox.carry("PUT", short=200), sandbox.hold(11_000_000)
    assert black_monday(sandbox) == (2_302_000, 1_302_000)


def test_an_issuers_own_bucket_takes_the_manuals_move():
    sandbox = Sandbox(rulebook="cdcc-2014")
    sandbox.list("ON", "bond", 100, expiry=date(2024, 11, 1), coupon=Decimal("0.02"), issuer="ontario")
    sandbox.define(m.Parameters, instrument="ontario:0-5y", margin_interval=0.001)
    sandbox.trade("09:10", "ON", 100_000_000, 100)
    assert black_monday(sandbox)[0] == -1_765_700


class TwoPartitions(Market):
    partitions = 2


def test_each_close_publishes_every_members_result_and_the_worst_defaults():
    market = TwoPartitions()
    market.withdraw("09:00", 10**9 - 12_000_000, member="C"), market.hold(500, fund="clearing", member="B")
    outputs = market.until("17:30", WEDNESDAY)
    mine = [one for one in of(m.StressResult, outputs) if one.member == "C"]
    assert mine[-1].scenarios[0] == m.ScenarioResult("black_monday_1987", 23_020_000, 23_020_000, 11_020_000)
    assert sorted(one.member for one in of(m.StressResult, outputs)) == list("BBBCCC")
    first, _, last = of(m.HouseStress, outputs)
    assert (first.worst, last.clearing_fund) == ((), 500)
    assert [(one.groups, one.members, one.shortfall) for one in last.worst] == [(n, ("C",), 11_020_000) for n in (1, 2)]


def test_a_backtest_holds_the_portfolio_of_two_closes_ago_whatever_was_traded_since():
    sandbox = Sandbox()
    sandbox.carry("SXF", 10), sandbox.carry("SXF", short=5, account="CLIENT")
    sandbox.until("09:00", TUESDAY)
    sandbox.trade("09:00", "SXF", -10, 1000), sandbox.tick("10:00", "SXF", 950)
    sandbox.until("09:00", WEDNESDAY)
    sandbox.house = LocalHouse([Engine.restore(sandbox.engine.snapshot())])
    sandbox.tick("10:00", "SXF", 900)
    first, second = of(m.Backtest, sandbox.until("17:30", THURSDAY))
    assert (first.held_on, first.initial_margin, first.loss, first.breached) == (MONDAY, 180_000, 200_000, True)
    assert (second.held_on, second.loss, second.coverage, second.below_target) == (TUESDAY, 0, 0.5, True)


@pytest.mark.parametrize(("new", "old"), [(1, 1), (2, 1), (3, 2)])
def test_options_and_bonds_are_backtested_and_a_split_is_no_loss(new, old):
    sandbox = Sandbox(rulebook="cdcc-2016")
    sandbox.list("TD", "equity", 120, {"margin_interval": 0.1})
    sandbox.option("PUT", "TD", "put", 240, volatility=0.1), sandbox.carry("PUT", short=10)
    sandbox.list("GOC", "bond", 100, expiry=date(2031, 5, 1))
    sandbox.trade("09:00", "GOC", 1_000_000, 100, settlement_date=date(2021, 11, 30))
    sandbox.until("09:00", TUESDAY)
    sandbox.tick("09:00", "TD", 114), sandbox.tick("09:00", "GOC", 99)
    sandbox.event(m.CorporateAction, "09:10", None, instrument="TD", new_shares=new, old_shares=old)
    assert [one.loss for one in of(m.Backtest, sandbox.until("17:30", WEDNESDAY))] == [6000 + 10_000]


@pytest.mark.parametrize(("at_expiry", "after", "losses"), [(900, 1000, [100_000, 0]), (1000, 900, [0, 0])])
def test_an_option_is_backtested_up_to_its_expiry(at_expiry, after, losses):
    sandbox = Sandbox()
    sandbox.list("IDX", "index", 1000, {"margin_interval": 0.05})
    sandbox.option("PUT", "IDX", "put", 1000, volatility=1e-5, expiry=TUESDAY), sandbox.carry("PUT", short=10)
    for day, price in ((TUESDAY, at_expiry), (WEDNESDAY, after)):
        sandbox.until("09:00", day), sandbox.tick("09:00", "IDX", price)
    assert [round(one.loss) for one in of(m.Backtest, sandbox.until("17:30", THURSDAY))] == losses


def test_a_backtest_follows_an_adjusted_contract_into_its_new_series():
    sandbox = Sandbox()
    sandbox.future("HALF", 500, 200, 0.06), sandbox.carry("SXF", 10)
    sandbox.until("09:00", TUESDAY)
    sandbox.event(m.ContractAdjustment, "09:00", None, instrument="SXF", new_instrument="HALF", ratio=2)
    sandbox.tick("10:00", "HALF", 450)
    assert [one.loss for one in of(m.Backtest, sandbox.until("17:30", WEDNESDAY))] == [200_000]
