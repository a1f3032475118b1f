"""What an engine went through before this worker took it over, worked out again from Kafka when a console first needs it."""

import asyncio
import concurrent.futures
from contextlib import aclosing, suppress
from typing import Any, Final

from margind_streams.kafka import offsets_of
from margind_streams.partition.follower import Follower
from margind_streams.partition.snapshots import places_of
from margind_streams.queries.protocol import Listener
from margind_streams.queries.turns import Turns
from margind_streams.read_back import following, open_house
from margind_streams.settings import Kafka

_WAIT_S: Final = 10.0
_RECORDS_A_TURN: Final = 4


class Recaller:
    """Made on the event loop, and called on a question's thread. The engine that it runs is dropped when it is done."""

    def __init__(self, kafka: Kafka, partition: int, partitions: int, turns: Turns) -> None:
        self._kafka, self._partition, self._partitions, self._turns = kafka, partition, partitions, turns
        self._loop = asyncio.get_running_loop()
        self._runs: dict[Listener, concurrent.futures.Future[None]] = {}
        self.taken_over_at = 0  # the journal's offset

    def __call__(self, closes: int, listener: Listener) -> bool:
        if listener not in self._runs:
            self._runs[listener] = asyncio.run_coroutine_threadsafe(self._run(closes, listener), self._loop)
        with suppress(TimeoutError):
            self._runs[listener].exception(_WAIT_S)
        if not self._runs[listener].done():
            return False
        self._runs.pop(listener).result()
        return True

    def cancel(self) -> None:
        for run in list(self._runs.values()):
            run.cancel()

    async def _run(self, closes: int, listener: Listener) -> None:
        async with following(self._kafka, self._partition, self._partitions) as (follower, consumer, checkpoint):
            start = (await offsets_of(consumer, follower.journal_partition)).start
            places = [
                place
                for place in await places_of(consumer, follower.snapshots, checkpoint.snapshot)
                if place.is_kept and start <= place.next_offset <= self.taken_over_at
            ]
            has_its_opening = start == 0 and (await open_house(self._kafka)).began_us is None
            if len(places) >= closes or (places and not has_its_opening):
                await follower.restore(consumer, places[-closes:][0])
                assert follower.engine is not None
                await asyncio.to_thread(listener.attach, follower.engine)
            elif not has_its_opening:
                return
            async with aclosing(follower.records_before(consumer, self.taken_over_at)) as stretches:
                async for records in stretches:
                    for at in range(0, len(records), _RECORDS_A_TURN):
                        await asyncio.to_thread(self._apply, follower, records[at : at + _RECORDS_A_TURN], listener)

    def _apply(self, follower: Follower, records: list[Any], listener: Listener) -> None:
        with self._turns.analysis():
            for record in records:
                is_new, frame = follower.engine is None, follower.frame_of(record)
                assert follower.engine is not None
                if is_new:
                    listener.attach(follower.engine)
                listener.note(follower.engine.apply(frame))
