"""A partition's worker posts its board, shows that it is alive, and takes questions."""

import asyncio
from collections.abc import Mapping
from typing import Final, get_args

import msgspec
from msgspec import Raw

from margind_streams.kafka import keep_running
from margind_streams.partition.keys import Keys
from margind_streams.partition.store import connect_async
from margind_streams.queries.protocol import ALIVE_S, IN_THIS_PROCESS, PATIENCE_S, Answering, Lane, Posted, Ticket
from margind_streams.settings import Settings

_BEAT_S: Final = 1.0


class WorkerSide:
    """Trouble with Redis here holds up no engine."""

    def __init__(self, settings: Settings, partition: int, partitions: int, answering: Answering) -> None:
        self._redis, self._keys = connect_async(settings), Keys(settings.kafka.prefix, partition)
        self._answering, self._partitions = answering, partitions
        self._published: dict[str, dict[int, int]] = {}
        self._posted, self._is_new = b"", asyncio.Event()
        self.lag_records = 0
        self.post(b"null")

    def note_published(self, last_offsets: Mapping[tuple[str, int], int]) -> None:
        for (topic, partition), offset in last_offsets.items():
            self._published.setdefault(topic, {})[partition] = offset

    def post(self, board: bytes) -> None:
        self._posted = Posted(self._partitions, Raw(board), self._published).to_bytes()
        self._is_new.set()

    async def write(self) -> None:
        self._is_new.clear()
        async with self._redis.pipeline(transaction=False) as pipeline:
            await (
                pipeline.set(self._keys.board, self._posted)
                .set(self._keys.alive, self.lag_records, ex=ALIVE_S)
                .execute()
            )

    async def run(self) -> None:
        jobs = [self._keep_posting, *(lambda lane=lane: self._serve(lane) for lane in get_args(Lane))]
        tasks = [asyncio.create_task(keep_running("questions", job, 1.0)) for job in jobs]
        IN_THIS_PROCESS[self._keys.alive] = self._answering
        try:
            await asyncio.gather(*tasks)
        finally:
            if IN_THIS_PROCESS.get(self._keys.alive) is self._answering:
                del IN_THIS_PROCESS[self._keys.alive]
            for task in tasks:
                task.cancel()
            await self._redis.aclose()

    async def _keep_posting(self) -> None:
        while True:
            await self.write()
            try:
                await asyncio.wait_for(self._is_new.wait(), _BEAT_S)
            except TimeoutError:
                continue

    async def _serve(self, lane: Lane) -> None:
        while True:
            if popped := await self._redis.blpop([self._keys.questions(lane)], timeout=ALIVE_S):
                ticket = msgspec.json.decode(popped[1], type=Ticket)
                answer = await asyncio.to_thread(self._answering.answer, ticket.question)
                key = self._keys.answer(ticket.name)
                async with self._redis.pipeline(transaction=False) as pipeline:
                    await pipeline.rpush(key, msgspec.msgpack.encode(answer)).expire(key, PATIENCE_S).execute()
