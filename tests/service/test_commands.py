"""The console and `calibrate`, against a running service."""

from datetime import date, timedelta

import pytest

from support.cluster import wait_until
from support.folders import EXAMPLE


def test_an_action_is_journalled_and_warnings_are_published(cluster, tmp_path):
    worker = cluster.serve("all", "--partitions", 2).started()
    assert worker.get("/api/v1/members").json()["items"] == []
    cluster.run("publish", EXAMPLE, "--until", "11:00")
    wait_until(lambda: (worker.get("/api/v1/house").json()["now"] or "") >= "2022-06-27T11:00", "the console")
    assert [row["member"] for row in worker.get("/api/v1/house").json()["obligations"]] == ["NORTH"]
    assert wait_until(lambda: cluster.events("warnings"), "a warning")[-1].level == 1
    action = {"type": "declare_non_conforming", "member": "NA", "reason": "insolvent"}
    assert worker.post("/api/v1/actions", json=action).status_code == 202
    wait_until(lambda: worker.get("/api/v1/members/NA").json()["summary"]["non_conforming"], "the action")
    assert (
        wait_until(lambda: [event for event in cluster.events("calls") if event.member == "NA"], "its event")[0].reason
        == "declared"
    )
    cluster.run("record", tmp_path / "recorded")
    assert '"by":"local operator","reason":"insolvent"' in (tmp_path / "recorded/control.jsonl").read_text()


def test_publishing_to_a_running_service(cluster, tmp_path):
    closes = (f"{date(2021, 1, 1) + timedelta(day)},{1200 + 15 * (day * day % 7)}" for day in range(400))
    (tmp_path / "SXFU22.csv").write_text("\n".join(["date,close", *closes]))
    cluster.serve()
    cluster.run("publish", EXAMPLE, "--until", "10:00")
    wait_until(cluster.watermark_us, "the house")
    said = cluster.run("calibrate", tmp_path / "SXFU22.csv", "--publish", "--effective", "2022-06-27T12:00")
    cluster.run("publish", EXAMPLE, "--events-only")
    wait_until(lambda: cluster.events("settlements"), "the close")
    risks = [
        float(event.commodities[0].scanning_risk)
        for event in cluster.events("statements")
        if getattr(event, "account", "") == "007"
    ]
    interval = float(next(line for line in said.splitlines() if line.startswith("SXFU22,")).split(",")[1])
    assert risks[:2] == pytest.approx([14 * 200 * 1175.5 * 0.06, 14 * 200 * 1181 * interval], abs=0.01)
