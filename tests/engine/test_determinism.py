"""Outputs are byte-identical however the engine is fed, split, restarted or looked at."""

import gzip
import random
from collections import Counter, defaultdict
from decimal import ROUND_UP, localcontext
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import margind_schemas as m
from margind_core.engine.loop import Engine
from margind_core.engine.snapshot import Snapshot
from margind_core.house_step.local import LocalHouse
from margind_core.journal.frame import Frame, clock_mark
from support.stories import MEMBERS, Story
from support.two_sided_market import story_of

seeds = st.integers(0, 10**6)


def pieces(frame, rng, count):
    keys = sorted([(entry.at_us, entry.order) for entry in frame.entries] + frame.ticks[["at_us", "order"]].tolist())
    for key in sorted(rng.sample(keys, min(count, len(keys)))):
        piece, frame = frame.split(*key)
        yield piece
    yield frame


def lines(outputs):
    return [m.encode(event) for event in outputs]


def whole(story):
    return LocalHouse([Engine(story.house)]).apply(story.frame())


@given(seeds, st.sampled_from([1, 7, 10**6]))
def test_any_batch_size(seed, count):
    story = story_of(seed)
    house = LocalHouse([Engine(story.house)])
    outputs = [event for piece in pieces(story.frame(), random.Random(seed), count) for event in house.apply(piece)]
    assert lines(outputs) == lines(whole(story))


@given(seeds)
def test_ticks_as_rows_or_as_events(seed):
    story = story_of(seed)
    frame = story.frame()
    singles = frame.unpacked(np.array([frame.names[name] not in story.options for name in frame.ticks["name"]], bool))
    assert lines(LocalHouse([Engine(story.house)]).apply(singles)) == lines(whole(story))


@given(seeds)
def test_however_often_margins_are_looked_at_or_the_clock_is_marked(seed):
    story, outputs, passed_us = story_of(seed), [], 0
    house = LocalHouse([Engine(story.house)])
    for piece in filter(len, pieces(story.frame(), random.Random(seed), 10**6)):
        if 0 < passed_us < piece.first_key()[0] - 1:
            outputs += house.apply(Frame([clock_mark(piece.first_key()[0] - 1)]))
        outputs += house.apply(piece)
        house.engines[0].standings()
        passed_us = piece.last_key()[0]
    assert lines(outputs) == lines(whole(story))


@given(seeds, st.lists(st.integers(0, 2), min_size=6, max_size=6))
def test_any_split_of_the_members(seed, homes):
    story, home = story_of(seed), dict(zip([*MEMBERS, "", "NOBODY"], homes, strict=True))
    engines = [Engine(story.house, lambda member, own=own: home[member] == own) for own in range(3)]

    def by_member(outputs):
        grouped = defaultdict(list)
        for event in outputs:
            grouped[event.member].append(m.encode(event))
        return grouped

    assert by_member(LocalHouse(engines).apply(story.frame())) == by_member(whole(story))


@given(seeds)
def test_a_snapshot_and_restore_at_any_point(seed):
    story, outputs = story_of(seed), []
    house = LocalHouse([Engine(story.house)])
    for piece in pieces(story.frame(), random.Random(seed), 25):
        outputs += house.apply(Frame.from_bytes(piece.to_bytes()))
        saved = house.engines[0].snapshot()
        house.engines[0] = Engine.restore(saved)
        assert house.engines[0].snapshot() == saved
    assert lines(outputs) == lines(whole(story))


@given(seeds)
def test_ids_are_unique_and_drivers_add_up(seed):
    outputs = whole(story_of(seed))
    assert len({event.id for event in outputs}) == len(outputs)
    assert [m.decode_output(line) for line in lines(outputs)] == outputs
    for call in (event for event in outputs if isinstance(event, m.MarginCall)):
        assert sum(driver.amount for driver in call.drivers) == call.amount


def test_the_stories_reach_every_kind_of_output():
    kinds = Counter(event.type for seed in range(30) for event in whole(Story(seed)))
    assert kinds.keys() >= {
        "margin_call", "call_deferred", "call_covered", "call_overdue", "non_conforming", "fine", "reinstated",
        "settlement_instruction", "rejection", "request_queued", "price_alert", "cash_entry",
    }  # fmt: skip


def test_the_callers_decimal_context_changes_nothing():
    story = Story(1)
    expected = lines(whole(story))
    with localcontext(prec=3, rounding=ROUND_UP):
        assert lines(whole(story)) == expected


def test_a_snapshot_of_an_unknown_version_is_refused():
    snapshot = Snapshot.from_bytes(Engine(Story(1).house).snapshot())
    snapshot.version = 99
    with pytest.raises(ValueError, match="version 99"):
        Engine.restore(snapshot.to_bytes())


def test_what_version_1_stored_still_opens_and_goes_on():
    """A simulated house on Expiry Friday afternoon, and the rest of its journal. These files are never written again."""
    folder = Path(__file__).with_name("stored-v1")
    snapshot, journal, ids = (
        gzip.decompress((folder / f"{name}.gz").read_bytes()) for name in ("snapshot", "journal", "ids")
    )
    outputs = LocalHouse([Engine.restore(snapshot)]).apply(Frame.from_bytes(journal))
    assert {event.id for event in outputs} >= set(ids.decode().splitlines())
