"""One partition's state in Redis. Every write is atomic, and is refused if another worker has claimed the partition."""

import logging
import uuid
from collections.abc import Callable, Sequence
from itertools import islice
from typing import Any, Final, NamedTuple

import hiredis
import orjson
from redis import Redis
from redis.asyncio import Redis as AsyncRedis
from redis.asyncio.retry import Retry as AsyncRetry
from redis.backoff import NoBackoff
from redis.connection import DefaultParser
from redis.exceptions import ResponseError
from redis.retry import Retry

from margind_core.engine.changes import census
from margind_core.engine.loop import Engine
from margind_streams.kafka import PATIENCE_S, StartAgain
from margind_streams.partition.documents import GiveWay, Writes, reference_rows, snapshot_of
from margind_streams.partition.keys import Keys
from margind_streams.settings import Misconfigured, Settings

_KEYS_AT_ONCE: Final = 1000
_FIELDS_IN_A_COMMAND: Final = 2000

log = logging.getLogger(__name__)


class Loaded(NamedTuple):
    engine: Engine
    next_offset: int


class _Packer:
    """redis-py's own goes through every argument twice in Python, which is most of the time of a large write."""

    def __init__(self, give_way: GiveWay) -> None:
        self._give_way = give_way

    def pack(self, command: str, *arguments: Any) -> list[bytes]:
        self._give_way()
        words: Any = (*command.split(), *arguments)
        return [hiredis.pack_command(words)]


def _parser_class(give_way: GiveWay) -> type:
    class Parser(DefaultParser):  # type: ignore[misc, valid-type]
        def read_response(self, *arguments: Any, **options: Any) -> Any:
            give_way()
            return super().read_response(*arguments, **options)

    return Parser


def _client(settings: Settings, kind: Any, retry: Any, patience_s: float, **options: Any) -> Any:
    """Without retries: a command that may or may not have run is settled by starting again, not by repeating it."""
    options |= {
        "socket_timeout": patience_s,
        "socket_connect_timeout": min(patience_s, 5),
        "retry": retry(NoBackoff(), 0),
    }
    options |= {"password": settings.redis_password} if settings.redis_password else {}
    if settings.redis_ca:
        if not settings.redis_url.startswith("rediss://"):
            raise Misconfigured("--redis-ca needs a URL that starts with rediss://")
        options["ssl_ca_certs"] = str(settings.redis_ca)
    try:
        return kind.from_url(settings.redis_url, **options)
    except ValueError:
        raise Misconfigured("--redis must be a URL like redis://host:6379/0, rediss://... or unix://...") from None


def connect(settings: Settings, patience_s: float = PATIENCE_S, give_way: GiveWay = lambda: None) -> Redis:
    """`give_way` is called before each command is made ready, and before each reply is read."""
    options = {"command_packer": _Packer(give_way), "parser_class": _parser_class(give_way)}
    client: Redis = _client(settings, Redis, Retry, patience_s, **options)
    return client


def connect_async(settings: Settings) -> Any:
    return _client(settings, AsyncRedis, AsyncRetry, PATIENCE_S)


