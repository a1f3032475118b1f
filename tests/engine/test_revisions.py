"""What the first release issued can be issued again."""

import gzip
import json
from pathlib import Path

import msgspec
import pytest

import margind
import margind_schemas as m
from margind.folder.day import DayFolder
from margind.folder.house_file import house_file_text
from margind_core.engine.loop import Engine
from margind_core.engine.snapshot import Snapshot
from margind_core.house_step.local import LocalHouse
from margind_core.journal.frame import Frame
from margind_core.rulebooks.revisions import LATEST_REVISION, as_stored
from margind_streams.stored import SequencerCheckpoint
from support.sandbox import MONDAY, Sandbox, at, reason

STORED = Path(__file__).with_name("stored-v1")


def revision_in(snapshot):
    return Snapshot.from_bytes(Engine.restore(snapshot).snapshot()).progress.house.revision


def test_a_new_house_has_the_latest_revision_and_a_stored_one_keeps_its_own():
    assert revision_in(Sandbox().engine.snapshot()) == LATEST_REVISION
    assert revision_in(gzip.decompress((STORED / "snapshot.gz").read_bytes())) == 1
    unnumbered = m.House(ts=at("00:00"), date=MONDAY)
    assert SequencerCheckpoint("j", unnumbered, "wall", 1, 0, MONDAY, {}).house.revision == 1


def test_the_house_event_may_be_sent_again_but_not_with_another_revision():
    sandbox = Sandbox(revision=1)
    assert sandbox.send(m.House(ts=at("09:00"), date=MONDAY)) == []
    assert "cannot change" in reason(sandbox.send(m.House(ts=at("09:00"), date=MONDAY, revision=2)))


def test_a_recording_names_its_revision_and_one_that_names_none_is_of_the_first(day):
    house = DayFolder(day).house
    text = house_file_text(house, until=at("17:30", house.date))
    (day / "house.toml").write_text(text)
    assert DayFolder(day).house.revision == LATEST_REVISION
    (day / "house.toml").write_text(text.replace(f"revision = {LATEST_REVISION}\n", ""))
    assert DayFolder(day).house.revision == 1


@pytest.mark.parametrize("value", ["0", "99", '"old"'])
def test_an_unknown_revision_is_refused_with_its_line(day, value):
    (day / "house.toml").write_text(f"date = 2022-06-27\nrevision = {value}\n")
    with pytest.raises(margind.UnusableInput, match=r"house\.toml:2: revision"):
        margind.replay(day)


def test_revision_1_gives_every_figure_that_the_first_release_gave():
    """Journals with quiet months, offsets, far ticks and missing parameters, and what that release made of them."""
    for journal, expected in msgspec.msgpack.decode(gzip.decompress((STORED / "figures.gz").read_bytes())):
        frame = Frame.from_bytes(journal)
        outputs = LocalHouse([Engine(as_stored(frame.entries[0].event))]).apply(frame)
        found = [json.loads(m.encode(event)) for event in outputs if not isinstance(event, m.PriceAlert)]
        assert [
            {name: value for name, value in event.items() if name not in ("flags", "marks", "account_type")}
            for event in found
        ] == expected
