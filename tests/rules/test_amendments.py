"""A running house takes new rules from a later business day."""

from datetime import date

import pytest

import margind
import margind_schemas as m
from margind_core.engine.loop import Engine
from margind_core.house_step.local import LocalHouse
from margind_core.reference.amendments import RuleHistory
from margind_core.toronto import micros
from support.sandbox import MONDAY, Sandbox, at, of, reason

TUESDAY, WEDNESDAY, SATURDAY = date(2021, 11, 2), date(2021, 11, 3), date(2021, 11, 6)


def amend(sandbox, clock, effective, id="a", **fields):
    return sandbox.send(m.AmendRules(ts=at(clock, sandbox.day), id=id, effective=effective, **fields))


def short_put(**house):
    sandbox = Sandbox(**house)
    sandbox.list("TD", "equity", 100, {"margin_interval": 0.1, "vol_scan": 0.05})
    sandbox.option("PUT", "TD", "put", 100, volatility=0.3)
    sandbox.carry("PUT", short=5)
    return sandbox


def margins(sandbox):
    sandbox.until("17:30", WEDNESDAY)
    return [event.initial_margin for event in sandbox.all(m.MarginStatement) if event.cycle == "close"]


@pytest.mark.parametrize("clock", ["09:00", "17:30", "23:59"])
def test_another_edition_starts_with_its_day(clock):
    sandbox, old, new = short_put(rulebook="cdcc-2016"), margins(short_put(rulebook="cdcc-2016")), margins(short_put())
    assert of(m.Rejection, amend(sandbox, clock, TUESDAY, rulebook="cdcc-2021")) == []
    sandbox.house.engines[0] = sandbox.engine = Engine.restore(sandbox.engine.snapshot())
    assert margins(sandbox) == [old[0], *new[1:]] != old
    assert [(event.ts, event.rulebook) for event in sandbox.all(m.RulesAmended)] == [
        (at("00:00", TUESDAY), "cdcc-2021")
    ]


def test_settings_are_laid_over_the_houses_own_and_a_null_takes_one_away():
    sandbox = Sandbox(call_minutes=30, intraday_losses=False, lifecycle={"settlement_days": 2, "assignment_block": 5})
    changes = {"call_minutes": None, "morning_cycle": "11:00", "lifecycle": {"settlement_days": 1}}
    amend(sandbox, "09:00", TUESDAY, settings=changes)
    sandbox.trade("16:00", "SXF", 1, 1000)
    sandbox.pay("18:00", 12_000)
    sandbox.day = TUESDAY
    sandbox.trade("09:00", "SXF", 1, 1000)
    (call,) = of(m.MarginCall, sandbox.until("12:00"))
    rules = sandbox.engine.view.rules
    assert (call.ts, call.due) == (at("11:00", TUESDAY), at("12:00", TUESDAY))
    assert (rules.intraday_losses, rules.lifecycle.settlement_days, rules.lifecycle.assignment_block) == (False, 1, 5)


def test_the_first_releases_house_can_take_the_latest_revision():
    sandbox = Sandbox(revision=1)
    amend(sandbox, "09:00", TUESDAY, revision=2)
    for day, rejections in ((MONDAY, 1), (TUESDAY, 2)):
        sandbox.day = day
        outputs = [event for _ in range(2) for event in sandbox.trade("10:00", "NOPE", 1, 5, id=str(day))]
        assert len(of(m.Rejection, outputs)) == rejections


@pytest.mark.parametrize(
    ("day", "settings", "following"),
    [
        (MONDAY, {"extra_closed_days": ["2021-11-02"]}, WEDNESDAY),
        (date(2021, 11, 5), {"extra_business_days": ["2021-11-06"]}, SATURDAY),
    ],
)
def test_a_day_that_is_closed_or_opened_is_known_at_the_close_before_it(day, settings, following):
    """All in one batch, as a replay would send it."""
    sandbox = Sandbox(day)
    sandbox.carry("SXF", long=1)
    amendment = m.AmendRules(
        ts=at("12:00", day), id="a", effective=date.fromisoformat(*next(iter(settings.values()))), settings=settings
    )
    outputs = sandbox.send(
        amendment, m.Tick(ts=at("15:00", day), instrument="SXF", price=999), m.Clock(ts=at("18:00", following))
    )
    assert of(m.SettlementInstruction, outputs)[0].due == at("07:45", following)
    assert [event.ts.date() for event in of(m.MarginStatement, outputs) if event.cycle == "close"] == [day, following]


@pytest.mark.parametrize(
    ("clock", "effective", "fields", "words"),
    [
        ("09:00", MONDAY, {"rulebook": "cdcc-2016"}, "effective: must be a later business day"),
        ("09:00", SATURDAY, {"rulebook": "cdcc-2016"}, "closed on Saturday"),
        ("09:00", TUESDAY, {}, "changes nothing"),
        ("09:00", TUESDAY, {"rulebook": "cdcc-1999"}, "rulebook:"),
        ("09:00", TUESDAY, {"revision": 9}, "revision:"),
        ("09:00", TUESDAY, {"settings": {"call_minute": 5}}, "did you mean 'call_minutes'"),
        ("09:00", TUESDAY, {"settings": {"close": "09:00"}}, "must not be after the close"),
        ("17:31", TUESDAY, {"settings": {"extra_closed_days": ["2021-11-02"]}}, "is the business date already"),
    ],
)
def test_one_that_cannot_work_is_rejected_by_engine_and_sequencer_alike(clock, effective, fields, words):
    sandbox = Sandbox()
    assert words in reason(amend(sandbox, clock, effective, **fields))
    history = RuleHistory(sandbox.engine.view.house)
    assert (
        history.as_journalled(m.AmendRules(ts=at(clock), id="a", effective=effective, **fields), micros(at(clock)))
        is history
    )


def test_a_repeat_is_ignored_however_old_and_the_opening_may_still_be_sent_again():
    sandbox = Sandbox()
    amendment = m.AmendRules(ts=at("09:00"), id="a", effective=TUESDAY, rulebook="cdcc-2016")
    sandbox.send(amendment)
    sandbox.until("09:00", date(2021, 11, 29))
    engine = Engine.restore(sandbox.engine.snapshot())
    assert LocalHouse([engine]).apply([amendment, m.House(ts=sandbox.opened, date=MONDAY)]) == []
    assert "other content" in reason(amend(sandbox, "09:01", date(2021, 11, 30), rulebook="cdcc-2014"))


def test_a_replay_runs_to_the_amended_close(day):
    lines = [
        '{"type":"amend_rules","ts":"2022-06-27T12:00","id":"a","effective":"2022-06-28","settings":{"close":"18:00"}}',
        '{"type":"clock","ts":"2022-06-28T09:00"}',
    ]
    (day / "control.jsonl").write_text("\n".join(lines))
    assert of(m.MarginStatement, margind.replay(day))[-1].ts == at("18:00", date(2022, 6, 28))


@pytest.mark.parametrize(("setting", "day"), [("extra_closed_days", WEDNESDAY), ("extra_business_days", SATURDAY)])
def test_a_day_is_not_closed_or_opened_by_rules_that_start_after_it(setting, day):
    outputs = amend(Sandbox(), "12:00", date(2021, 11, 8), settings={setting: [str(day)]})
    assert reason(outputs) == f"effective: must not be after {day}, the day that it closes or opens"
