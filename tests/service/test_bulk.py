"""The sequencer's reader gives what aiokafka's own does."""

import asyncio

import pytest
from aiokafka import AIOKafkaProducer, TopicPartition

from margind_streams import kafka
from margind_streams.sequencer.bulk import BulkReader
from margind_streams.settings import Settings
from margind_streams.topics import create_topics


async def write(cluster, compression):
    """Three transactions of one batch each, of which the second is aborted."""
    options = {"transactional_id": cluster.kafka.prefix, "compression_type": compression}
    async with AIOKafkaProducer(**cluster.kafka.client_options, **options) as producer:
        for name in (b"first", b"aborted", b"last"):
            await producer.begin_transaction()
            values = [None, *(b"%s %d" % (name, number) for number in range(9))]
            messages = [
                kafka.Message(cluster.kafka.topic("ticks"), value, None, 0, [("from", name)]) for value in values
            ]
            lasts = await kafka.send_in_batches(producer, messages)
            await (producer.abort_transaction() if name == b"aborted" else producer.commit_transaction())
    return lasts


async def read(cluster, offsets, in_bulk, is_live=False):
    partition, found = TopicPartition(cluster.kafka.topic("ticks"), 0), []
    async with kafka.reader(cluster.kafka, [partition]) as consumer, asyncio.timeout(300):
        take = BulkReader(consumer, is_live).take if in_bulk else consumer.getmany
        kafka.seek(consumer, partition, offsets.start)
        while await consumer.position(partition) < offsets.stop:
            found += (await take(timeout_ms=50)).get(partition, ())
    return [(one.offset, one.timestamp, one.timestamp_type, one.value, list(one.headers)) for one in found]


@pytest.mark.parametrize("compression", [None, "zstd"])
def test_from_inside_a_batch_and_past_an_aborted_transaction(cluster, compression):
    asyncio.run(create_topics(Settings(cluster.kafka), only_inputs=True))
    (last,) = asyncio.run(write(cluster, compression)).values()
    ours, theirs = (asyncio.run(read(cluster, range(4, last + 1), in_bulk)) for in_bulk in (True, False))
    assert ours == theirs == asyncio.run(read(cluster, range(4, last + 1), in_bulk=True, is_live=True))
    assert [offset for offset, *_ in ours] == [*range(4, 10), *range(last - 9, last + 1)]


def test_a_live_reader_takes_what_came_after_its_early_fetch_too(cluster, monkeypatch):
    async def read_after_a_spell():
        partition = TopicPartition(cluster.kafka.topic("ticks"), 0)
        async with kafka.writer(cluster.kafka) as producer, kafka.reader(cluster.kafka, [partition]) as consumer:
            await producer.send_and_wait(partition.topic, b"early", partition=0)
            kafka.seek(consumer, partition, 0)
            while not consumer.highwater(partition):
                await asyncio.sleep(0.01)
            await producer.send_and_wait(partition.topic, b"late", partition=0)
            return [one.value for one in (await kafka.latest(consumer, timeout_ms=60_000))[partition]]

    monkeypatch.setattr(kafka, "_ONE_FETCH_MS", 60_000)
    asyncio.run(create_topics(Settings(cluster.kafka), only_inputs=True))
    assert asyncio.run(asyncio.wait_for(read_after_a_spell(), 300)) == [b"early", b"late"]
