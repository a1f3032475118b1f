import asyncio
import json
import re
import time
from decimal import Decimal

import httpx
import jsonschema
import pytest

import margind
import margind_schemas as m
from support.cluster import wait_until
from support.console import served
from support.folders import EXAMPLE, ROOT, run

TOKENS = {"operator": "o" * 20, "viewer": "v" * 20, "own": "n" * 20, "other": "s" * 20, "nobody": "x" * 20}
NORTH = "member=NORTH"
ROUTES = {  # each route, and who gets past its gate
    ("GET", "/me"): "operator viewer own other",
    ("GET", "/house"): "operator viewer own other",
    ("GET", "/members"): "operator viewer own other",
    ("GET", "/events"): "operator viewer own other",
    ("GET", "/days"): "operator viewer own other",
    ("GET", "/call?id=call/NORTH/2022-06-27/10:30"): "operator viewer own",
    ("GET", f"/curve?{NORTH}&day=2022-06-27"): "operator viewer own",
    ("GET", "/events?type=account_statement&day=2022-06-27&cycle=10:30"): "operator viewer own other",
    ("GET", "/instruments"): "operator viewer own other",
    ("GET", "/reports"): "operator viewer own other",
    ("GET", "/stress"): "operator viewer own other",
    ("GET", f"/report?{NORTH}&code=MS03"): "operator viewer own",
    ("GET", "/stream"): "operator viewer own other",
    ("GET", "/members/NORTH"): "operator viewer own",
    ("GET", f"/events?{NORTH}"): "operator viewer own",
    ("GET", f"/curve?{NORTH}"): "operator viewer own",
    ("GET", f"/accounts?{NORTH}"): "operator viewer own",
    ("GET", f"/commodities?{NORTH}&account=FIRM"): "operator viewer own",
    ("GET", f"/positions?{NORTH}&account=CLIENTS"): "operator viewer own",
    ("GET", f"/why?{NORTH}"): "operator viewer own",
    ("GET", f"/call-moves?{NORTH}"): "operator viewer own",
    ("POST", "/what-if"): "operator viewer own",
    ("POST", "/pre-trade"): "operator viewer own",
    ("GET", f"/member?{NORTH}"): "operator viewer own",
    ("GET", f"/account?{NORTH}&account=FIRM"): "operator viewer own",
    ("GET", f"/cures?{NORTH}"): "operator viewer own",
    ("GET", "/cycle?day=2022-06-27&cycle=10:30"): "operator viewer own other",
    ("GET", f"/statement?{NORTH}&day=2022-06-27&cycle=close&account=FIRM"): "operator viewer own",
    ("GET", "/forms"): "operator viewer own other",
    ("POST", "/actions"): "operator",
    ("POST", "/actions/preview"): "operator",
    ("POST", "/requests"): "operator own",
    ("POST", "/requests/preview"): "operator own",
    ("GET", f"/outcome?{NORTH}&id=first"): "operator own",
    ("POST", "/playback"): "operator",
}
BODIES = {
    "/what-if": {"member": "NORTH"},
    "/pre-trade": {
        "member": "NORTH",
        "orders": [{"account": "FIRM", "instrument": "SXFU22", "side": "buy", "quantity": 1}],
    },
    "/actions": {"type": "unscheduled_cycle", "reason": "NORTH looks thin"},
    "/playback": {"speed": 5},
    "/requests": {"type": "deposit", "member": "NORTH", "asset": "CAD", "quantity": "5", "id": "first"},
}
BODIES |= {f"{path}/preview": BODIES[path] for path in ("/actions", "/requests")}


def bearer(who):
    return {"Authorization": f"Bearer {TOKENS[who]}"}


@pytest.fixture(scope="module")
def guarded(tmp_path_factory):
    folder = tmp_path_factory.mktemp("guarded")
    rows = [
        ("operator", "operator", ""),
        ("viewer", "viewer", ""),
        ("own", "member", 'member = "NORTH"\nmay = ["pledges"]'),
        ("other", "member", 'member = "NA"\nmay = ["pledges", "exercises"]'),
    ]
    (folder / "tokens.toml").write_text(
        "".join(
            f'[[tokens]]\nname = "{name}"\nrole = "{role}"\ntoken = "{TOKENS[name]}"\n{more}\n'
            for name, role, more in rows
        )
    )
    with served(EXAMPLE, folder, "--until", "18:00", "--tokens", folder / "tokens.toml") as console:
        console.api.post(
            "/playback", json={"jump": "2022-06-27T17:30:00"}, headers=bearer("operator")
        ).raise_for_status()
        console.api.post("/requests", json=BODIES["/requests"], headers=bearer("own")).raise_for_status()
        yield console


