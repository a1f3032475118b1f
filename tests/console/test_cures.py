"""What-if under the engine's own rules, what avoids a call, and what a member owes."""

import json
from datetime import date
from decimal import Decimal

import pytest
from hypothesis import given
from hypothesis import strategies as st
from msgspec.structs import asdict

import margind_schemas as m
from margind.cli.days import played_to, view_at
from margind.folder.day import DayFolder
from margind_core.engine.cures import cures_of
from margind_core.engine.loop import Engine
from margind_core.engine.rehearsal import Rehearsal
from margind_core.house_step.local import LocalHouse
from margind_core.toronto import moment_of
from margind_core.views.what_if import Pledge, TrialRepo, TrialTrade, WhatIf
from support.folders import EXAMPLE, run
from support.sandbox import Sandbox, of
from support.stories import MEMBERS, Story


def short_by(dollars, clock="10:25", **settings):
    """It needs $12,000,000."""
    sandbox = Sandbox(**settings)
    sandbox.list("TD", "equity", 100, {"margin_interval": 0.1})
    bond = {"issuer": "canada", "coupon": Decimal(0), "expiry": date(2030, 6, 1), "outstanding": Decimal(10**8)}
    sandbox.list("BOND", "bond", 100, {"haircut": Decimal("0.02")}, **bond)
    sandbox.carry("SXF", long=1000)
    sandbox.hold(12_000_000 - dollars + 1)
    sandbox.until(clock)
    return sandbox


def cures(sandbox, cushion=0):
    return cures_of(Rehearsal(sandbox.engine, "A"), 20, Decimal(cushion))


def test_a_large_cash_deposit_waits_unless_a_call_is_open():
    sandbox, question = short_by(9_000_001), WhatIf("A", pledges=(Pledge("CAD", Decimal(9_000_000)),))
    outcome = Rehearsal(sandbox.engine, "A").what_if(question)
    assert (outcome.after.call, outcome.next_cycle.after, f"{outcome.at:%H:%M}") == (9_000_000, 9_000_000, "10:25")
    assert [(one.request, f"{one.until:%a %H:%M}") for one in outcome.setbacks] == [("pledges[0]", "Wed 09:00")]
    at_once = WhatIf("A", pledges=(Pledge("CAD", Decimal(9_000_000), at_once=True),))
    assert Rehearsal(sandbox.engine, "A").what_if(at_once).after.call == 0
    sandbox.until("10:31")
    assert Rehearsal(sandbox.engine, "A").what_if(question).after.shortfall == 0


def test_a_deposit_that_waits_for_the_opening_is_in_time_and_a_refused_withdrawal_is_said():
    rehearsal = Rehearsal(short_by(1001, "08:00").engine, "A")
    outcome = rehearsal.what_if(WhatIf("A", pledges=(Pledge("CAD", Decimal(1000)), Pledge("CAD", Decimal(-5)))))
    assert (outcome.after.call, outcome.next_cycle.before, outcome.next_cycle.after) == (1000, 1000, 0)
    assert [one.reason for one in outcome.setbacks if not one.until] == [
        "the withdrawal would leave a shortfall of 5.00"
    ]


def test_each_asset_is_offered_at_its_least_or_ruled_out_with_the_reason():
    found = cures(short_by(9_800_001))
    assert [(one.asset, one.quantity, one.market_value) for one in found.deposits] == [
        ("BOND", 10_000_000, 10_000_000),
        ("TD", 196_000, 19_600_000),
    ]
    assert [(one.asset, "counts only from 09:00" in one.reason) for one in found.ruled_out] == [("CAD", True)]
    assert "has room for 10,000,000.00" in cures(short_by(9_800_001), "0.1").ruled_out[1].reason
    assert "limit on its class" in cures(short_by(9_800_001, class_limits={"equity": 0.1})).ruled_out[1].reason
    (trade,) = found.trades[0].trades
    assert (trade.side, trade.quantity, found.trades[0].call) == ("sell", 817, 0)


def test_after_the_last_cycle_the_cure_is_for_open_calls_and_the_closes_margin():
    sandbox = short_by(101, "13:20")
    sandbox.tick("13:21", "SXF", 990)
    found = cures(sandbox)
    assert (found.cycle, found.open_calls, found.call, found.deposits[0].quantity, found.trades) == (
        "close",
        100,
        0,
        100,
        [],
    )


