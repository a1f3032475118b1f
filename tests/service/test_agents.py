"""The history, the gateway and the notifier, through deaths and errors."""

import asyncio
import sqlite3
from collections import Counter
from contextlib import closing
from dataclasses import replace
from datetime import timedelta

import msgspec
import pytest

import margind
import margind_schemas as m
from margind.simulator.simulation import Plan, simulate
from margind.simulator.sizes import SIZES
from margind_streams import kafka
from margind_streams.gateway.translation import Translator
from margind_streams.history.agent import History
from margind_streams.history.reader import HistoryReader, Selection
from support.cluster import PATIENCE_S, wait_until
from support.folders import EXAMPLE, run
from support.inboxes import Inboxes
from support.sandbox import of
from support.standards import fix_pairs

AGENTS = ("history", "gateway", "notifier")
QUICK = {"MARGIND_SESSION_TIMEOUT_MS": "3000"}


@pytest.fixture(scope="module")
def crash_day(tmp_path_factory):
    folder = tmp_path_factory.mktemp("agents") / "day"
    simulate(folder, Plan(replace(SIZES["small"], events=3000)))
    return folder


def play(cluster, folder):
    """The engines are stopped afterwards, so the topics stand still."""
    worker = cluster.serve("sequencer,engine,house", "--partitions", 2)
    cluster.run("publish", folder)
    events = cluster.assert_same_as_replay(folder)
    worker.stop()
    return events


def abort_a_call(cluster, call):
    """As an engine does that dies before its commit."""

    async def abort():
        async with kafka.writer(cluster.kafka, "dying") as producer:
            await producer.begin_transaction()
            never = m.encode(msgspec.structs.replace(call, id="call/never"))
            await kafka.send_all(producer, [kafka.Message(cluster.kafka.topic("calls"), never, b"", 0)])
            await producer.abort_transaction()

    asyncio.run(abort())


def stored(path):
    return Counter(one.body.encode() for one in HistoryReader(path).events(Selection())) if path.exists() else Counter()


def published(cluster):
    return Counter(record.value for record in cluster.records(*History.topics[:-1]))


def assert_translated_once(cluster, events):
    translator = Translator("MARGIND")
    expected = [message for event in events for message in translator.messages_of(event)]
    wait_until(lambda: len(cluster.records("colr003", "secl005", "fix")) >= len(expected), "the messages")
    for topic in ("colr003", "secl005"):
        found = Counter(record.value for record in cluster.records(topic))
        assert found == Counter(message.body for message in expected if message.format == topic)
    reports = [dict(fix_pairs(record.value)) for record in cluster.records("fix")]
    assert [report[34] for report in reports] == [str(n + 1) for n in range(len(reports))]
    assert sorted(report[1642] for report in reports) == sorted(one.event.id for one in expected if one.format == "fix")


