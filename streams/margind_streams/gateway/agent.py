"""The `gateway` role. Messages and the offsets of their events commit in one transaction, so each is published once."""

from collections.abc import Sequence
from contextlib import AsyncExitStack
from typing import Any, Final

from aiokafka import TopicPartition

from margind_schemas import AccountStatement, MarginStatement
from margind_streams.agents.processor import Offsets, Place, Processor, known_output
from margind_streams.gateway.translation import Translated, Translator
from margind_streams.kafka import Message, last_record, reader, send_all, transaction, writer
from margind_streams.settings import Kafka
from margind_streams.stored import GatewayCheckpoint, decode

_CONTENT_TYPES: Final = {"colr003": b"application/xml", "secl005": b"application/xml", "fix": b"application/fix"}


class Gateway(Processor[list[Translated]]):
    topics = ("calls", "statements")

    def __init__(self, kafka: Kafka, sender: str) -> None:
        self._kafka, self._sender = kafka, sender
        self._names = {kafka.topic(name): name for name in self.topics}
        self._waiting: dict[str, Place] = {}  # each member's first account statement that the translator holds

    async def open(self, app: Any, stack: AsyncExitStack) -> None:
        self._producer = await stack.enter_async_context(writer(self._kafka, "gateway"))
        partition = TopicPartition(self._kafka.topic("gateway"), 0)
        async with reader(self._kafka, [partition], fetch_max_wait_ms=10) as consumer:
            record = await last_record(consumer, partition)
        self._checkpoint = GatewayCheckpoint() if record is None else decode(record, GatewayCheckpoint)
        self._translator = Translator(self._sender, fix_count=self._checkpoint.fix_count)

    def next_offsets(self) -> Offsets:
        topic, done = self._kafka.topic, self._checkpoint.next_offsets
        offsets = {(topic(name), number): offset for name, own in done.items() for number, offset in own.items()}
        return offsets | {(topic("statements"), number): at for number, at in self._checkpoint.statements_from.items()}

    def _next_offset(self, place: Place) -> int:
        return self._checkpoint.next_offsets.get(self._names[place.topic], {}).get(place.partition, 0)

    def read(self, place: Place, value: bytes) -> list[Translated]:
        if (event := known_output(value)) is None:
            return []
        if isinstance(event, MarginStatement) and place.offset < self._next_offset(place):
            self._translator.forget_accounts(event.member)  # it was read again only for another member's accounts
            messages = []
        else:
            messages = self._translator.messages_of(event)
        if isinstance(event, AccountStatement):
            self._waiting.setdefault(event.member, place)
        elif isinstance(event, MarginStatement):
            self._waiting.pop(event.member, None)
        return messages

    async def keep(self, batch: Sequence[tuple[Place, list[Translated] | None]]) -> None:
        checkpoint = self._checkpoint
        for place, _ in batch:
            next_offset = max(self._next_offset(place), place.offset + 1)
            checkpoint.next_offsets.setdefault(self._names[place.topic], {})[place.partition] = next_offset
        read = {place.partition: place.offset + 1 for place, _ in batch if self._names[place.topic] == "statements"}
        for number, offset in read.items():
            waiting = (place.offset for place in self._waiting.values() if place.partition == number)
            checkpoint.statements_from[number] = min(waiting, default=offset)
        if not (messages := [self._message(one) for _, found in batch for one in found or ()]):
            return
        checkpoint.fix_count = self._translator.fix_count
        async with transaction(self._producer):
            own = Message(self._kafka.topic("gateway"), checkpoint.to_bytes(), b"checkpoint", 0)
            await send_all(self._producer, [*messages, own])

    def _message(self, translated: Translated) -> Message:
        form, event, page, body = translated
        headers = [
            ("content-type", _CONTENT_TYPES[form]),
            ("margind-event", event.id.encode()),
            ("margind-page", b"%d" % page),
        ]
        return Message(self._kafka.topic(form), body, event.member.encode(), None, headers)
