"""Errors injected into a running service."""

import json
from datetime import date

import margind
import margind_schemas as m
from margind_core.toronto import micros
from support.cluster import in_order_by_member, wait_until
from support.folders import EXAMPLE
from support.sandbox import at, of

DAY = date(2022, 6, 27)
SIGNED = ("--by", "night desk", "--reason", "it stops the engine")


def without_incidents(events):
    return in_order_by_member(event for event in events if not isinstance(event, m.Incident))


def test_a_members_failed_event_stays_undone_under_a_release_that_would_not_fail(cluster):
    worker = cluster.serve("sequencer,engine,house", "--partitions", 2, failing="rules").started()
    cluster.send("collateral", m.Deposit(ts=at("10:00", DAY), id="poison", member="NORTH", asset="CAD", quantity=10**6))
    cluster.run("publish", EXAMPLE, "--until", "10:45")
    wait_until(lambda: cluster.has_stored(micros(at("10:45", DAY))), "the cycle")
    (incident,) = cluster.events("alerts")
    assert (incident.member, incident.effect, incident.source) == (
        "NORTH",
        "undone",
        f"{cluster.kafka.prefix}.collateral[0]@0",
    )
    assert "in poisoned" in worker.logged("an incident")[0]["exception"]
    assert (worker.ready().metric("incidents_total"), worker.stop()) == (1, 0)
    cluster.redis.flushall()
    cluster.serve()
    cluster.run("publish", EXAMPLE, "--events-only")
    expected = without_incidents(margind.replay(EXAMPLE))
    wait_until(lambda: without_incidents(cluster.events()) == expected, "the rest of the day")


def test_a_record_that_stops_the_engines_is_voided_and_the_recording_agrees(cluster, tmp_path):
    worker = cluster.serve("all", "--partitions", 2, failing="rules").started()
    cluster.run("publish", EXAMPLE, "--until", "10:22")
    source = f"{cluster.kafka.prefix}.trades[0]@9"
    assert "no record from" in cluster.run("void", source, *SIGNED, status=2)
    assert "nothing needs voiding" in cluster.run("void", "trades.csv:2", *SIGNED, status=2)
    cluster.send("control", m.PriceOverride(ts=at("10:40", DAY), id="poison", instrument="SXFU22", price=1000))
    cluster.run("publish", EXAMPLE, "--events-only", "--until", "10:35")
    wait_until(lambda: cluster.events("calls"), "the call")
    cluster.run("publish", EXAMPLE, "--events-only")
    wait_until(lambda: worker.metric("stopped") == 2, "both engines to stop")
    incidents = wait_until(lambda: len(found := cluster.events("alerts")) == 2 and found, "their incidents")
    assert {(event.effect, event.event_id) for event in incidents} == {("stopped", "poison")}
    assert [name for name, ready in worker.readiness().items() if not ready] == ["engine"]
    wait_until(lambda: not worker.get("/api/v1/house").json()["feed"]["connected"], "the console to say so")
    assert "what was published stands" in cluster.run("void", "trades.csv:2", *SIGNED, status=2, failing="rules")
    assert '"poison"' in cluster.run("void", incidents[0].source, *SIGNED, failing="rules")
    expected = without_incidents(margind.replay(EXAMPLE))
    wait_until(lambda: without_incidents(cluster.events()) == expected, "the rest of the day")
    assert worker.ready().metric("stopped") == 0
    cluster.run("record", tmp_path / "recorded", failing="rules")
    assert without_incidents(margind.replay(tmp_path / "recorded")) == expected
    assert json.loads((tmp_path / "recorded/voided.jsonl").read_text())["by"] == "night desk"


def test_errors_in_a_snapshot_redis_and_the_console_delay_no_call(cluster):
    worker = cluster.serve("all", failing="snapshot,redis,console")
    cluster.run("publish", EXAMPLE)
    expected = without_incidents(margind.replay(EXAMPLE))
    wait_until(lambda: without_incidents(cluster.events()) == expected, "the day")
    wanted = {(f"engine 0: {step}", "skipped") for step in ("snapshot", "the copy in Redis", "the console")}
    wait_until(
        lambda: {(one.step, one.effect) for one in of(m.Incident, cluster.events("alerts"))} == wanted, "incidents"
    )
    assert worker.ready().stop() == 0
    cluster.serve("engine")
    wait_until(lambda: cluster.has_stored(micros(at("17:30", DAY))), "a mended release to fill Redis")
    assert without_incidents(cluster.events()) == expected
