"""`crashing.py ROLE STEP TOPIC N ...` runs margind, and SIGKILLs it at a step of a role's Nth transaction to a topic.

Text after a space in TOPIC counts only the records that contain it.
"""

import asyncio
import os
import signal
import sys
import threading
from weakref import WeakKeyDictionary

from aiokafka import AIOKafkaProducer
from aiokafka.producer.message_accumulator import BatchBuilder

from margind.cli import main
from margind_streams.partition.store import Store

role, step, topic, nth = sys.argv[1:5]
topic, _, wanted = topic.partition(" ")
del sys.argv[1:5]
send, commit, write = AIOKafkaProducer.send, AIOKafkaProducer.commit_transaction, Store.write
send_batch, begin, append = AIOKafkaProducer.send_batch, AIOKafkaProducer.begin_transaction, BatchBuilder.append
owners, values_of = {}, WeakKeyDictionary()
carrying, countdown, doomed_task = set(), int(nth), None


def die_at(this_step):
    if step == this_step and asyncio.current_task() is doomed_task:
        os.kill(os.getpid(), signal.SIGKILL)


async def watched_send(self, name, value, *others, **options):
    return await watch(self, name, value, await send(self, name, value, *others, **options))


async def watched_send_batch(self, batch, name, **options):
    return await watch(self, name, b"".join(values_of.pop(batch, ())), await send_batch(self, batch, name, **options))


def watched_append(self, *, value, **options):
    if (added := append(self, value=value, **options)) is not None and wanted:
        values_of.setdefault(self, []).append(value or b"")
    return added


async def watched_begin(self):
    await begin(self)
    owners[self] = asyncio.current_task()


async def watch(self, name, value, sent):
    global countdown, doomed_task
    if (
        name.endswith(f".{topic}")
        and wanted.encode() in value
        and f".{role}" in self._txn_manager.transactional_id
        and self not in carrying
    ):
        carrying.add(self)
        countdown -= 1
        if countdown == 0:
            doomed_task = owners[self]
            await sent
            if step == "sending":
                os.kill(os.getpid(), signal.SIGKILL)
    return sent


async def watched_commit(self):
    die_at("sent")
    if step == "committing" and asyncio.current_task() is doomed_task:
        asyncio.get_running_loop().call_later(0.001, os.kill, os.getpid(), signal.SIGKILL)
    await commit(self)
    carrying.discard(self)
    die_at("committed")


def watched_write(self, *arguments):
    if step == "storing" and doomed_task is not None:
        threading.Timer(0.001, os.kill, (os.getpid(), signal.SIGKILL)).start()
    write(self, *arguments)
    if step == "stored" and doomed_task is not None:
        os.kill(os.getpid(), signal.SIGKILL)


AIOKafkaProducer.send, AIOKafkaProducer.commit_transaction, Store.write = watched_send, watched_commit, watched_write
AIOKafkaProducer.send_batch, AIOKafkaProducer.begin_transaction = watched_send_batch, watched_begin
BatchBuilder.append = watched_append
main()