@given(st.integers(0, 10**6))
def test_every_cure_that_is_offered_works_when_it_is_really_taken(seed):
    story = Story(seed, length=50)
    engine = Engine(story.house)
    house = LocalHouse([engine])
    for number, event in enumerate(story.events):
        house.apply([event])
        name, now = MEMBERS[number % 4], moment_of(engine.view.now_us)
        if (
            number < len(story.events) - 40
            or number % 7
            or now.date() != engine.view.today
            or name not in engine.view.member_names
        ):
            continue
        found = cures_of(Rehearsal(engine, name), 3, Decimal(0))
        taken = [
            [m.Deposit(ts=now, id="cure", member=name, asset=one.asset, quantity=one.quantity)]
            for one in found.deposits
        ]
        for trades in (one.trades for one in found.trades if not one.call):
            priced = (asdict(trade) | {"price": engine.view.mark(trade.instrument)} for trade in trades)
            taken.append([m.Trade(ts=now, id=f"cure {n}", member=name, **fields) for n, fields in enumerate(priced)])
        for events in [[], *taken] if found.cycle != "close" else ():
            outputs = Engine.restore(engine.snapshot()).apply([*events, m.Clock(ts=found.cycle_at)])
            called = sum(
                one.amount
                for one in of(m.MarginCall | m.CallDeferred, outputs)
                if one.member == name and one.cycle != "09:30"
            )
            capital = sum(
                one.amount for one in of(m.MarginCall, outputs) if one.member == name and one.cycle == "09:30"
            )
            assert called + capital == (0 if events else found.call)


def test_a_what_if_with_a_bond_and_a_repo_equals_really_making_them(month):
    engine = played_to(DayFolder(month).require_usable(), "2022-09-01T11:00").engine
    fields = {"account": "REPO", "instrument": "GOC2027", "quantity": 20_000_000}
    repo = {"side": "reverse", "rate": 0.03, "end_date": date(2022, 10, 3)}
    question = WhatIf("M05", (TrialTrade(side="buy", **fields),), repos=(TrialRepo(**repo, **fields),))
    outcome = Rehearsal(engine, "M05").what_if(question)
    fields |= {"ts": outcome.at, "member": "M05", "price": engine.view.mark("GOC2027")}
    assert (
        len(of(m.Novation, engine.apply([m.Trade(id="a", side="buy", **fields), m.Repo(id="b", **repo, **fields)])))
        == 2
    )
    assert outcome.before != outcome.after == engine.view.member("M05").totals()


@pytest.mark.parametrize(("price", "asked_twice"), [(950, 9_400_000), (1000, 0)])
def test_a_loss_that_a_call_and_the_instruction_both_ask_for_is_owed_once(price, asked_twice):
    sandbox = short_by(1, "10:00")
    sandbox.tick("10:01", "SXF", 950)
    sandbox.tick("15:00", "SXF", price)
    sandbox.until("17:30")
    member = sandbox.engine.view.member("A")
    debt = member.debt()
    assert (debt.calls, debt.asked_twice) == (9_400_000, asked_twice)
    assert debt.total == max(debt.instructions, debt.calls) >= member.totals().shortfall
    sandbox.deposit("18:00", debt.calls)
    if debt.instructions:
        sandbox.pay("18:01", debt.instructions)
    assert member.debt().total == 0
    assert member.totals().collateral - member.totals().requirement == 9_400_000 + 600_000 * bool(asked_twice)


def test_positions_shares_add_up_to_each_scanning_risk(demo_day):
    member = view_at(DayFolder(demo_day).require_usable(), "11:00").member("M01")
    risks = {
        (name, row.commodity): row.scanning_risk for name, rows in member.commodity_margins().items() for row in rows
    }
    for position in member.positions():
        risks[position.account, position.product.commodity] -= position.risk
    assert (len(risks) > 20, set(risks.values())) == (True, {0})


def test_the_commands_say_what_a_shock_means_and_what_avoids_the_call():
    asked = (EXAMPLE, "--member", "NORTH", "--at", "10:29")
    assert (
        "warning: SXF: the price rises by 500%, which is implausible"
        in run("what-if", *asked, "--shock", "SXF,5").stderr
    )
    said = run("what-if", *asked, "--shock", "SXF,5%,-2%").stderr
    assert ("the price rises by 5% and volatility falls by 2 points" in said, "warning" in said) == (True, False)
    (cash, *_), text = json.loads(run("cure", *asked, "--json").stdout)["deposits"], run("cure", *asked).stdout
    assert f"{Decimal(cash['quantity']):,}" in text
    assert (
        f": 0.00 in place of {Decimal(cash['quantity']):,}"
        in run("what-if", *asked, "--pledge", f"CAD,{cash['quantity']}").stderr
    )
    assert run("cure", EXAMPLE, "--member", "NOBODY").returncode == 2


@pytest.mark.parametrize(
    ("held", "called"), [(12_000_000, 2_000_000), (13_500_000, 500_000), (9_000_000, 2_000_000), (15_000_000, 0)]
)
def test_the_capital_call_that_is_foretold_is_the_one_that_comes(held, called):
    sandbox = Sandbox()
    sandbox.define(m.Member, member="A", capital=Decimal(10_000_000))
    sandbox.carry("SXF", long=1000)
    sandbox.hold(held)
    sandbox.until("09:29")
    foretold = sandbox.engine.view.member("A").capital_call()
    assert foretold == called == sum(call.amount for call in of(m.MarginCall, sandbox.until("09:31")))