def test_each_agent_is_killed_mid_stream_and_nothing_is_lost_or_doubled(cluster, crash_day, tmp_path):
    events = play(cluster, crash_day)
    calls, history = of(m.MarginCall, events), tmp_path / "history.sqlite"
    abort_a_call(cluster, calls[0])
    hanging, *called = dict.fromkeys(call.member for call in calls)
    assert len(called) >= 2
    with Inboxes(failures=2) as inboxes:
        routes = [
            (name, "/hangs" if name == hanging else f"/{name}", f"{name}@example.com") for name in [hanging, *called]
        ]
        options = ("--history", history, "--routes", inboxes.routes_file(tmp_path / "routes.toml", routes))
        for death in ("death-before", "death-after"):
            inboxes.failures = 0 if death == "death-after" else 2
            workers = [cluster.serve(role, *options, failing=death, **QUICK) for role in AGENTS]
            assert [worker.popen.wait(PATIENCE_S) for worker in workers] == [9, 9, 9]
            assert 0 < stored(history).total() < len(events)
        inboxes.failures = 2
        worker = cluster.serve(",".join(AGENTS), *options, **QUICK).ready()
        wait_until(lambda: stored(history).total() >= published(cluster).total(), "the history")
        assert stored(history) == published(cluster)
        assert_translated_once(cluster, events)
        news = cluster.events("calls", "fines", "warnings")
        for name in [hanging, *called]:
            own = {event.id for event in news if event.member == name}
            wait_until(lambda own=own, name=name: own <= inboxes.mailed(f"{name}@example.com"), f"{name}'s mail")
            wait_until(lambda own=own, name=name: name == hanging or own <= inboxes.posted(f"/{name}").keys(), name)
        assert all(path == f"/{event.member}" and event.id != "call/never" for path, event in inboxes.posts)
        assert worker.metric("notices_waiting") > 0
        covered = {event.call_id: event.ts for event in of(m.CallCovered, events)}
        for call in (call for call in calls if call.member != hanging and call.kind == "intraday"):
            rungs = [call.due + timedelta(minutes=minutes) for minutes in (0, 15, 30)]
            due = {rung for rung in rungs if call.id not in covered or rung - timedelta(minutes=10) < covered[call.id]}

            def reminded(call=call):
                reminders = of(m.Reminder, inboxes.posted(f"/{call.member}").values())
                return {one.until for one in reminders if one.obligation_id == call.id}

            wait_until(lambda due=due: reminded() >= due, "its reminders")
            assert reminded() == due
    assert (cluster.records("dead-letters"), worker.stop()) == ([], 0)


def test_a_handler_that_raises_loses_no_record(cluster, tmp_path):
    events, history = play(cluster, EXAMPLE), tmp_path / "history.sqlite"
    (call,), (overdue,) = of(m.MarginCall, events), of(m.CallOverdue, events)
    with Inboxes() as inboxes:
        routes = inboxes.routes_file(
            tmp_path / "routes.toml", [("NORTH", "/gone", "nobody@example.com"), ("*", "/desk", "desk@example.com")]
        )
        worker = cluster.serve(",".join(AGENTS), "--history", history, "--routes", routes, failing="handlers", **QUICK)

        def letters(wanted):
            return [one for one in cluster.events("dead-letters") if m.decode_output(one.record) == wanted]

        wait_until(lambda: {one.role for one in letters(overdue)} == set(AGENTS), "the record that none could read")
        given_up = wait_until(
            lambda: len(found := letters(call)) == 2 and found, "the call that two destinations refused"
        )
        assert sorted(one.cause[:8] for one in given_up) == ["HTTP 410", "the reci"]
        wait_until(
            lambda: call.id in inboxes.posted("/desk") and call.id in inboxes.mailed("desk@example.com"), "the desk"
        )
        wait_until(lambda: len(of(m.Incident, inboxes.posted("/desk").values())) >= 6, "each agent's two incidents")
        wait_until(lambda: stored(history) + Counter([m.encode(overdue)]) == published(cluster), "the history")
        assert_translated_once(cluster, events)
        assert worker.ready().stop() == 0


def test_a_history_is_rebuilt_from_kafka_and_one_of_other_topics_is_set_aside(cluster, tmp_path):
    play(cluster, EXAMPLE)
    history = tmp_path / "history.sqlite"
    assert run("replay", EXAMPLE, "--out", tmp_path).returncode == 0
    for _ in range(2):
        worker = cluster.serve("history", "--history", history).ready()
        wait_until(lambda: stored(history) == published(cluster), "the history")
        wait_until(lambda: HistoryReader(history).points("NORTH", 0, 2**62)[6:], "the curve")
        assert worker.stop() == 0
        with closing(sqlite3.connect(history)) as connection, connection:
            connection.execute("UPDATE offsets SET last_stamp_ms = 1")
    replays, services = sorted(tmp_path.glob("history-until-*.sqlite"))
    assert (stored(replays), stored(services)) == (Counter(map(m.encode, margind.replay(EXAMPLE))), published(cluster))
