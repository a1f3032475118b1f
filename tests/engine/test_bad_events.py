"""A record that cannot be used is a rejection that names its cause, and changes nothing."""

import json
import random
from datetime import date, datetime, timedelta
from decimal import Decimal

import orjson
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import margind_schemas as m
from margind_core.engine.loop import Engine
from margind_core.journal.intake import Intake, Source
from margind_core.journal.records import COLLATERAL, CONTROL, STREAMS, TICKS, TRADES, read_record
from margind_core.journal.tick_scanner import NameTable, scan_ticks
from margind_core.toronto import micros
from support.sandbox import DECEMBER, Sandbox, at, of, reason

TS = "2021-11-01T09:10:00-04:00"
GOOD = {
    TICKS: {"ts": TS, "instrument": "SXF", "price": 990},
    TRADES: {
        "ts": TS,
        "id": "t1",
        "member": "A",
        "account": "FIRM",
        "instrument": "SXF",
        "side": "buy",
        "quantity": 2,
        "price": 990,
    },
    COLLATERAL: {"type": "deposit", "ts": TS, "id": "d1", "member": "A", "asset": "CAD", "quantity": 100},
    CONTROL: {"type": "parameters", "ts": TS, "instrument": "SXF", "margin_interval": 0.1},
}


def feed(sandbox, stream, *records):
    intake = Intake()
    intake.expect(["SXF"], micros(sandbox.opened))
    intake.passed_us, intake.horizon_us = micros(sandbox.opened), micros(at("09:20"))
    return sandbox.house.apply(intake.read(Source(stream, 0, "file:"), records, range(7, 7 + len(records))))


def changed(stream, **fields):
    return orjson.dumps({name: value for name, value in (GOOD[stream] | fields).items() if value is not None})


@pytest.fixture
def sandbox():
    sandbox = Sandbox()
    sandbox.carry("SXF", long=1)
    return sandbox


