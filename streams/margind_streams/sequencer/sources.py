"""The input partitions as the brokers have them: which there are, where each ends, and what is read from them."""

import asyncio
import time
from typing import Any, Final

from aiokafka import TopicPartition

from margind_core.journal.records import CONTROL, STREAMS
from margind_streams import metrics
from margind_streams.kafka import PATIENCE_S, StartAgain, offsets_of
from margind_streams.sequencer.inputs import Input
from margind_streams.settings import Kafka, Misconfigured
from margind_streams.stored import SourcePosition
from margind_streams.topics import counts_of

_STREAMS: Final = {stream.name: stream for stream in STREAMS} | {"receipts": CONTROL}
_RECOUNT_S: Final = 1.0


def inputs_lost(partition: TopicPartition, offset: int) -> Misconfigured:
    return Misconfigured(
        f"{partition.topic}[{partition.partition}] no longer has offset {offset}, so inputs would be lost; "
        "`margind move --despite-lost-inputs` goes on without them"
    )


class Sources:
    """`prober` reads uncommitted, so that its ends include what a producer's open transaction hides."""

    def __init__(self, kafka: Kafka, counts: dict[str, int], admin: Any, prober: Any) -> None:
        self._kafka, self._admin, self._prober = kafka, admin, prober
        self._counts = {name: counts[name] for name in _STREAMS}
        self._counted_s = time.monotonic()
        self.inputs: dict[TopicPartition, Input] = {}

    async def find(self, positions: dict[str, SourcePosition]) -> None:
        """A receipt that has expired does no harm, since an engine sends it again."""
        for name, stream in _STREAMS.items():
            for number in range(self._counts[name]):
                partition, key = TopicPartition(self._kafka.topic(name), number), f"{name}:{number}"
                offsets = await offsets_of(self._prober, partition)
                position = positions.get(key, SourcePosition(offsets.start))
                if position.first_offset < offsets.start or position.next_offset > offsets.stop:
                    if name != "receipts":
                        raise inputs_lost(partition, position.first_offset)
                    position = SourcePosition(offsets.start)
                self.inputs[partition] = Input(key, partition.topic, stream, len(self.inputs), position)

    async def ends(self, consumer: Any) -> dict[str, int]:
        """The watermark does not wait for receipts, or an engine that died while sending one would hold it up."""
        async with asyncio.timeout(PATIENCE_S):
            found = await self._prober.end_offsets(list(self.inputs))
        ends = {}
        for partition, source in self.inputs.items():
            end = ends[source.name] = 0 if source.name.startswith("receipts:") else found[partition]
            stable = consumer.last_stable_offset(partition)
            is_hidden = stable is not None and stable <= source.next_offset < (consumer.highwater(partition) or 0)
            metrics.HIDDEN_RECORDS.labels(source.name).set(max(end - source.next_offset, 0) * is_hidden)
        metrics.INPUT_LAG.set(sum(max(ends[source.name] - source.next_offset, 0) for source in self.inputs.values()))
        return ends

    async def require_same_partitions(self, at_once: bool) -> None:
        if at_once or time.monotonic() > self._counted_s + _RECOUNT_S:
            async with asyncio.timeout(PATIENCE_S):
                counts, self._counted_s = await counts_of(self._admin, self._kafka, list(_STREAMS)), time.monotonic()
            for name in (name for name, count in counts.items() if count > self._counts[name]):
                raise StartAgain(f"{self._kafka.topic(name)} has more partitions")
