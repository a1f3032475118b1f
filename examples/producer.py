"""Sends events to margind as a live feed would: `python producer.py TOPIC 'JSON' ...`. Each is stamped now."""

import asyncio
import json
import os
import sys
from datetime import UTC, datetime

from aiokafka import AIOKafkaProducer


async def send(topic: str, events: list[dict]) -> None:
    servers, prefix = os.environ.get("MARGIND_KAFKA", "127.0.0.1:9092"), os.environ.get("MARGIND_PREFIX", "margind")
    # If a send fails, send the very same record again: margind ignores an exact repeat of an id.
    async with AIOKafkaProducer(bootstrap_servers=servers, enable_idempotence=True, compression_type="lz4") as producer:
        for event in events:
            record = json.dumps({"ts": datetime.now(UTC).isoformat(), **event}).encode()
            sent = await producer.send_and_wait(f"{prefix}.{topic}", record)
            print(f"{sent.topic}[{sent.partition}]@{sent.offset}")


if __name__ == "__main__":
    asyncio.run(send(sys.argv[1], [json.loads(text) for text in sys.argv[2:]]))
