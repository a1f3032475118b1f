"""Whatever producers and administrators do to the input topics, no event is lost in silence."""

import asyncio
import json
from datetime import date

from aiokafka.admin import NewPartitions

import margind_schemas as m
from margind_core.toronto import micros
from margind_streams import kafka
from margind_streams.local.broker import java, kafka_jars
from margind_streams.topics import partition_counts
from support.cluster import PATIENCE_S, wait_until
from support.folders import EXAMPLE, ROOT
from support.sandbox import at

DAY = date(2022, 6, 27)


def trade(name, clock="10:25", **fields):
    terms = {"member": "NA", "account": "007", "instrument": "SXFZ22", "side": "buy", "quantity": 1, "price": 1174}
    return m.Trade(ts=at(clock, DAY), id=name, **terms | fields)


def open_until_10_22(cluster):
    worker = cluster.serve().started()
    assert worker.readiness() == dict.fromkeys(("sequencer", "engine", "house", "watermark_moves"), True) | {
        "house_open": False
    }
    assert worker.metric("house_open") == 0
    cluster.run("publish", EXAMPLE, "--until", "10:22")
    wait_until(lambda: cluster.has_stored(micros(at("10:22", DAY))), "the opening")
    assert worker.ready().metric("house_open") == 1
    return worker


def held_at_10_30(cluster):
    wait_until(lambda: cluster.has_stored(micros(at("10:30", DAY))), "the cycle")
    assert cluster.events("notices", "rejections") == []
    return json.loads(cluster.redis.hget(cluster.key("member", "NA", "account", "007"), "position:SXFZ22"))["long"]


def test_a_java_producers_codecs_and_a_partition_that_is_added(cluster, tmp_path):
    open_until_10_22(cluster)
    codecs = ["lz4", "zstd", "snappy", "gzip"]
    (tmp_path / "trades").write_bytes(b"\n".join(m.encode(trade(codec)) for codec in codecs))
    command = [java(), "-cp", f"{kafka_jars()}/*", ROOT / "tests/support/Send.java", cluster.kafka.servers]
    sender = cluster.spawn("java", *command, cluster.kafka.topic("trades"), tmp_path / "trades", *codecs)
    assert sender.popen.wait(PATIENCE_S) == 0
    cluster.administer(lambda admin: admin.create_partitions({cluster.kafka.topic("trades"): NewPartitions(2)}))
    wait_until(lambda: asyncio.run(partition_counts(cluster.kafka))["trades"] == 2, "the partition")
    cluster.send("trades", trade("elsewhere", quantity=10), partition=1)
    cluster.send("control", m.Clock(ts=at("10:30", DAY)))
    assert held_at_10_30(cluster) == 14


def test_an_open_transaction_holds_the_watermark_and_shows(cluster):
    worker = open_until_10_22(cluster)

    def is_seen():
        return not worker.readiness()["watermark_moves"] and worker.logged("the watermark is stalled")

    async def hide_a_trade():
        async with kafka.writer(cluster.kafka, "exchange") as producer:
            await producer.begin_transaction()
            await producer.send_and_wait(cluster.kafka.topic("trades"), m.encode(trade("aborted", quantity=100)))
            await asyncio.to_thread(cluster.send, "trades", trade("behind", quantity=3))
            await asyncio.to_thread(cluster.send, "control", m.Clock(ts=at("10:30", DAY)))
            (line, *_) = await asyncio.to_thread(wait_until, is_seen, "the stall")
            figures = [worker.metric(name) for name in ("input_lag_records", "hidden_records", "watermark_stalled")]
            assert (line["waits_for"], figures) == ("trades:0", [2, 2, 1])
            await producer.abort_transaction()

    asyncio.run(hide_a_trade())
    assert held_at_10_30(cluster) == 3
    worker.ready()


def test_records_that_used_to_stop_the_close_or_use_up_an_id(cluster, day):
    """And the state that Redis is left with is whole, although ids have been freed."""
    listed = {"ts": at("09:00", DAY), "price": 98}
    points = [
        m.Instrument(instrument=f"Z{n}", kind="rate", curve="zero", term_days=30 * n, **listed) for n in range(1, 202)
    ]
    account = m.Account(ts=at("10:26", DAY), member="NA", account="008", account_type="firm")
    dear = m.Instrument(ts=at("07:00", DAY), instrument="DEAR", kind="equity", price=950_000)
    again = {"recorded": {"at": "2022-06-27T10:27:00-04:00", "source": "again", "input": ""}}
    rejected = json.loads(m.encode(trade("t9", account="008", quantity=100)))
    pledges = [m.Deposit(ts=at("08:00", DAY), id="d", member="NA", asset="DEAR", quantity=4 * 10**11)]
    pledges += [m.Withdrawal(ts=at("08:00", DAY), id="w", member="NA", asset="CAD", quantity=1_000_000)]
    (day / "control.jsonl").write_bytes(b"\n".join(map(m.encode, [dear, *points, account])))
    (day / "trades-more.jsonl").write_text(f"{json.dumps(rejected)}\n{json.dumps(rejected | again)}")
    (day / "collateral-more.jsonl").write_bytes(b"\n".join(map(m.encode, pledges)))
    worker = cluster.serve()
    cluster.run("publish", day, "--until", "08:30")
    wait_until(lambda: cluster.has_stored(micros(at("08:30", DAY))), "the withdrawal to be queued")
    (day / "collateral-more.jsonl").rename(day / "held")
    cluster.run("publish", day, "--events-only")
    (day / "held").rename(day / "collateral-more.jsonl")
    events = cluster.assert_same_as_replay(day)
    assert [event.event_id for event in events if event.type == "rejection"] == ["d", "w", "t9"]
    assert any(event.type == "margin_call" and event.member == "NA" and event.amount > 10**6 for event in events)
    assert worker.stop() == 0
    assert cluster.serve("engine").ready().logged("recovered")[0]["source"] == "redis"
