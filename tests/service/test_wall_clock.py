"""The service on the real clock. No test has to act by a deadline: each waits for what the service does, however long that takes."""

import asyncio
import json
import re
import shlex
import signal
import subprocess
import sys
import time
from datetime import datetime, timedelta
from decimal import Decimal

import pytest

import margind
import margind_schemas as m
from margind_core.toronto import TORONTO, micros
from margind_streams.publisher import sequencer_checkpoint
from support.cluster import in_order_by_member, wait_until
from support.folders import ROOT, edit
from support.inboxes import Inboxes
from support.sandbox import of


def now():
    return datetime.now(TORONTO)


def seconds(count):
    return timedelta(seconds=count)


@pytest.fixture
def live(cluster):
    """A test must fall within one Toronto day."""
    while now().date() != (now() + seconds(900)).date():
        time.sleep(1)
    cluster.environment["MARGIND_CLOCK"] = "wall"
    return cluster


def open_house(cluster, **settings):
    """A needs $120,000 and has $100,000. A call is due in 3 seconds, and its one rung ends an hour later."""
    ts = now()
    settings = {
        "capital_cycle": "00:00:00",
        "morning_cycle": "23:59:57",
        "afternoon_cycle": "23:59:58",
        "close": "23:59:59",
        "extra_business_days": [str(ts.date())],
        "banking_holidays": [],
        "call_minutes": 0.05,
        "intraday_fines": [{"minutes_late": 60, "fine": 500}],
        "pledging_opens": "00:00:00",
        "cash_cutoff": "23:59:59",
    } | settings
    cluster.send(
        "control",
        m.House(ts=ts, date=ts.date(), settings=settings),
        m.Instrument(ts=ts, instrument="SXF", kind="future", price=1000, multiplier=200),
        m.Parameters(ts=ts, instrument="SXF", margin_interval=0.06),
        m.Member(ts=ts, member="A"),
        m.Account(ts=ts, member="A", account="FIRM", account_type="firm"),
        m.Holding(ts=ts, id="h", member="A", asset="CAD", quantity=Decimal(100_000)),
        m.Positions(ts=ts, id="p", member="A", account="FIRM", instruments=("SXF",), long=(10,), short=(0,)),
    )


def cover(ts):
    return m.Deposit(ts=ts, id="d", member="A", asset="CAD", quantity=Decimal(20_000))


def awaited(cluster, topic, kind):
    return wait_until(lambda: [event for event in cluster.events(topic) if isinstance(event, kind)], kind.__name__)


def assert_recording_replays(cluster, worker, folder):
    """The sequencer stops first, so that the engine can finish what is recorded."""
    assert worker.stop() == 0
    cluster.serve("engine")
    wait_until(lambda: cluster.has_stored(cluster.watermark_us()), "the engine")
    cluster.run("record", folder)
    assert in_order_by_member(margind.replay(folder)) == in_order_by_member(cluster.events())


def test_a_call_falls_overdue_with_no_further_input_and_its_cover_is_fined(live, tmp_path):
    """If the house opens too late for the first cycle, the second calls."""
    worker = live.serve().started()
    first, second = ((now() + seconds(count)).replace(microsecond=0) for count in (5, 180))
    cycles = {"morning_cycle": f"{first:%H:%M:%S}", "afternoon_cycle": f"{second:%H:%M:%S}"}
    open_house(live, stale_price_minutes=0.001, publication_grace_seconds=3600, **cycles)
    awaited(live, "calls", m.CallOverdue)
    live.send("collateral", cover(now()))
    (fine,) = awaited(live, "fines", m.Fine)
    call, overdue, covered = live.events("calls")
    assert (call.ts in (first, second), call.amount, call.due) == (True, 20_000, call.ts + seconds(3))
    assert call.due <= overdue.ts < covered.ts
    assert (fine.amount, fine.obligation_id) == (500, call.id)
    assert live.records("calls")[0].timestamp / 1000 >= call.ts.timestamp()
    assert live.events("statements")[-1].flags == (m.Flag("SXF", "stale_price"),)
    assert_recording_replays(live, worker, tmp_path / "recorded")


def test_updates_late_arrivals_and_bad_records(live, tmp_path):
    worker = live.serve("sequencer,engine,house", "--partitions", 2).started()
    open_house(live)
    opened = now()
    wait_until(lambda: live.watermark_us() > micros(opened + seconds(1)), "the clock")
    live.send("ticks", m.Tick(ts=now(), instrument="SXF", price=990), m.Tick(ts=opened, instrument="SXF", price=500))
    trade = m.Trade(
        ts=opened, id="late", member="A", account="FIRM", instrument="SXF", side="buy", quantity=1, price=990
    )
    live.send("trades", trade, trade)
    good = json.loads(m.encode(m.Tick(ts=now(), instrument="SXF", price=1)))
    bad = {
        "not JSON": b"\x00\xff{", "longer than the limit": json.dumps(good | {"pad": "x" * 2_000_000}).encode(),
        "nested deeper": b"[" * 100_000, "schema_version: 7 is unknown": json.dumps(good | {"schema_version": 7}).encode(),
        "too far ahead": json.dumps(good | {"ts": "2099-01-01T00:00:00Z"}).encode(), "truncated": None,
    }  # fmt: skip
    offsets = live.send("ticks", *bad.values())
    rejections = wait_until(lambda: len(found := live.events("rejections")) == len(bad) and found, "the rejections")
    reasons = {event.source: event.reason for event in rejections}
    assert all(
        words in reasons[f"{live.kafka.prefix}.ticks[0]@{offset}"] for words, offset in zip(bad, offsets, strict=True)
    )
    wait_until(lambda: live.events("updates")[-1].requirement == 11 * 200 * Decimal("59.4") + 20_000, "an update")
    assert [(event.event_id, event.stamped) for event in live.events("notices")] == [("late", opened)]
    assert live.watermark_us() < micros(now())
    assert_recording_replays(live, worker, tmp_path / "recorded")


