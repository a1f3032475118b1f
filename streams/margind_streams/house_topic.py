"""The `house` topic: the house step's last answer, and the records that operators have voided."""

from typing import Any, Final

from aiokafka import TopicPartition

from margind_core.journal.frame import Frame
from margind_core.journal.house_messages import HouseAnswer
from margind_streams.kafka import Message, offsets_of, read_all, reader
from margind_streams.pieces import in_pieces
from margind_streams.settings import Kafka
from margind_streams.stored import Answer, Void, decode

_ANSWER: Final = b"answer"


def answer_messages(kafka: Kafka, answer: HouseAnswer) -> list[Message]:
    return in_pieces(Message(kafka.topic("house"), Answer(answer).to_bytes(), _ANSWER, 0))


def void_message(kafka: Kafka, void: Void) -> Message:
    return Message(kafka.topic("house"), void.to_bytes(), b"void/%d/%d" % (void.at_us, void.order), 0)


class HouseTopic:
    """What has been read of it so far. `voids` goes by each record's place in the journal's order."""

    def __init__(self, kafka: Kafka) -> None:
        self.partition = TopicPartition(kafka.topic("house"), 0)
        self.voids: dict[tuple[int, int], Void] = {}
        self._answer: Any = None
        self._next_offset = 0

    @classmethod
    async def as_it_stands(cls, kafka: Kafka) -> "HouseTopic":
        topic = cls(kafka)
        async with reader(kafka, [topic.partition], fetch_max_wait_ms=10) as consumer:
            await topic.read_on(consumer)
        return topic

    @property
    def answer(self) -> HouseAnswer | None:
        return None if self._answer is None else decode(self._answer, Answer).answer

    async def read_on(self, consumer: Any) -> bool:
        """Say whether there are new voids. The consumer's other partitions must be paused."""
        offsets, known = await offsets_of(consumer, self.partition), len(self.voids)
        for record in await read_all(
            consumer, self.partition, range(max(self._next_offset, offsets.start), offsets.stop)
        ):
            if record.key == _ANSWER:
                self._answer = record
            else:
                void = decode(record, Void)
                self.voids[void.at_us, void.order] = void
        self._next_offset = max(self._next_offset, offsets.stop)
        return len(self.voids) > known

    def without_voids(self, frame: Frame) -> Frame:
        if self.voids:
            frame.entries = [entry for entry in frame.entries if (entry.at_us, entry.order) not in self.voids]
        return frame
