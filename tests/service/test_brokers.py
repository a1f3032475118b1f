"""Brokers that pause, lose a leader, or delete what is old."""

import signal
from contextlib import suppress
from datetime import date

import pytest
from aiokafka import TopicPartition
from aiokafka.admin import NewTopic, RecordsToDelete
from aiokafka.errors import KafkaError

from margind_core.toronto import micros
from margind_streams import kafka
from margind_streams.settings import Settings
from margind_streams.topics import described, layout
from support.brokers import Brokers
from support.cluster import Cluster, wait_until
from support.folders import EXAMPLE
from support.sandbox import at

DAY = date(2022, 6, 27)


def open_until(cluster, clock):
    worker = cluster.serve("sequencer,engine,house", "--partitions", 2)
    cluster.run("publish", EXAMPLE, "--until", clock)
    wait_until(lambda: cluster.has_stored(micros(at(clock, DAY))), clock)
    return worker.ready()


def finish(cluster):
    cluster.run("publish", EXAMPLE, "--events-only")
    cluster.assert_same_as_replay(EXAMPLE)


def test_a_broker_that_is_paused_until_every_task_has_given_up(cluster):
    worker = open_until(cluster, "10:45")
    cluster.broker.send_signal(signal.SIGSTOP)
    try:
        wait_until(
            lambda: {line["role"] for line in worker.logged("starting again")} >= {"sequencer", "engine"}, "them"
        )
        assert not worker.is_ready()
    finally:
        cluster.broker.send_signal(signal.SIGCONT)
    finish(cluster)
    assert worker.ready().stop() == 0


def test_a_partition_with_no_leader_on_brokers_that_limit_every_topics_size(can_run_kafka, valkey, tmp_path):
    """The second broker alone has a partition of the journal. A worker that starts meanwhile waits too."""
    once = {"offsets.topic.replication.factor": 2, "transaction.state.log.min.isr": 1, "log.retention.bytes": 1}
    with Brokers(tmp_path, 2, 1, once) as brokers:
        cluster = Cluster(brokers, valkey, tmp_path)
        try:
            config = layout(Settings(cluster.kafka), 2)["journal"].config
            journal = NewTopic(cluster.kafka.topic("journal"), -1, -1, {0: [1], 1: [2]}, config)
            cluster.administer(lambda admin: admin.create_topics([journal]))
            first = open_until(cluster, "10:45")
            assert "retention.bytes" not in cluster.run("doctor")
            brokers.nodes[1].kill()
            wait_until(lambda: not first.is_ready(), "/readyz to fail")
            wait_until(lambda: _has_lost_a_leader(cluster), "the leader to be lost")
            second = cluster.serve("sequencer,engine,house")
            wait_until(lambda: "has no leader" in second.log.read_text(), "the finding")
            brokers.nodes[1].start()
            finish(cluster)
            assert (first.ready().stop(), second.ready().stop()) == (0, 0)
        finally:
            cluster.close()
            print(*(process.log.read_text()[-3000:] for process in cluster.processes), sep="\n---\n")


def _has_lost_a_leader(cluster):
    """Until the brokers have noticed, the question may be put to the one that is gone."""
    with suppress(KafkaError):
        return min(part["leader"] for part in _journal(cluster)) < 0


def _journal(cluster):
    return cluster.administer(lambda admin: described(admin, cluster.kafka))["journal"]


def expire(cluster, *topics):
    """As retention would, to each partition's very end."""

    async def delete(admin):
        found = await described(admin, cluster.kafka)
        partitions = [
            TopicPartition(cluster.kafka.topic(name), part["partition"]) for name in topics for part in found[name]
        ]
        async with kafka.reader(cluster.kafka, partitions) as consumer:
            ends = await consumer.end_offsets(partitions)
        await admin.delete_records({partition: RecordsToDelete(end) for partition, end in ends.items()})

    cluster.administer(delete)


def test_a_clean_stop_and_then_expiry_loses_nothing_and_leaves_a_snapshot(cluster):
    assert open_until(cluster, "10:45").stop() == 0
    expire(cluster, "journal", "trades", "ticks", "collateral", "control", "receipts")
    worker = cluster.serve().ready()
    wait_until(lambda: len({record.partition for record in cluster.records("snapshots")}) == 2, "new snapshots")
    cluster.redis.flushall()
    finish(cluster)
    assert {line["source"] for line in worker.logged("recovered")} == {"redis", "snapshot"}


@pytest.mark.parametrize("lost", ["journal", "trades"])
def test_expiry_of_what_was_never_applied_is_refused(cluster, lost):
    assert open_until(cluster, "10:00").stop() == 0
    sequencer = cluster.serve("sequencer") if lost == "journal" else None
    cluster.run("publish", EXAMPLE, "--events-only", "--until", "10:45")
    if sequencer:
        wait_until(lambda: cluster.watermark_us() >= micros(at("10:45", DAY)), "the journal")
        assert sequencer.stop() == 0
    expire(cluster, lost)
    assert "no longer has offset" in cluster.run("serve", "--role", "sequencer,engine", "--port", 0, status=2)
    if lost == "trades":
        cluster.run("move", "--despite-lost-inputs")
        cluster.serve()
        wait_until(lambda: cluster.events("calls"), "the 10:30 call")