@pytest.mark.parametrize("down", ["engine", "sequencer"])
def test_an_outage_fines_nobody(live, down, tmp_path):
    """The whole ladder passes while a role is down. The call then runs from its publication."""
    workers = {role: live.serve(role) for role in ("sequencer", "engine")}
    for worker in workers.values():
        worker.started()
    open_house(live, publication_grace_seconds=1, intraday_fines=[{"minutes_late": 0.02, "fine": 500}])
    awaited(live, "updates", m.MarginUpdate)
    workers[down].kill()
    live.send("control", m.UnscheduledCycle(ts=now(), id="cycle"))
    time.sleep(6)
    restarted, workers[down] = now(), live.serve(down)
    (failed,) = awaited(live, "calls", m.NonConforming)
    call, *moved, overdue, _ = live.events("calls")
    due = [call, *moved][-1].due
    assert all(isinstance(event, m.Rescheduled) for event in moved)
    assert call.ts + seconds(4.2) < restarted < due - seconds(3)
    assert due <= overdue.ts <= failed.ts >= due + seconds(1.2)
    workers["engine"].stop()
    assert_recording_replays(live, workers["sequencer"], tmp_path / "recorded")


def called(live, **settings):
    """It gives the worker and the call."""
    worker = live.serve().started()
    open_house(live, **settings)
    live.send("control", m.UnscheduledCycle(ts=now(), id="cycle"))
    (call,) = awaited(live, "calls", m.MarginCall)
    wait_until(
        lambda: '"unconfirmed_since_us":null' in (live.redis.hget(live.key("member", "A"), "ledger") or ""),
        "its receipt",
    )
    return worker, call


def test_the_ladder_stands_still_while_the_broker_is_paused(live, tmp_path):
    """The pause outlasts the whole ladder. However slow the machine, what was left of it before is left after."""
    worker, call = called(
        live, call_minutes=0.1, publication_grace_seconds=1, intraday_fines=[{"minutes_late": 0.05, "fine": 500}]
    )
    live.broker.send_signal(signal.SIGSTOP)
    paused = now()
    time.sleep(11)
    resumed = now()
    live.broker.send_signal(signal.SIGCONT)
    (failed,) = awaited(live, "calls", m.NonConforming)
    due = max(event.due for event in live.events("calls") if hasattr(event, "due"))
    assert failed.ts == due + seconds(3)
    assert failed.ts <= paused or due >= resumed + min(call.due - paused, seconds(6))
    assert_recording_replays(live, worker, tmp_path / "recorded")


@pytest.mark.parametrize(("hours_wrong", "call_minutes", "fines"), [(2, 600, []), (-2, 0.01, [500])])
def test_a_senders_clock_decides_no_fine(live, hours_wrong, call_minutes, fines, tmp_path):
    worker, _ = called(live, call_minutes=call_minutes, publication_grace_seconds=3600)
    if fines:
        awaited(live, "calls", m.CallOverdue)
    live.send("control", m.Outage(ts=now(), until=now() + seconds(9000), stops_ladders=True))
    live.send("collateral", cover(now() + timedelta(hours=hours_wrong)))
    awaited(live, "calls", m.CallCovered)
    assert "only the service writes this" in awaited(live, "rejections", m.Rejection)[0].reason
    assert_recording_replays(live, worker, tmp_path / "recorded")
    assert [event.amount for event in live.events("fines")] == fines


def test_a_silent_night_is_marked_only_when_something_is_due(live):
    """This house's night lasts until just before midnight."""
    worker, _ = called(live, settlement_due="23:59:58", publication_grace_seconds=3600)
    awaited(live, "calls", m.CallOverdue)

    def rest_s():
        checkpoint = asyncio.run(sequencer_checkpoint(live.kafka))
        return (checkpoint.next_mark_us - checkpoint.watermark_us) / 1e6

    wait_until(lambda: rest_s() > 100, "the sequencer to rest")
    started, written = now(), len(live.records("journal"))
    wait_until(
        lambda: worker.metric("watermark_timestamp_seconds") > started.timestamp() + 5, "five seconds of the night"
    )
    assert len(live.records("journal")) - written <= (now() - started).total_seconds() // 100
    assert worker.is_ready()
    live.send("collateral", cover(now()))
    awaited(live, "fines", m.Fine)


