"""What does not fit in one Kafka record travels in pieces."""

from dataclasses import make_dataclass
from datetime import date

import margind
import margind_schemas as m
from margind_core.journal.frame import Frame
from margind_core.toronto import micros
from margind_streams.kafka import Message
from margind_streams.pieces import PIECE_BYTES, Joiner, in_pieces
from support.cluster import in_order_by_member, wait_until
from support.sandbox import at, of

FRIDAY = date(2021, 11, 19)
Record = make_dataclass("Record", ["key", "value", "headers"])


def large_expiry():
    """Long names make 12,000 positions several megabytes."""
    ts, names = at("00:00", FRIDAY), [f"CALL {strike}".ljust(128, ".") for strike in range(300)]
    yield m.House(ts=ts, date=FRIDAY)
    yield m.Instrument(ts=ts, instrument="IDX", kind="index", price=1000)
    for strike, name in enumerate(names, 500):
        terms = {"underlying": "IDX", "strike": strike, "right": "call", "expiry": FRIDAY, "volatility": 0.2}
        yield m.Instrument(ts=ts, instrument=name, kind="option", **terms)
    for member in "ABCD":
        yield m.Member(ts=ts, member=member)
        for number in range(10):
            place = {"ts": ts, "member": member, "account": str(number).ljust(128, ".")}
            long, short = ((3,) * len(names), (0,) * len(names))[:: 1 if number % 2 else -1]
            yield m.Account(account_type="firm", **place)
            yield m.Positions(id=str(number), instruments=tuple(names), long=long, short=short, **place)


def test_a_large_expiry_is_assigned_through_a_restart_and_can_be_recorded(cluster, tmp_path):
    events, end = list(large_expiry()), at("01:00", date(2021, 11, 22))
    expected = margind.LocalHouse([margind.Engine(events[0])]).apply([*events, m.Clock(ts=end)])
    worker = cluster.serve("sequencer,engine", "--partitions", 2)
    cluster.publish(Frame.of(events), micros(end))
    wait_until(lambda: cluster.records("closings"), "the closing figures")
    worker.stop()
    cluster.serve()
    published = wait_until(lambda: len(found := cluster.events()) >= len(expected) and found, "every event")
    assert in_order_by_member(published) == in_order_by_member(expected)
    assert len(of(m.PositionChange, published)) == 12_000
    for topic in ("closings", "house", "journal"):
        assert max(len(record.value) for record in cluster.records(topic)) > 1 << 20
    assert cluster.largest_record() <= PIECE_BYTES
    wait_until(lambda: cluster.has_stored(micros(end)), "the end")
    cluster.run("record", tmp_path / "recorded")
    assert in_order_by_member(margind.replay(tmp_path / "recorded")) == in_order_by_member(expected)


def test_pieces_that_compaction_has_left_behind_are_passed_over():
    def records(value):
        pieces = in_pieces(Message("house", value, b"answer", 0))
        return [Record(piece.key, piece.value, piece.headers) for piece in pieces]

    old, new = records(b"a" * (4 * PIECE_BYTES)), records(b"b" * (PIECE_BYTES + 1))
    left = [record for record in old if record.key not in {one.key for one in new}]
    found = Joiner().whole([*left, new[0], Record(b"void", b"v", ()), new[1]])
    assert (len(left), [(one.key, len(one.value)) for one in found]) == (
        2,
        [(b"void", 1), (b"answer", PIECE_BYTES + 1)],
    )
