"""A running house is amended, corrected, given its next day, moved, and recorded in part."""

import json
from datetime import date

import pytest
from msgspec.structs import replace

import margind
import margind_schemas as m
from margind_core.house_step.local import LocalHouse
from margind_core.journal.frame import Frame
from margind_core.toronto import micros
from support.cluster import in_order_by_member, wait_until
from support.every_event import every_event
from support.folders import EXAMPLE, copy_of, edit, run
from support.sandbox import at

DAY, NEXT_DAY = date(2022, 6, 27), date(2022, 6, 28)


def without_sources(events):
    """The holiday gives the delivery of the story's buy-in another id, and only Kafka says where a rejected record was."""
    return in_order_by_member(replace(one, source="") if isinstance(one, m.Rejection) else one for one in events)


def test_every_kind_of_event_through_a_holiday_two_moves_and_a_delisting(cluster, tmp_path):
    """The first move is in the night, before the house step has answered, and with an engine behind its journal."""
    holiday = m.AmendRules(
        ts=at("17:00", date(2021, 11, 30)),
        id="h",
        effective=date(2021, 12, 1),
        settings={"extra_closed_days": ["2021-12-01"]},
    )
    frame = Frame.merge([Frame.of(every_event()), Frame([replace(Frame.of([holiday]).entries[0], order=10**6)])])
    expected = LocalHouse([margind.Engine(every_event()[0])]).apply(frame)
    old, new = cluster, cluster.under(f"{cluster.kafka.prefix}-new")

    def play(house, clock, day, waits=True):
        nonlocal frame
        part, frame = frame.split(until_us := micros(at(clock, day)))
        house.publish(part, until_us)
        if waits:
            wait_until(lambda: house.has_stored(until_us), f"{day} {clock}")
        return until_us

    sequencer, engine = old.serve("sequencer", "--partitions", 2), old.serve("engine", "--partitions", 2)
    play(old, "12:00", date(2021, 11, 29))
    assert "stop them all first" in old.run("move", "--to", new.kafka.prefix, status=2)
    play(old, "17:45", date(2021, 11, 29))  # the journal waits for every engine at a close
    assert engine.stop() == 0
    night_us = play(old, "19:00", date(2021, 11, 29), waits=False)
    wait_until(lambda: old.watermark_us() == night_us, "the journal")
    assert sequencer.stop() == 0
    play(old, "07:00", date(2021, 11, 30), waits=False)
    assert "forwarded: 2" in old.run("move", "--to", new.kafka.prefix, "--partitions", 1)
    assert "has moved" in old.run("serve", "--port", 0, status=2)
    worker = new.serve()
    play(old, "07:01", date(2021, 11, 30), waits=False)
    assert "forwarded: 2" in old.run("move", "--to", new.kafka.prefix)
    play(new, "15:30", date(2021, 11, 30))
    assert worker.stop() == 0
    new.run("move", "--partitions", 3)
    worker = new.serve()
    play(new, "18:00", date(2021, 12, 14))
    wanted = without_sources(expected)
    wait_until(lambda: len(old.events() + new.events()) >= len(expected), "every event")
    assert without_sources(old.events() + new.events()) == wanted
    assert not new.redis.hexists(new.key("partition", 0, "quotes"), "FAR")
    assert worker.stop() == 0
    assert {line["source"] for line in new.serve("engine").ready().logged("recovered")} == {"redis"}

    def recorded(name, *options):
        new.run("record", tmp_path / name, *options)
        return without_sources(margind.replay(tmp_path / name))

    def between(start, end):
        return without_sources(event for event in expected if start < event.ts <= end)

    assert recorded("all") == between(at("15:30", date(2021, 11, 30)), expected[-1].ts)
    assert recorded("some", "--from", "2021-12-03", "--to", "2021-12-08") == between(
        at("00:00", date(2021, 12, 3)), at("00:00", date(2021, 12, 9))
    )
    assert "goes back only to 2021-11-30 15:30" in new.run(
        "record", tmp_path / "none", "--from", "2021-11-30", status=2
    )
    for command in (
        ["check"],
        ["arrays"],
        ["stress"],
        ["report", "--code", "MS01"],
        ["replay", "--out", tmp_path / "out"],
    ):
        assert run(command[0], tmp_path / "some", *command[1:]).returncode == 0


@pytest.fixture
def next_day(tmp_path):
    """It lists a future, changes a parameter and a member, opens an account, drops the spread, and mistypes a multiplier."""
    folder = copy_of(EXAMPLE, tmp_path / "next")
    for name in ("ticks.csv", "trades.csv", "collateral.jsonl"):
        (folder / name).unlink()
    edit(folder / "house.toml", "2022-06-27", "2022-06-28")
    edit(
        folder / "instruments.csv",
        "SXFZ22,future,index,1198.5,SXF,,200",
        "SXFH23,future,index,1175,SXF,,200,2023-03-17,,,\nSXFZ22,future,index,1177.25,SXF,,20",
    )
    edit(folder / "parameters.csv", "SXFU22,0.06,", "SXFH23,0.07,,,,,\nSXFU22,0.08,")
    edit(folder / "members.csv", "1800000.50", "1900000")
    edit(folder / "accounts.csv", "NA,007,firm", "NA,007,firm\nNA,008,firm")
    (folder / "spreads.csv").write_text("commodity,legs,charge\n")
    (folder / "trades.csv").write_text(
        "id,ts,member,account,instrument,side,quantity,price\nn1,2022-06-28T10:00,NA,008,SXFH23,buy,1,1175\n"
    )
    return folder


def test_the_next_days_folder_sends_what_has_changed(cluster, next_day):
    cluster.serve()
    cluster.run("publish", EXAMPLE)
    cluster.assert_same_as_replay(EXAMPLE)
    sent = len(cluster.records("control"))
    assert "'SXFZ22' has another multiplier; send an instrument_correction" in cluster.run(
        "publish", next_day, "--events-only"
    )
    wait_until(lambda: cluster.has_stored(micros(at("17:30", NEXT_DAY))), "the second close")

    def changes():
        return [
            row["type"]
            for record in cluster.records("control")[sent:]
            if (row := json.loads(record.value))["type"] != "clock"
        ]

    assert changes() == ["spread", "instrument", "member", "account", "parameters", "parameters"]
    (statement, *_) = (event for event in cluster.events("statements") if getattr(event, "account", "") == "008")
    assert (statement.commodities[0].scanning_risk, cluster.events("rejections")) == (16_450, [])
    cluster.run("publish", next_day, "--events-only")
    assert len(changes()) == 6
