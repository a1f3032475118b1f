"""A console reads the workers' boards, and puts questions to them. Each method blocks."""

import uuid
from typing import Any, NamedTuple

import msgspec

from margind_streams.partition.keys import Keys
from margind_streams.partition.store import connect
from margind_streams.queries.protocol import IN_THIS_PROCESS, PATIENCE_S, Answer, Lane, Posted, Ticket
from margind_streams.settings import Settings
from margind_streams.stored import decoded

_SILENCE_S = 3.0  # after which Redis counts as out of reach


class Heard(NamedTuple):
    """`posted` is None if the partition's worker has never posted, and `lag_records` if it is not alive now."""

    posted: Posted | None
    lag_records: int | None


class ConsoleSide:
    def __init__(self, settings: Settings) -> None:
        self._redis: Any = connect(settings, _SILENCE_S)
        self._prefix, self._partitions = settings.kafka.prefix, 1

    def hear(self) -> list[Heard]:
        """From each partition."""
        keys = [Keys(self._prefix, number) for number in range(self._partitions)]
        values = self._redis.mget([key for own in keys for key in (own.board, own.alive)])
        heard = [
            Heard(board and decoded(own.board, board, Posted), lag and int(lag))
            for own, board, lag in zip(keys, values[::2], values[1::2], strict=True)
        ]
        if (first := heard[0].posted) is not None and first.partitions != len(keys):
            self._partitions = first.partitions
            return self.hear()
        return heard

    def ask(self, partition: int, lane: Lane, question: bytes) -> Answer | None:
        """None if no worker answers."""
        keys, name = Keys(self._prefix, partition), uuid.uuid4().hex
        if lane == "looks" and (answering := IN_THIS_PROCESS.get(keys.alive)) is not None:
            return answering.answer(question)
        ticket = Ticket(name, question).to_bytes()
        if not self._redis.exists(keys.alive):
            return None
        self._redis.pipeline().rpush(keys.questions(lane), ticket).expire(keys.questions(lane), PATIENCE_S).execute()
        for _ in range(PATIENCE_S):
            if popped := self._redis.blpop([keys.answer(name)], timeout=1):
                return msgspec.msgpack.decode(popped[1], type=Answer)
            if not self._redis.exists(keys.alive):
                break
        self._redis.lrem(keys.questions(lane), 1, ticket)
        return None
