"""Keeping Redis up with an engine, a write at a time, beside the batches that follow."""

import asyncio
import time
from typing import Final

from margind_core.engine.loop import Engine
from margind_streams import metrics
from margind_streams.partition.documents import Documents, Noted
from margind_streams.partition.mishaps import Mishaps
from margind_streams.partition.pacing import Pacer
from margind_streams.partition.store import Store
from margind_streams.queries.turns import Turns

_STEP: Final = "the copy in Redis"


class Storing:
    """After an unexpected error Redis keeps its last whole state, and all is written anew after the next close."""

    def __init__(self, store: Store, turns: Turns, mishaps: Mishaps) -> None:
        self.store, self.pacer = store, Pacer(1 / 8, 0.1)
        self._turns, self._mishaps = turns, mishaps
        self._documents: Documents | None = None
        self._writing: asyncio.Task[None] | None = None

    @property
    def is_writing(self) -> bool:
        return self._writing is not None

    def go_on_from(self, engine: Engine) -> None:
        """Redis holds this engine's state already."""
        self._documents = Documents(engine, self.store.keys, False, self._mishaps.report_totals)

    def _take(self, engine: Engine) -> tuple[Documents, Noted]:
        documents, self._documents = self._documents, None  # they are of no use unless their write lands
        with self._turns.lock:
            documents = documents or Documents(engine, self.store.keys, True, self._mishaps.report_totals)
            return documents, documents.take()

    async def start(self, engine: Engine | None, name: str, offset: int) -> None:
        """Called between batches, when the engine is exactly at a committed offset."""
        started_s, self.pacer.wanted = time.monotonic(), False
        if engine is None or self._mishaps.has_failed(_STEP):
            return

        def write(documents: Documents, writes: Noted) -> None:
            with self._mishaps.skipping(_STEP), self._turns.side_work():
                self.store.write(writes(self._turns.give_way), name, offset)
                self._documents = documents
            self.pacer.done(started_s)
            metrics.REDIS_WRITE.observe(time.monotonic() - started_s)

        with self._mishaps.skipping(_STEP):
            taken = await asyncio.to_thread(self._take, engine)
            self._writing = asyncio.create_task(asyncio.to_thread(write, *taken))

    async def finish(self, only_if_done: bool = False) -> None:
        if self._writing is not None and (self._writing.done() or not only_if_done):
            writing, self._writing = self._writing, None
            await writing

    def abandon(self) -> None:
        """A write that is under way lands whole or not at all, and only while its epoch holds."""
        if self._writing is not None and not self._writing.cancel():
            self._writing.exception()
