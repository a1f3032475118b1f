from decimal import Decimal

import pytest
from hypothesis import given
from hypothesis import strategies as st

import margind_schemas as m
from margind_core.engine.loop import Engine
from margind_core.engine.observer import Observer
from margind_core.house_step.local import LocalHouse
from margind_core.journal.frame import Frame
from margind_core.toronto import micros, moment_of
from margind_core.views.observations import Acted, Owed, Sample
from support.sandbox import Sandbox, at, of
from support.two_sided_market import story_of


@given(st.integers(0, 10**6), st.sampled_from([1, 200_000]))
def test_observing_changes_no_event(seed, positions_a_minute):
    story = story_of(seed)
    engine = Engine(story.house)
    observer = Observer(engine, pytest.fail, positions_a_minute)
    outputs = observer.feed(story.frame(), LocalHouse([engine]).apply)
    plain = LocalHouse([Engine(story.house)]).apply(story.frame())
    assert [event for event in outputs if not isinstance(event, m.MarginWarning)] == plain
    last = {owed.member: owed.obligations for owed in of(Owed, observer.take())}
    assert last == {member.name: member.obligations() for member in engine.view.members()}


def test_a_call_that_opens_and_closes_within_one_frame_is_seen():
    sandbox = Sandbox()
    sandbox.carry("SXF", long=10)
    sandbox.hold(130_000)
    sandbox.until("10:00")
    observer = Observer(sandbox.engine, pytest.fail)
    events = [
        m.Tick(ts=at("10:01:30"), instrument="SXF", price=990),
        m.Waiver(ts=at("11:00"), id="w", member="A", obligation_id="none"),
        m.Deposit(ts=at("11:40:10"), id="d", member="A", asset="CAD", quantity=Decimal(10_000)),
        m.Clock(ts=at("12:00")),
    ]
    (warning,) = of(m.MarginWarning, observer.feed(Frame.of(events), sandbox.engine.apply))
    noted = observer.take()
    assert (f"{warning.ts:%H:%M}", warning.level) == ("10:02", 1)
    assert of(Sample, noted)[0] == Sample(at_us=micros(at("10:02")), members={"A": (13_880_000, 13_000_000)})
    assert [(f"{moment_of(owed.at_us):%H:%M}", len(owed.obligations)) for owed in of(Owed, noted)] == [
        ("10:02", 0),
        ("10:30", 1),
        ("11:41", 0),
    ]
    assert [acted.action.id for acted in of(Acted, noted)] == ["w"]
