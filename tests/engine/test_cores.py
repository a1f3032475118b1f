"""Sharing the kernels' work among cores changes no figure."""

import threading

import pytest

from margind import engine_at
from margind_core.compiled import cores
from margind_core.risk import arrays, refreshing
from support.folders import replayed


@pytest.mark.parametrize("count", [2, 5])
def test_a_day_is_the_same_on_any_number_of_cores(demo_day, monkeypatch, count):
    expected, shared = replayed(demo_day), set()
    for module in (arrays, refreshing):

        def share(work, parts, name=module.__name__):
            shared.update([name] * (len(parts) > 1))
            cores.on_every_core(work, parts)

        monkeypatch.setattr(module, "on_every_core", share)
    for module in (cores, refreshing):
        monkeypatch.setattr(module, "usable_cores", lambda: count)
    monkeypatch.setattr(arrays, "_OPTIONS_FOR_TWO_CORES", 1)
    monkeypatch.setattr(arrays, "_OPTIONS_A_PART", 30)
    monkeypatch.setattr(refreshing, "_CELLS_FOR_TWO_CORES", 1)
    assert replayed(demo_day) == expected
    assert len(shared) == 2


def test_an_error_on_any_core_reaches_the_caller_and_no_thread_is_left(monkeypatch):
    monkeypatch.setattr(cores, "usable_cores", lambda: 3)
    with pytest.raises(ZeroDivisionError):
        cores.on_every_core(lambda part: 1 / part, [3, 2, 1, 0, 4])
    assert "kernel" not in {thread.name for thread in threading.enumerate()}


def test_the_work_is_done_where_no_thread_can_be_started(monkeypatch):
    def refuse(_thread):
        raise RuntimeError("can't start new thread")

    monkeypatch.setattr(cores, "usable_cores", lambda: 3)
    monkeypatch.setattr(threading.Thread, "start", refuse)
    cores.on_every_core((done := []).append, range(5))
    assert done == list(range(5))


@pytest.mark.parametrize("parts_done", [0, 1])
def test_a_refresh_that_is_interrupted_leaves_no_old_figure(demo_day, monkeypatch, parts_done):
    def interrupt(work, parts):
        cores.on_every_core(work, parts[:parts_done])
        raise KeyboardInterrupt

    expected, engine = (engine_at(demo_day, "10:20") for _ in range(2))
    with monkeypatch.context() as patch:
        patch.setattr(refreshing, "on_every_core", interrupt)
        patch.setattr(refreshing, "usable_cores", lambda: 2)
        patch.setattr(refreshing, "_CELLS_FOR_TWO_CORES", 1)
        with pytest.raises(KeyboardInterrupt):
            engine.standings()
    assert engine.standings() == expected.standings()


@pytest.mark.parametrize("count", [1, 3])
@pytest.mark.parametrize("at_a_stop", ["nothing", "a check", "all totals", "giving up"])
def test_a_refresh_with_stops_gives_the_same_figures_at_each_and_after(demo_day, monkeypatch, count, at_a_stop):
    expected, engine = (engine_at(demo_day, "10:20") for _ in range(2))
    monkeypatch.setattr(refreshing, "usable_cores", lambda: count)
    monkeypatch.setattr(refreshing, "_CELLS_FOR_TWO_CORES", 1)
    monkeypatch.setattr(refreshing, "_ROWS_IN_A_STEP", 7)
    held, book, stops = expected.view.positions(), engine.state.book, 0
    for stops, _ in enumerate(book.refresh_with_stops(lambda: True), 1):
        if at_a_stop == "a check":
            one = held[stops * 37 % len(held)]
            order = {"account": one.account, "instrument": one.product.name, "side": "sell", "quantity": 5}
            assert engine.check(one.member, order) == expected.check(one.member, order)
        elif stops == 3 and at_a_stop == "all totals":
            assert engine.standings() == expected.standings()
        elif stops == 3 and at_a_stop == "giving up":
            break
    assert stops > 3 if at_a_stop in ("nothing", "a check") else stops == 3
    if at_a_stop != "giving up":
        monkeypatch.setattr(refreshing, "list_stale_cells", None)  # nothing may be left to do
    assert engine.standings() == expected.standings()
    assert book.accounts.tolist() == expected.state.book.accounts.tolist()
    assert book.all_cells().tolist() == expected.state.book.all_cells().tolist()