@pytest.mark.parametrize(("method", "path"), ROUTES)
def test_each_role_against_each_route(guarded, method, path):
    document = guarded.api.get("/openapi.json").json()
    operation = document["paths"]["/api/v1" + path.split("?")[0].replace("NORTH", "{member}")][method.lower()]
    time.sleep(0.25)  # refused tokens are rate-limited too
    for who in TOKENS:
        with guarded.api.stream(method, path, json=BODIES.get(path), headers=bearer(who)) as response:
            allowed = who in ROUTES[method, path].split()
            refusal = 401 if who == "nobody" else 404 if path.startswith("/call?") else 403
            assert response.status_code in ((200, 202) if allowed else (refusal,)), who
            text = next(line for line in response.iter_lines() if not line.startswith("event:")).removeprefix("data: ")
        assert who != "other" or not any(word in text for word in ("NORTH", "Nord"))
        if allowed:
            schema = operation["responses"][str(response.status_code)]["content"]["application/json"]["schema"]
            jsonschema.validate(json.loads(text), schema | {"components": document["components"]})


def test_no_route_escapes_that_table(guarded):
    paths = guarded.api.get("/openapi.json").json()["paths"]
    assert set(paths) == {"/api/v1" + path.split("?")[0].replace("NORTH", "{member}") for _, path in ROUTES}
    assert guarded.api.get("/members").status_code == 401


def test_a_members_stream_has_only_its_own_events(guarded):
    with guarded.api.stream("GET", "/stream", headers=bearer("other")) as stream:
        lines = stream.iter_lines()
        next(lines)
        action = guarded.api.post("/actions", json=BODIES["/actions"], headers=bearer("operator")).json()
        seen = list(iter(lambda: next(lines), "event: margin_statement"))
        seen += iter(lambda: next(lines), "event: house")
    assert '"member":"NA"' in "".join(seen)
    assert "NORTH" not in "".join(seen)
    assert (action["by"], action["reason"]) == ("operator", "NORTH looks thin")


def test_a_member_enters_only_what_its_profile_allows_and_learns_what_became_of_it(guarded):
    def enter(who, **body):
        return guarded.api.post("/requests", json=body, headers=bearer(who))

    def fate(who, member, entered):
        return guarded.api.get(
            "/outcome", params={"member": member, "id": entered.json()["id"]}, headers=bearer(who)
        ).json()

    notice = {"type": "exercise_notice", "account": "NONE", "instrument": "SXFU22", "quantity": 1}
    assert [form["type"] for form in guarded.api.get("/forms", headers=bearer("own")).json()][:2] == [
        "deposit",
        "withdrawal",
    ]
    assert (enter("own", **notice).status_code, enter("own", type="reinstate", reason="me").status_code) == (403, 422)
    assert enter("own", type="deposit", asset="CAD", quantity=1, ts="2022-06-27T09:00").status_code == 422
    refused, queued = enter("other", **notice), enter("own", type="deposit", asset="CAD", quantity=1)
    assert [
        (one["status"], one["events"][0]["type"])
        for one in (fate("other", "NA", refused), fate("own", "NORTH", queued))
    ] == [
        ("refused", "rejection"),
        ("queued", "request_queued"),
    ]


def test_the_limit_on_streams_holds_when_forty_open_at_once(guarded):
    async def open_all():
        limits = httpx.Limits(max_connections=None)
        async with httpx.AsyncClient(
            base_url=guarded.api.base_url, headers=bearer("viewer"), trust_env=False, limits=limits, timeout=60
        ) as api:
            answers = await asyncio.gather(
                *(api.send(api.build_request("GET", "/stream"), stream=True) for _ in range(40))
            )
            return [answer.status_code for answer in answers]

    assert 0 < asyncio.run(open_all()).count(200) <= 16
    wait_until(lambda: asyncio.run(open_all()).count(200) == 16, "the streams that were closed to be counted out")


@pytest.fixture(scope="module")
def open_console(tmp_path_factory):
    with served(EXAMPLE, tmp_path_factory.mktemp("open")) as console:
        yield console


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({"Origin": "https://elsewhere.example"}, 403),
        ({"Origin": "http://127.0.0.1:1"}, 403),
        ({"Origin": "null"}, 403),
        ({"Host": "elsewhere.example"}, 403),
        ({"Content-Type": "text/plain"}, 415),
    ],
)
def test_another_sites_page_cannot_act(open_console, headers, status):
    assert open_console.api.post("/actions", json=BODIES["/actions"], headers=headers).status_code == status
    assert open_console.api.get("/events", params={"type": "unscheduled_cycle"}).json()["total"] == 0


def test_paging_and_bad_requests(open_console):
    api = open_console.api
    first, second = (api.get("/members", params={"limit": 1, "offset": offset}).json() for offset in (0, 1))
    assert (first["next_offset"], second["next_offset"], first["total"]) == (1, None, 2)
    assert first["items"][0]["utilization"] > second["items"][0]["utilization"]
    assert api.get("/members/NOBODY").status_code == 404
    assert "is not an account" in api.get(f"/positions?{NORTH}&account=X").json()["detail"]
    assert (
        api.post("/what-if", json={"member": "NORTH", "shocks": [{"target": "SXF", "price": "nan"}]}).status_code == 422
    )
    assert (
        api.post("/actions", json={"type": "waiver", "member": "NORTH", "reason": "x"}).json()["detail"]
        == "obligation_id: is missing"
    )
    assert api.post("/actions", json={"type": "unscheduled_cycle", "reason": " "}).status_code == 422
    assert api.post("/what-if", json={"member": "x" * 70_000}).status_code == 413


