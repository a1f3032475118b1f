"""A house that the first release left in its second day, with a call open, goes on under this one."""

import json
from datetime import date
from pathlib import Path

import pytest

import margind
import margind_schemas as m
from margind_core.toronto import micros
from support.cluster import wait_until
from support.sandbox import at, of
from support.stored_house import LEFT_AT, load, two_days

WEDNESDAY = date(2022, 6, 29)


def figures(events):
    """Statements have gained flags and marks."""
    rows = (
        {name: value for name, value in event.items() if name not in ("flags", "marks", "account_type")}
        for event in events
    )
    return sorted(rows, key=lambda row: row["id"])


@pytest.mark.parametrize("redis", ["kept", "wiped"])
def test_what_was_published_stands_and_the_corrected_rules_wait_for_an_amendment(cluster, redis, tmp_path):
    day, expected = two_days(tmp_path / "day"), load(cluster, Path(__file__).with_name("stored-v1.gz"), redis == "kept")
    (call,) = (event for event in of(m.MarginCall, cluster.events("calls")) if event.ts.date() == LEFT_AT.date())
    assert call.amount not in [event.amount for event in of(m.MarginCall, margind.replay(day))]
    worker = cluster.serve("all").ready()
    assert {line["source"] for line in worker.logged("recovered")} == {"redis" if redis == "kept" else "snapshot"}
    assert [row["id"] for row in worker.get("/api/v1/house").json()["obligations"]] == [call.id]
    cluster.send("control", m.AmendRules(ts=at("12:00", LEFT_AT.date()), id="latest", effective=WEDNESDAY, revision=2))
    cluster.run("publish", day, "--events-only")
    published = wait_until(lambda: len(found := cluster.events()) >= len(expected) and found, "the rest of the day")
    assert figures(map(json.loads, map(m.encode, published))) == figures(expected)
    assert f"fine/{call.id}" in [event.id for event in published]

    cluster.send("ticks", m.Tick(ts=at("10:00", WEDNESDAY), instrument="SXFU22", price=1120))
    cluster.send("control", m.Clock(ts=at("10:30", WEDNESDAY)))
    wait_until(lambda: cluster.has_stored(micros(at("10:30", WEDNESDAY))), "the third day")
    last = [event for event in of(m.MarginStatement, cluster.events("statements")) if event.member == "NORTH"][-1]
    assert m.Flag("SXFZ22", "theoretical_price") in last.flags
    cluster.run("record", tmp_path / "recorded")

    def without_flags(events):
        return figures(map(json.loads, map(m.encode, events)))

    assert without_flags(margind.replay(tmp_path / "recorded")) == without_flags(cluster.events())
