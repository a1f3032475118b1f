"""Input records a batch at a time. aiokafka's own way, with an object built in Python for each, takes longer than reading them.

This reaches into its fetcher, which is one reason for its pinned version. Checksums, compression and transactions are still its own.
"""

from collections import OrderedDict
from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

from aiokafka import TopicPartition

from margind_streams.kafka import latest


class _Whole(NamedTuple):
    """What aiokafka takes for a single record."""

    offset: int
    records: list[Any]


class _Batch:
    def __init__(self, batch: Any, first_offset: int) -> None:
        self._batch, self._first_offset = batch, first_offset

    def __getattr__(self, name: str) -> Any:
        return getattr(self._batch, name)

    def __iter__(self) -> Iterator[_Whole]:
        records = list(self._batch)
        if records and records[0].offset < self._first_offset:
            records = [record for record in records if record.offset >= self._first_offset]
        if records:
            yield _Whole(records[-1].offset, records)


class _Batches:
    def __init__(self, fetched: Any) -> None:
        self._batches, self._first_offset = fetched._records, fetched.next_fetch_offset
        self.has_next = self._batches.has_next

    def next_batch(self) -> Any:
        batch = self._batches.next_batch()
        return batch if batch.is_control_batch else _Batch(batch, self._first_offset)


class _Fetched(OrderedDict[TopicPartition, Any]):
    def __setitem__(self, partition: TopicPartition, result: Any) -> None:
        if (fetched := getattr(result, "_partition_records", None)) is not None:  # or else it is an error
            fetched._records, fetched._consumer_record = _Batches(fetched), lambda _partition, whole: whole.records
        super().__setitem__(partition, result)


class BulkReader:
    """For a consumer that has fetched nothing yet. Its records have an offset, a time, a value and headers."""

    def __init__(self, consumer: Any, is_live: bool = False) -> None:
        consumer._fetcher._records = _Fetched()
        self._fetch = partial(latest, consumer) if is_live else consumer.getmany

    async def take(self, timeout_ms: int) -> dict[TopicPartition, list[Any]]:
        taken: dict[TopicPartition, list[Any]] = {}
        for partition, batches in (await self._fetch(timeout_ms=timeout_ms)).items():
            records = taken[partition] = []
            for batch in batches:
                records += batch
        return taken
