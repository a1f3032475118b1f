"""The history that a replay writes, and exports from it."""

import csv
import sqlite3
from contextlib import closing
from datetime import date

import pytest

import margind
import margind_schemas as m
from margind.service.agents import AgentOptions
from margind_streams.agents.processor import Place
from margind_streams.history.reader import HistoryReader, Selection
from margind_streams.history.rows import event_row
from margind_streams.history.writer import HistoryWriter
from margind_streams.settings import Kafka
from support.folders import EXAMPLE, run
from support.sandbox import at, of

UNTIL = "2022-06-29T12:00"


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    folder = tmp_path_factory.mktemp("out")
    assert run("replay", EXAMPLE, "--out", folder, "--until", UNTIL).returncode == 0
    return folder


def rows(*arguments):
    result = run("export", *arguments)
    assert result.returncode == 0, result.stderr
    return sorted(csv.DictReader(result.stdout.splitlines()), key=lambda row: list(row.values()))


def test_it_has_every_event_as_it_was_published(out):
    stored = [one.body for one in HistoryReader(out / "history.sqlite").events(Selection())]
    assert sorted(stored) == sorted((out / "events.jsonl").read_text().splitlines())


@pytest.mark.parametrize("table", ["calls", "statements", "commodities", "fines", "settlements", "alerts"])
@pytest.mark.parametrize(
    "choice", [(), ("--date", "2022-06-27", "--cycle", "10:30"), ("--member", "NORTH", "--cycle", "close")]
)
def test_every_source_gives_the_same_rows(out, table, choice):
    expected = rows(table, EXAMPLE, "--at", UNTIL, *choice)
    assert expected or choice
    assert rows(table, out / "history.sqlite", *choice) == rows(table, out / "events.jsonl", *choice) == expected


def test_a_choice_by_day_cycle_and_member(out):
    history = out / "history.sqlite"
    (row,) = rows("statements", history, "--day", "2022-06-28", "--cycle", "13:15", "--member", "NA")
    assert (row["ts"], row["member"]) == ("2022-06-28T13:15:00-04:00", "NA")
    (call,) = rows("calls", history, "--date", "2022-06-27")
    assert (call["fine"], call["covered"]) == ("500.00", "2022-06-27T11:38:00-04:00")
    assert [fine["amount"] for fine in rows("fines", history, "--cycle", "10:30")] == ["500.00"]
    curve = rows("curve", history, "--date", "2022-06-28", "--member", "NA")
    assert {point["ts"][:10] for point in curve} == {"2022-06-28"}
    assert [point["requirement"] for point in curve if point["ts"] == row["ts"]] == [row["requirement"]]
    assert "has none of the member 'NRTH'" in run("export", "calls", history, "--member", "NRTH").stderr


def test_a_calls_story_starts_with_its_statement(out):
    story = HistoryReader(out / "history.sqlite").story_of("call/NORTH/2022-06-27/10:30")
    assert sorted(one.type for one in story[1:]) == ["call_covered", "call_overdue", "fine", "margin_call"]
    assert m.decode_output(story[0].body).id == "statement/NORTH/2022-06-27/10:30"


def test_records_that_come_again_are_left_out_and_old_days_go(tmp_path):
    statements = of(m.MarginStatement, margind.replay(EXAMPLE, until=at("17:30", date(2022, 6, 30))))
    records = [(Place("t", 0, 2 * n, 0), [event_row(m.encode(event))]) for n, event in enumerate(statements)]
    with closing(HistoryWriter(tmp_path / "h", 2)) as one, closing(HistoryWriter(tmp_path / "h", 2)) as other:
        one.add_records(records[:15])
        other.add_records(records)
        one.add_records(records[10:])
    kept = [m.decode_output(one.body).id for one in HistoryReader(tmp_path / "h").events(Selection())]
    assert sorted(kept) == sorted(event.id for event in statements if event.ts.day >= 28)


@pytest.mark.parametrize(
    ("damage", "said"),
    [("PRAGMA user_version = 2", "of version 2"), ("PRAGMA application_id = 1", "not a margind history")],
)
def test_another_version_or_another_database_is_refused(out, tmp_path, damage, said):
    (tmp_path / "h").write_bytes((out / "history.sqlite").read_bytes())
    with closing(sqlite3.connect(tmp_path / "h")) as connection:
        connection.execute(damage)
    result = run("export", "calls", tmp_path / "h")
    assert (result.returncode, result.stdout, said in result.stderr) == (2, "", True)


def test_a_replay_leaves_a_services_history_alone(tmp_path):
    with closing(HistoryWriter(tmp_path / "history.sqlite")):
        result = run("replay", EXAMPLE, "--out", tmp_path)
        assert (result.returncode, "is a service's history" in result.stderr) == (0, True)
        assert HistoryReader(tmp_path / "history.sqlite").extent() == (0, 0)


def test_a_damaged_history_is_named_and_a_worker_sets_it_aside(out, tmp_path):
    (tmp_path / "h.sqlite").write_bytes(cut := (out / "history.sqlite").read_bytes()[:10_000])
    assert "delete it" in run("export", "calls", tmp_path / "h.sqlite").stderr
    assert HistoryReader(AgentOptions(tmp_path / "h.sqlite").opened_history(Kafka())).extent() == (0, 0)
    assert [path.read_bytes() for path in tmp_path.glob("h-damaged-*.sqlite")] == [cut]
