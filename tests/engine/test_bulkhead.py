"""An error that is injected for one member is undone, and every other member's events stay as they were."""

from collections import Counter
from datetime import date
from functools import cache
from importlib import import_module
from typing import get_args

import pytest

import margind
import margind_schemas as m
from margind_core.books.ledger import Ledger
from margind_core.books.members import MemberBooks
from margind_core.books.postings import Holder
from margind_core.engine import dispatch
from margind_core.engine.loop import Engine
from margind_core.engine.rule_table import RULES
from margind_core.engine.snapshot import Snapshot
from margind_core.house_step.local import LocalHouse
from support.every_event import every_event
from support.folders import run
from support.sandbox import Sandbox, at, of

pytestmark = pytest.mark.incidents

MEMBERS_EVENTS = [kind for kind, rule in RULES.items() if rule.is_for_one_member]
SHARED_EVENTS = [
    kind for kind in get_args(m.InputEvent) if not (RULES[kind].is_for_one_member or RULES[kind].takes_everything)
]


def played(events, splits=1):
    engines = [Engine(events[0], lambda name, own=own: sum(name.encode()) % splits == own) for own in range(splits)]
    return LocalHouse(engines).apply(events), engines[0]


def of_member(outputs, wanted=lambda member: True):
    kept = (event for event in outputs if wanted(event.member) and not isinstance(event, m.Incident))
    return sorted((event.member, event.ts, m.encode(event)) for event in kept)


def is_of_b(argument):
    match argument:
        case Ledger() | m.Input():
            return getattr(argument, "member", None) == "B"
        case MemberBooks():
            return argument.name == "B"
        case Holder():
            return argument.member.name == "B"
    return False


def failing_for_b(function, first=False):
    """Unless it fails `first`, it does all its work, which leaves the most to undo."""

    def fail(*arguments, **options):
        fails = any(map(is_of_b, arguments))
        result = None if first and fails else function(*arguments, **options)
        if fails:
            raise ZeroDivisionError("injected")
        return result

    return fail


@cache
def undisturbed():
    return played(every_event())[0]


def test_the_story_has_each_of_a_members_events_and_none_is_rejected():
    assert {type(event) for event in every_event() if is_of_b(event)} >= set(MEMBERS_EVENTS)
    assert of(m.Rejection, undisturbed()) == of(m.Incident, undisturbed()) == []


@pytest.mark.parametrize("kind", MEMBERS_EVENTS, ids=lambda kind: kind.__name__)
def test_an_error_in_a_members_event_is_as_if_it_had_not_been_sent(kind, monkeypatch):
    events = every_event()
    expected, spared = played([event for event in events if not (type(event) is kind and is_of_b(event))])
    first = kind in (m.Account, m.AccountCorrection)  # an account's row is changed last, where nothing can fail
    monkeypatch.setattr(RULES[kind], "function", failing_for_b(RULES[kind].function, first))
    if kind is m.Trade:
        monkeypatch.setattr(dispatch, "take_trade", failing_for_b(dispatch.take_trade))
    outputs, engine = played(events)
    incidents = of(m.Incident, outputs)
    assert {(event.member, event.step, event.effect) for event in incidents} == {
        ("B", kind.__struct_config__.tag, "undone")
    }
    assert "ZeroDivisionError: injected" in incidents[0].cause
    assert of_member(outputs) == of_member(expected)
    after, wanted = (Snapshot.from_bytes(one.snapshot()) for one in (engine, spared))
    assert (after.ledgers, after.accounts) == (wanted.ledgers, wanted.accounts)


STEPS = [
    "calls.cycles:note_baseline",
    "calls.cycles:run_capital_cycle",
    "calls.cycles:issue_statements",
    "calls.cycles:issue_call",
    "settlement.netting:run_delivery_step",
    "engine.deadlines:mark_overdue",
    "engine.deadlines:escalate",
    "engine.deadlines:escalation_us",
    "engine.close:mark_repos",
    "engine.close:net_tomorrows_trades",
    "engine.close:count_todays_trades",
    "engine.close:issue_statements",
    "engine.close:instruct",
    "engine.close:note_residual_risk",
    "engine.close:issue_stress_result",
    "engine.close:run_backtest",
    "membership.steps:give",
    "engine.close:instruct_again",
    "engine.close:standing_of",
    "prices.restating:enter_cash",
    "positions.tenders:change_cover",
    "positions.contract_adjustments:change_cover",
    "positions.corporate_actions:adjust_records",
    "positions.assignments:exercise",
    "positions.assignments:deliver",
    "positions.assignments:lapse",
    "positions.transfers:drop_what_is_no_longer_held",
    "positions.transfers:finish_transfers",
    "engine.overnight:instruct_again",
    "engine.overnight:issue_fund_statement",
    "engine.overnight:issue_invoice",
    "funding.pledging:carry_out",
    "margin.requirement:refresh_items",
    "margin.requirement:pooled_value",
]


