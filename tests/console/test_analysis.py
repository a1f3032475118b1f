from contextlib import suppress
from decimal import Decimal

import pytest
from hypothesis import given
from hypothesis import strategies as st

import margind_schemas as m
from margind_core.engine.cures import cures_of
from margind_core.engine.loop import Engine
from margind_core.engine.rehearsal import Rehearsal
from margind_core.house_step.local import LocalHouse
from margind_core.house_step.preview import Preview
from margind_core.refusal import Refusal
from margind_core.views.warnings import Warnings
from margind_core.views.what_if import Pledge, Shock, TrialTrade, WhatIf
from support.sandbox import Sandbox, at
from support.stories import MEMBERS, Story


@pytest.fixture
def sandbox():
    sandbox = Sandbox()
    sandbox.carry("SXF", long=10)
    sandbox.hold(157_600)
    sandbox.until("09:35")
    return sandbox


def test_each_cause_gets_its_own_part(sandbox):
    then = sandbox.engine.view.copy()
    sandbox.tick("09:40", "SXF", 990)
    sandbox.send(m.Parameters(ts=at("09:41"), instrument="SXF", margin_interval=0.07))
    sandbox.trade("09:42", "SXF", 1, 990)
    sandbox.deposit("09:43", 5000)
    split = sandbox.engine.view.trial().why("A", then)
    assert (split.prices, split.parameters, split.trades, split.collateral) == (20_000 - 1200, 19_800, 13_860, -5000)
    assert (split.before, split.now) == (-37_600, 9860)


@given(st.integers(0, 10**6))
def test_the_parts_add_up_one_members_copy_answers_alike_and_asking_changes_nothing(seed):
    story, marks = Story(seed, length=60), {}
    engine = Engine(story.house)
    engine.on_cycle(lambda names: marks.update(dict.fromkeys(names, engine.view.copy())))
    house, outputs, traded = LocalHouse([engine]), [], set()
    for number, event in enumerate(story.events):
        before = dict(marks)
        outputs += house.apply([event])
        traded -= {name for name in marks if marks[name] is not before.get(name)}
        traded |= {event.member} if isinstance(event, m.Trade) else set()
        if marks and number % 9 == 0:
            name = MEMBERS[number % 4]
            split, standing = engine.view.trial().why(name, marks[name]), engine.standings()[name].in_dollars()
            assert split.before + split.prices + split.parameters + split.trades + split.collateral == split.now
            assert split.now == standing["requirement"] - standing["collateral"]
            specific = any(
                isinstance(earlier, m.SpecificDeposit) and earlier.member == name
                for earlier in story.events[: number + 1]
            )
            assert name in traded or specific or split.trades == 0
            question = WhatIf(name, (TrialTrade("F", "BIG0", "buy", 3),), (Shock("index", -0.1, 0.2),), (), "cdcc-2014")
            before = engine.snapshot()
            with suppress(Refusal):
                Rehearsal(engine, name).what_if(question)
            cures_of(Rehearsal(engine, name), 3, Decimal(0))
            Preview(engine, m.CorporateAction(ts=event.ts, id="split", instrument="BANK", new_shares=2)).effect()
            assert engine.snapshot() == before
            assert sum(driver.amount for driver in engine.view.member(name).drivers()) in (
                split.now,
                engine.view.member(name).totals().call,
            )
            assert engine.view.trial(name).call_moves(name) == engine.view.trial().call_moves(name)
            assert engine.view.trial(name).why(name, marks[name].copy(name)) == split
            assert engine.view.copy(name).member(name).positions() == engine.view.member(name).positions()
    assert outputs == LocalHouse([Engine(story.house)]).apply(story.events)


def test_a_what_if_equals_really_doing_it(sandbox):
    sandbox.list("TD", "equity", 100, {"margin_interval": 0.1, "vol_scan": 0.05})
    sandbox.option("PUT", "TD", "put", 100, 4.0)
    question = WhatIf(
        "A", (TrialTrade("CLIENT", "PUT", "sell", 7, 4.1),), (Shock("SXF", -0.02),), (Pledge("CAD", Decimal(-1000)),)
    )
    outcome = Rehearsal(sandbox.engine, "A").what_if(question)
    sandbox.trade("09:40", "PUT", -7, 4.1, "CLIENT")
    sandbox.withdraw("09:40", 1000)
    sandbox.tick("09:40", "SXF", 980)
    sandbox.until("10:30")
    assert {name: getattr(outcome.after, name) for name in sandbox.standing()} == sandbox.standing()
    assert outcome.after.call == sandbox.all(m.MarginCall)[0].amount


def test_another_edition_and_a_volatility_shock():
    def short_put(edition, volatility):
        sandbox = Sandbox(rulebook=edition)
        sandbox.list("TD", "equity", 100, {"margin_interval": 0.1, "vol_scan": 0.05})
        sandbox.option("PUT", "TD", "put", 100, volatility=volatility)
        sandbox.carry("PUT", short=5)
        return sandbox

    outcome = Rehearsal(short_put("cdcc-2021", 0.25).engine, "A").what_if(
        WhatIf("A", shocks=(Shock("equity", 0, 0.125),), rulebook="cdcc-2013")
    )
    assert (
        outcome.after.requirement
        == short_put("cdcc-2013", 0.375).standing()["requirement"]
        != outcome.before.requirement
    )


def test_a_question_that_makes_no_sense_is_refused(sandbox):
    for question in (
        WhatIf("A", shocks=(Shock("SXG"),)),
        WhatIf("A", pledges=(Pledge("CAD", Decimal(-(10**6))),)),
        WhatIf("A", rulebook="x"),
    ):
        with pytest.raises(Refusal):
            Rehearsal(sandbox.engine, "A").what_if(question)


def test_the_move_that_would_bring_a_call(sandbox):
    """At 980 the requirement is exactly the collateral."""
    (move,) = sandbox.engine.view.trial().call_moves("A")
    assert (move.commodity, move.fall, move.rise) == (
        "SXF",
        pytest.approx(0.02, abs=1e-4),
        pytest.approx((157_600 - 120_000) / 120_000, abs=1e-4),
    )


def test_a_wavering_price_warns_once(sandbox):
    warnings, levels = Warnings(), []
    for price in (1000, 992, 993, 992, 994, 996, 985, 979):  # 76%, 86%, 84%, 86%, 83%, 81%, 94%, 101%
        sandbox.tick("09:40", "SXF", price)
        levels += [(price, event.level) for event in warnings.take(sandbox.engine.view, sandbox.engine.standings())]
    assert levels == [(992, 0.85), (996, 0.0), (985, 0.85), (979, 1.0)]