def test_the_rate_is_limited(tmp_path):
    with served(EXAMPLE, tmp_path) as console:
        statuses = {console.api.post("/what-if", json={}).status_code for _ in range(100)}
        assert statuses == {422, 429}
        wait_until(lambda: console.api.get("/me").status_code == 200, "the allowance to return")


def test_a_jump_back_gives_the_same_figures_and_repeats_an_action(tmp_path):
    statement = next(event for event in margind.replay(EXAMPLE) if isinstance(event, m.MarginStatement))
    with served(EXAMPLE, tmp_path) as console:

        def north_at(clock):
            console.api.post("/playback", json={"jump": f"2022-06-27T{clock}:00"}).raise_for_status()
            return console.api.get("/members/NORTH").json()["summary"]

        north_at("12:30")
        action = {"type": "advance_call", "member": "NORTH", "amount": "90000", "reason": "weekend", "id": "once"}
        assert [console.api.post("/actions", json=action).status_code for _ in range(2)] == [202, 202]
        later = north_at("13:00")
        assert Decimal(north_at("10:30")["requirement"]) == statement.requirement
        assert north_at("13:00") == later
        assert (later["difference_fund"], later["open_calls"], console.api.get("/house").json()["rejections"]) == (
            "90000.00",
            1,
            0,
        )


def test_off_loopback_it_will_not_start_without_tokens(tmp_path):
    for command in (("replay", EXAMPLE, "--serve"), ("serve",)):
        result = run(*command, "--host", "0.0.0.0", cwd=tmp_path)
        assert (result.returncode, "give --tokens" in result.stderr) == (2, True)
    (tmp_path / "tokens.toml").write_text('[[tokens]]\nname = "a"\nrole = "viewer"\ntoken = "tiny-secret"\n')
    result = run("serve", "--tokens", tmp_path / "tokens.toml")
    assert (result.returncode, "at least 16" in result.stderr, "tiny-secret" in result.stderr) == (2, True, False)


def test_the_what_if_command_asks_a_folder_or_a_console_alike(open_console, day):
    url = open_console.url
    asked = ("--member", "NORTH", "--shock", "index,-10%,+5%", "--pledge", "CAD,1000")
    live, recorded = run("what-if", url, *asked), run("what-if", day, "--at", "09:00", *asked)
    assert live.stdout == recorded.stdout
    assert next(line for line in live.stdout.splitlines() if line.startswith("collateral")).endswith(",1000.00")
    refused = run("what-if", url, "--member", "NORTH", "--trade", "FIRM,buy,1,NOPE")
    assert refused.returncode == 2
    assert "NOPE" in refused.stderr


def test_the_pre_trade_command_asks_a_folder_or_a_console_alike(open_console, day):
    for quantity, status, start in ((1, 0, "Yes."), (500, 1, "No: the requirement would exceed")):
        asked = ("--member", "NA", "--order", f"007,sell,{quantity},SXFU22")
        live, recorded = run("pre-trade", open_console.url, *asked), run("pre-trade", day, "--at", "09:00", *asked)
        assert (live.returncode, live.stdout.startswith(start)) == (status, True)
        assert live.stdout.partition("requirement changes")[2] == recorded.stdout.partition("requirement changes")[2]
        assert f"by +{quantity * 1200 * 200 * 0.06 * 1.25:,.2f}," in live.stdout
    assert open_console.api.post("/pre-trade", json=BODIES["/pre-trade"] | {"member": "NOBODY"}).status_code == 404
    assert open_console.api.post("/pre-trade", json={"member": "NORTH", "orders": []}).status_code == 422


def test_each_step_of_a_default_does_what_its_preview_said(tmp_path):
    steps = re.search(r"(?s)```json\n(.*?)```", (ROOT / "docs/default.md").read_text())[1].splitlines()
    with served(EXAMPLE, tmp_path) as console:
        for step in map(json.loads, steps):
            console.api.post("/playback", json={"jump": f"{step.pop('ts')}:0{step['id'][-1]}"}).raise_for_status()
            body = {"reason": "a drill"} | step | {"by": None}
            before = console.api.get("/events").json()["total"]
            effect = console.api.post("/actions/preview", json=body).raise_for_status().json()
            assert console.api.get("/events").json()["total"] == before
            console.api.post("/actions", json=body).raise_for_status()
            fate = console.api.get("/outcome", params={"id": step["id"], "member": step["member"]}).json()
            assert fate["status"] == "applied"
            assert {event["id"] for event in fate["events"]} == {event["id"] for event in effect["events"]} != set()
            rows = {row["member"]: row for row in console.api.get("/members").json()["items"]}
            for change in effect["changes"]:
                assert change["after"]["totals"].items() <= rows[change["member"]].items()