def test_going_live_as_the_manual_says(live, tmp_path):
    """The page's commands, but for starting the servers. Its house is given hours that fit whenever the test runs."""
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    blocks = re.findall(r"(?s)```sh\n(.*?)```", (ROOT / "docs/going-live.md").read_text())
    settings = f'close = "23:59:59"\nextra_business_days = ["{now():%F}"]\nbanking_holidays = []'
    hours = f"echo '{settings}' >> house/house.toml"
    prelude = f'margind() {{ "{sys.executable}" -m margind "$@"; }}; python() {{ "{sys.executable}" "$@"; }}\n'

    def follow(block):
        result = subprocess.run(
            ["bash", "-ec", prelude + block], cwd=tmp_path, env=live.environment, capture_output=True, text=True
        )
        assert result.returncode == 0, result.stdout + result.stderr
        return result.stdout

    exports, doctor, serve, prepare, publish, produce, cycle = blocks
    assert (exports.startswith("export MARGIND_KAFKA="), serve.startswith("margind serve")) == (True, True)
    assert "kafka-topics.sh --create" in follow(doctor)
    worker = live.serve("all", *shlex.split(serve.partition("#")[0])[2:]).started()
    follow(f"{prepare}\n{hours}\n{publish}")
    worker.ready()
    follow(produce + cycle)
    assert [call.member for call in awaited(live, "calls", m.MarginCall) if call.kind == "unscheduled"] == ["NORTH"]
    assert live.events("rejections") == []


def test_a_refused_opening_leaves_nothing_behind_and_a_second_one_adds_nothing(live, day):
    worker = live.serve().started()
    assert "no house is open" in live.run("publish", day, "--events-only", "--until", "09:00")
    live.run("publish", day, "--until", "09:00")
    (line,) = wait_until(lambda: worker.logged("a house event is refused"), "the refusal")
    assert ("--clock recorded" in line["cause"], live.watermark_us()) == (True, 0)
    for path in (*day.glob("ticks*"), *day.glob("trades*"), *day.glob("collateral*")):
        path.unlink()
    edit(day / "holdings.csv", "260000.25", "111")
    (day / "instruments.csv").write_text((day / "instruments.csv").read_text().replace("2022-", f"{now().year + 1}-"))
    hours = f'close = "23:59:59"\nextra_business_days = ["{now():%F}"]\nbanking_holidays = []'
    (day / "house.toml").write_text(f"date = {now():%F}\n{hours}")
    for _ in range(2):
        live.run("publish", day)
    worker.ready()
    edit(day / "members.csv", "\nNA,", "\nNEW,\nNA,")
    assert "another opening" in live.run("publish", day, status=2)
    live.send("control", m.UnscheduledCycle(ts=now(), id="cycle", member="NA"))
    assert awaited(live, "statements", m.MarginStatement)[0].collateral == 111
    assert live.events("rejections") == []


def test_matching_is_postponed_while_no_engine_replies_and_the_recording_says_so(live, tmp_path):
    live.serve("sequencer").started()
    open_house(live)
    opened = now()
    wait_until(lambda: live.watermark_us() > micros(opened + seconds(2)), "the journal to go on")
    live.serve("engine")
    live.send("control", m.UnscheduledCycle(ts=now(), id="now"))
    (call,) = wait_until(lambda: [event for event in live.events("calls") if event.type == "margin_call"], "the call")
    live.run("record", tmp_path / "recorded")
    assert '"type":"postponement"' in (tmp_path / "recorded" / "control.jsonl").read_text()
    assert call in list(margind.replay(tmp_path / "recorded"))


def test_a_rung_has_its_reminder_and_a_restart_repeats_no_warning(live, tmp_path):
    """The reminder is due within seconds, and its rung an hour away."""
    with Inboxes() as inboxes:
        routes = inboxes.routes_file(tmp_path / "routes.toml", [("A", "/A", "a@example.com")])
        routes.write_text(f"remind_minutes = 59.95\n{routes.read_text()}")
        worker = live.serve("sequencer,engine,notifier", "--routes", routes).started()
        open_house(live, call_minutes=60)
        live.send("control", m.UnscheduledCycle(ts=now(), id="u"))
        (reminder,) = wait_until(lambda: of(m.Reminder, inboxes.posted("/A").values()), "the first reminder")
        (call,) = of(m.MarginCall, live.events("calls"))
        assert (reminder.obligation_id, reminder.uncovered, reminder.next_fine) == (call.id, call.amount, 500)
        (warning,) = wait_until(lambda: live.events("warnings"), "the warning")
        assert worker.stop() == 0
        live.serve("sequencer,engine").ready()
        live.send("collateral", m.Deposit(ts=now(), id="d", member="A", asset="CAD", quantity=Decimal(1)))
        wait_until(lambda: live.events("updates")[-1].collateral == warning.collateral + 1, "an update")
        assert live.events("warnings") == [warning]