@pytest.mark.parametrize(
    ("stream", "record", "words"),
    [
        (TICKS, changed(TICKS, price="NaN"), "price: must be above 0"),
        (TICKS, changed(TICKS).replace(b"990", b"NaN"), "price: must be above 0"),
        (TICKS, changed(TICKS).replace(b"990", b"-Infinity"), "price: must be above 0"),
        (TICKS, changed(TICKS).replace(b"990", b"1e999"), "price: "),
        (TICKS, changed(TICKS, price=1e300), "price: must be above 0 and at most 100,000,000"),
        (TICKS, changed(TICKS, price=0), "price: must be above 0"),
        (TICKS, changed(TICKS, price=True), "price: 'True' is not a number"),
        (TICKS, changed(TICKS, instrument="NOPE"), "instrument: 'NOPE' is not a listed"),
        (TICKS, changed(TICKS, ts="yesterday"), "ts: 'yesterday' is not an ISO 8601"),
        (TICKS, changed(TICKS, ts="2021-02-30T09:10:00Z"), "is not an ISO 8601"),
        (TICKS, changed(TICKS, ts="2021-11-07T01:30:00"), "repeated or skipped"),
        (TICKS, changed(TICKS, ts="2031-11-01T09:10:00Z"), "too far ahead"),
        (TICKS, changed(TICKS, ts="9999-12-31T23:59:59-12:00"), "the year 9999"),
        (TICKS, changed(TICKS, ts="2011-11-01T09:10:00Z"), "before the house opened"),
        (TICKS, changed(TICKS, schema_version=2), "schema_version: 2 is unknown"),
        (TICKS, changed(TICKS, type="trade"), "type: 'trade' is not one of tick"),
        (TICKS, changed(TICKS, note="x" * 300_000), "longer than the limit"),
        (TICKS, changed(TICKS)[:-1] + b',"x":' + b"[" * 5000 + b"]" * 5000 + b"}", "nested deeper"),
        (TICKS, changed(TICKS) * 2, "not JSON"),
        (TICKS, b"\xff\xfe", "not JSON"),
        (TICKS, b"", "not JSON"),
        (TICKS, b"[1]", "not a JSON object"),
        (TRADES, changed(TRADES, quantity=0), "quantity: must be above 0"),
        (TRADES, changed(TRADES, quantity=-3), "quantity: must be above 0"),
        (TRADES, changed(TRADES, quantity=1.5), "quantity: '1.5' is not a whole number"),
        (TRADES, changed(TRADES).replace(b":2,", b":" + b"9" * 30 + b","), "quantity: "),
        (TRADES, changed(TRADES, quantity=90_000_000), "worth more than the limit"),
        (TRADES, changed(TRADES, price="inf"), "price: must be above 0"),
        (TRADES, changed(TRADES, side="hold"), "side: 'hold' is not one of buy, sell"),
        (TRADES, changed(TRADES, account=None), "account: is missing"),
        (TRADES, changed(TRADES, account="X"), "account: 'X' is not an account of 'A'"),
        (TRADES, changed(TRADES, member="Z"), "member: 'Z' is not a member"),
        (COLLATERAL, changed(COLLATERAL, quantity="NaN"), "quantity: must be above 0"),
        (COLLATERAL, changed(COLLATERAL, quantity="sNaN"), "out of all range"),
        (COLLATERAL, changed(COLLATERAL, quantity="1e999999"), "quantity: must be above 0"),
        (COLLATERAL, changed(COLLATERAL, quantity="0.001"), "more than two decimals"),
        (COLLATERAL, changed(COLLATERAL, asset="USD"), "asset: 'USD' is neither CAD"),
        (COLLATERAL, changed(COLLATERAL, asset="SXF"), "collateral is cash, shares or bonds"),
        (COLLATERAL, changed(COLLATERAL, type="depost"), "did you mean 'deposit'"),
        (CONTROL, changed(CONTROL, margin_interval=6), "margin_interval: must be above 0 and at most 2"),
        (CONTROL, changed(CONTROL, type="house", date="2021-11-02"), "cannot change"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_record_is_rejected_with_its_cause(sandbox, stream, record, words):
    before = sandbox.standing()
    (rejection,) = feed(sandbox, stream, record)
    assert words in rejection.reason
    assert rejection.source == "file:7"
    assert rejection.input == record[:16_384].decode(errors="backslashreplace")
    assert sandbox.standing() == before


def test_the_stream_goes_on_and_the_rejection_names_member_and_id(sandbox):
    outputs = feed(sandbox, TRADES, changed(TRADES, id="bad").replace(b"990", b"NaN"), changed(TRADES))
    assert [(event.member, event.event_id) for event in outputs] == [("A", "bad")]
    assert sandbox.standing()["initial_margin"] == 36_000


def test_equal_rejections_have_different_ids(sandbox):
    assert len({event.id for event in feed(sandbox, TICKS, b"?", b"?", b"?")}) == 3


@pytest.mark.parametrize(
    "fields",
    [
        {"quantity": "2", "price": "990.00"},
        {"quantity": 2.0},
        {"ts": "2021-11-01T13:10:00Z"},
        {"ts": "2021-11-01 09:10"},
        {"side": "BUY", "effect": ""},
        {"type": "trade", "schema_version": 1, "venue": {"mic": "XMOD"}},
    ],
)
def test_another_spelling_of_a_trade_is_an_exact_repeat(sandbox, fields):
    assert feed(sandbox, TRADES, changed(TRADES), changed(TRADES, **fields)) == []
    assert sandbox.standing()["initial_margin"] == 36_000


def test_an_id_is_unique_for_each_member(sandbox):
    sandbox.member("B")
    sandbox.trade("09:10", "SXF", 1, 1000, id="x")
    assert sandbox.trade("09:10", "SXF", 1, 1000, id="x", member="B") == []
    assert "already used" in reason(sandbox.deposit("09:10", 5, id="x"))


def test_an_event_older_than_the_memory_of_ids_is_not_applied_twice(sandbox):
    trade = m.Trade(
        ts=at("09:10"), id="t", member="A", account="FIRM", instrument="SXF", side="buy", quantity=1, price=1000
    )
    sandbox.send(trade)
    sandbox.until("09:00", date(2021, 11, 8))
    assert sandbox.send(trade) == []
    sandbox.until("09:00", date(2021, 11, 15))
    assert "forgotten repeat" in reason(sandbox.send(trade))
    assert not any(sandbox.engine.state.ids.seen.values())


def test_a_late_trade_is_applied_and_flagged_and_an_old_tick_is_not(sandbox):
    sandbox.tick("10:00", "SXF", 900)
    sandbox.until("10:31")
    assert sandbox.tick("09:59", "SXF", 500) == []
    (late,) = of(m.LateEvent, sandbox.trade("10:29", "SXF", 1, 900))
    assert (late.stamped, late.ts) == (at("10:29"), at("10:31"))
    assert sandbox.standing()["initial_margin"] == 2 * 200 * 54
    assert [call.amount for call in sandbox.all(m.MarginCall)] == [200 * 54 + 20_000]


json_values = st.recursive(
    st.none()
    | st.booleans()
    | st.integers(-(2**63), 2**63)
    | st.floats()
    | st.text(max_size=8)
    | st.sampled_from(["A", "SXF", "CAD", "FIRM", "NaN", TS]),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=3), inner, max_size=2),
    max_leaves=4,
)


@settings(max_examples=400)
@given(st.data())
def test_no_record_crashes_the_engine(data):
    stream = data.draw(st.sampled_from(STREAMS))
    kind = data.draw(st.sampled_from(stream.types))
    plausible = (
        GOOD[TRADES]
        | GOOD[COLLATERAL]
        | {"type": kind.__struct_config__.tag, "amount": 5, "kind": "future", "obligation_id": "x"}
    )
    odd = data.draw(st.dictionaries(st.sampled_from([*kind.__struct_fields__, "recorded"]), json_values, max_size=2))
    sandbox = Sandbox()
    feed(sandbox, stream, orjson.dumps(plausible | odd))
    assert of(m.MarginStatement, sandbox.until("17:30"))
    assert type(sandbox.engine).restore(sandbox.engine.snapshot()).standings() == sandbox.engine.standings()


def scanned_and_decoded(line):
    (row,) = scan_ticks(line + b"\n", NameTable(["SX", "SXF"]))
    event = read_record(TICKS, line).event
    decoded = (micros(event.ts), event.instrument, event.price) if isinstance(event, m.Tick) else None
    return (row["stamp_us"], ["SX", "SXF"][row["name"]], row["price"]) if row["name"] >= 0 else None, decoded


@settings(max_examples=400)
@given(
    st.datetimes(datetime(1971, 1, 1), datetime(2099, 1, 1)),  # noqa: DTZ001
    st.sampled_from(["", ".5", ".123", ".1234564", ".9999995"]),
    st.sampled_from(["", "Z", "-04:00", "+05:30"]),
    st.floats(1e-3, 1e7) | st.decimals(0, 10**6, places=4).map(str),
    st.randoms(use_true_random=False),
)
def test_the_tick_scanner_reads_ordinary_ticks_as_the_general_decoder_does(moment, fraction, offset, price, rng):
    fields = [("ts", moment.isoformat(timespec="seconds") + fraction + offset), ("instrument", "SXF"), ("price", price)]
    fields += rng.sample([("type", "tick"), ("schema_version", 1), ("size", -3.5), ("venue", "X {"), ("odd", None)], 2)
    scanned, decoded = scanned_and_decoded(json.dumps(dict(rng.sample(fields, 5))).encode())
    assert scanned == decoded


def test_the_tick_scanner_is_never_sure_of_what_the_general_decoder_reads_otherwise():
    rng, accepted = random.Random(4), 0
    for _ in range(30_000):
        line = bytearray(
            changed(TICKS, type="tick", price=rng.choice([990.5, "0.25", 7]), n=rng.choice([10, True, "x"]))
        )
        for _ in range(rng.randint(1, 2)):
            at = rng.randrange(len(line))
            line[at : at + rng.randint(0, 2)] = bytes(rng.choices(b'0019.-+e:,{}[]"\\ \t\xffZT', k=rng.randint(0, 2)))
        scanned, decoded = scanned_and_decoded(bytes(line))
        assert scanned in (None, decoded), line
        accepted += scanned is not None
    assert accepted > 1000


def test_absurd_sizes_and_rates_go_through_an_expiry_and_a_snapshot():
    sandbox = Sandbox(DECEMBER, fixed_income={"var_least_days": 20})
    sandbox.list("XYZ", "equity", 1e8)
    sandbox.list("GOC", "bond", 100, expiry=date(2140, 6, 1), coupon=Decimal("0.25"))
    sandbox.list("ZERO", "rate", 98, curve="zero", term_days=1)
    for back in range(1, 30):
        sandbox.define(m.ZeroCurve, date=DECEMBER - timedelta(back), term_days=(1,), rates=(0.3 if back % 3 else -0.1,))
    for name, terms in (("SHARES", {}), ("CASH", {"delivery": "cash"})):
        sandbox.option(name, "XYZ", "call", 5e7, multiplier=1e8, **terms)
        sandbox.carry(name, short=10**8)
    sandbox.trade("09:10", "GOC", 10**11, 1000)
    for clock in ("09:20", "09:21"):
        sandbox.tick(clock, "ZERO", 1e8)
        sandbox.tick(clock, "GOC", 1e8)
    sandbox.until("18:00", date(2021, 12, 23))
    assert Engine.restore(sandbox.engine.snapshot()).standings() == sandbox.engine.standings()
    assert sandbox.standing()["requirement"] >= 10**13