@pytest.mark.parametrize("step", STEPS)
def test_an_error_in_a_step_of_the_day_leaves_the_others_events_unchanged_and_on_time(step, monkeypatch):
    """But for the clearing fund, which is shared out by every member's risk, B's taker, and the house's own books."""
    expected, (module, name) = undisturbed(), step.split(":")
    module = import_module(f"margind_core.{module}")
    monkeypatch.setattr(module, name, failing_for_b(getattr(module, name)))
    outputs, engine = played(every_event())

    def others(events):
        own = (event for event in events if "clearing_fund" not in event.id)
        return of_member(own, lambda member: member not in ("B", "TAKER", ""))

    assert {event.member for event in of(m.Incident, outputs)} == {"B"}
    assert others(outputs) == others(expected)
    assert max(Counter(event.id for event in outputs).values()) == 1
    assert of_member(played(every_event(), splits=2)[0]) == of_member(outputs)
    Engine.restore(engine.snapshot())


@pytest.mark.parametrize("kind", SHARED_EVENTS, ids=lambda kind: kind.__name__)
def test_an_error_before_a_shared_rule_changes_anything_is_an_incident(kind, monkeypatch):
    sandbox = Sandbox()
    event = next(event for event in every_event() if type(event) is kind)
    monkeypatch.setattr(RULES[kind], "function", lambda *_: 1 / 0)
    (incident,) = of(m.Incident, sandbox.engine.apply([event]))
    assert (incident.member, incident.effect, incident.input) == ("", "undone", m.encode(event).decode())


def test_one_after_it_has_stops_the_engine_for_good(monkeypatch):
    sandbox, rule = Sandbox(), RULES[m.PriceOverride]
    monkeypatch.setattr(rule, "function", lambda *parts, real=rule.function: (real(*parts), 1 / 0))
    for event in (m.PriceOverride(ts=at("09:00"), id="o", instrument="SXF", price=900), m.Clock(ts=at("09:01"))):
        with pytest.raises(margind.EngineStoppedError, match="price_override failed: ZeroDivisionError"):
            sandbox.send(event)


def test_a_failed_trade_can_be_sent_again(monkeypatch):
    sandbox = Sandbox(revision=1)
    sandbox.member("B")
    sandbox.until("08:00")
    with monkeypatch.context() as patch:
        patch.setattr(dispatch, "take_trade", failing_for_b(dispatch.take_trade))
        (incident,) = sandbox.trade("09:00", "SXF", 3, 1000, member="B", id="t")
    assert (incident.event_id, sandbox.position("SXF", member="B")) == ("t", (0, 0))
    sandbox.trade("09:00", "SXF", 3, 1000, member="B", id="t")
    assert sandbox.position("SXF", member="B") == (3, 0)


def test_a_loss_that_a_failed_close_did_not_instruct_is_instructed_that_night(monkeypatch):
    sandbox = Sandbox()
    sandbox.member("B")
    sandbox.carry("SXF", long=10, member="B")
    sandbox.hold(1_000_000, member="B")
    sandbox.tick("15:00", "SXF", 990)
    with monkeypatch.context() as patch:
        close = import_module("margind_core.engine.close")
        patch.setattr(close, "instruct", failing_for_b(close.instruct))
        assert [event.type for event in sandbox.until("17:30") if event.member == "B"] == ["incident", "stress_result"]
    (instruction,) = of(m.SettlementInstruction, sandbox.until("00:01", date(2021, 11, 2)))
    assert (instruction.cash_flow, instruction.due) == (20_000, at("07:45", date(2021, 11, 2)))


def test_a_ledger_that_could_not_be_stored_is_undone(monkeypatch):
    sandbox, rule = Sandbox(), RULES[m.Payment]
    monkeypatch.setattr(
        rule, "function", lambda _market, _outbox, member, _event: setattr(member.ledger, "serial", 2**70)
    )
    (incident,) = sandbox.pay("09:00", 1)
    assert "OverflowError" in incident.cause
    Engine.restore(sandbox.engine.snapshot())


@pytest.mark.parametrize("part", ["_matched", "allotments_of", "size_fund"])
def test_an_error_in_the_house_step_leaves_out_that_part_and_the_next_day_opens(part, monkeypatch):
    monkeypatch.setattr(import_module("margind_core.house_step.step"), part, lambda *_: 1 / 0)
    outputs, _ = played(every_event())
    assert {(event.member, event.effect) for event in of(m.Incident, outputs)} == {("", "skipped")}
    assert [event.id for event in of(m.MarginStatement, outputs)] == [
        event.id for event in of(m.MarginStatement, undisturbed())
    ]


def test_the_commands_show_an_incident(day, tmp_path, monkeypatch):
    monkeypatch.setattr(RULES[m.Deposit], "function", lambda *_: 1 / 0)
    replayed = run("replay", day, "--out", tmp_path / "out")
    assert (replayed.returncode, "deposit for NORTH was undone" in replayed.stderr) == (0, True)
    assert "collateral.jsonl:1" in (tmp_path / "out/report.html").read_text().partition('id="incidents"')[2]
    assert "collateral.jsonl:1: warning: deposit fails for 'NORTH'" in run("check", day).stdout
