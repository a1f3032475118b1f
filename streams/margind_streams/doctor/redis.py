"""Redis: one writable node that evicts nothing."""

import uuid
from typing import Any, Final

from redis.exceptions import AuthenticationError, RedisError, ResponseError

from margind_streams.doctor.findings import Finding
from margind_streams.partition.store import connect
from margind_streams.settings import Settings

UNREACHABLE: Final = "Redis cannot be reached"


def check_redis(settings: Settings) -> list[Finding]:
    """It blocks. A Redis that is away may come back, so that is only a warning to a service."""
    key = f"{settings.kafka.prefix}:doctor:{uuid.uuid4().hex}"
    try:
        with connect(settings) as redis:
            with redis.pipeline(transaction=True) as pipeline:
                pipeline.watch(key)
                pipeline.multi()
                pipeline.hset(key, "probe", "1").hgetall(key).hdel(key, "probe").unlink(key).scan(match=key).execute()
            info = _info_of(redis)
    except AuthenticationError:
        return [
            Finding("error", "Redis", "the credentials were refused", "set MARGIND_REDIS_PASSWORD, or mend the URL")
        ]
    except ResponseError as error:
        remedy = (
            f"use the primary of one node, with free memory, and allow this user the keys {settings.kafka.prefix}:*"
        )
        return [Finding("error", "Redis", f"it refuses to be written to: {error}", remedy)]
    except RedisError as error:
        return [Finding("warning", UNREACHABLE, str(error).rstrip("."), "start it, or give its address with --redis")]
    if info.get("cluster_enabled"):
        return [
            Finding("error", "Redis", "it is a cluster, where one transaction cannot span the keys", "use one node")
        ]
    if info.get("maxmemory") and (policy := info.get("maxmemory_policy")) != "noeviction":
        text = f"maxmemory-policy is {policy}, so readers may miss keys until the state is rebuilt"
        return [Finding("warning", "Redis", text, "CONFIG SET maxmemory-policy noeviction")]
    return [Finding("ok", "Redis", "it is one writable node that evicts nothing")]


def _info_of(redis: Any) -> dict[str, Any]:
    """A hosted Redis may not say."""
    try:
        return dict(redis.info())
    except ResponseError:
        return {}
