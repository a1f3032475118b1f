import json
from collections import Counter

import jsonschema
import pytest

import margind
import margind_schemas as m
from margind_core.house_step.local import LocalHouse
from margind_core.toronto import HOUR_US, micros
from margind_schemas.topics import INPUT_TOPICS, OUTPUT_TOPICS
from support.cluster import in_order_by_member, wait_until
from support.folders import CASES, ROOT, check_case, edit
from support.stories import Story
from support.two_sided_market import told_blindly


@pytest.mark.parametrize("partitions", [1, 4])
@pytest.mark.parametrize("case", CASES)
def test_an_acceptance_case(shared, cluster, case, partitions, tmp_path):
    cluster.serve("sequencer,engine,house", "--partitions", partitions)
    cluster.run("publish", shared / "cases" / case)
    published = cluster.assert_same_as_replay(shared / "cases" / case)
    (tmp_path / "events.jsonl").write_bytes(b"\n".join(map(m.encode, published)))
    check_case(shared, case, tmp_path / "events.jsonl")


def test_a_story_with_every_kind_of_event_and_what_is_on_the_wire(cluster, tmp_path):
    story = Story(11, length=400)
    frame, end_us = story.frame(), micros(story.events[-1].ts)
    worker = cluster.serve("sequencer,engine,house", "--partitions", 4).started()
    cluster.publish(frame, end_us)
    wait_until(lambda: cluster.has_stored(end_us), "the end")
    expected = LocalHouse([margind.Engine(story.house)]).apply(story.frame())
    assert in_order_by_member(cluster.events()) == in_order_by_member(expected)
    cluster.run("record", tmp_path / "recorded")
    assert list(margind.replay(tmp_path / "recorded")) == expected

    schemas = {
        path.stem: jsonschema.Draft7Validator(json.loads(path.read_text()))
        for path in (ROOT / "schemas/json").iterdir()
    }
    for record in cluster.records(*OUTPUT_TOPICS):
        event, headers = json.loads(record.value), {name: value.decode() for name, value in record.headers}
        schemas[event["type"]].validate(event)
        assert record.key.decode() == event["member"]
        assert headers == {
            "ce_specversion": "1.0", "ce_id": event["id"], "ce_source": f"/{cluster.kafka.prefix}",
            "ce_type": f"margind.{event['type']}", "ce_time": event["ts"], "content-type": "application/json",
        }  # fmt: skip
    for event in (json.loads(record.value) for record in cluster.records(*INPUT_TOPICS)):
        schemas[event["type"]].validate(event)

    metrics, counts = worker.get("/metrics").text, Counter(event.type for event in expected)
    assert f"margind_rejections_total {counts['rejection']}.0" in metrics
    assert all(
        name in metrics
        for name in ("margind_journal_lag_records{", "margind_latency_seconds_count", "margind_open_calls{")
    )


def test_a_folders_bad_rows_are_rejected_alike(cluster, day):
    edit(day / "trades.csv", "t1,", '"t1,')
    edit(day / "ticks.csv", "2022-06-27T13:00:00-04:00,TSX60", "2031-06-27T13:00:00-04:00,TSX60")
    edit(day / "ticks.csv", "2022-06-27T16:00:00-04:00,TSX60", "2001-06-27T13:00:00-04:00,TSX60")
    edit(day / "ticks.csv", "SXFZ22,1174", "NOPE,1174")
    cluster.serve()
    cluster.run("publish", day)
    assert sum(event.type == "rejection" for event in cluster.assert_same_as_replay(day)) == 4


def test_a_two_sided_market_on_four_partitions_with_a_worker_killed_and_the_house_moved(cluster):
    story = told_blindly(3, length=130)
    end_us = micros(story.events[-1].ts)
    expected = LocalHouse([margind.Engine(story.house)]).apply(story.frame())
    assert {"awaiting_match", "reconciliation_break", "expiry_report"} <= {event.type for event in expected}
    cluster.publish(story.frame(), end_us)

    # With no engine, the journal halts at the opening's inquiry.
    lone = cluster.serve("sequencer", "--partitions", 3)
    wait_until(lambda: cluster.watermark_us() == micros(story.house.ts), "the inquiry")
    lone.kill()
    worker = cluster.serve()
    wait_until(lambda: cluster.watermark_us() > micros(story.house.ts) + 40 * HOUR_US, "the second day")
    worker.stop()
    cluster.run("move", "--partitions", 4)
    cluster.serve()
    published = wait_until(lambda: len(found := cluster.events()) >= len(expected) and found, "every event")
    assert sorted(map(m.encode, published)) == sorted(map(m.encode, expected))