class Store:
    """Its methods block, and are run on threads."""

    def __init__(self, redis: Any, keys: Keys, holds: Callable[[str], bool], give_way: GiveWay = lambda: None) -> None:
        self._redis, self.keys, self._holds, self._give_way = redis, keys, holds, give_way
        self._epoch = uuid.uuid4().hex.encode()  # not a counter, which would start again if Redis were wiped
        self._offset: bytes | None = None

    def claim(self) -> None:
        self._redis.hset(self.keys.partition, "epoch", self._epoch)

    def load(self, journal: str, committed_offset: int) -> Loaded | None:
        """The stored engine, unless it is missing, damaged, of another journal, or ahead of Kafka."""
        keys = self.keys
        hashes = self._read([keys.partition, keys.reference, keys.quotes])
        meta = hashes[keys.partition]
        if (
            meta.get(b"journal") != journal.encode()
            or int(meta.get(b"offset", committed_offset + 1)) > committed_offset
        ):
            return None
        try:
            rows = reference_rows(hashes[keys.reference])
            id_keys, trade_keys = (
                [key.decode() for key in self._redis.scan_iter(pattern, _KEYS_AT_ONCE)]
                for pattern in (keys.any_ids, keys.any_trades)
            )
            member_keys = [keys.member(row.member) for row in rows["members"] if self._holds(row.member)]
            hashes |= self._read(
                [
                    *id_keys,
                    *trade_keys,
                    *member_keys,
                    *(keys.account(row.member, row.account) for row in rows["accounts"]),
                ]
            )
            self._offset = meta[b"offset"]
            self.check()
            engine = Engine.restore(snapshot_of(keys, rows, hashes, id_keys, trade_keys, self._holds), self._holds)
            if orjson.dumps(census(engine)) != meta[b"census"]:
                raise ValueError("the counts do not match")
        except (KeyError, ValueError, ResponseError) as error:
            log.warning("the state in Redis is incomplete", extra={"key": keys.partition, "cause": repr(error)})
            return None
        return Loaded(engine, int(meta[b"offset"]))

    def _read(self, keys: Sequence[str]) -> dict[str, dict[bytes, bytes]]:
        hashes: dict[str, dict[bytes, bytes]] = {}
        for start in range(0, len(keys), _KEYS_AT_ONCE):
            pipeline, part = self._redis.pipeline(transaction=False), keys[start : start + _KEYS_AT_ONCE]
            for key in part:
                pipeline.hgetall(key)
            hashes |= zip(part, pipeline.execute(), strict=True)
        return hashes

    def _own_keys(self) -> list[bytes]:
        keys = self.keys
        stale = list(self._redis.scan_iter(keys.any_of_partition, _KEYS_AT_ONCE))
        stale += [
            key for key in self._redis.scan_iter(keys.any_of_members, _KEYS_AT_ONCE) if self._holds(keys.member_of(key))
        ]
        return stale

    def clear(self) -> None:
        """Drop whatever this partition left, before its whole state is written anew."""
        keys, writes = self.keys, Writes(is_whole=True)
        writes.deletes[keys.partition].append("offset")
        self._offset = self._redis.hget(keys.partition, "offset")
        self._apply(writes)
        self._offset = None

    def write(self, writes: Writes, journal: str, next_offset: int) -> None:
        writes.sets[self.keys.partition] += ("journal", journal, "offset", next_offset)
        self._apply(writes)
        self._offset = b"%d" % next_offset

    def check(self) -> None:
        self._check_on(self._redis)

    def _check_on(self, connection: Any) -> None:
        epoch, offset = connection.hmget(self.keys.partition, ["epoch", "offset"])
        if epoch != self._epoch or offset != self._offset:
            raise StartAgain(
                "another worker has claimed the partition"
                if epoch not in (None, self._epoch)
                else "Redis has lost writes"
            )

    def _apply(self, writes: Writes) -> None:
        """WATCH makes the transaction fail if the epoch or the offset changes after it is checked."""
        stale = self._own_keys() if writes.is_whole else []
        with self._redis.pipeline(transaction=True) as pipeline:
            pipeline.watch(self.keys.partition)
            self._check_on(pipeline)
            pipeline.multi()
            for start in range(0, len(stale), _KEYS_AT_ONCE):
                pipeline.unlink(*stale[start : start + _KEYS_AT_ONCE])
            for key, fields in writes.sets.items():
                words = iter(fields)
                while part := list(islice(words, 2 * _FIELDS_IN_A_COMMAND)):
                    self._give_way()
                    pipeline.execute_command("HSET", key, *part)
            for key, names in writes.deletes.items():
                pipeline.hdel(key, *names)
            for key in writes.drops:
                pipeline.unlink(key)
            try:
                pipeline.execute()
            except ResponseError:
                self._redis.hdel(self.keys.partition, "offset")  # Redis runs the other commands, so the state is void
                raise
