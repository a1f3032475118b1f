"""Members can be split anew at any moment, and expired series leave, with no event the worse for it."""

import random
from datetime import date

from hypothesis import given
from hypothesis import strategies as st

import margind_schemas as m
from margind_core.engine.loop import Engine
from margind_core.engine.regrouping import merged, share_of
from margind_core.engine.snapshot import Snapshot
from margind_core.house_step.local import LocalHouse
from margind_core.house_step.step import answer, entry_of
from margind_core.journal.frame import Frame
from margind_core.journal.intake import Intake, Source
from margind_core.journal.records import TICKS
from support.cluster import in_order_by_member
from support.every_event import every_event
from support.sandbox import MONDAY, Sandbox, at, reason
from support.two_sided_market import story_of


def holding(own, count):
    return lambda name: sum(name.encode()) % count == own


def assert_regrouping_changes_nothing(events, rng):
    house = LocalHouse([Engine(events[0], holding(own, 2)) for own in range(2)])
    frame, outputs = Frame.of(events), []
    for count, entry in zip(
        (3, 1, 4), sorted(rng.sample(frame.entries, 3), key=lambda entry: entry.order), strict=True
    ):
        piece, frame = frame.split(entry.at_us, entry.order)
        outputs += house.apply(piece)
        whole = merged([Snapshot.from_bytes(engine.snapshot()) for engine in house.engines])
        shares = [(share_of(whole, holding(own, count)).to_bytes(), holding(own, count)) for own in range(count)]
        house.engines = [Engine.restore(*share) for share in shares]
    outputs += house.apply(frame)
    assert in_order_by_member(outputs) == in_order_by_member(LocalHouse([Engine(events[0])]).apply(events))


@given(st.integers(0, 10**6))
def test_any_story(seed):
    assert_regrouping_changes_nothing(story_of(seed).events if seed % 4 else every_event(), random.Random(seed))


def with_expiries(**settings):
    """On the first day a lone future, a future with an option on it, and a call that is exercised all expire."""
    sandbox = Sandbox(**settings)
    sandbox.future("OLD", 990, 200, 0.06, MONDAY, commodity="SXF"), sandbox.future("LONE", 5, 1, 0.1, MONDAY)
    sandbox.option("ON_OLD", "OLD", "put", 900, 0.1, MONDAY, 200)
    sandbox.list("TD", "equity", 100, {"margin_interval": 0.1})
    sandbox.option("CALL", "TD", "call", 90, 10.0, MONDAY), sandbox.option("PUT", "TD", "put", 90, 1.0)
    sandbox.member("B")
    for name in ("OLD", "ON_OLD", "CALL", "PUT", "SXF"):
        sandbox.carry(name, long=2), sandbox.carry(name, short=2, member="B")
    sandbox.until("09:00", date(2021, 11, 9))
    sandbox.trade("10:00", "PUT", 3, 1.1, id="t")
    return sandbox


def test_expired_series_leave_unless_a_delivery_or_their_commodity_needs_them():
    sandbox, keeping = with_expiries(), with_expiries(expired_series_days=0)
    for one in (sandbox, keeping):
        one.until("09:00", date(2021, 11, 10))
        one.event(m.TradeCorrection, "09:10", trade_id="t", quantity=4)
        for member in "AB":
            for delivery_id in list(one.engine.state.members[member].ledger.deliveries):
                one.event(m.DeliveryConfirmed, "09:20", member, delivery_id=delivery_id)
    assert sandbox.engine.view.instrument_names == ("SXF", "LONE", "TD", "CALL", "PUT")
    sandbox.until("09:00", date(2021, 11, 12)), keeping.until("09:00", date(2021, 11, 12))
    assert sandbox.engine.view.instrument_names == ("SXF", "LONE", "TD", "PUT")
    assert len(keeping.engine.view.instrument_names) == 7
    assert (sandbox.outputs, sandbox.position("PUT")) == (keeping.outputs, (6, 0))


def test_no_member_can_take_up_a_series_between_the_close_and_the_midnight_at_which_it_leaves():
    sandbox = with_expiries(id_memory_days=30)
    sandbox.until("18:00")
    terms = {"account": "FIRM", "by": "operations", "reason": "missed at the opening"}
    late = m.Trade(
        ts=at("10:00"), id="late", member="A", account="FIRM", instrument="OLD", side="buy", quantity=1, price=990
    )
    for outputs in (
        sandbox.event(m.Positions, "18:10", account="FIRM", instruments=("SXF", "OLD"), long=(1, 1), short=(0, 0)),
        sandbox.event(m.PositionCorrection, "18:20", instrument="OLD", long=1, short=0, **terms),
        sandbox.send(late),
    ):
        assert reason(outputs) == "instrument: 'OLD' expired on 2021-11-01"
    sandbox.until("09:00", date(2021, 11, 10))
    assert "OLD" not in sandbox.engine.view.instrument_names


def test_a_bond_future_stays_through_its_last_tender_day():
    sandbox = Sandbox(expired_series_days=1)
    sandbox.future("CGB", 125, 1000, 0.02, date(2021, 11, 18), asset_class="bond")
    sandbox.future("NEXT", 124, 1000, 0.02, asset_class="bond", commodity="CGB")
    sandbox.until("09:00", date(2021, 11, 24))
    assert sandbox.event(m.Positions, "09:10", account="FIRM", instruments=("CGB",), long=(0,), short=(0,)) == []
    sandbox.until("09:00", date(2021, 12, 3))
    assert sandbox.engine.view.instrument_names == ("SXF", "NEXT")


def test_a_tick_row_for_a_series_that_has_left_is_rejected_even_in_the_frame_in_which_it_left():
    sandbox, intake, tomorrow = with_expiries(), Intake(), date(2021, 11, 10)
    sandbox.until("18:00")
    (figures,) = sandbox.house._figures
    intake.expect(["OLD", "SXF"])
    ticks = [m.encode(m.Tick(ts=at("09:00", tomorrow), instrument=name, price=995)) for name in intake.names]
    rows = intake.read(Source(TICKS, 0, "ticks:"), ticks, [1, 2])
    outputs = sandbox.engine.apply(
        Frame.merge([rows, Frame([entry_of(answer(sandbox.engine.view.calendar, [figures]))])])
    )
    assert (len(rows.ticks), reason(outputs)) == (2, "instrument: 'OLD' is not a listed instrument")
    assert sandbox.engine.view.price("SXF") == 995
