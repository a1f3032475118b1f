"""The notifier's Faust table, whose changelog is the `notifier` topic."""

import asyncio
import logging
from collections.abc import Iterator
from typing import Any, TypeVar

import faust

from margind_streams.kafka import PATIENCE_S
from margind_streams.settings import Kafka
from margind_streams.stored import Stored, decoded

_Row = TypeVar("_Row", bound=Stored)


class _Table(faust.Table):  # type: ignore[misc]
    """Faust only logs a change that fails to reach the changelog. This one remembers each, so that it can be awaited."""

    logger = logging.getLogger("faust")

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self.unconfirmed: list[Any] = []

    def send_changelog(self, *arguments: Any, **options: Any) -> Any:
        self.unconfirmed.append(sent := super().send_changelog(*arguments, **options))
        return sent

    def partition_for_key(self, key: bytes) -> int:
        """It has one partition, and is changed from outside the stream as well."""
        return 0


class OpenTable:
    def __init__(self, app: Any, kafka: Kafka) -> None:
        self._topic = kafka.topic("notifier")
        changelog = app.topic(self._topic, key_serializer="raw", value_serializer="raw", acks=False, allow_empty=True)
        self._table = app.tables.add(
            _Table(app, name="open", key_type=bytes, value_type=bytes, changelog_topic=changelog)
        )

    def rows(self, prefix: bytes, kind: type[_Row]) -> Iterator[_Row]:
        found = [value for key, value in self._table.items() if key.startswith(prefix)]
        return (decoded(self._topic, value, kind) for value in found)

    async def change(self, rows: dict[bytes, Stored | None]) -> None:
        """None removes a row. It returns once the broker has them all."""
        for key, row in rows.items():
            if row is not None:
                self._table[key] = row.to_bytes()
            elif key in self._table:
                del self._table[key]
        sent, self._table.unconfirmed = self._table.unconfirmed, []
        async with asyncio.timeout(PATIENCE_S):
            await asyncio.gather(*sent)
