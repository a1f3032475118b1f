"""The engine on Kafka and Redis. The supported ways in are `margind serve`, the topics and the Redis keys."""

__all__: list[str] = []
