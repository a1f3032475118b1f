"""The live console, which runs no engine of its own."""

from datetime import date

from margind_core.toronto import micros
from support.cluster import wait_until
from support.console import served
from support.folders import EXAMPLE
from support.sandbox import at

NORTH = "member=NORTH"
CALL = "call/NORTH/2022-06-27/10:30"
SAME = (
    "/members",
    "/members/NORTH",
    "/members/NOBODY",
    "/instruments?search=sx",
    f"/accounts?{NORTH}",
    f"/commodities?{NORTH}&account=FIRM",
    f"/positions?{NORTH}&account=CLIENTS",
    f"/positions?{NORTH}&account=NONE",
    f"/why?{NORTH}",
    "/why?member=NA",
    f"/call-moves?{NORTH}",
    f"/report?{NORTH}&code=MS03",
    f"/report?{NORTH}&code=MS07&format=csv",
    f"/report?{NORTH}&code=MT51",
    f"/events?{NORTH}&type=margin_call&type=call_covered",
    "/days",
    f"/cures?{NORTH}",
)


def answers(get, post):
    found = {path: get(path) for path in SAME}
    found["what-if"] = post("/what-if", json={"member": "NORTH", "shocks": [{"target": "SXF", "price": -0.05}]})
    house, stress = get("/house").json(), get("/stress").json()
    stress["members"].sort(key=lambda row: (row["members"], row["scenario"]))
    return {path: (one.status_code, one.text) for path, one in found.items()} | house | {"feed": None, "stress": stress}


def test_it_answers_as_a_replay_does_after_restarts_too_and_shows_a_call_of_five_days_before(cluster, tmp_path):
    def live(worker):
        return answers(
            lambda path: worker.get(f"/api/v1{path}", timeout=60),
            lambda path, **options: worker.post(f"/api/v1{path}", **options),
        )

    def reach(console, moment):
        cluster.run("publish", EXAMPLE, "--until", moment, *["--events-only"] * bool(cluster.watermark_us()))
        wait_until(lambda: (console.get("/api/v1/house").json()["now"] or "") >= moment, "the console")

    console, worker = (
        cluster.serve("console", "--partitions", 2),
        cluster.serve("sequencer,engine,house", "--partitions", 2),
    )
    with served(EXAMPLE, tmp_path, "--until", "2022-07-05") as replay:

        def replayed(moment):
            replay.api.post("/playback", json={"jump": f"{moment}:00"}).raise_for_status()
            return answers(replay.api.get, replay.api.post)

        console.started()
        for moment in ("2022-06-27T11:00", "2022-06-28T11:00"):
            reach(console, moment)
            expected = replayed(moment)
            wait_until(
                lambda expected=expected: console.get("/api/v1/members").text == expected["/members"][1], "totals"
            )
            assert live(console) == expected
        wait_until(lambda: cluster.has_stored(micros(at("11:00", date(2022, 6, 28)))), "Redis")
        assert worker.stop() == 0
        wait_until(lambda: not console.get("/api/v1/house").json()["feed"]["connected"], "the console to say so")
        assert console.get("/api/v1/members").text == expected["/members"][1]
        assert (console.get(f"/api/v1/why?{NORTH}").status_code, console.stop()) == (503, 0)
        worker = cluster.serve("all").ready()
        assert {line["source"] for line in worker.logged("recovered")} == {"redis"}
        for path in (f"/why?{NORTH}", "/why?member=NA", f"/report?{NORTH}&code=MS03"):
            wait_until(lambda path=path: worker.get(f"/api/v1{path}", timeout=60).status_code != 503, "its last cycles")
        assert live(worker) == expected
        reach(worker, "2022-06-29T08:00")
        expected = replayed("2022-06-29T08:00")
        wait_until(lambda: cluster.has_stored(micros(at("08:00", date(2022, 6, 29)))), "Redis")
        assert worker.stop() == 0
        worker = cluster.serve("all").ready()
        wait_until(lambda: worker.get(f"/api/v1/why?{NORTH}", timeout=60).status_code != 503, "the close")
        assert live(worker) == expected
    reach(worker, "2022-07-05T12:00")
    assert worker.stop() == 0
    console = cluster.serve("console").ready()
    story = console.get("/api/v1/call", params={"id": CALL}).json()
    assert console.get("/api/v1/events?day=2022-06-27&type=margin_call").json()["items"] == [story["obligation"]]
    assert story["statement"]["shortfall"] == story["obligation"]["amount"] == "157073.38"
    assert sorted(event["type"] for event in story["sequels"]) == ["call_covered", "call_overdue", "fine"]
    assert len(console.get(f"/api/v1/curve?{NORTH}&day=2022-06-27").json()["points"]) > 10
