"""Questions give way to the engine. Time here is a counter, which only sleeping moves."""

import sys
import threading

import pytest

from margind_streams import precedence
from margind_streams.agents.transport import Fetched
from margind_streams.kafka import StartAgain
from margind_streams.queries import turns
from margind_streams.queries.turns import Turns
from support.cluster import wait_until


class Clock:
    def __init__(self):
        self.now, self.on_sleep = 1000.0, lambda: None

    def sleep(self, seconds):
        self.now += seconds
        self.on_sleep()

    def time(self):
        return self.now

    monotonic = thread_time = time


@pytest.fixture
def clock(monkeypatch):
    monkeypatch.setattr(turns, "time", clock := Clock())
    monkeypatch.setattr(precedence, "time", clock)
    return clock


def start_of_an_analysis(gate, clock, seconds=1.0):
    with gate.analysis():
        started = clock.now
        clock.now += seconds
    return started


def test_an_analysis_that_could_reach_a_cycle_waits_until_that_is_committed(clock):
    gate = Turns(is_on_the_wall_clock=True)
    gate.expect_timer(1_002_500_000)
    assert start_of_an_analysis(gate, clock) == 1000
    clock.on_sleep = lambda: clock.now > 1006 and gate.expect_timer(2_000_000_000)
    assert start_of_an_analysis(gate, clock) == pytest.approx(1006, abs=0.02)


def test_an_analysis_runs_while_the_sequencer_still_waits_for_stragglers(clock):
    gate = Turns(is_on_the_wall_clock=True, lateness_s=12)
    gate.expect_timer(999_000_000)
    assert start_of_an_analysis(gate, clock) == 1000


def test_a_timer_that_never_fires_does_not_silence_the_console(clock):
    gate = Turns(is_on_the_wall_clock=True)
    gate.expect_timer(1_000_000_000)
    assert start_of_an_analysis(gate, clock) == pytest.approx(1010, abs=0.02)


def test_analyses_take_a_quarter_of_a_busy_engines_time_and_all_of_an_idle_ones(clock):
    gate = Turns(is_on_the_wall_clock=False)
    assert [start_of_an_analysis(gate, clock) for _ in range(2)] == [1000, 1001]
    with gate.engine_at_work():
        assert [start_of_an_analysis(gate, clock) for _ in range(3)] == pytest.approx([1002, 1006, 1010], abs=0.05)


def test_an_agent_notices_a_record_that_faust_dropped():
    fetched, records = Fetched(), [type("Record", (), {"offset": offset}) for offset in (3, 5, 3, 5, 6, 9)]
    fetched.add(("t", 0), records)
    assert [fetched.is_new(("t", 0), *pair) for pair in ((3, 4), (5, 4), (3, 6), (5, 6))] == [False, True, False, False]
    with pytest.raises(StartAgain, match=r"before t\[0]@9"):
        fetched.is_new(("t", 0), 9, 6)


def test_a_question_that_is_waiting_goes_before_the_engines_next_step():
    turns, order = Turns(is_on_the_wall_clock=False), []

    def ask():
        with turns.turn():
            order.append("question")

    with turns.turn():
        (asking := threading.Thread(target=ask)).start()
        wait_until(turns.is_a_question_waiting, "the question")
    with turns.turn():
        order.append("engine")
    asking.join()
    assert order == ["question", "engine"]


def test_the_engine_can_let_a_question_in_and_have_its_turn_back():
    turns, order = Turns(is_on_the_wall_clock=False), []

    def ask(name):
        with turns.turn():
            order.append(name)

    with turns.turn():
        for name in ("first", "second"):
            (asking := threading.Thread(target=ask, args=[name])).start()
            wait_until(turns.is_a_question_waiting, "the question")
            order.append("engine")
            turns.let_questions_in()
            asking.join()
    assert order == ["engine", "first", "engine", "second"]


def live_turns():
    gate = Turns(is_on_the_wall_clock=True, lateness_s=0.25)
    gate.is_behind = False
    return gate


def rest_after(gate, clock, seconds):
    with gate.side_work():
        clock.now += seconds
        before = clock.now
        gate.give_way()
    return clock.now - before


def test_side_work_rests_only_beside_a_live_engine_that_is_working(clock):
    gate = live_turns()
    assert rest_after(gate, clock, 0.002) == 0
    with gate.engine_at_work():
        assert rest_after(gate, clock, 0.002) == pytest.approx(0.01)
        assert rest_after(gate, clock, 60) == pytest.approx(0.05)
        gate.is_behind = True
        assert rest_after(gate, clock, 0.002) == 0


def test_side_work_waits_for_the_calls_of_any_engine_but_not_for_ever(clock):
    ours, theirs = live_turns(), live_turns()
    with theirs.engine_at_work():
        theirs.meet_timer()
        ours.give_way()  # an engine's own look at Redis is no side work
        assert clock.now == 1000
        assert rest_after(ours, clock, 0) == pytest.approx(2, abs=0.03)
    with theirs.engine_at_work():
        theirs.meet_timer()
    assert rest_after(ours, clock, 0) == 0


def test_updates_are_put_off_only_around_the_time_that_a_timer_should_arrive(clock):
    gate, found = live_turns(), []
    gate.expect_timer(1_001_000_000)
    for clock.now in (1001.1, 1001.2, 1001.7, 1001.8):
        found.append(gate.is_timer_at_hand())
    assert found == [False, True, True, False]


def test_threads_keep_the_interpreter_longer_while_any_engine_has_a_backlog():
    before, found = sys.getswitchinterval(), []
    for engine, is_in_one in (("a", True), ("b", True), ("a", False), ("b", False)):
        precedence.note_backlog(engine, is_in_one)
        found.append(sys.getswitchinterval())
    sys.setswitchinterval(before)
    assert found[0] == found[1] == found[2] > found[3]
